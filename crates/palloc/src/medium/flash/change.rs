//! A write or a discard that is still in the caller's hands.

use core::ops::Range;

/// Bytes, and where they belong in the medium.
pub(super) type Piece<'a> = (u64, &'a [u8]);

/// What one call does to the medium. It lies within bounds, and no commit comes between its parts.
pub(super) struct Change<'a> {
    pub(super) pieces: &'a [Piece<'a>],
    /// What is to read as erased.
    pub(super) dead: Range<u32>,
}

impl<'a> Change<'a> {
    pub(super) const NONE: Self = Self::write(&[]);

    pub(super) const fn write(pieces: &'a [Piece<'a>]) -> Self {
        Self { pieces, dead: 0..0 }
    }

    pub(super) const fn discard(dead: Range<u32>) -> Self {
        Self { pieces: &[], dead }
    }

    /// The pieces, split wherever one does not start at the end of the one before.
    pub(super) fn runs(&self) -> impl Iterator<Item = &'a [Piece<'a>]> {
        (self.pieces).chunk_by(|piece, next| span(piece).end == span(next).start)
    }
}

/// The part of the medium that `piece` is for.
pub(super) fn span(&(at, bytes): &Piece<'_>) -> Range<u32> {
    at as u32..at as u32 + bytes.len() as u32
}

/// Copies into `target`, which stands for the medium from `at` on, whatever `pieces` have for it.
#[inline(never)]
pub(super) fn copy_overlap(pieces: &[Piece<'_>], at: u32, target: &mut [u8]) {
    for &(start, bytes) in pieces {
        for (place, at) in target.iter_mut().zip(at..) {
            if let Some(&byte) = bytes.get(at.wrapping_sub(start as u32) as usize) {
                *place = byte;
            }
        }
    }
}

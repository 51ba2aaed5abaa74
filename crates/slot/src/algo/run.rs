//! Reads a directory's tables a word of occupancy bits at a time, without borrowing them.

use core::ops::Range;
use core::ptr::NonNull;

use super::lookahead::{Lookahead, prefetch};
use crate::repr::entry::{Entry, Leaf};
use crate::repr::geometry::{Geometry, WORD_BITS};
use crate::repr::tables::Tables;

/// It fits two registers. A larger argument would be passed to [`summarise`](Self::summarise) by
/// address, and keep the whole cursor in memory.
///
/// The methods are unsafe for one shared reason: the tables must still be there, with every leaf
/// that they point to, and must have the words that are asked for.
pub(super) struct Words<T, const N: usize> {
    words: NonNull<usize>,
    leaves: NonNull<Leaf<T>>,
}

impl<T, const N: usize> Words<T, N> {
    #[inline]
    pub(super) fn new(tables: &Tables<T, N>) -> Self {
        Self {
            words: tables.word_array().cast(),
            leaves: tables.leaf_array().cast(),
        }
    }

    /// # Safety
    ///
    /// See [`Words`].
    #[inline]
    pub(super) unsafe fn bits(self, word: usize) -> usize {
        // SAFETY: the caller's promise.
        unsafe { self.words.add(word).read() }
    }

    /// The word's entries, numbered as if their row were near.
    ///
    /// # Safety
    ///
    /// See [`Words`]. Also, the word is not zero.
    #[inline]
    pub(super) unsafe fn run(self, word: usize) -> Run<T, N> {
        let (row, offset) = Geometry::<T, N>::origin(word);
        // SAFETY: the tables have the row, and a bit is set only in a leaf that is present.
        unsafe {
            let leaves = self.leaves.add(row * Geometry::<T, N>::LEAVES_PER_ROW);
            Run {
                bits: self.bits(word),
                first_index: row * Geometry::<T, N>::ROW_LEN + offset,
                first: if Run::<T, N>::PARTS == 1 {
                    leaves.read().unwrap_unchecked().add(offset)
                } else {
                    NonNull::dangling()
                },
                leaves,
            }
        }
    }

    /// A bit for each of at most [`WORD_BITS`] words, set where the word is not zero.
    ///
    /// Inlined, its loops would take the registers of the loop over the values.
    ///
    /// # Safety
    ///
    /// See [`Words`].
    #[inline(never)]
    pub(super) unsafe fn summarise(self, batch: Range<usize>, lookahead: Lookahead) -> usize {
        // SAFETY: the caller's promise. Each run is that of a word which is not zero.
        unsafe {
            let add = |summary, word| summary * 2 + usize::from(self.bits(word) != 0);
            let summary = batch.clone().rfold(0, add);
            let mut rest = summary;
            while matches!(lookahead, Lookahead::Firsts | Lookahead::All) && rest != 0 {
                let mut run = self.run(batch.start + take_lowest(&mut rest));
                prefetch(run.take_lowest().1.as_ptr());
                while lookahead == Lookahead::All && run.bits != 0 {
                    prefetch(run.take_lowest().1.as_ptr());
                }
            }
            summary
        }
    }
}

impl<T, const N: usize> Clone for Words<T, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, const N: usize> Copy for Words<T, N> {}

/// The numbers of a directory's far rows.
#[derive(Clone, Copy)]
pub(super) struct FarRows {
    near: usize,
    numbers: NonNull<u32>,
}

impl FarRows {
    #[inline]
    pub(super) fn new<T, const N: usize>(tables: &Tables<T, N>) -> Self {
        Self {
            near: tables.near(),
            numbers: tables.number_array().cast(),
        }
    }

    /// Gives a run from [`Words::run`] its true indices.
    ///
    /// # Safety
    ///
    /// The run comes from the same tables, which are still there.
    #[inline]
    pub(super) unsafe fn renumber<T, const N: usize>(self, mut run: Run<T, N>) -> Run<T, N> {
        let row = run.first_index / Geometry::<T, N>::ROW_LEN;
        if let Some(far) = row.checked_sub(self.near) {
            // SAFETY: each row after the near ones has a number.
            let number = unsafe { self.numbers.add(far).read() } as usize;
            run.first_index += (number - row) * Geometry::<T, N>::ROW_LEN;
        }
        run
    }
}

/// Clears the lowest bit that is set, and returns its position.
#[inline]
pub(super) fn take_lowest(bits: &mut usize) -> usize {
    let bit = bits.trailing_zeros() as usize;
    *bits &= *bits - 1;
    bit
}

/// The entries that one occupancy word describes.
pub(super) struct Run<T, const N: usize> {
    /// Those that are occupied and have not been yielded.
    pub(super) bits: usize,
    first_index: usize,
    /// The first of them, if they lie in one leaf.
    first: NonNull<Entry<T>>,
    /// Otherwise the first of their leaves.
    leaves: NonNull<Leaf<T>>,
}

impl<T, const N: usize> Clone for Run<T, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, const N: usize> Copy for Run<T, N> {}

impl<T, const N: usize> Run<T, N> {
    pub(super) const EMPTY: Self = Self {
        bits: 0,
        first_index: 0,
        first: NonNull::dangling(),
        leaves: NonNull::dangling(),
    };

    /// A word has a *part* in each of this many leaves.
    pub(super) const PARTS: usize = Geometry::<T, N>::LEAVES_PER_ROW;
    pub(super) const PART_LEN: usize = WORD_BITS / Self::PARTS;

    /// The first index and entry of a part.
    ///
    /// # Safety
    ///
    /// The word had a bit set in that part, and the tables and the leaf are still there.
    #[inline]
    pub(super) unsafe fn part(&self, part: usize) -> (usize, NonNull<Entry<T>>) {
        let first = match Self::PARTS {
            1 => self.first,
            // SAFETY: a bit is set only in a leaf that is present.
            _ => unsafe { self.leaves.add(part).read().unwrap_unchecked() },
        };
        (self.first_index + part * Self::PART_LEN, first)
    }

    /// # Safety
    ///
    /// `bit` was set in the word, and the tables and the leaf are still there.
    #[inline]
    pub(super) unsafe fn at(&self, bit: usize) -> (usize, NonNull<Entry<T>>) {
        // SAFETY: the caller's promise. Padding bits are zero, so the entry is inside the leaf.
        let entry = unsafe { self.part(bit / Self::PART_LEN).1.add(bit % Self::PART_LEN) };
        (self.first_index + bit, entry)
    }

    /// # Safety
    ///
    /// The run is not empty, and the tables and the leaf are still there.
    #[inline]
    pub(super) unsafe fn take_lowest(&mut self) -> (usize, NonNull<Entry<T>>) {
        // SAFETY: the caller's promise, and the bit comes from the run.
        unsafe {
            core::hint::assert_unchecked(self.bits != 0);
            let bit = take_lowest(&mut self.bits);
            self.at(bit)
        }
    }
}

//! How much is read at once.

use core::ops::Range;

/// The size of the buffer through which blobs are checked or copied.
pub(crate) const CHUNK: usize = if cfg!(feature = "std") { 16 * 1024 } else { 64 };
/// The same where ranges tend to be short, and clearing a large buffer would cost the most.
pub(crate) const SMALL_CHUNK: usize = if cfg!(feature = "std") { 4096 } else { 64 };

/// The position and length of each part of `range`, of at most `len` bytes.
pub(crate) fn chunks(mut range: Range<u64>, len: usize) -> impl Iterator<Item = (u64, usize)> {
    core::iter::from_fn(move || {
        let (at, len) = (
            range.start,
            range.end.saturating_sub(range.start).min(len as u64),
        );
        range.start += len;
        (len > 0).then_some((at, len as usize))
    })
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |bits, byte| bits | byte) == 0
}

/// Whether reading a little more than is needed costs next to nothing. On a serial chip each byte
/// takes time.
#[cfg(feature = "alloc")]
pub(crate) fn has_sectors(medium: &impl crate::Medium) -> bool {
    medium.is_resizable() || medium.atomic_unit() >= 512
}

//! Asks the processor for entries shortly before a cursor reaches them.
//!
//! The processor's own prefetcher follows a walk poorly across gaps and from leaf to leaf.

/// Only here does stable Rust have a prefetch instruction.
const AVAILABLE: bool = cfg!(all(
    target_arch = "x86_64",
    target_feature = "sse",
    not(miri)
));

/// A smaller pool is likely to be in the nearer caches already.
const MIN_BYTES: usize = 4 << 20;

/// A pool with a value in this many bytes, or in a third of its entries, is dense: enough of what
/// a blind fetch brings in will be read.
const DENSE_BYTES_PER_VALUE: usize = 128;

/// The cache lines of this many scattered values seldom stay cached from one walk to the next.
/// Asking for each is then worth going through the bits twice.
const MANY_VALUES: usize = 1 << 17;

/// How far ahead a dense walk asks: enough to cover a trip to main memory, and little of the
/// nearest cache.
const DISTANCE_BYTES: usize = 8 << 10;

/// That distance in occupancy words, for entries of type `E`. The next word would be too near.
pub(super) const fn distance<E>() -> usize {
    match DISTANCE_BYTES / usize::BITS as usize / size_of::<E>() {
        ..2 => 2,
        words => words,
    }
}

/// What a walk asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lookahead {
    Nothing,
    /// With each value, the entry that lies [`distance`] words beyond it, occupied or not.
    Dense,
    /// With each batch of words, the first value of each word.
    Firsts,
    /// With each batch of words, all of their values.
    All,
}

impl Lookahead {
    /// For a walk over `len` values, in `capacity` entries that take `bytes`.
    #[inline]
    pub(super) fn new(len: usize, capacity: usize, bytes: usize) -> Self {
        if !AVAILABLE || bytes < MIN_BYTES {
            Self::Nothing
        } else if len >= (capacity / 3).min(bytes / DENSE_BYTES_PER_VALUE) {
            Self::Dense
        } else if len >= MANY_VALUES {
            Self::All
        } else if len > capacity / usize::BITS as usize {
            Self::Firsts
        } else {
            // With a value or less to a word, asking for the first ones is the whole walk over again.
            Self::Nothing
        }
    }
}

/// What to ask for with each value.
///
/// A test in the loop over the values would cost more than a needless prefetch, and so would a
/// prefetch of the value itself. So a walk that is not dense keeps asking for one cached address.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    mask: usize,
    /// It wraps.
    offset: usize,
}

impl Aim {
    #[inline]
    pub(super) fn idle(cached: usize) -> Self {
        Self {
            mask: 0,
            offset: cached,
        }
    }

    /// Asks as far beyond each value as `to` is beyond `from`.
    #[inline]
    pub(super) fn between(from: usize, to: usize) -> Self {
        Self {
            mask: usize::MAX,
            offset: to.wrapping_sub(from),
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(self, value: usize) {
        let address = (value & self.mask).wrapping_add(self.offset);
        prefetch(core::ptr::without_provenance::<u8>(address));
    }
}

/// Starts to fetch the byte at `address`, which need not exist.
#[inline]
pub(super) fn prefetch<T>(_address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
    // SAFETY: the target has SSE. A prefetch is only a hint, and never faults, at any address.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

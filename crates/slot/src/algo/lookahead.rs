//! Asks the processor for entries shortly before a cursor reaches them.
//!
//! The processor's own prefetcher follows a walk poorly across gaps and from leaf to leaf.

use crate::repr::shape::{Shape, WORD_BITS};
use crate::repr::tables::Tables;

/// A smaller pool is likely to be in the nearer caches already.
const MIN_BYTES: usize = 4 << 20;

/// A pool with a value in this many bytes, or in a third of its entries, is dense: enough of what
/// a blind fetch brings in will be read.
const DENSE_BYTES_PER_VALUE: usize = 160;

/// How far ahead to ask: enough to cover a trip to main memory, and little of the nearest cache.
const DISTANCE_BYTES: usize = 8 << 10;

#[derive(Clone, Copy)]
pub(super) struct Lookahead {
    pub(super) is_wanted: bool,
    /// How far beyond each value to ask, which wraps. A test in the loop over the bits would cost
    /// more than a needless request, so a walk that wants none asks for the value itself.
    offset: usize,
}

/// Only on x86-64 does stable Rust have the instruction, and there the processor keeps ahead of
/// small entries by itself.
#[inline(always)]
fn applies_to(shape: &Shape) -> bool {
    cfg!(target_arch = "x86_64") && shape.entry_size > 16
}

impl Lookahead {
    /// For a walk over `len` values.
    #[inline(always)]
    pub(super) fn new(tables: &Tables, shape: &Shape, len: usize) -> Self {
        let bytes = tables.capacity() * shape.entry_size;
        let is_dense = len >= (tables.capacity() / 3).min(bytes / DENSE_BYTES_PER_VALUE);
        Self {
            is_wanted: applies_to(shape) && bytes >= MIN_BYTES && is_dense,
            offset: 0,
        }
    }

    /// Measures how far the entries ahead lie from the one at `index`, as leaves may be anywhere.
    ///
    /// # Safety
    ///
    /// `shape` is the tables' own.
    #[inline(always)]
    pub(super) unsafe fn aim(&mut self, tables: &Tables, shape: &Shape, index: usize) {
        // The next word would be too near.
        let words = (DISTANCE_BYTES / WORD_BITS / shape.entry_size).max(2);
        let address = |index| {
            let is_there = tables.has_near_leaf(index / shape.leaf_len);
            // SAFETY: the caller's promise, and a near index is its own position.
            is_there.then(|| unsafe { tables.place(shape, index) }.entry.addr().get())
        };
        if self.is_wanted
            && let (Some(here), Some(ahead)) = (address(index), address(index + words * WORD_BITS))
        {
            self.offset = ahead.wrapping_sub(here);
        }
    }

    #[inline(always)]
    pub(super) fn ask_beyond(self, shape: &Shape, entry: *mut u8) {
        if applies_to(shape) {
            prefetch(entry.addr().wrapping_add(self.offset));
        }
    }
}

/// Starts to fetch the byte at `address`, which need not exist.
#[inline(always)]
fn prefetch(_address: usize) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
    // SAFETY: the target has SSE. A prefetch is only a hint, and never faults, at any address.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(core::ptr::without_provenance(_address));
    }
}

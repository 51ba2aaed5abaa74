//! Asks the processor for entries shortly before a cursor reaches them.
//!
//! The processor's own prefetcher follows a walk poorly across gaps and from leaf to leaf.

use crate::repr::shape::{Shape, WORD_BITS};
use crate::repr::tables::Tables;

/// The processor keeps ahead of entries of up to this many bytes by itself.
pub(super) const MAX_SMALL_ENTRY: usize = 16;

/// A smaller pool is likely to be in the nearer caches already.
const MIN_BYTES: usize = 4 << 20;

/// The cache lines of this many scattered values seldom stay cached from one walk to the next.
const MANY_VALUES: usize = 1 << 17;

/// How far ahead to ask: enough to cover a trip to main memory, and little of the nearest cache.
const DISTANCE_BYTES: usize = 8 << 10;

/// What a walk asks for.
#[derive(Clone, Copy)]
enum Want {
    Nothing,
    /// With each value, an entry far beyond it, occupied or not. Enough are, in a dense pool.
    Entries,
    /// With each word, the values of a word far beyond it. That takes a second pass over the bits.
    Values,
}

#[derive(Clone, Copy)]
pub(super) struct Lookahead {
    want: Want,
    /// How far beyond each value to ask, which wraps. A test in the loop over the values would cost
    /// more than a needless request, so a walk that wants no entries asks for the value itself.
    offset: usize,
}

/// Only on x86-64 does stable Rust have the instruction.
#[inline(always)]
fn applies_to(shape: &Shape) -> bool {
    cfg!(target_arch = "x86_64") && shape.entry_size > MAX_SMALL_ENTRY
}

impl Lookahead {
    /// For a walk over `len` values.
    #[inline(always)]
    pub(super) fn new(tables: &Tables, shape: &Shape, len: usize) -> Self {
        let want = match tables.capacity() {
            entries if entries * shape.entry_size < MIN_BYTES => Want::Nothing,
            entries if len >= entries / 3 => Want::Entries,
            _ if len >= MANY_VALUES => Want::Values,
            _ => Want::Nothing,
        };
        Self { want, offset: 0 }
    }

    /// Looks beyond `word`, which the walk has reached.
    ///
    /// # Safety
    ///
    /// `shape` is the tables' own, and `word` is below their [`near_words`](Tables::near_words).
    #[inline(always)]
    pub(super) unsafe fn aim(&mut self, tables: &Tables, shape: &Shape, word: usize) {
        // The next word would be too near.
        let distance = (DISTANCE_BYTES / WORD_BITS / shape.entry_size).max(2);
        let address = |index| {
            let is_there = tables.has_near_leaf(index / shape.leaf_len);
            // SAFETY: the caller's promise, and a near index is its own position.
            is_there.then(|| unsafe { tables.place(shape, index) }.entry.addr().get())
        };
        match self.want {
            _ if !applies_to(shape) => {}
            Want::Nothing => {}
            Want::Entries => {
                // Leaves may be anywhere, so the offset is measured anew.
                if let Some(here) = address(word * WORD_BITS)
                    && let Some(ahead) = address((word + distance) * WORD_BITS)
                {
                    self.offset = ahead.wrapping_sub(here);
                }
            }
            Want::Values => {
                // With fewer values to a word, the walk gets there sooner.
                let ahead = (word + 4 * distance).min(tables.near_words(shape) - 1);
                // SAFETY: the word is near, and a bit is set only in a leaf that is present.
                unsafe {
                    let mut bits = tables.near_word(ahead).bits;
                    while bits != 0 {
                        let index = ahead * WORD_BITS + bits.trailing_zeros() as usize;
                        prefetch(tables.place(shape, index).entry.addr().get());
                        bits &= bits - 1;
                    }
                }
            }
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

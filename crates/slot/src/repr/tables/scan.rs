//! Searches and counts of the occupancy bits, by index.

use core::ops::Range;

use super::Tables;
use crate::repr::far_tree::Side;
use crate::repr::shape::{Shape, WORD_BITS, words_for};

/// The bits of neighbouring entries, from one word.
#[derive(Clone, Copy)]
pub(crate) struct Bits {
    pub(crate) bits: usize,
    /// The index and the position of bit 0.
    pub(crate) index: usize,
    pub(crate) position: usize,
}

impl Tables {
    /// The number of words that hold the bits of near leaves. Those that follow are zero or far.
    #[inline(always)]
    pub(crate) fn near_words(&self, shape: &Shape) -> usize {
        words_for(self.near.min(self.end()) * shape.leaf_len.get())
    }

    /// # Safety
    ///
    /// `word` is below [`near_words`](Self::near_words).
    #[inline(always)]
    pub(crate) unsafe fn near_word(&self, word: usize) -> Bits {
        let index = word * WORD_BITS;
        Bits {
            // SAFETY: the caller's promise.
            bits: unsafe { self.words.add(word).read() },
            index,
            position: index,
        }
    }

    /// A bit for each of the first `WORD_BITS` of these `words`, set where the word is not zero.
    ///
    /// Inlined, it would take registers from the loop over the values.
    #[inline(never)]
    pub(crate) fn nonzero_words(&self, words: Range<usize>) -> usize {
        let words = self.words()[words].iter().take(WORD_BITS);
        words.rfold(0, |bits, &word| bits * 2 + usize::from(word != 0))
    }

    /// The lowest vacant index from `index` on. Every index below that one must have a leaf.
    pub(crate) fn first_vacant(&self, mut index: usize) -> usize {
        // The row of leaves is unbroken, so it is near.
        while index < self.near_len(self.shape) {
            // SAFETY: a near index has a bit.
            let word = unsafe { self.words.add(index / WORD_BITS).read() };
            match (word >> (index % WORD_BITS)).trailing_ones() {
                0 => break,
                occupied => index += occupied as usize,
            }
        }
        index
    }

    /// The bits from `position` to the end of their word, but at most `len`, and how many they are.
    ///
    /// # Safety
    ///
    /// `position` is in a slot, and `len` is not 0.
    unsafe fn bits_from(&self, position: usize, len: usize) -> (usize, usize) {
        let len = len.min(WORD_BITS - position % WORD_BITS);
        // SAFETY: the caller's promise.
        let word = unsafe { self.words.add(position / WORD_BITS).read() };
        (
            word >> (position % WORD_BITS) & usize::MAX >> (WORD_BITS - len),
            len,
        )
    }

    /// The first bits of these far `indices` that are not all zero, and the index that follows them.
    #[inline(never)]
    pub(crate) fn first_far(
        &self,
        Range { mut start, end }: Range<usize>,
    ) -> Option<(Bits, usize)> {
        let len = self.shape.leaf_len;
        loop {
            let far = self.nearest_far(start / len, Side::Higher)?;
            let first = far.number.get() * len.get();
            let (index, stop) = (start.max(first), end.min(first + len.get()));
            if index >= stop {
                return None;
            }
            let position = far.slot * len.get() + (index - first);
            // SAFETY: the position is in that slot.
            let (bits, count) = unsafe { self.bits_from(position, stop - index) };
            start = index + count;
            if bits != 0 {
                return Some((
                    Bits {
                        bits,
                        index,
                        position,
                    },
                    start,
                ));
            }
        }
    }

    /// The highest bit of these far `indices` that is set.
    pub(crate) fn last_far(&self, Range { start, mut end }: Range<usize>) -> Option<Bits> {
        let len = self.shape.leaf_len;
        while start < end {
            let far = self.nearest_far((end - 1) / len, Side::Lower)?;
            let first = far.number.get() * len.get();
            for index in (start.max(first)..end.min(first + len.get())).rev() {
                let position = far.slot * len.get() + (index - first);
                // SAFETY: the position is in that slot.
                if let (bits @ 1, _) = unsafe { self.bits_from(position, 1) } {
                    return Some(Bits {
                        bits,
                        index,
                        position,
                    });
                }
            }
            end = first;
        }
        None
    }

    /// The first index and the positions of the near leaves together, and then of each far one.
    #[cfg(feature = "bitvec")]
    pub(crate) fn spans(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let (len, after) = (self.leaf_len(), |from| self.nearest_far(from, Side::Higher));
        let far = core::iter::successors(after(self.near), move |far| after(far.number.get() + 1));
        let far =
            far.map(move |far| (far.number.get() * len, far.slot * len..(far.slot + 1) * len));
        core::iter::once((0, 0..self.near.min(self.end()) * len)).chain(far)
    }

    /// The number of occupied entries among `indices`.
    pub(crate) fn count_occupied(&self, Range { mut start, end }: Range<usize>) -> usize {
        let (near_end, mut count) = (end.min(self.near_len(self.shape)), 0);
        while start < near_end {
            // SAFETY: a near index is its own position.
            let (bits, len) = unsafe { self.bits_from(start, near_end - start) };
            (start, count) = (start + len, count + bits.count_ones() as usize);
        }
        while start < end
            && let Some((found, next)) = self.first_far(start..end)
        {
            (start, count) = (next, count + found.bits.count_ones() as usize);
        }
        count
    }

    /// The index that follows the first `count` vacant ones from `start` on.
    pub(crate) fn skip_vacant(&self, mut start: usize, mut count: usize) -> usize {
        while count > 0 {
            (start, count) = (start + count, self.count_occupied(start..start + count));
        }
        start
    }
}

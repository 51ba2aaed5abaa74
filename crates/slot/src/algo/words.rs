//! Finds the near words of occupancy bits that are not zero, from either end.
//!
//! In a sparse pool, whether the next word is zero is a branch that cannot be predicted. So the
//! front tests a *batch* of words without branching, and then goes by the bits of the result.

use core::ops::Range;

use super::FAVOURS_SPEED;
use crate::repr::shape::WORD_BITS;
use crate::repr::tables::Tables;

/// Yields the number of each such word once.
///
/// Advancing it is unsafe for one shared reason: its words must be near words of the tables.
#[derive(Clone)]
pub(super) struct Words {
    untested: Range<usize>,
    /// A bit for each of the `WORD_BITS` words before those, set if it is still to be yielded.
    batch: usize,
}

impl Words {
    /// For the first `len` words.
    #[inline(always)]
    pub(super) fn new(len: usize) -> Self {
        Self {
            untested: 0..len,
            batch: 0,
        }
    }

    /// # Safety
    ///
    /// See [`Words`].
    #[inline(always)]
    pub(super) unsafe fn next(&mut self, tables: &Tables) -> Option<usize> {
        if !FAVOURS_SPEED {
            // SAFETY: the caller's promise.
            return (self.untested).find(|&word| unsafe { tables.near_word(word) }.bits != 0);
        }
        while self.batch == 0 {
            if self.untested.is_empty() {
                return None;
            }
            self.batch = tables.nonzero_words(self.untested.clone());
            self.untested.start += WORD_BITS;
        }
        let bit = self.batch.trailing_zeros() as usize;
        self.batch &= self.batch - 1;
        Some(self.untested.start - WORD_BITS + bit)
    }

    /// # Safety
    ///
    /// See [`Words`].
    #[inline(always)]
    pub(super) unsafe fn next_back(&mut self, tables: &Tables) -> Option<usize> {
        // SAFETY: the caller's promise.
        let last = (self.untested).rfind(|&word| unsafe { tables.near_word(word) }.bits != 0);
        last.or_else(|| {
            let bit = self.batch.checked_ilog2()? as usize;
            self.batch ^= 1 << bit;
            Some(self.untested.start - WORD_BITS + bit)
        })
    }
}

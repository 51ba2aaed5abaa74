//! The hot path: small blocks in open words, one compare-and-swap each way.
//!
//! Sizes tend to be random, so a branch on the size or the level would mispredict. Tables and
//! conditional moves stand in for them. Whatever is unusual is left to the general code.

use core::hint::select_unpredictable;

use super::cursor::Guess;
use super::{Buddy, Cursor};
use crate::format::{CHUNK_LEVEL, Cell, Node, Run, Word};

/// For each level up to a chunk's, by the number of slots after the first: the order of a block and
/// its number of units less one. What is not a block gets a length that passes any capacity.
const SIZES: [(u32, u32); 48] = {
    let mut sizes = [(0, u32::MAX); 48];
    let mut order = 0;
    while Run::level_of(order) <= CHUNK_LEVEL {
        let (level, last_unit) = (Run::level_of(order), (1 << order) - 1);
        sizes[(16 * level + (last_unit >> (4 * level))) as usize] = (order, last_unit);
        order += 1;
    }
    sizes
};

impl<C: Cell> Buddy<'_, C> {
    /// Takes a `guess` that is plainly not stranded, if one attempt in an open word does it.
    #[inline(always)]
    pub(super) fn claim_quickly<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
        guess: Guess,
    ) -> bool {
        let (unit, class) = (guess.unit(), &self.classes[order as usize]);
        let trust = select_unpredictable(self.is_trusted(cursor, guess), u32::MAX, 0);
        let slot = unit >> class.shift;
        let index = class.row.cell(slot / 16, unit);
        let Some(neighbour) = self.cells.get(index ^ 1) else {
            return false;
        };
        let (near, cell) = (neighbour.get() | trust, &self.cells[index]);
        let word = cell.get();
        if (word | near) & class.any_block == 0 {
            return false;
        }
        let bits = class.bits << (slot % 16);
        Word(word).is_open() && word & bits == 0 && cell.replace(word, word | bits).is_ok()
    }

    /// Frees the block at `unit` if it is small and one attempt does it.
    #[inline(always)]
    pub(super) fn free_quickly(&self, unit: usize) -> Option<Run> {
        let [low, high] = self.shape.low_words(unit).map(|cell| &self.cells[cell]);
        let (low_word, high_word) = (Word(low.get()), Word(high.get()));
        let is_low = low_word.is_open();
        let cell = select_unpredictable(is_low, low, high);
        let slot = select_unpredictable(is_low, unit, unit / 16);
        let sizes = select_unpredictable(is_low, 0, 16);
        let word = select_unpredictable(is_low, low_word, high_word);

        let (rest, joins) = word.take_from(slot as u32 % 16)?;
        let (order, last_unit) = SIZES[sizes + joins as usize];
        let is_block = self.is_place(unit, last_unit);
        (is_block && cell.replace(word.0, rest.0).is_ok()).then_some(Run { unit, order })
    }

    /// The order of `block_at`, sooner. It is most of what a safe copy adds to `memcpy`.
    #[inline(never)]
    pub(crate) fn order_at(&self, unit: usize) -> Option<u32> {
        let [low, high] = self.shape.low_words(unit);
        let open = |cell: usize| Some(Word(self.cells[cell].peek())).filter(|it| it.is_open());
        let chunk = Node::covering(CHUNK_LEVEL, unit);
        let (word, slot, sizes) = if let Some(word) = open(low) {
            (word, unit, 0)
        } else if let Some(word) = open(high) {
            (word, unit / 16, 16)
        } else if let Some(word) = open(self.shape.word(chunk)) {
            (word, unit / 256, 32)
        } else {
            return self.order_at_any_level(unit);
        };
        let (_, joins) = word.take_from(slot as u32 % 16)?;
        let (order, last_unit) = SIZES[sizes + joins as usize];
        (self.is_place(unit, last_unit) && order <= self.shape.max_order).then_some(order)
    }

    #[inline(never)]
    fn order_at_any_level(&self, unit: usize) -> Option<u32> {
        Some(self.block_at(unit)?.order)
    }

    /// Whether a block that ends `last_unit` after `unit` is aligned and within the capacity.
    #[inline]
    fn is_place(&self, unit: usize, last_unit: u32) -> bool {
        let last_unit = last_unit as usize;
        unit & last_unit == 0 && unit | last_unit < self.shape.units
    }
}

#[cfg(all(test, not(miri)))]
mod tests {
    use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
    use std::vec::Vec;

    use super::{Buddy, Node};
    use crate::Config;

    #[test]
    fn the_quick_order_is_that_of_the_general_code_whatever_the_word() {
        for max_block in [32, 512, 32 << 10, 64 << 10] {
            let layout = Config::new(100_000).max_block(max_block).layout().unwrap();
            let cells = Vec::from_iter((0..layout.data / 4).map(|_| AtomicU32::new(0)));
            let buddy = Buddy::new(&cells, layout.shape);
            let mut blocks = 0;
            for (level, start) in [(0, 0), (0, 3120), (1, 0), (1, 3072), (2, 0)] {
                let node = Node::covering(level, start);
                let starts = (0..16).flat_map(|slot| [0, 1].map(|past| node.unit(slot) + past));
                let units = Vec::from_iter(starts.filter(|&unit| unit < buddy.shape.units));
                // Every row of joins, with each one bit of the word wrong in turn.
                for (first, last) in (0..16).flat_map(|last| (0..=last).map(move |it| (it, last))) {
                    let word = 1 << 31 | ((1 << last) - (1 << first)) << 16 | 0xffff;
                    for flip in 0..=32 {
                        buddy
                            .cell(node)
                            .store(word ^ 1_u32.unbounded_shl(flip), Relaxed);
                        for &unit in &units {
                            let order = buddy.order_at(unit);
                            assert_eq!(order, buddy.order_at_any_level(unit));
                            blocks += usize::from(order.is_some());
                        }
                    }
                }
                buddy.cell(node).store(0, Relaxed);
            }
            assert!(blocks > 1000);
        }
    }
}

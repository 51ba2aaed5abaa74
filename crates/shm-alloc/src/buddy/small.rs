//! The hot path: small blocks in open words, one compare-and-swap each way.
//!
//! Sizes tend to be random, so a branch on the size or the level would mispredict. Tables and
//! conditional moves stand in for them. Whatever is unusual is left to the general code.

use core::hint::select_unpredictable;

use super::cursor::{Guess, SMALL_ORDERS};
use super::{Buddy, Cell, Cursor};
use crate::format::{Row, Run, Shape, Word};

/// Where and how the blocks of one small order are recorded.
#[derive(Clone, Copy)]
pub(super) struct Class {
    row: Row,
    /// From a unit to the number of its slot among all those of the level.
    shift: u32,
    /// The bits of such a block at slot 0.
    bits: u32,
    /// The bits that show a block of any order in a word of the level.
    any_block: u32,
}

impl Class {
    pub(super) fn all(shape: &Shape) -> [Self; SMALL_ORDERS] {
        core::array::from_fn(|order| {
            let run = Run {
                unit: 0,
                order: order as u32,
            };
            let level = run.node().level;
            Self {
                row: shape.row(level),
                shift: 4 * level,
                bits: Word::EMPTY.with(run.slots()).0,
                any_block: Word::block_bits(level),
            }
        })
    }
}

/// For level 0 and then level 1, by the number of slots after the first: the order of a block and
/// its number of units less one. What is not a block gets a length that passes any capacity.
const SIZES: [(u32, u32); 32] = {
    let mut sizes = [(0, u32::MAX); 32];
    let mut order = 0;
    while order < SMALL_ORDERS as u32 {
        let (level, last_unit) = (Run::level_of(order), (1 << order) - 1);
        sizes[(16 * level + (last_unit >> (4 * level))) as usize] = (order, last_unit);
        order += 1;
    }
    sizes
};

impl<C: Cell> Buddy<'_, C> {
    /// Takes a `guess` that is plainly not stranded, if one attempt in an open word does it.
    #[inline]
    pub(super) fn claim_quickly<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
        guess: Guess,
    ) -> bool {
        let run = Run {
            unit: guess.unit(),
            order,
        };
        let class = &self.classes[run.order as usize];
        let slot = run.unit >> class.shift;
        let bits = class.bits << (slot % 16);
        let index = class.row.cell(slot / 16, run.unit);
        let (cell, neighbour) = (&self.cells[index], &self.cells[index ^ 1]);
        let word = cell.get();
        let trust = select_unpredictable(self.is_trusted(cursor, guess), u32::MAX, 0);
        (word | neighbour.get() | trust) & class.any_block != 0
            && Word(word).is_open()
            && word & bits == 0
            && cell.replace(word, word | bits).is_ok()
    }

    /// Frees the block at `unit` if it is small and one attempt does it.
    #[inline]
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
        let last_unit = last_unit as usize;
        let is_block = unit & last_unit == 0 && unit | last_unit < self.shape.units;
        (is_block && cell.replace(word.0, rest.0).is_ok()).then_some(Run { unit, order })
    }
}

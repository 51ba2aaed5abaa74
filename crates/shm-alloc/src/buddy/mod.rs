//! The algorithm: a lock-free buddy tree. It has no `unsafe` code and never touches a block.
//!
//! One invariant keeps blocks apart: **an open word has an open parent that marks it.** A block
//! can be claimed only in slots without a mark, and is confirmed only in an open word, so there is
//! no open word beneath it and no block above it. Every single step keeps the invariant, so a
//! caller may be killed or stopped between any two.
//!
//! Within an open word, `alloc` and `free` are one compare-and-swap each: see `small`. Words are
//! opened and closed in `claim`; `guess`, `collect` and `search` find places; `hints` skips full
//! nodes.

#![forbid(unsafe_code)]

mod claim;
mod class;
mod collect;
mod cursor;
mod guess;
mod hints;
mod search;
mod small;
mod walk;

#[cfg(all(test, not(miri)))]
mod cost_tests;
#[cfg(all(test, not(miri)))]
mod kill_tests;
#[cfg(all(test, loom))]
mod loom_tests;
#[cfg(all(test, not(miri)))]
mod scene;

use core::hint::cold_path;

pub(crate) use cursor::{Cursor, Guess};
pub(crate) use walk::Extent;

use class::Class;
use cursor::SMALL_ORDERS;

use crate::format::{Cell, Node, Run, Shape, Word};

/// The tree in the metadata `cells` of one segment.
pub(crate) struct Buddy<'a, C> {
    cells: &'a [C],
    shape: Shape,
    classes: [Class; SMALL_ORDERS],
    /// The units in a cursor's home: a power of two, and a 32nd of the capacity or less.
    home_span: i32,
}

impl<'a, C: Cell> Buddy<'a, C> {
    pub(crate) fn new(cells: &'a [C], shape: Shape) -> Self {
        Self {
            cells,
            classes: Class::all(&shape),
            home_span: 1 << shape.units.ilog2().saturating_sub(5),
            shape,
        }
    }

    #[inline]
    fn cell(&self, node: Node) -> &C {
        &self.cells[self.shape.word(node)]
    }

    #[inline]
    fn word(&self, node: Node) -> Word {
        Word(self.cell(node).get())
    }

    #[inline]
    fn peek(&self, node: Node) -> Word {
        Word(self.cell(node).peek())
    }

    /// Changes a word in one step unless `change` declines. Both results hold the old word.
    #[inline]
    fn change(&self, node: Node, change: impl Fn(Word) -> Option<Word>) -> Result<Word, Word> {
        let changed = self.cell(node).change(|old| Some(change(Word(old))?.0));
        changed.map(Word).map_err(Word)
    }

    /// Allocates a block of `order`, and returns its first unit.
    #[inline]
    pub(crate) fn alloc<const N: usize>(&self, cursor: &Cursor<N>, order: u32) -> Option<usize> {
        self.alloc_quickly(cursor, order)
            .map_or_else(|guess| self.search(cursor, order, guess), Some)
    }

    /// The first half of `alloc`, which makes no call. The error is for `search`, the second half.
    #[inline(always)]
    pub(crate) fn alloc_quickly<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
    ) -> Result<usize, Option<Guess>> {
        match cursor.pop(order) {
            Some(guess) if self.claim_quickly(cursor, order, guess) => Ok(guess.unit()),
            guess => Err(guess),
        }
    }

    /// Frees the block that starts at `unit`, which is within the capacity, and returns its order.
    #[inline(always)]
    pub(crate) fn free<const N: usize>(&self, cursor: &Cursor<N>, unit: usize) -> Option<u32> {
        let Some(run) = self.free_quickly(unit) else {
            cold_path();
            return self.free_at_any_level(unit);
        };
        cursor.push(run.order, Guess::freed(unit));
        self.report_in_chunk(unit);
        Some(run.order)
    }

    #[inline(never)]
    pub(crate) fn free_at_any_level(&self, unit: usize) -> Option<u32> {
        let run = self.block_at(unit)?;
        let node = run.node();
        self.change(node, |word| {
            (self.block_in(node, word, unit) == Some(run)).then(|| word.without(run.slots()))
        })
        .ok()?;
        self.report(node);
        Some(run.order)
    }

    /// The live block that starts at `unit`, which is within the capacity.
    ///
    /// The lowest open word over the unit decides. Neither it nor the closed words beneath can
    /// change their state while the block lives.
    pub(crate) fn block_at(&self, unit: usize) -> Option<Run> {
        let (node, word) = (0..=self.shape.root.level)
            .map(|level| Node::covering(level, unit))
            .map(|node| (node, self.peek(node)))
            .find(|(_, word)| word.is_open())?;
        self.block_in(node, word, unit)
    }

    /// The live block that `word` records at `unit`. Damaged bits never yield one out of range.
    #[inline(always)]
    fn block_in(&self, node: Node, word: Word, unit: usize) -> Option<Run> {
        let slot = node.slot(unit);
        let order = 4 * node.level + word.starts_at(slot)?;
        let run = Run { unit, order };
        let is_block = word.is_open() & (Run::level_of(order) == node.level);
        (is_block && node.unit(slot) == unit && order <= self.shape.max_order)
            .then_some(run)
            .filter(|&run| self.shape.holds(run))
    }
}

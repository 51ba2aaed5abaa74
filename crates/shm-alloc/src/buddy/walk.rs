//! Reading the whole tree: what lies where, and whether it is consistent.

use core::ops::Range;

use super::Buddy;
use crate::format::{CHUNK_LEVEL, Cell, Node, Run, Slots, Summary, Word, persists};
use crate::{DamageKind, Error};

/// What a range of units is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    Free,
    Block,
    /// Held by an allocation that is in flight, or whose caller died.
    Claimed,
}

impl<C: Cell> Buddy<'_, C> {
    /// What lies at `unit`, and how far it reaches. Free extents may follow one another.
    ///
    /// It never reaches past the start of a block that is live throughout the call.
    pub(crate) fn extent_at(&self, unit: usize) -> Option<(Extent, Range<usize>)> {
        if unit >= self.shape.units {
            return None;
        }
        let mut node = self.shape.root;
        loop {
            let (word, slot) = (self.peek(node), node.slot(unit));
            if word.marks(node.level).has(slot) {
                node = node.child(slot);
                continue;
            }
            if let Some(run) = self.block_in(node, word, unit) {
                return Some((Extent::Block, unit..run.end()));
            }
            let (extent, end) = match word.used().starting_at(slot).next() {
                Some(used) if used == slot => (Extent::Claimed, slot + 1),
                used => (Extent::Free, used.unwrap_or(16)),
            };
            return Some((extent, unit..node.unit(end).min(self.shape.units)));
        }
    }

    /// The units of each live block from `unit` on.
    pub(crate) fn blocks_from(&self, mut unit: usize) -> impl Iterator<Item = Range<usize>> {
        core::iter::from_fn(move || {
            loop {
                let (extent, units) = self.extent_at(unit)?;
                unit = units.end;
                if extent == Extent::Block {
                    return Some(units);
                }
            }
        })
    }

    /// The number of units in the largest block that fits within `free`.
    pub(crate) fn largest_block_in(&self, free: Range<usize>) -> usize {
        (0..=free.len().max(1).ilog2().min(self.shape.max_order))
            .rev()
            .map(|order| 1 << order)
            .find(|&len| free.start.next_multiple_of(len) + len <= free.end)
            .unwrap_or(0)
    }

    /// Checks every word and summary. Whatever a kill or a race can leave is accepted.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        for level in (0..=self.shape.root.level).rev() {
            for node in self.shape.nodes(level) {
                let summary = || Summary(self.cells[self.shape.summary(node)].peek());
                if level >= CHUNK_LEVEL && !summary().is_possible(node.order()) {
                    return Err(DamageKind::Hint.at_cell(self.shape.summary(node)));
                }
                let word = self.peek(node);
                if word == Word::EMPTY {
                    continue;
                }
                if !self.is_well_formed(node, word) {
                    return Err(DamageKind::Block.at_cell(self.shape.word(node)));
                }
                if persists(|| self.is_orphan(node)) {
                    return Err(DamageKind::Orphan.at_cell(self.shape.word(node)));
                }
            }
        }
        Ok(())
    }

    fn is_well_formed(&self, node: Node, word: Word) -> bool {
        let mut rest = word;
        while let Some(slot) = rest.used().next() {
            let Some(shift) = word.starts_at(slot) else {
                return false;
            };
            let (unit, order) = (node.unit(slot), 4 * node.level + shift);
            let is_possible = if word.marks(node.level).has(slot) {
                unit < self.shape.units
            } else {
                order <= self.shape.max_order && self.shape.holds(Run { unit, order })
            };
            if !is_possible {
                return false;
            }
            rest = rest.without(Slots::aligned(slot, shift));
        }
        rest.is_empty()
    }

    fn is_orphan(&self, node: Node) -> bool {
        if node == self.shape.root || !self.peek(node).is_open() {
            return false;
        }
        let parent = self.peek(node.parent());
        !(parent.is_open() && parent.marks(node.level + 1).has(node.slot_in_parent()))
    }
}

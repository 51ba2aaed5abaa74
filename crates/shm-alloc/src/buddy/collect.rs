//! Gathering guesses in batches, for a caller that keeps asking for small blocks.
//!
//! It takes only places that need no merge and, outside fresh space, no split. Otherwise, with
//! mixed sizes, the same words would be opened and closed over and over. For the same reason each
//! of the two levels sweeps the caller's chunks from a frontier of its own.
//!
//! Nothing here writes to the tree, and what it passes over is still there for a search.

use super::cursor::Guess;
use super::{Buddy, Cursor};
use crate::format::{CHUNK_LEVEL, Cell, Node, Run, Slots};

/// The most places that are collected at once.
const MAX_BATCH: usize = 32;
/// How far one batch looks.
const REACH: usize = 2 * (16 << (4 * CHUNK_LEVEL));

impl<C: Cell> Buddy<'_, C> {
    /// Gives the cursor up to `count` free places of a small `order`, from chunks of its `lane`.
    pub(super) fn collect<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
        lane: u32,
        count: usize,
    ) {
        let count = count.min(N).min(MAX_BATCH);
        let (mut places, mut found) = ([0; MAX_BATCH], 0);
        let level = Run::level_of(order);
        let (mut from, other) = (cursor.frontier(level), cursor.frontier(1 - level));
        // Fresh space just behind the other level's frontier is among that level's guesses.
        let is_spoken_for = |node: Node, from: usize| {
            from == node.unit(0)
                && (from + 1..from + REACH).contains(&other)
                && !self.word(node).is_open()
        };
        let end = (from + REACH).min(self.shape.units);
        while from < end && found < count {
            let (chunk, node) = (Node::covering(CHUNK_LEVEL, from), Node::covering(1, from));
            if self.lane_cell(chunk).get() != lane {
                break;
            }
            if self.summary(chunk).rules_out(order) {
                from = chunk.unit(16);
            } else if self.word(chunk).blocks(CHUNK_LEVEL).has(chunk.slot(from))
                || is_spoken_for(node, from)
            {
                from = node.unit(16);
            } else {
                let last = self.offer_places(from, order, |unit| {
                    places[found] = unit as u32;
                    found += 1;
                    found == count
                });
                from = last.map_or(node.unit(16), |unit| Run { unit, order }.end());
            }
        }
        cursor.set_frontier(level, from);
        let places = places[..found].iter().rev();
        cursor.refill(order, places.map(|&unit| Guess::collected(unit as usize)));
    }

    /// Offers the places from unit `from` to the end of its node of level 1, until `is_enough`.
    #[inline]
    fn offer_places(
        &self,
        from: usize,
        order: u32,
        mut is_enough: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        let mut offer = |&unit: &usize| {
            unit >= from && self.shape.holds(Run { unit, order }) && is_enough(unit)
        };
        let gaps = |node: Node| {
            let slots = self.word(node).used().gaps(order - 4 * node.level);
            slots.map(move |slot| node.unit(slot))
        };
        let node = Node::covering(1, from);
        if Run::level_of(order) == 1 {
            return gaps(node).find(offer);
        }
        let word = self.word(node);
        // What the last batch left of a node is still fresh, although that batch has opened it.
        let is_fresh = !word.is_open() || (from != node.unit(0) && word.blocks(1).is_empty());
        let wanted = if is_fresh { Slots::ALL } else { word.marks(1) };
        let mut slots = self.children(node).and(wanted).starting_at(node.slot(from));
        slots.find_map(|slot| gaps(node.child(slot)).find(&mut offer))
    }
}

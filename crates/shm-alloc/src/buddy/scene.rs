//! What the kill tests and the loom tests share: a tree beside a model of it, and calls to make.

use core::sync::atomic::AtomicU32;
use std::vec::Vec;

use super::cursor::Guess;
use super::{Buddy, Cursor};
use crate::Config;
use crate::format::{Cell, Run, Shape};

#[derive(Clone, Copy, Debug)]
pub(super) enum Call {
    /// Allocates a block of this order, by searching.
    Alloc(u32),
    /// Allocates with a guess, perhaps a stale one, at this unit and order.
    Guess(usize, u32),
    /// Frees the block at this unit.
    Free(usize),
}

impl Call {
    /// Returns the block that was allocated, if any.
    pub(super) fn make(self, buddy: &Buddy<'_, impl Cell>) -> Option<Run> {
        let cursor = Cursor::<1>::new();
        let order = match self {
            Self::Alloc(order) => order,
            Self::Guess(unit, order) => {
                cursor.push(order, Guess::collected(unit));
                order
            }
            Self::Free(unit) => {
                assert!(buddy.free(&cursor, unit).is_some(), "{self:?} was refused");
                return None;
            }
        };
        let unit = buddy.alloc(&cursor, order)?;
        Some(Run { unit, order })
    }
}

/// A tree at rest, and the blocks that should be live in it.
#[derive(Clone, Debug)]
pub(super) struct Scene {
    pub(super) shape: Shape,
    pub(super) cells: Vec<u32>,
    pub(super) live: Vec<Run>,
}

impl Scene {
    /// A tree of `units` after the calls of `history`.
    pub(super) fn new(units: usize, history: &[Call]) -> Self {
        let config = Config::new(units * 8).min_block(8).roots(0);
        let layout = config.layout().unwrap();
        let mut scene = Self {
            shape: layout.shape,
            cells: std::vec![0; layout.tags.start],
            live: Vec::new(),
        };
        for &call in history {
            let block = scene.change(|buddy| call.make(buddy));
            scene.record(&[(call, block)]);
        }
        scene
    }

    pub(super) fn change<T>(&mut self, change: impl FnOnce(&Buddy<'_, AtomicU32>) -> T) -> T {
        let cells: Vec<_> = self.cells.iter().copied().map(AtomicU32::new).collect();
        let result = change(&Buddy::new(&cells, self.shape.clone()));
        self.cells = cells.into_iter().map(AtomicU32::into_inner).collect();
        result
    }

    /// Enters calls that overlapped in time into the model, and checks that no blocks overlap.
    pub(super) fn record(&mut self, calls: &[(Call, Option<Run>)]) {
        for (call, _) in calls {
            if let Call::Free(unit) = *call {
                self.live.retain(|run| run.unit != unit);
            }
        }
        for block in calls.iter().filter_map(|(_, block)| *block) {
            assert!(self.is_free(block), "{block:?} overlaps: {:?}", self.live);
            self.live.push(block);
        }
    }

    fn is_free(&self, place: Run) -> bool {
        let is_apart = |run: &Run| run.end() <= place.unit || place.end() <= run.unit;
        self.shape.holds(place) && self.live.iter().all(is_apart)
    }

    fn has_room_for(&self, order: u32) -> bool {
        // The lowest free place is the first, or else the first after some block.
        let ends = self.live.iter().map(|run| run.end()).chain([0]);
        ends.map(|end| end.next_multiple_of(1 << order))
            .any(|unit| self.is_free(Run { unit, order }))
    }

    /// Checks that the tree is valid and still has every live block.
    pub(super) fn check_blocks(&self) {
        self.clone().change(|buddy| {
            buddy.validate().unwrap();
            for &run in &self.live {
                assert_eq!(buddy.block_at(run.unit), Some(run));
            }
        });
    }

    /// Checks also that a request of each order is refused only if there is no room for it.
    pub(super) fn check_exactly(&self) {
        self.check_blocks();
        for order in 0..=self.shape.max_order {
            let block = self.clone().change(|buddy| Call::Alloc(order).make(buddy));
            assert_eq!(block.is_some(), self.has_room_for(order), "order {order}");
            assert!(block.is_none_or(|block| self.is_free(block)));
        }
    }

    /// The free units that a caller cannot get, if it asks for each of `orders` until refused.
    pub(super) fn lost(&self, orders: impl Iterator<Item = u32>) -> usize {
        let mut left = self.shape.units;
        left -= self.live.iter().map(|run| 1 << run.order).sum::<usize>();
        self.clone().change(|buddy| {
            let cursor = Cursor::<32>::new();
            for order in orders {
                while let Some(unit) = buddy.alloc(&cursor, order) {
                    assert!(self.is_free(Run { unit, order }));
                    left -= 1 << order;
                }
            }
        });
        left
    }
}

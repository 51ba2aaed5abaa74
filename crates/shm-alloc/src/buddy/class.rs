//! What the hot path looks up about each small order.

use super::cursor::SMALL_ORDERS;
use crate::format::{Row, Run, Shape, Word};

/// Where and how the blocks of one small order are recorded.
#[derive(Clone, Copy)]
pub(super) struct Class {
    pub(super) row: Row,
    /// From a unit to the number of its slot among all those of the level.
    pub(super) shift: u32,
    /// The bits of such a block at slot 0.
    pub(super) bits: u32,
    /// The bits that show a block of any order in a word of the level.
    pub(super) any_block: u32,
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

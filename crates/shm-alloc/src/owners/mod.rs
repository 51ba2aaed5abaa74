//! Who has each block, and who is reading it. Like the tree, it has no `unsafe` code and no lock.
//!
//! An owner has a record, and its blocks carry its tag. A block is tagged after it is allocated and
//! untagged before it is freed, so a kill in between loses that block and never frees one twice.
//! **Whoever takes a tag off a block decides what becomes of it.**
//!
//! Every heap frees by these rules, through `tags` and `holds`. Only Linux makes owners: `records`
//! begins them, `transfer` and `leases` take blocks from living ones, and `reclaim` from the dead.

#![forbid(unsafe_code)]

mod holds;
mod tags;

#[cfg(all(feature = "std", target_os = "linux"))]
mod leases;
#[cfg(all(feature = "std", target_os = "linux"))]
mod reclaim;
#[cfg(all(feature = "std", target_os = "linux"))]
mod records;
#[cfg(all(feature = "std", target_os = "linux"))]
mod transfer;

#[cfg(all(test, feature = "std", target_os = "linux", not(miri)))]
mod kill_tests;
#[cfg(all(test, feature = "std", target_os = "linux", loom))]
mod loom_tests;
#[cfg(all(test, feature = "std", target_os = "linux", not(miri)))]
mod scene;

#[cfg(all(feature = "std", target_os = "linux"))]
pub(crate) use {
    leases::{Entry, Lease, Table},
    records::Liveness,
};
#[cfg(all(feature = "std", target_os = "linux"))]
pub use {reclaim::Reclaimed, records::OwnerId};

use tags::Tags;

use crate::buddy::Buddy;
use crate::format::{Cell, Layout, OWNER_CELLS, persists};
use crate::{DamageKind, Error};

/// A record's states, in order.
const VACANT: u32 = 0;
/// Blocks may carry the tag. Whether their owner lives is for its lock to say.
const TAKEN: u32 = 1;
const SWEEPING: u32 = 2;

/// The owners of one heap.
pub(crate) struct Owners<'a, C> {
    cells: &'a [C],
    layout: &'a Layout,
    buddy: &'a Buddy<'a, C>,
}

impl<'a, C: Cell> Owners<'a, C> {
    #[inline]
    pub(crate) fn new(cells: &'a [C], layout: &'a Layout, buddy: &'a Buddy<'a, C>) -> Self {
        Self {
            cells,
            layout,
            buddy,
        }
    }

    #[inline]
    pub(crate) fn tags(&self) -> Tags<'a, C> {
        Tags(&self.cells[self.layout.tags.clone()])
    }

    /// Comes before every free, and returns whether the caller is to go on with it. If not, the last
    /// holder will. It is `None` if the block has been given up before.
    #[inline(always)]
    pub(crate) fn give_up(&self, unit: usize) -> Option<bool> {
        self.tags().clear(unit);
        match self.has_holds() {
            true => self.retire(unit),
            false => Some(true),
        }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        let layout = self.layout;
        let is_above = |most: usize| move |&cell: &usize| self.cells[cell].peek() as usize > most;
        let mut states = layout.owners.clone().step_by(OWNER_CELLS);
        let record = states.find(is_above(SWEEPING as usize));
        let hold = layout.holds.clone().find(is_above(layout.shape.units));

        let cell = (record.or(hold))
            .or_else(|| self.stray_tag())
            .or_else(|| self.has_holds().then(|| self.stray_fate())?);
        cell.map_or(Ok(()), |cell| Err(DamageKind::Owner.at_cell(cell)))
    }

    /// The first cell with the tag of no owner, or a tag on no block.
    fn stray_tag(&self) -> Option<usize> {
        let is_stray = |unit| match self.tags().get(unit) {
            0 => false,
            tag => u32::from(tag) > self.layout.geometry.owners || !self.is_block(unit),
        };
        let mut units = 0..self.layout.tags.len() * 2;
        let unit = units.find(|&unit| persists(|| is_stray(unit)))?;
        Some(self.layout.tags.start + unit / 2)
    }

    fn is_block(&self, unit: usize) -> bool {
        unit < self.layout.shape.units && self.buddy.block_at(unit).is_some()
    }
}

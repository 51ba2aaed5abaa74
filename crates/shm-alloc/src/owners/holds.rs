//! Keeping a block from being freed while it is read.
//!
//! Each owner has a row of cells, where it writes the unit of each block that it holds, plus one.
//! Each unit has a *fate* of two bits:
//!
//! ```text
//! NONE --allocate--> LIVE --hold--> SEEN --give up--> RETIRED --no cell names it--> NONE
//!                      '----------------give up------------------------------------^
//! ```
//!
//! A holder writes its cell and then reads the fate. Whoever would free changes the fate and then
//! reads the cells. One of them sees the other, so **a block that is held is not freed**.

use super::Owners;
use crate::Error;
use crate::format::{Cell, Layout, persists};

/// No block starts here, or one caller has it to itself, to allocate or to free.
const NONE: u32 = 0;
/// It has never been held, so its free need not look at the cells.
const LIVE: u32 = 1;
const SEEN: u32 = 2;
/// It has been given up, and gets no new holds.
const RETIRED: u32 = 3;

impl<'a, C: Cell> Owners<'a, C> {
    /// If not, every row is empty and there are no fates.
    #[inline]
    pub(super) fn has_holds(&self) -> bool {
        self.layout.geometry.has_holds()
    }

    /// Comes after every allocation, and lets the block be held.
    #[inline]
    pub(crate) fn admit(&self, unit: usize) {
        if self.has_holds() {
            self.set_fate(unit, LIVE);
        }
    }

    /// Holds the block at `unit` for the owner with `tag`, and returns the cell that says so.
    #[inline]
    pub(crate) fn hold(&self, tag: u16, unit: usize) -> Result<&'a C, Error> {
        let take = |cell: &&C| cell.get() == 0 && cell.replace(0, unit as u32 + 1).is_ok();
        let Some(cell) = self.row(tag).iter().find(take) else {
            return Err(Error::TooManyHolds);
        };
        C::write_before_read();
        if let Ok(_) | Err(SEEN) = self.change_fate(unit, |fate| (fate == LIVE).then_some(SEEN)) {
            return Ok(cell);
        }
        // Another caller may have seen the cell, and left the block to us.
        self.end_hold(cell, unit);
        Err(Error::NotAllocated)
    }

    /// Frees the block if it has been given up and this was its last hold.
    #[inline]
    pub(crate) fn end_hold(&self, cell: &C, unit: usize) {
        let _ = cell.replace(unit as u32 + 1, 0);
        if self.collect(unit) {
            self.buddy.free_at_any_level(unit);
        }
    }

    /// Ends the holds of a dead owner. The caller must then `collect` every block.
    pub(super) fn end_holds_of(&self, tag: u16) {
        for cell in self.row(tag) {
            cell.apply(|_| 0);
        }
    }

    /// The part of `give_up` that holds add.
    #[inline(never)]
    pub(super) fn retire(&self, unit: usize) -> Option<bool> {
        let next = |fate| match fate {
            LIVE => Some(NONE),
            SEEN => Some(RETIRED),
            _ => None,
        };
        let fate = self.change_fate(unit, next).ok()?;
        Some(fate == LIVE || self.collect(unit))
    }

    /// Takes the block, for the caller to free, if it is retired and nobody holds it.
    #[inline]
    pub(super) fn collect(&self, unit: usize) -> bool {
        loop {
            C::write_before_read();
            if self.fate(unit, C::get) != RETIRED || self.is_held(unit) {
                return false;
            }
            if self
                .change_fate(unit, |fate| (fate == RETIRED).then_some(NONE))
                .is_err()
            {
                return false;
            }
            // This may be a later block than the one that the first look was for.
            C::write_before_read();
            if !self.is_held(unit) {
                return true;
            }
            // A hold that ends meanwhile finds nothing to collect, so go round again.
            self.set_fate(unit, RETIRED);
        }
    }

    /// The first cell with a fate on no block.
    pub(super) fn stray_fate(&self) -> Option<usize> {
        let is_stray = |unit| self.fate(unit, C::peek) != NONE && !self.is_block(unit);
        let mut units = 0..self.layout.fates.len() * 16;
        let unit = units.find(|&unit| persists(|| is_stray(unit)))?;
        Some(self.layout.fates.start + unit / 16)
    }

    #[inline(never)]
    fn is_held(&self, unit: usize) -> bool {
        let is_in = |row: &[C]| row.iter().any(|cell| cell.get() == unit as u32 + 1);
        (0..self.layout.geometry.owners).any(|index| is_in(self.row(index as u16 + 1)))
    }

    #[inline]
    fn row(&self, tag: u16) -> &'a [C] {
        let Layout {
            geometry, holds, ..
        } = self.layout;
        let start = holds.start + usize::from(tag - 1) * geometry.holds_stride();
        &self.cells[start..start + geometry.holds as usize]
    }

    #[inline]
    fn fates(&self, unit: usize) -> &C {
        &self.cells[self.layout.fates.start + unit / 16]
    }

    #[inline]
    fn fate(&self, unit: usize, load: impl Fn(&C) -> u32) -> u32 {
        load(self.fates(unit)) >> (unit % 16 * 2) & 3
    }

    #[inline(never)]
    fn set_fate(&self, unit: usize, fate: u32) {
        let _ = self.change_fate(unit, |_| Some(fate));
    }

    /// Changes a fate in one step unless `change` declines. Both results hold the old one.
    #[inline]
    fn change_fate(&self, unit: usize, change: impl Fn(u32) -> Option<u32>) -> Result<u32, u32> {
        let shift = unit % 16 * 2;
        let fate = |fates: u32| fates >> shift & 3;
        self.fates(unit)
            .change(|fates| Some(fates & !(3 << shift) | change(fate(fates))? << shift))
            .map(fate)
            .map_err(fate)
    }
}

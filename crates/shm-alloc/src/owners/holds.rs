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
use crate::format::{Cell, Layout};

/// No block starts here, or one caller has it to itself, to allocate or to free.
const NONE: u32 = 0;
/// It has never been held, so its free need not look at the cells.
const LIVE: u32 = 1;
const SEEN: u32 = 2;
/// It has been given up, and gets no new holds.
const RETIRED: u32 = 3;

pub(crate) struct Holds<'a, C> {
    pub(super) cells: &'a [C],
    pub(super) layout: &'a Layout,
}

impl<'a, C: Cell> Holds<'a, C> {
    /// Lets a block be held that has just been allocated.
    #[inline(never)]
    pub(crate) fn admit(&self, unit: usize) {
        let _ = self.change_fate(unit, |_| Some(LIVE));
    }

    /// Ends the holds of a dead owner. The caller must then `collect` every block.
    pub(super) fn end_all(&self, tag: u16) {
        for cell in self.row(tag) {
            cell.apply(|_| 0);
        }
    }

    /// Returns whether the caller is to free the block.
    #[inline(never)]
    pub(super) fn give_up(&self, unit: usize) -> Option<bool> {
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
            let _ = self.change_fate(unit, |_| Some(RETIRED));
        }
    }

    /// Whether the fate says that a block starts at `unit`.
    pub(super) fn knows(&self, unit: usize) -> bool {
        self.fate(unit, C::peek) != NONE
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

impl<'a, C: Cell> Owners<'a, C> {
    /// Holds the block at `unit` for the owner with `tag`, and returns the cell that says so.
    #[inline]
    pub(crate) fn hold(&self, tag: u16, unit: usize) -> Result<&'a C, Error> {
        let take = |cell: &&C| cell.get() == 0 && cell.replace(0, unit as u32 + 1).is_ok();
        let Some(holds) = self.holds() else {
            return Err(Error::TooManyHolds);
        };
        let Some(cell) = holds.row(tag).iter().find(take) else {
            return Err(Error::TooManyHolds);
        };
        C::write_before_read();
        if let Ok(_) | Err(SEEN) = holds.change_fate(unit, |fate| (fate == LIVE).then_some(SEEN)) {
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
        if self.holds().is_some_and(|holds| holds.collect(unit)) {
            self.buddy.free_at_any_level(unit);
        }
    }
}

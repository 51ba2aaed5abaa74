//! What the kill tests and the loom tests share: a tiny heap, with locks and leases in cells too.

use std::sync::LazyLock;

use super::{Entry, Lease, Liveness, OwnerId, Owners, Reclaimed, Table};
use crate::buddy::{Buddy, Cursor};
use crate::format::{Cell, Layout, ROOT_MOVES};
use crate::roots::{Name, Roots};
use crate::{Config, Error};

const OWNERS: usize = 3;
const LOCKS: usize = 2 * OWNERS;
const LEASE_CELLS: usize = 3 * 3;

/// Two blocks of one unit, with or without holds.
pub(super) fn layout(holds: bool) -> &'static Layout {
    static LAYOUTS: LazyLock<[Layout; 2]> = LazyLock::new(|| {
        let config = Config::new(16).min_block(8).roots(2).owners(OWNERS as u32);
        [0, 1].map(|holds| config.holds(holds).layout().unwrap())
    });
    &LAYOUTS[usize::from(holds)]
}

/// The number of cells in a world.
pub(super) fn len(layout: &Layout) -> usize {
    layout.data / 4 + LOCKS + OWNERS * LEASE_CELLS
}

/// The locks as one caller sees them. A cell has the number of the caller that has its lock.
struct Locks<'a, C>(&'a [C], u32);

impl<C: Cell> Locks<'_, C> {
    fn cell(&self, number: usize) -> &C {
        C::write_before_read();
        &self.0[(number >> 16) * OWNERS + number % (1 << 16)]
    }
}

impl<C: Cell> Liveness for Locks<'_, C> {
    fn is_locked(&self, number: usize) -> Result<bool, Error> {
        Ok(self.cell(number).get() != 0)
    }

    fn try_lock(&self, number: usize) -> Result<bool, Error> {
        Ok(self.cell(number).replace(0, self.1).is_ok())
    }

    fn unlock(&self, number: usize) -> Result<(), Error> {
        let _ = self.cell(number).replace(self.1, 0);
        Ok(())
    }
}

impl<C: Cell> Table for [C; LEASE_CELLS] {
    type Cell = C;

    fn bucket(&self, level: usize, _: usize) -> Option<&[Entry<C>]> {
        (level == 0).then_some(self.as_chunks().0)
    }

    fn grow(&self, _: usize) -> Result<(), Error> {
        panic!("an entry was not vacated")
    }
}

/// The calls of `Segment` and `Owner`, on units. Each `caller` has its own number, from 1.
pub(super) struct World<'a, C> {
    cells: &'a [C],
    layout: &'static Layout,
    buddy: Buddy<'a, C>,
}

impl<'a, C: Cell> World<'a, C> {
    pub(super) fn new(cells: &'a [C], layout: &'static Layout) -> Self {
        let buddy = Buddy::new(cells, layout.shape.clone());
        Self {
            cells,
            layout,
            buddy,
        }
    }

    pub(super) fn owners(&self) -> Owners<'_, C> {
        Owners::new(self.cells, self.layout, &self.buddy)
    }

    fn roots(&self) -> Roots<'a, C> {
        Roots::new(
            &self.cells[self.layout.roots.clone()],
            &self.cells[ROOT_MOVES],
            None,
        )
    }

    fn locks(&self, caller: u32) -> Locks<'a, C> {
        Locks(&self.cells[self.layout.data / 4..][..LOCKS], caller)
    }

    pub(super) fn leases(&self, owner: OwnerId) -> (u16, &'a [C; LEASE_CELLS]) {
        let tables = self.cells[self.layout.data / 4 + LOCKS..].as_chunks().0;
        (owner.tag(), &tables[usize::from(owner.tag() - 1)])
    }

    pub(super) fn enrol(&self, caller: u32) -> Option<OwnerId> {
        Some(self.owners().enrol(&self.locks(caller)).ok()?.0)
    }

    /// Drops the locks of `caller`.
    pub(super) fn end(&self, caller: u32) {
        for cell in self.locks(caller).0 {
            let _ = cell.change(|holder| (holder == caller).then_some(0));
        }
    }

    pub(super) fn reclaim(&self, caller: u32) -> Reclaimed {
        let reclaimed = self.owners().reclaim(&self.roots(), &self.locks(caller));
        self.end(caller);
        reclaimed.unwrap()
    }

    pub(super) fn alloc_plain(&self) -> Option<usize> {
        let unit = self.buddy.alloc(&Cursor::<1>::new(), 0)?;
        self.owners().admit(unit);
        Some(unit)
    }

    pub(super) fn alloc(&self, owner: OwnerId) -> Option<usize> {
        self.alloc_plain()
            .inspect(|&unit| self.owners().assign(unit, owner.tag()).unwrap())
    }

    pub(super) fn alloc_leased(&self, owner: OwnerId) -> Option<(usize, Lease<'a, C>)> {
        let unit = self.alloc_plain()?;
        let lease = self.owners().lease(unit, self.leases(owner)).unwrap();
        if lease.is_none() {
            self.free(unit);
        }
        Some((unit, lease?))
    }

    /// Drops a handle, and returns whether that freed its block.
    pub(super) fn drop_handle(&self, (unit, lease): (usize, Lease<'a, C>)) -> bool {
        lease.end(&self.owners()).then(|| self.free(unit)).is_some()
    }

    pub(super) fn free(&self, unit: usize) {
        if self.owners().give_up(unit).unwrap() {
            self.buddy.free_at_any_level(unit).unwrap();
        }
    }

    pub(super) fn transfer(&self, unit: usize, from: OwnerId, to: OwnerId) -> bool {
        self.owners().transfer(unit, self.leases(from), to).is_ok()
    }

    /// Makes the one name lead to `unit`, and returns what it led to.
    pub(super) fn replace(&self, unit: usize) -> Option<usize> {
        let old = self
            .roots()
            .replace(name(), None, self.layout.offset_of(unit));
        Some(self.layout.unit_of(old.unwrap()?).unwrap())
    }

    pub(super) fn hold(&self, owner: OwnerId, unit: usize) -> Option<Held<'_, C>> {
        let cell = self.owners().hold(owner.tag(), unit).ok()?;
        Some(Held {
            owners: self.owners(),
            cell,
            unit,
        })
    }

    /// The outer `None` is for a name that is absent.
    #[cfg(loom)]
    pub(super) fn hold_named(&self, owner: OwnerId) -> Option<Option<Held<'_, C>>> {
        self.roots().with(name(), |offset| {
            self.hold(owner, self.layout.unit_of(offset).unwrap())
        })
    }

    pub(super) fn is_allocated(&self, unit: usize) -> bool {
        self.buddy.block_at(unit).is_some()
    }

    /// Validates the heap, and returns its number of blocks.
    pub(super) fn blocks(&self) -> usize {
        self.buddy.validate().unwrap();
        self.owners().validate().unwrap();
        self.buddy.blocks_from(0).count()
    }
}

fn name() -> Name {
    Name::new("name").unwrap()
}

pub(super) struct Held<'w, C: Cell> {
    owners: Owners<'w, C>,
    cell: &'w C,
    pub(super) unit: usize,
}

impl<C: Cell> Drop for Held<'_, C> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.owners.end_hold(self.cell, self.unit);
        }
    }
}

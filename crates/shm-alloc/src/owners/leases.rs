//! Which of an owner's blocks have a handle. It is private to the owner's process.
//!
//! A handle must not free a block that has been handed on. The tag cannot tell it, since the owner
//! may have got another block at the same place. So each handle has an entry in a hash table, a
//! *lease*, and **a block with a lease loses its tag only to the caller who takes that lease**:
//!
//! - A handle that is dropped marks its lease `DROPPING`, until it has taken the tag off.
//! - A caller that hands a block on ends its lease first, and fails if that is `DROPPING`.
//! - That caller also has an entry, `MOVING`, and no lease begins at its place meanwhile.

use super::Owners;
use super::tags::Tags;
use crate::format::Cell;
use crate::{DamageKind, Error};

/// The unit plus one, or zero if it is vacant; a stamp, `version << 2 | state`; and how often the
/// version has wrapped.
pub(crate) type Entry<C> = [C; 3];

/// Vacant, or about to be taken or vacated.
const IDLE: u32 = 0;
const LEASED: u32 = 1;
const DROPPING: u32 = 2;
const MOVING: u32 = 3;

/// Entries that begin as zeros and never move, in levels that are added as the earlier ones fill.
pub(crate) trait Table {
    type Cell: Cell;

    /// The entries of `level` that `unit` may take, if there is such a level.
    fn bucket(&self, level: usize, unit: usize) -> Option<&[Entry<Self::Cell>]>;

    /// Adds `level`, unless another caller has.
    fn grow(&self, level: usize) -> Result<(), Error>;
}

/// An entry and its stamp at one instant.
#[derive(Debug)]
struct Stamp<'t, C> {
    entry: &'t Entry<C>,
    value: u32,
}

impl<C: Cell> Stamp<'_, C> {
    /// Moves a lease to `state`, unless another caller has changed it first.
    fn take(&self, state: u32) -> bool {
        self.entry[1]
            .replace(self.value, self.value & !3 | state)
            .is_ok()
    }

    /// The caller has made the entry, or has taken it.
    fn vacate(&self) {
        let [key, stamp, wraps] = self.entry;
        let (next, has_wrapped) = (self.value | 3).overflowing_add(1);
        if has_wrapped {
            wraps.set(wraps.get().wrapping_add(1));
        }
        stamp.set(next);
        key.set(0);
    }

    /// Ends a lease with no effect on its block, unless another caller has changed it first.
    fn revoke(&self) {
        if self.take(IDLE) {
            self.vacate();
        }
    }
}

fn insert<T: Table>(table: &T, unit: usize, state: u32) -> Result<Stamp<'_, T::Cell>, Error> {
    let take =
        |[key, ..]: &&Entry<T::Cell>| key.get() == 0 && key.replace(0, unit as u32 + 1).is_ok();
    let mut level = 0;
    loop {
        match table
            .bucket(level, unit)
            .map(|bucket| bucket.iter().find(take))
        {
            Some(Some(entry)) => {
                let value = entry[1].apply(|stamp| stamp | state);
                T::Cell::write_before_read();
                return Ok(Stamp { entry, value });
            }
            Some(None) => level += 1,
            None => table.grow(level)?,
        }
    }
}

/// Revokes every lease of `unit`. It returns false if it meets an entry in the state `obstacle`.
fn clear<T: Table>(table: &T, unit: usize, obstacle: u32) -> bool {
    let key = unit as u32 + 1;
    for bucket in (0..).map_while(|level| table.bucket(level, unit)) {
        for entry in bucket {
            while entry[0].get() == key {
                let value = entry[1].get();
                match value & 3 {
                    _ if entry[0].get() != key => break,
                    LEASED => Stamp { entry, value }.revoke(),
                    state if state == obstacle => return false,
                    _ => break,
                }
            }
        }
    }
    true
}

/// Changes the tag of a block of the owner with the tag `from`, and ends its lease.
pub(super) fn hand_on<T: Table>(
    table: &T,
    tags: &Tags<'_, T::Cell>,
    unit: usize,
    from: u16,
    to: u16,
) -> Result<(), Error> {
    let moving = insert(table, unit, MOVING)?;
    // The tag is checked first, since a block that is being allocated has its lease before its tag.
    let is_done =
        tags.is(unit, from) && clear(table, unit, DROPPING) && tags.replace(unit, from, to);
    moving.vacate();
    is_done.then_some(()).ok_or(Error::WrongOwner)
}

/// A handle's claim to a block, for as long as that stays with its owner.
#[derive(Debug)]
pub(crate) struct Lease<'t, C> {
    stamp: Stamp<'t, C>,
    wraps: u32,
    unit: usize,
    tag: u16,
}

impl<C: Cell> Lease<'_, C> {
    /// Takes the block from its owner, for the caller to free, unless it has left already.
    pub(crate) fn end(&self, owners: &Owners<'_, C>) -> bool {
        if !(self.is_of_this_round() && self.stamp.take(DROPPING)) {
            return false;
        }
        let is_taken = owners.tags().replace(self.unit, self.tag, 0);
        self.stamp.vacate();
        is_taken
    }

    /// Leaves the block where it is.
    pub(crate) fn cancel(&self) {
        if self.is_of_this_round() {
            self.stamp.revoke();
        }
    }

    fn is_of_this_round(&self) -> bool {
        self.stamp.entry[2].get() == self.wraps
    }
}

impl<C: Cell> Owners<'_, C> {
    /// Gives a new block to the owner with `tag`.
    pub(crate) fn assign(&self, unit: usize, tag: u16) -> Result<(), Error> {
        match self.tags().replace(unit, 0, tag) {
            true => Ok(()),
            false => Err(DamageKind::Owner.at_cell(self.layout.tags.start + unit / 2)),
        }
    }

    /// Does as `assign`, with a lease, unless a call is still handing on an earlier block at `unit`.
    pub(crate) fn lease<'t>(
        &self,
        unit: usize,
        (tag, table): (u16, &'t impl Table<Cell = C>),
    ) -> Result<Option<Lease<'t, C>>, Error> {
        C::write_before_read();
        // This also ends the lease of a handle that was forgotten.
        if !clear(table, unit, MOVING) {
            return Ok(None);
        }
        let stamp = insert(table, unit, LEASED)?;
        let wraps = stamp.entry[2].get();
        self.assign(unit, tag).inspect_err(|_| stamp.revoke())?;
        Ok(Some(Lease {
            stamp,
            wraps,
            unit,
            tag,
        }))
    }

    /// Makes a block of the owner with `tag` a plain one.
    pub(crate) fn release(
        &self,
        unit: usize,
        (tag, table): (u16, &impl Table<Cell = C>),
    ) -> Result<(), Error> {
        hand_on(table, &self.tags(), unit, tag, 0)
    }
}

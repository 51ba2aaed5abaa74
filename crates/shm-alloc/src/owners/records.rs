//! The record of each owner: a state and a generation.
//!
//! A record goes `VACANT`, `TAKEN`, `SWEEPING`, `VACANT`. Whoever begins an owner or sweeps up after
//! one has the record's lock, which ends with its process.

use core::fmt;

use super::{Owners, TAKEN, VACANT};
use crate::Error;
use crate::format::{Cell, OWNER_CELLS};

/// One caller's use of numbered locks, none of which waits. Record `n` has lock `n`.
pub(crate) trait Liveness {
    /// Whether another has the lock.
    fn is_locked(&self, number: usize) -> Result<bool, Error>;

    /// Takes the lock, unless another has it.
    fn try_lock(&self, number: usize) -> Result<bool, Error>;

    fn unlock(&self, number: usize) -> Result<(), Error>;
}

/// Names an [`Owner`](crate::Owner) in every process, so that blocks can be handed to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OwnerId(u64);

impl OwnerId {
    /// Wraps a number that came from [`get`](Self::get).
    pub const fn new(id: u64) -> Self {
        Self(id)
    }

    /// Returns the id as a number, which is never zero for a real owner.
    pub const fn get(self) -> u64 {
        self.0
    }

    fn from_parts(tag: u16, generation: u32) -> Self {
        Self(u64::from(generation) << 16 | u64::from(tag))
    }

    /// One more than the index of the record.
    #[inline]
    pub(crate) fn tag(self) -> u16 {
        self.0 as u16
    }
}

impl fmt::Display for OwnerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub(super) struct Record<'a, C> {
    pub(super) tag: u16,
    pub(super) state: &'a C,
    /// Rises when an owner begins and when it is swept, so that old ids stop matching.
    pub(super) generation: &'a C,
}

impl<C: Cell> Record<'_, C> {
    pub(super) fn lock(&self) -> usize {
        usize::from(self.tag - 1)
    }

    pub(super) fn next_generation(&self) -> OwnerId {
        OwnerId::from_parts(self.tag, self.generation.apply(|it| it.wrapping_add(1)))
    }

    /// Whether the record is that of `id`, and no reclaim has begun on it.
    pub(super) fn is_of(&self, id: OwnerId) -> bool {
        self.state.get() == TAKEN && OwnerId::from_parts(self.tag, self.generation.get()) == id
    }
}

impl<'a, C: Cell> Owners<'a, C> {
    /// Begins an owner, which lives as long as the caller keeps the lock that is returned.
    pub(crate) fn enrol(&self, locks: &impl Liveness) -> Result<(OwnerId, usize), Error> {
        for record in self.records() {
            if record.state.get() != VACANT || !locks.try_lock(record.lock())? {
                continue;
            }
            if record.state.replace(VACANT, TAKEN).is_ok() {
                // An earlier release may have reclaimed the last owner, and left these.
                self.cancel_deliveries_from(record.tag);
                return Ok((record.next_generation(), record.lock()));
            }
            locks.unlock(record.lock())?;
        }
        Err(Error::TooManyOwners)
    }

    /// Whether any owner has begun and has not been reclaimed.
    pub(crate) fn are_any(&self) -> bool {
        self.records().any(|record| record.state.get() != VACANT)
    }

    pub(super) fn record(&self, tag: u16) -> Option<Record<'a, C>> {
        let (records, _) = self.cells[self.layout.owners.clone()].as_chunks::<OWNER_CELLS>();
        let [state, generation] = records.get(usize::from(tag.checked_sub(1)?))?;
        Some(Record {
            tag,
            state,
            generation,
        })
    }

    pub(super) fn records(&self) -> impl Iterator<Item = Record<'a, C>> {
        (1..=u16::MAX).map_while(|tag| self.record(tag))
    }
}

//! Recovering the blocks, the names and the holds of owners that have ended.

use core::fmt;
use std::vec;
use std::vec::Vec;

use super::records::{Liveness, Record};
use super::{Owners, SWEEPING, VACANT};
use crate::Error;
use crate::format::Cell;
use crate::roots::Roots;

/// How many blocks share one pass over the roots.
const BATCH: usize = 4096;
/// A reclaimer takes the lock this far past a dead owner's before it takes the owner's own, so that
/// others can tell it from the owner.
const NOTICE: usize = 1 << 16;

/// What [`Segment::reclaim`](crate::Segment::reclaim) recovered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Reclaimed {
    /// The number of owners that had ended.
    pub owners: usize,
    /// The number of blocks that were freed: their own, except those that a living owner holds, and
    /// those that waited only for their holds.
    pub blocks: usize,
    /// The size of those blocks in bytes.
    pub bytes: usize,
    /// The number of roots that led to their own blocks, and were unpublished.
    pub names: usize,
    /// The number of ended owners that are not done with, because another call is reclaiming them
    /// or transferring a block to them.
    pub pending: usize,
}

impl fmt::Display for Reclaimed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            owners,
            blocks,
            bytes,
            names,
            pending,
        } = self;
        write!(
            f,
            "{bytes} bytes reclaimed, blocks: {blocks}, names: {names}, owners: {owners}, pending: {pending}"
        )
    }
}

/// What came of trying to take a record over.
enum Attempt {
    Taken,
    /// Another reclaimer has it.
    Pending,
    /// Its owner lives, or it is vacant.
    NotDead,
}

impl<C: Cell> Owners<'_, C> {
    /// The caller must release all its `locks` afterwards.
    pub(crate) fn reclaim(
        &self,
        roots: &Roots<'_, C>,
        locks: &impl Liveness,
    ) -> Result<Reclaimed, Error> {
        let mut reclaimed = Reclaimed::default();
        let mut dead = Vec::new();
        for record in self.records() {
            match take_over(&record, locks)? {
                Attempt::Taken => dead.push(record),
                Attempt::Pending => reclaimed.pending += 1,
                Attempt::NotDead => {}
            }
        }
        if dead.is_empty() {
            return Ok(reclaimed);
        }
        let mut is_dead = vec![false; self.layout.geometry.owners as usize + 1];
        for record in &dead {
            is_dead[usize::from(record.tag)] = true;
            self.cancel_deliveries_from(record.tag);
            self.end_holds_of(record.tag);
        }
        C::fence();
        let (awaiting, done): (Vec<_>, _) =
            dead.iter().partition(|it| self.awaits_delivery(it.tag));
        self.sweep(roots, &is_dead, &mut reclaimed);
        for record in &done {
            let _ = record.state.replace(SWEEPING, VACANT);
        }
        reclaimed.owners = done.len();
        reclaimed.pending += awaiting.len();
        Ok(reclaimed)
    }

    /// Frees the blocks whose tag `is_dead`, and those that nobody holds any more.
    fn sweep(&self, roots: &Roots<'_, C>, is_dead: &[bool], reclaimed: &mut Reclaimed) {
        let dead_tag = |unit| {
            let tag = self.tags().get(unit);
            (is_dead.get(usize::from(tag)) == Some(&true)).then_some(tag)
        };
        let mut free = |unit| {
            if let Some(order) = self.buddy.free_at_any_level(unit) {
                reclaimed.blocks += 1;
                reclaimed.bytes = reclaimed
                    .bytes
                    .saturating_add(self.layout.unit_len << order);
            }
        };
        let (mut blocks, mut names) = (self.buddy.blocks_from(0), 0);
        loop {
            // Blocks first, so that one that was published and then transferred has its name seen.
            let mut batch = Vec::new();
            for unit in blocks.by_ref().map(|units| units.start) {
                match dead_tag(unit) {
                    Some(tag) => batch.push((unit, tag)),
                    None if self.has_holds() && self.collect(unit) => free(unit),
                    None => {}
                }
                if batch.len() == BATCH {
                    break;
                }
            }
            if batch.is_empty() {
                break;
            }
            names += roots.unpublish_all(|it| {
                self.layout
                    .unit_of(it)
                    .is_ok_and(|it| dead_tag(it).is_some())
            });
            for (unit, tag) in batch {
                if self.tags().replace(unit, tag, 0) && self.give_up(unit) == Some(true) {
                    free(unit);
                }
            }
        }
        reclaimed.names = names;
    }
}

fn take_over(record: &Record<'_, impl Cell>, locks: &impl Liveness) -> Result<Attempt, Error> {
    let (own, notice) = (record.lock(), record.lock() + NOTICE);
    let is_vacant = || record.state.get() == VACANT;
    if is_vacant() {
        return Ok(Attempt::NotDead);
    }
    if locks.is_locked(own)? {
        // Release 1.0 gives no notice, and shows only in the state.
        let is_pending = record.state.get() == SWEEPING || locks.is_locked(notice)?;
        return Ok(if is_pending {
            Attempt::Pending
        } else {
            Attempt::NotDead
        });
    }
    // The state is read again under the lock, since another sweep may just have ended.
    if locks.try_lock(notice)? && locks.try_lock(own)? && !is_vacant() {
        record.next_generation();
        record.state.apply(|_| SWEEPING);
        return Ok(Attempt::Taken);
    }
    locks.unlock(own)?;
    locks.unlock(notice)?;
    Ok(if is_vacant() {
        Attempt::NotDead
    } else {
        Attempt::Pending
    })
}

//! Recovering the blocks, and the names, of owners that have ended.

use core::fmt;
use core::sync::atomic::{Ordering::SeqCst, fence};
use std::vec::Vec;
use std::{io, vec};

use super::Segment;
use super::owner::{Record, SWEEPING, VACANT};
use crate::buddy::Cell;
use crate::sys::linux::Locks;
use crate::{Error, Offset};

/// How many blocks share one pass over the roots.
const BATCH: usize = 4096;
/// A reclaimer locks the byte this far past a dead owner's before it takes the owner's own, so that
/// others can tell it from the owner.
const NOTICE: usize = 1 << 16;

/// What [`Segment::reclaim`] recovered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Reclaimed {
    /// The number of owners that had ended.
    pub owners: usize,
    /// The number of blocks that they still held.
    pub blocks: usize,
    /// The size of those blocks in bytes.
    pub bytes: usize,
    /// The number of roots that led to those blocks, and were unpublished.
    pub names: usize,
    /// The number of ended owners that were left alone, because another call is reclaiming them.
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

impl Segment {
    /// Frees every block that is still held by an [`Owner`](crate::Owner) that has ended, and first
    /// unpublishes the names that lead to it.
    ///
    /// Any process may call this at any time. If it is killed here, the next call finishes the
    /// work. Pointers into an owner's blocks must not be used once that owner has ended.
    ///
    /// It never waits. An owner that another call has begun on is counted as
    /// [`pending`](Reclaimed::pending), and keeps its blocks for as long as that caller is stopped.
    /// Call again until the count is zero if you need the room.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the file cannot be locked, as for [`owner`](Self::owner).
    ///
    /// # Time complexity
    ///
    /// Two system calls for each owner, and, if any has ended, one walk over the live blocks.
    pub fn reclaim(&self) -> Result<Reclaimed, Error> {
        let mut reclaimed = Reclaimed::default();
        if self.records().any(|record| record.state.get() != VACANT) {
            let locks = Locks::new(&self.file, &self.path)?;
            let mut is_dead = vec![false; self.records().len() + 1];
            for record in self.records() {
                match take_over(record, &locks)? {
                    Attempt::Taken => {
                        is_dead[usize::from(record.id().tag())] = true;
                        reclaimed.owners += 1;
                    }
                    Attempt::Pending => reclaimed.pending += 1,
                    Attempt::NotDead => {}
                }
            }
            if reclaimed.owners > 0 {
                self.sweep(&is_dead, &mut reclaimed);
            }
            for record in self.records().filter(|record| is_dead[record.index + 1]) {
                let _ = record.state.replace(SWEEPING, VACANT);
            }
        }
        self.reset_hints();
        Ok(reclaimed)
    }

    /// Frees the blocks whose tag `is_dead`.
    fn sweep(&self, is_dead: &[bool], reclaimed: &mut Reclaimed) {
        // A `transfer` sets the tag and then reads the state. One of the two sees the other.
        fence(SeqCst);
        let abandoned = |offset: Offset| {
            let unit = self.unit_of(offset).ok()?;
            let tag = self.tags().get(unit);
            (is_dead.get(usize::from(tag)) == Some(&true)).then_some((unit, tag))
        };
        let mut blocks = self.blocks().filter_map(|block| abandoned(block.offset));
        loop {
            // Blocks first, so that one that was published and then transferred has its name seen.
            let batch: Vec<_> = blocks.by_ref().take(BATCH).collect();
            if batch.is_empty() {
                return;
            }
            reclaimed.names += self.roots().unpublish_all(|it| abandoned(it).is_some());
            for (unit, tag) in batch {
                if self.tags().replace(unit, tag, 0)
                    && let Some(order) = self.buddy.free_at_any_level(unit)
                {
                    reclaimed.blocks += 1;
                    reclaimed.bytes = reclaimed.bytes.saturating_add(self.min_block() << order);
                }
            }
        }
    }
}

fn take_over(record: Record<'_>, locks: &Locks) -> io::Result<Attempt> {
    let (own, notice) = (record.index, record.index + NOTICE);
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
        record.generation.fetch_add(1, SeqCst);
        record.state.store(SWEEPING, SeqCst);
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

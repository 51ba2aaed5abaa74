//! Owners: blocks that can be recovered when their process dies.
//!
//! Each owner has a record of two cells, a state and a generation, and its blocks carry its tag.
//! A block is tagged after it is allocated and untagged before it is freed, so a kill in between
//! loses that block and never frees one twice.

use core::fmt;
use core::mem::ManuallyDrop;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::sync::atomic::{AtomicU32, Ordering::SeqCst};

use bytemuck::Pod;

use super::Segment;
use super::departures::Departures;
use crate::buddy::Cell;
use crate::format::OWNER_CELLS;
use crate::sys::ThreadCursors;
use crate::sys::linux::{Life, Locks};
use crate::{DamageKind, Error, Offset, Owned, SliceOffset, TypedOffset};

pub(super) const VACANT: u32 = 0;
/// Blocks may carry the tag. Whether their owner lives is for its lock to say.
const HELD: u32 = 1;
pub(super) const SWEEPING: u32 = 2;

/// Names an [`Owner`] in every process, so that blocks can be handed to it.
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
    pub(super) fn tag(self) -> u16 {
        self.0 as u16
    }
}

impl fmt::Display for OwnerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Holds blocks that [`Segment::reclaim`] frees once this is dropped or its process ends.
///
/// Free an owned block as any other, with [`Segment::free`]. Before another process keeps or frees
/// one, [`transfer`](Self::transfer) or [`release`](Self::release) it, or it could be reclaimed
/// under that process.
///
/// A stopped process is alive. The methods are lock-free and async-signal-safe, except for the
/// call that makes the owner's first [`Owned`].
///
/// A forked child's copies of its parent's owners fail with [`Error::OwnerGone`]. On tmpfs, ext4,
/// XFS and Btrfs it does not keep them alive. Elsewhere, as on overlayfs, an owner takes a file
/// descriptor: closing that ends it, and one that dies undropped counts as alive until such children
/// exit or call `exec`.
///
/// ```
/// # use shm_alloc::{Config, Segment};
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("jobs");
/// let segment = Segment::open_or_create(path, Config::new(1 << 20).owners(16))?;
/// let owner = segment.owner()?;
/// let scratch = owner.alloc(4096)?;
/// let result = owner.alloc(64)?;
/// owner.release(result)?;
///
/// drop(owner); // or the process is killed
/// assert_eq!(segment.reclaim()?.bytes, 4096);
/// assert_eq!(segment.usable_size(result)?, 64);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "once it is dropped, its blocks can be reclaimed"]
pub struct Owner<'s> {
    segment: &'s Segment,
    id: OwnerId,
    process: Option<usize>,
    departures: Departures,
    lock: ManuallyDrop<Life<'s>>,
}

static_assertions::assert_impl_all!(Owner<'static>: Send, Sync, UnwindSafe, RefUnwindSafe);

impl Owner<'_> {
    /// Returns the id that others pass to [`transfer`](Self::transfer).
    pub fn id(&self) -> OwnerId {
        self.id
    }

    /// Allocates a block under this owner.
    ///
    /// # Errors
    ///
    /// Those of [`Segment::alloc`], or [`Error::OwnerGone`] in a forked child.
    pub fn alloc(&self, size: usize) -> Result<Offset, Error> {
        let tag = self.tag()?;
        let block = self.segment.alloc_owned(size)?;
        let unit = self.segment.unit_of(block.offset())?;
        if !self.segment.tags().replace(unit, 0, tag) {
            return Err(DamageKind::Owner.at_cell(self.segment.layout.tags.start + unit / 2));
        }
        Ok(block.into_offset())
    }

    /// Allocates a block under this owner, and sets all of it to zero.
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc).
    pub fn alloc_zeroed(&self, size: usize) -> Result<Offset, Error> {
        let offset = self.alloc(size)?;
        self.segment.zero(offset).map(|()| offset)
    }

    /// Allocates a block under this owner, and returns a handle that frees it.
    ///
    /// The handle leaves the block alone once it has been transferred or released. It cannot
    /// outlive the owner:
    ///
    /// ```compile_fail,E0505
    /// # let segment = shm_alloc::Segment::open("jobs").unwrap();
    /// let owner = segment.owner().unwrap();
    /// let block = owner.alloc_owned(100).unwrap();
    /// drop(owner);
    /// drop(block);
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc), or [`Error::Io`]: an owner's first handle maps four bytes of
    /// private memory for each least block, which take room only where blocks are handed on.
    pub fn alloc_owned(&self, size: usize) -> Result<Owned<'_>, Error> {
        let (tag, departures) = (self.tag()?, self.departures.get_or_map()?);
        Owned::leased(self.segment, self.alloc(size)?, tag, departures)
    }

    /// Copies `value` into a block from [`alloc_owned`](Self::alloc_owned), aligned up to 4,096.
    ///
    /// # Errors
    ///
    /// As for [`alloc_owned`](Self::alloc_owned).
    pub fn alloc_value<T: Pod>(&self, value: &T) -> Result<Owned<'_, TypedOffset<T>>, Error> {
        self.alloc_owned(self.segment.size_for(value))?
            .with_value(value)
    }

    /// Copies `values` into a block from [`alloc_owned`](Self::alloc_owned), aligned up to 4,096.
    ///
    /// # Errors
    ///
    /// As for [`alloc_owned`](Self::alloc_owned).
    pub fn alloc_slice<T: Pod>(&self, values: &[T]) -> Result<Owned<'_, SliceOffset<T>>, Error> {
        self.alloc_owned(self.segment.size_for(values))?
            .with_slice(values)
    }

    /// Makes one of this owner's blocks a plain block, which outlives it.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`], [`Error::WrongOwner`], or [`Error::OwnerGone`] in a forked child.
    pub fn release(&self, offset: Offset) -> Result<(), Error> {
        self.retag(offset, self.tag()?, 0)
    }

    /// Hands one of this owner's blocks to another owner, in one step.
    ///
    /// If that owner has died but has not been reclaimed, the block is reclaimed with it.
    ///
    /// # Errors
    ///
    /// [`Error::OwnerGone`] if `to` names no owner any more, and those of
    /// [`release`](Self::release). The block then stays where it was.
    pub fn transfer(&self, offset: Offset, to: OwnerId) -> Result<(), Error> {
        let record = self
            .segment
            .records()
            .nth(usize::from(to.tag()).wrapping_sub(1));
        let record = record
            .filter(|record| record.state.get() == HELD && record.id() == to)
            .ok_or(Error::OwnerGone)?;
        self.retag(offset, self.tag()?, to.tag())?;
        // A sweep may have passed the block before it got the tag. This calls for another.
        let _ = record.state.change(|state| (state != HELD).then_some(HELD));
        Ok(())
    }

    /// Puts a plain block under this owner.
    ///
    /// # Errors
    ///
    /// [`Error::WrongOwner`] if the block has an owner, and those of [`release`](Self::release).
    ///
    /// # Safety
    ///
    /// The block must be the caller's to free, as for [`Segment::free`]: `reclaim` may now do so.
    pub unsafe fn adopt(&self, offset: Offset) -> Result<(), Error> {
        self.retag(offset, 0, self.tag()?)
    }

    fn retag(&self, offset: Offset, from: u16, to: u16) -> Result<(), Error> {
        self.segment.usable_size(offset)?;
        let unit = self.segment.unit_of(offset)?;
        if from != 0
            && let Some(departures) = self.departures.get()
        {
            departures[unit].fetch_add(1, SeqCst);
        }
        if self.segment.tags().replace(unit, from, to) {
            Ok(())
        } else {
            Err(Error::WrongOwner)
        }
    }

    fn tag(&self) -> Result<u16, Error> {
        if self.process == self.segment.process() {
            Ok(self.id.tag())
        } else {
            Err(Error::OwnerGone)
        }
    }
}

impl Drop for Owner<'_> {
    fn drop(&mut self) {
        // A forked child would unlock for its parent, or unmap whatever it has put in the place of a
        // mapping that it never had.
        if self.tag().is_ok() {
            // SAFETY: the field is not used again.
            unsafe { ManuallyDrop::drop(&mut self.lock) };
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Record<'s> {
    pub(super) index: usize,
    pub(super) state: &'s AtomicU32,
    /// Rises when an owner begins and when it is swept, so that old ids stop matching.
    pub(super) generation: &'s AtomicU32,
}

impl Record<'_> {
    pub(super) fn id(self) -> OwnerId {
        OwnerId::from_parts(self.index as u16 + 1, self.generation.get())
    }
}

impl Segment {
    /// Registers a new [`Owner`]. The segment needs [`Config::owners`](crate::Config::owners).
    ///
    /// If another thread forks during this call, the owner counts as alive until that child has
    /// also exited or called `exec`.
    ///
    /// A process that cannot open the file again, such as a worker that has dropped its privileges,
    /// gets a sleeping thread for each owner, and one during `reclaim`. That needs Linux 5.9.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyOwners`], or [`Error::Io`] if the file cannot be locked, as when the
    /// segment's descriptor has been closed and its path is gone too.
    pub fn owner(&self) -> Result<Owner<'_>, Error> {
        let locks = Locks::new(&self.file, &self.path)?;
        for record in self.records() {
            if record.state.get() != VACANT || !locks.try_lock(record.index)? {
                continue;
            }
            if record.state.replace(VACANT, HELD).is_err() {
                locks.unlock(record.index)?;
                continue;
            }
            record.generation.fetch_add(1, SeqCst);
            return Ok(Owner {
                segment: self,
                id: record.id(),
                process: self.process(),
                departures: Departures::new(self.buddy.units()),
                lock: ManuallyDrop::new(locks.keep(record.index, &self.file, &self.spare)?),
            });
        }
        Err(Error::TooManyOwners)
    }

    pub(super) fn records(&self) -> impl ExactSizeIterator<Item = Record<'_>> {
        let (records, _) = self.cells[self.layout.owners.clone()].as_chunks::<OWNER_CELLS>();
        (0..records.len()).map(|index| {
            let [state, generation] = &records[index];
            Record {
                index,
                state,
                generation,
            }
        })
    }

    fn process(&self) -> Option<usize> {
        self.threads.as_ref().map(ThreadCursors::process)
    }
}

//! Owners: blocks that can be recovered when their process dies.

use core::mem::ManuallyDrop;
use core::panic::{RefUnwindSafe, UnwindSafe};

use bytemuck::Pod;

use super::Segment;
use super::leases::Leases;
use crate::owners::Table;
use crate::sys::linux::{Life, Locks};
use crate::{Error, Offset, Owned, OwnerId, Reclaimed, SliceOffset, TypedOffset};

/// How often a transfer makes way for other senders before it gives up.
const YIELDS: u32 = 1000;

/// Has blocks that [`Segment::reclaim`] frees once this is dropped or its process ends.
///
/// Free an owned block as any other, with [`Segment::free`]. Before another process keeps or frees
/// one, [`transfer`](Self::transfer) or [`release`](Self::release) it, or it could be reclaimed
/// under that process. A process that only reads it can [`hold`](Self::hold) it instead.
///
/// A stopped process is alive. The methods are lock-free and async-signal-safe.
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
    pub(super) segment: &'s Segment,
    id: OwnerId,
    process: usize,
    leases: Leases,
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
        let offset = self.segment.alloc(size)?;
        let unit = self.segment.layout.unit_of(offset)?;
        let assigned = self.segment.owners().assign(unit, tag);
        // SAFETY: the block is new, and nobody else has its offset.
        assigned.inspect_err(|_| _ = unsafe { self.segment.free(offset) })?;
        Ok(offset)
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
    /// As for [`alloc`](Self::alloc), or [`Error::Io`]: an owner maps private memory as the
    /// number of its handles grows.
    pub fn alloc_owned(&self, size: usize) -> Result<Owned<'_>, Error> {
        let tag = self.tag()?;
        let block = self.segment.alloc_owned(size)?;
        let unit = self.segment.layout.unit_of(block.offset())?;
        match self.segment.owners().lease(unit, (tag, &self.leases))? {
            Some(lease) => Ok(block.with_lease(lease)),
            // Another call is not done with this place. It stays taken while we find the next.
            None => self.alloc_owned(size),
        }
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
    /// [`Error::NotAllocated`], [`Error::WrongOwner`], [`Error::OwnerGone`] in a forked child,
    /// or [`Error::Io`] as for [`alloc_owned`](Self::alloc_owned).
    pub fn release(&self, offset: Offset) -> Result<(), Error> {
        let (from, unit) = ((self.tag()?, &self.leases), self.unit_of(offset)?);
        self.segment.owners().release(unit, from)
    }

    /// Hands one of this owner's blocks to another owner, in one step.
    ///
    /// If that owner has died but has not been reclaimed, the block is reclaimed with it. Its record
    /// goes to no successor during this call, unless the reclaimer was built with a release
    /// before 1.2.
    ///
    /// # Errors
    ///
    /// [`Error::OwnerGone`] if `to` names no owner any more, [`Error::TooManyTransfers`] if 31
    /// senders are stopped or dead in this call, and those of [`release`](Self::release). The block
    /// then stays where it was.
    pub fn transfer(&self, offset: Offset, to: OwnerId) -> Result<(), Error> {
        let (from, unit) = ((self.tag()?, &self.leases), self.unit_of(offset)?);
        let attempt = || self.segment.owners().transfer(unit, from, to);
        // Senders that were merely preempted finish once they get the processor.
        for _ in 0..YIELDS {
            match attempt() {
                Err(Error::TooManyTransfers) => std::thread::yield_now(),
                outcome => return outcome,
            }
        }
        attempt()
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
        let (tag, unit) = (self.tag()?, self.unit_of(offset)?);
        let is_done = self.segment.owners().tags().replace(unit, 0, tag);
        is_done.then_some(()).ok_or(Error::WrongOwner)
    }

    /// The first unit of the live block at `offset`.
    fn unit_of(&self, offset: Offset) -> Result<usize, Error> {
        self.segment.usable_size(offset)?;
        self.segment.layout.unit_of(offset)
    }

    #[inline]
    pub(super) fn tag(&self) -> Result<u16, Error> {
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

impl Segment {
    /// Registers a new [`Owner`]. The segment needs [`Config::owners`](crate::Config::owners).
    ///
    /// If another thread forks during this call, the owner counts as alive until that child has
    /// also exited or called `exec`.
    ///
    /// A process that cannot open the file again, such as a worker that has dropped its privileges,
    /// gets a sleeping thread for each owner, and one during `reclaim`. That needs Linux 5.9.
    /// A 32-bit program needs glibc 2.28.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyOwners`], or [`Error::Io`] if the file cannot be locked, as when the
    /// segment's descriptor has been closed and its path is gone too.
    pub fn owner(&self) -> Result<Owner<'_>, Error> {
        let locks = Locks::new(&self.file, &self.path)?;
        let leases = Leases::default();
        leases.grow(0)?;
        let (id, lock) = self.owners().enrol(&locks)?;
        let lock = ManuallyDrop::new(locks.keep(lock, &self.file, &self.spare)?);
        self.sign();
        Ok(Owner {
            segment: self,
            id,
            process: self.process(),
            leases,
            lock,
        })
    }

    /// Frees every block of an [`Owner`] that has ended, and first unpublishes the names that
    /// lead to it. The owner's holds end. A block that another owner holds is freed after that hold.
    ///
    /// Any process may call this at any time. If it is killed here, the next call finishes the
    /// work. Pointers into an owner's blocks must not be used once that owner has ended.
    ///
    /// It never waits. An owner that another call has begun on is counted as
    /// [`pending`](Reclaimed::pending), and keeps its blocks for as long as that caller is stopped.
    /// So is one to which a transfer is under way. Call again until the count is zero if you need
    /// the room.
    ///
    /// It also brings back the entries of roots that killed processes were filling: see
    /// [`recover_roots`](crate::Heap::recover_roots).
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the file cannot be locked, as for [`owner`](Self::owner).
    ///
    /// # Time complexity
    ///
    /// Two system calls for each owner, a walk over the roots and, if any owner has ended, one over
    /// the live blocks.
    pub fn reclaim(&self) -> Result<Reclaimed, Error> {
        let mut reclaimed = Reclaimed::default();
        if self.owners().are_any() {
            let locks = Locks::new(&self.file, &self.path)?;
            reclaimed = self.owners().reclaim(&self.roots(), &locks)?;
        }
        self.recover_signed_roots();
        self.roots().vacate_shadows();
        self.reset_hints();
        Ok(reclaimed)
    }
}

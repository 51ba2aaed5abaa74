//! Telling a living owner from a dead one.
//!
//! Owner `n` holds a write lock on byte `n` of the file. These are *open file description* locks:
//! they conflict even within one process, and closing some other descriptor does not drop them.
//!
//! A forked child would inherit a descriptor, and keep its dead parent's lock. So an owner holds
//! the description through a mapping that children do not inherit, and closes the descriptor. The
//! kernel drops the lock with the address space, when no thread can write to a block any more.
//!
//! That does not work everywhere. On overlayfs, a container's usual root, a mapping holds the file
//! beneath instead, and the lock would end with the descriptor. So wherever it is not known to work,
//! an owner keeps the descriptor: a late reclaim is better than an early one.
//!
//! A process that cannot open the file again gets no description of its own: see `keeper`.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::OnceLock;

use super::keeper::Keeper;
use super::request::{Request, Scope};
use crate::Error;
use crate::owners::Liveness;
use crate::sys::{Descriptor, Mapping, path};

/// The file systems on which a mapping holds the description that it was made from.
const MAPPINGS_HOLD_LOCKS: [u32; 4] = [
    0x0102_1994, // tmpfs
    0x0000_ef53, // ext2, ext3 and ext4
    0x5846_5342, // XFS
    0x9123_683e, // Btrfs
];

/// Locks that nothing else in any process shares. Dropping them unlocks.
#[derive(Debug)]
pub(crate) struct Locks(Option<Holder>);

#[derive(Debug)]
enum Holder {
    /// Through a private description of the segment's file.
    Description(Descriptor),
    Keeper(Keeper),
}

impl Locks {
    /// Locks on the segment's `file`, which was opened at `path`.
    pub(crate) fn new(file: &Descriptor, path: &Path) -> io::Result<Self> {
        Self::reopen(file, path).or_else(|error| {
            let keeper = Keeper::start(file).map_err(|_| error)?;
            Ok(Self(Some(Holder::Keeper(keeper))))
        })
    }

    /// Does as `new`, but never starts a keeper.
    pub(crate) fn reopen(file: &Descriptor, path: &Path) -> io::Result<Self> {
        // The first way works after the file is removed, the second where /proc is not mounted.
        let own = path::reopen(file.id, &path::in_proc(file));
        let own = own.or_else(|_| path::reopen(file.id, path))?;
        Ok(Self(Some(Holder::Description(Descriptor::new(
            own, file.id,
        )))))
    }

    fn make(&self, request: Request) -> io::Result<bool> {
        match self.0.as_ref().expect("only `into_mapping` takes it") {
            Holder::Description(file) => request.make(file.as_fd(), Scope::Description),
            Holder::Keeper(keeper) => keeper.call(request),
        }
    }

    /// Moves the locks into a mapping, which a forked child neither inherits nor may drop.
    pub(crate) fn into_mapping(mut self) -> Result<Mapping, Self> {
        let holds = |it: rustix::fs::StatFs| MAPPINGS_HOLD_LOCKS.contains(&(it.f_type as u32));
        if let Some(Holder::Description(own)) = &self.0
            && rustix::fs::fstatfs(own).is_ok_and(holds)
            && let Ok(mapping) = Mapping::not_inherited(own)
        {
            self.0 = None;
            return Ok(mapping);
        }
        Err(self)
    }

    /// Keeps the lock on `byte` of the segment's `file` for the life of an owner.
    ///
    /// With a keeper, it leaves a copy of the descriptor that closes on `exec` in `spare`.
    pub(crate) fn keep<'s>(
        self,
        byte: usize,
        file: &'s Descriptor,
        spare: &OnceLock<Descriptor>,
    ) -> io::Result<Life<'s>> {
        if !matches!(self.0, Some(Holder::Keeper(_))) {
            return Ok(self
                .into_mapping()
                .map_or_else(Life::Descriptor, Life::Mapping));
        }
        // A table's locks last through `exec`, unless that closes a descriptor of their file.
        if spare.get().is_none() {
            let copy = file.as_fd().try_clone_to_owned()?;
            let _ = spare.set(Descriptor::new(copy.into(), file.id));
        }
        self.make(Request::Share(byte))?;
        Request::Share(byte).make(file.as_fd(), Scope::Table)?;
        Ok(Life::Keeper(TableLock(file, byte), self))
    }
}

impl Liveness for Locks {
    fn is_locked(&self, byte: usize) -> Result<bool, Error> {
        Ok(!self.make(Request::Test(byte))?)
    }

    fn try_lock(&self, byte: usize) -> Result<bool, Error> {
        Ok(self.make(Request::Lock(byte))?)
    }

    fn unlock(&self, byte: usize) -> Result<(), Error> {
        Ok(self.make(Request::Unlock(byte)).map(drop)?)
    }
}

impl Drop for Locks {
    fn drop(&mut self) {
        // Closing is not enough if another thread has forked meanwhile, and a thread's table can
        // outlast its `join`.
        match &self.0 {
            Some(Holder::Description(file)) if !file.is_intact() => {}
            Some(_) => _ = self.make(Request::UnlockAll),
            None => {}
        }
    }
}

/// Keeps a lock until it is dropped or this process ends. A forked child must not drop it.
#[derive(Debug)]
#[expect(dead_code, reason = "the fields are only dropped")]
pub(crate) enum Life<'s> {
    Mapping(Mapping),
    Descriptor(Locks),
    Keeper(TableLock<'s>, Locks),
}

/// The process's share in a keeper's lock. In a dying process the keeper may be the first thread to
/// end, and this lasts until the others have stopped writing to blocks.
#[derive(Debug)]
pub(crate) struct TableLock<'s>(&'s Descriptor, usize);

impl Drop for TableLock<'_> {
    fn drop(&mut self) {
        if self.0.is_intact() {
            let _ = Request::Unlock(self.1).make(self.0.as_fd(), Scope::Table);
        }
    }
}

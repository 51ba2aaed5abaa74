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
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use super::Segment;
use super::descriptor::{self, Descriptor};
use super::keeper::Keeper;
use super::mapping::Mapping;

/// The file systems on which a mapping holds the description that it was made from.
const MAPPINGS_HOLD_LOCKS: [u32; 4] = [
    0x0102_1994, // tmpfs
    0x0000_ef53, // ext2, ext3 and ext4
    0x5846_5342, // XFS
    0x9123_683e, // Btrfs
];

/// What a lock belongs to. The two kinds conflict with each other.
#[derive(Clone, Copy)]
pub(super) enum Scope {
    Description,
    /// The calling thread's table of descriptors.
    Table,
}

/// Something to do with the lock on one byte of the file.
#[derive(Clone, Copy, Debug)]
pub(super) enum Request {
    /// Succeeds if nobody else has the byte locked.
    Test(usize),
    Lock(usize),
    Share(usize),
    Unlock(usize),
    UnlockAll,
}

impl Request {
    /// Returns false if another's lock is in the way.
    pub(super) fn make(self, file: BorrowedFd<'_>, scope: Scope) -> io::Result<bool> {
        let (kind, start, len) = match self {
            Self::Test(byte) | Self::Lock(byte) => (libc::F_WRLCK, byte, 1),
            Self::Share(byte) => (libc::F_RDLCK, byte, 1),
            Self::Unlock(byte) => (libc::F_UNLCK, byte, 1),
            Self::UnlockAll => (libc::F_UNLCK, 0, 0),
        };
        let is_test = matches!(self, Self::Test(_));
        let command = match (scope, is_test) {
            (Scope::Description, true) => libc::F_OFD_GETLK,
            (Scope::Description, false) => libc::F_OFD_SETLK,
            (Scope::Table, true) => libc::F_GETLK,
            (Scope::Table, false) => libc::F_SETLK,
        };
        // Not `flock64`: in a 32-bit program, glibc's `fcntl` takes this one and widens it itself.
        // SAFETY: the structure holds only integers.
        let mut lock: libc::flock = unsafe { core::mem::zeroed() };
        lock.l_type = kind as _;
        lock.l_whence = libc::SEEK_SET as _;
        lock.l_start = start as _;
        lock.l_len = len;
        // SAFETY: these commands access only the structure.
        if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } != -1 {
            return Ok(!is_test || libc::c_int::from(lock.l_type) == libc::F_UNLCK);
        }
        match io::Error::last_os_error() {
            error if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => Ok(false),
            error => Err(error),
        }
    }
}

/// Locks that nothing else in any process shares. Dropping them unlocks.
#[derive(Debug)]
pub(super) struct Locks(Option<Holder>);

#[derive(Debug)]
enum Holder {
    /// Through a private description of the segment's file.
    Description(Descriptor),
    Keeper(Keeper),
}

impl Locks {
    pub(super) fn new(segment: &Segment) -> io::Result<Self> {
        let id = segment.file.id;
        // The first way works after the file is removed, the second where /proc is not mounted.
        let reopened = id.open_at(&descriptor::in_proc(segment));
        let holder = match reopened.or_else(|_| id.open_at(segment.path())) {
            Ok(file) => Holder::Description(Descriptor::new(file, id)),
            Err(error) => Holder::Keeper(Keeper::start(&segment.file).map_err(|_| error)?),
        };
        Ok(Self(Some(holder)))
    }

    fn make(&self, request: Request) -> io::Result<bool> {
        match self.0.as_ref().expect("only `hold` takes it") {
            Holder::Description(file) => request.make(file.as_fd(), Scope::Description),
            Holder::Keeper(keeper) => keeper.call(request),
        }
    }

    pub(super) fn is_locked(&self, byte: usize) -> io::Result<bool> {
        Ok(!self.make(Request::Test(byte))?)
    }

    /// Takes the lock on `byte`, unless someone has it.
    pub(super) fn try_lock(&self, byte: usize) -> io::Result<bool> {
        self.make(Request::Lock(byte))
    }

    pub(super) fn unlock(&self, byte: usize) -> io::Result<()> {
        self.make(Request::Unlock(byte)).map(drop)
    }

    /// Keeps the lock on `byte` of the segment's `file` for the life of an owner.
    pub(super) fn hold(mut self, file: &Descriptor, byte: usize) -> io::Result<Hold<'_>> {
        if let Some(Holder::Description(own)) = &self.0 {
            let holds = |it: rustix::fs::StatFs| MAPPINGS_HOLD_LOCKS.contains(&(it.f_type as u32));
            if rustix::fs::fstatfs(own).is_ok_and(holds)
                && let Ok(mapping) = Mapping::not_inherited(own)
            {
                self.0 = None;
                return Ok(Hold::Mapping(mapping));
            }
            return Ok(Hold::Descriptor(self));
        }
        self.make(Request::Share(byte))?;
        Request::Share(byte).make(file.as_fd(), Scope::Table)?;
        Ok(Hold::Keeper(TableLock(file, byte), self))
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
pub(super) enum Hold<'s> {
    Mapping(Mapping),
    Descriptor(Locks),
    Keeper(TableLock<'s>, Locks),
}

/// The process's share in a keeper's lock. In a dying process the keeper may be the first thread to
/// end, and this lasts until the others have stopped writing to blocks.
#[derive(Debug)]
pub(super) struct TableLock<'s>(&'s Descriptor, usize);

impl Drop for TableLock<'_> {
    fn drop(&mut self) {
        if self.0.is_intact() {
            let _ = Request::Unlock(self.1).make(self.0.as_fd(), Scope::Table);
        }
    }
}

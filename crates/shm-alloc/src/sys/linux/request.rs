//! Locks on single bytes of a file.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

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

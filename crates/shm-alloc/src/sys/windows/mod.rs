//! Files, mappings and threads on Windows.

mod descriptor;
mod mapping;
pub(crate) mod path;
pub(crate) mod space;

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Storage::FileSystem::{LOCKFILE_EXCLUSIVE_LOCK, LockFileEx, UnlockFileEx};
use windows_sys::Win32::System::IO::OVERLAPPED;
use windows_sys::Win32::System::Threading::GetCurrentThreadId;

pub(crate) use descriptor::{Descriptor, FileId};
pub(crate) use mapping::Mapping;

/// Nobody else can read bytes that are locked, so the lock is on byte 2^62, past any segment.
fn locked_byte() -> OVERLAPPED {
    let mut position = OVERLAPPED::default();
    position.Anonymous.Anonymous.OffsetHigh = 1 << 30;
    position
}

/// Waits for the lock that a creator holds.
pub(crate) fn lock(file: &File) -> io::Result<()> {
    let (handle, mut byte) = (file.as_raw_handle(), locked_byte());
    // SAFETY: the handle is synchronous, so the call is done with `byte` when it returns.
    check(unsafe { LockFileEx(handle, LOCKFILE_EXCLUSIVE_LOCK, 0, 1, 0, &mut byte) })
}

pub(crate) fn unlock(file: &File) -> io::Result<()> {
    // SAFETY: as in `lock`.
    check(unsafe { UnlockFileEx(file.as_raw_handle(), 0, 1, 0, &mut locked_byte()) })
}

/// A number that tells living threads apart, and is never zero.
#[inline]
pub(crate) fn thread_key() -> usize {
    // SAFETY: it has no preconditions.
    unsafe { GetCurrentThreadId() as usize }
}

fn check(status: i32) -> io::Result<()> {
    match status {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

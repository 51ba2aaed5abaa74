//! Files, mappings and threads on Unix.

mod descriptor;
mod mapping;
pub(crate) mod path;
pub(crate) mod space;

use std::fs::File;
use std::io;

pub(crate) use descriptor::{Descriptor, FileId};
pub(crate) use mapping::Mapping;

/// Waits for the lock that a creator holds.
pub(crate) fn lock(file: &File) -> io::Result<()> {
    core::cfg_select! {
        target_os = "solaris" => { file.lock() }
        // On Android, `File::lock` always fails.
        _ => { Ok(rustix::fs::flock(file, rustix::fs::FlockOperation::LockExclusive)?) }
    }
}

pub(crate) fn unlock(file: &File) -> io::Result<()> {
    core::cfg_select! {
        target_os = "solaris" => { file.unlock() }
        _ => { Ok(rustix::fs::flock(file, rustix::fs::FlockOperation::Unlock)?) }
    }
}

/// A number that tells living threads apart: `pthread_self`, which is async-signal-safe.
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
#[inline]
pub(crate) fn thread_key() -> usize {
    // SAFETY: it has no preconditions.
    unsafe { libc::pthread_self() as usize }
}

/// A number that tells living threads apart: the thread pointer, without the cost of a call.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[inline]
pub(crate) fn thread_key() -> usize {
    let key: u32;
    // SAFETY: the psABI has the first word of the `fs` segment hold that segment's address, which
    // is constant within a thread. Its low half is key enough, and is all that x32 has.
    unsafe {
        core::arch::asm!(
            "mov {:e}, fs:0",
            out(reg) key,
            options(nostack, preserves_flags, pure, readonly),
        );
    }
    key as usize
}

//! The system calls. `unix` and `windows` offer the same items, and all else is written once.

#[cfg(target_os = "linux")]
pub(crate) mod linux;
mod threads;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

pub(crate) use threads::ThreadCursors;
#[cfg(unix)]
pub(crate) use unix::{Descriptor, FileId, Mapping, lock, path, space, thread_key, unlock};
#[cfg(windows)]
pub(crate) use windows::{Descriptor, FileId, Mapping, lock, path, space, thread_key, unlock};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    ReadOnly,
    ReadWrite,
}

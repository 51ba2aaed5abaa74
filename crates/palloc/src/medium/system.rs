//! What the file back end asks of the system beyond `std`.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;

/// Flushes `file` with `strongest`, or with a plain `fsync` if its file system refuses that.
///
/// On Apple's systems `std` asks for `F_FULLFSYNC`, which network shares lack. A flush that was
/// tried and failed is never repeated: a second one could succeed although the data is lost.
pub(super) fn flush(file: &File, strongest: fn(&File) -> io::Result<()>) -> io::Result<()> {
    match strongest(file) {
        #[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
        Err(error) if is_refusal(&error) => {
            Ok(rustix::io::retry_on_intr(|| rustix::fs::fsync(file))?)
        }
        outcome => outcome,
    }
}

/// Whether `error` says that the file system does not have the call.
pub(super) fn is_refusal(error: &io::Error) -> bool {
    #[cfg(unix)]
    if let Some(libc::ENOTSUP | libc::ENOTTY) = error.raw_os_error() {
        return true;
    }
    matches!(
        error.kind(),
        io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput
    )
}

#[cfg(any(target_os = "linux", target_os = "android"))]
const TMPFS: u32 = 0x0102_1994;

/// Whether overwriting data never takes new space. On file systems that copy on write, or share
/// blocks between files, it can, and a write through a mapping would raise `SIGBUS`.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn overwrites_in_place(file: &File) -> bool {
    const EXT4: u32 = 0xef53;
    file.metadata().is_ok_and(|it| it.is_file())
        && rustix::fs::fstatfs(file).is_ok_and(|it| matches!(it.f_type as _, TMPFS | EXT4))
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn overwrites_in_place(_: &File) -> bool {
    false
}

/// Whether reading a hole through a mapping takes space, and so raises `SIGBUS` if there is none.
/// That is so on tmpfs, and overlayfs does not tell whether it lies on one.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn fills_holes_when_read(file: &File) -> bool {
    const OVERLAYFS: u32 = 0x794c_7630;
    // A device has no holes, though its node is on a tmpfs.
    !file.metadata().is_ok_and(|it| super::lock::is_device(&it))
        && rustix::fs::fstatfs(file).map_or(true, |it| matches!(it.f_type as _, TMPFS | OVERLAYFS))
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn fills_holes_when_read(_: &File) -> bool {
    false
}

/// The first position from `from` on that may lie in a hole or past the end.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn next_hole(file: &File, from: u64) -> u64 {
    rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(from)).unwrap_or(from)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn next_hole(_: &File, from: u64) -> u64 {
    from
}

/// The first position from `from` on that may not lie in a hole, unless only a hole follows.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn next_data(file: &File, from: u64) -> Option<u64> {
    match rustix::fs::seek(file, rustix::fs::SeekFrom::Data(from)) {
        Err(rustix::io::Errno::NXIO) => None,
        outcome => Some(outcome.unwrap_or(from)),
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn next_data(_: &File, from: u64) -> Option<u64> {
    Some(from)
}

/// Asks the system to fetch just the pages of a range. A read that finds them there does not make it
/// read ahead, which can be megabytes.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn prefetch(file: &File, at: u64, len: u64) {
    if let Some(len) = std::num::NonZero::new(len) {
        let _ = rustix::fs::fadvise(file, at, Some(len), rustix::fs::Advice::WillNeed);
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn prefetch(_: &File, _: u64, _: u64) {}

/// Asks the system to start writing a range to the disk, so that a later flush has less to wait
/// for. This is only a hint: a write that fails is still reported by that flush.
#[cfg(target_os = "linux")]
pub(super) fn start_writeback(file: &File, at: u64, len: u64) {
    use std::os::fd::AsRawFd;

    if let (Ok(at), Ok(len)) = (at.try_into(), len.try_into()) {
        // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
        unsafe { libc::sync_file_range(file.as_raw_fd(), at, len, libc::SYNC_FILE_RANGE_WRITE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn start_writeback(_: &File, _: u64, _: u64) {}

/// Asks the system to forget the file's cached pages, apart from mapped and unwritten ones.
///
/// Linux counts a page as written once writing it has failed. Left in the cache, it would show the
/// next opener bytes that the disk does not have and will never get.
#[cfg(target_os = "linux")]
pub(super) fn forget_cache(file: &File) {
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
}

#[cfg(not(target_os = "linux"))]
pub(super) fn forget_cache(_: &File) {}

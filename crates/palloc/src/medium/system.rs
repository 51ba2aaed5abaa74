//! What the file back end needs from the system beyond `std`: the crate's only `unsafe` code.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::fs::File;
use std::ops::Range;

use memmap2::{MmapOptions, MmapRaw};

/// Systems on which a mapping sees `write` calls at once, may be longer than its file, and does
/// not prevent truncation.
const SUPPORTED: bool = cfg!(any(
    target_os = "linux",
    target_os = "android",
    target_os = "freebsd",
    target_vendor = "apple",
));

unsafe extern "C" {
    fn memcpy(target: *mut c_void, source: *const c_void, len: usize) -> *mut c_void;
}

type CopyFn = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void;

/// The system's `memcpy`, as a function that the compiler knows nothing about.
#[inline]
fn opaque_memcpy() -> CopyFn {
    static MEMCPY: CopyFn = memcpy;
    // SAFETY: a static that is never written is valid for reads.
    unsafe { (&raw const MEMCPY).read_volatile() }
}

/// A read-only mapping of a file.
///
/// The lock is advisory, so safe code can rewrite or truncate the file at any moment. A Rust load
/// would then race, and even a volatile one must not trap. So Rust never reads the mapping: a
/// foreign call does, which like `pread` leaves some bytes in the buffer or does not return.
#[derive(Debug)]
pub(super) struct Mapping {
    map: MmapRaw,
    /// No hole lies before this position, where reading one could fail. `None` where it cannot.
    solid: Option<u64>,
}

impl Mapping {
    /// Maps at least `size` bytes, with room to grow, if the system and the address space allow.
    pub(super) fn new(file: &File, size: u64) -> Option<Self> {
        if !SUPPORTED {
            return None;
        }
        let len = usize::try_from(size.max(1 << 20).checked_next_power_of_two()?).ok()?;
        Some(Self {
            map: MmapOptions::new().len(len).map_raw_read_only(file).ok()?,
            solid: fills_holes_when_read(file).then(|| next_hole(file, 0)),
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.map.len() as u64
    }

    /// Must not be called unless all of `range` was written.
    pub(super) fn note_write(&mut self, file: &File, range: Range<u64>) {
        match &mut self.solid {
            Some(solid) if *solid < range.start => *solid = next_hole(file, *solid),
            Some(solid) => *solid = range.end.max(*solid),
            None => {}
        }
    }

    /// Must be called whenever the file is cut down.
    pub(super) fn note_shrink(&mut self, size: u64) {
        self.solid = self.solid.map(|solid| solid.min(size));
    }

    /// Fills `buffer` from position `at` and returns `true`, if the mapping safely reaches
    /// that far.
    ///
    /// The file must reach that far too, or the process gets `SIGBUS`.
    #[inline]
    pub(super) fn copy(&self, at: u64, buffer: &mut [u8]) -> bool {
        let end = at.checked_add(buffer.len() as u64);
        let covered = end.is_some_and(|end| end <= self.len().min(self.solid.unwrap_or(end)));
        if covered {
            let source = self.map.as_ptr().wrapping_add(at as usize);
            // SAFETY: the range lies within the mapping, which lives as long as `self`. `buffer`
            // cannot overlap it, because the mapping is never lent out. Any byte is a valid `u8`.
            unsafe { opaque_memcpy()(buffer.as_mut_ptr().cast(), source.cast(), buffer.len()) };
        }
        covered
    }
}

/// Whether reading a hole through a mapping takes space, and so raises `SIGBUS` if there is none.
/// That is so on tmpfs, and overlayfs does not tell whether it lies on one.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn fills_holes_when_read(file: &File) -> bool {
    const TMPFS: u32 = 0x0102_1994;
    const OVERLAYFS: u32 = 0x794c_7630;
    // A device has no holes, though its node is on a tmpfs.
    !file.metadata().is_ok_and(|it| super::lock::is_device(&it))
        && rustix::fs::fstatfs(file).map_or(true, |it| matches!(it.f_type as _, TMPFS | OVERLAYFS))
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn fills_holes_when_read(_: &File) -> bool {
    false
}

/// The first position from `from` on that may lie in a hole or past the end.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn next_hole(file: &File, from: u64) -> u64 {
    rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(from)).unwrap_or(from)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn next_hole(_: &File, from: u64) -> u64 {
    from
}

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
    use std::os::fd::AsRawFd;

    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
}

#[cfg(not(target_os = "linux"))]
pub(super) fn forget_cache(_: &File) {}

//! Memory maps that end when they are dropped.

use core::ptr::{self, NonNull};
use std::io;
use std::os::fd::AsFd;

use rustix::io::Errno;
use rustix::mm::{self, MapFlags, ProtFlags};

use crate::Error;
use crate::sys::Access;

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

/// Fails where the address is taken. Elsewhere the address is a hint, and the result is checked.
#[cfg(target_os = "linux")]
const EXACT: MapFlags = MapFlags::FIXED_NOREPLACE;
#[cfg(not(target_os = "linux"))]
const EXACT: MapFlags = MapFlags::empty();

/// Pages that this process has mapped.
#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: a mapping belongs to the process, and this type never accesses it.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Maps the first `len` bytes of `file`, at `address` if there is one.
    pub(crate) fn shared(
        file: impl AsFd,
        len: usize,
        access: Access,
        address: Option<usize>,
    ) -> Result<Self, Error> {
        let len = usize::try_from(round_up(&file, len as u64)).map_err(|_| Error::TooLarge)?;
        let protection = match access {
            Access::ReadOnly => ProtFlags::READ,
            Access::ReadWrite => READ_WRITE,
        };
        let wanted = ptr::without_provenance_mut(address.unwrap_or(0));
        let flags = MapFlags::SHARED | address.map_or(MapFlags::empty(), |_| EXACT);
        // SAFETY: without `MAP_FIXED`, the call replaces nothing that is mapped.
        let mapping = match unsafe { mm::mmap(wanted, len, protection, flags, file, 0) } {
            Err(Errno::EXIST) => return Err(Error::AddressInUse),
            result => Self::new(result, len)?,
        };
        if address.is_some_and(|address| address != mapping.start.addr().get()) {
            return Err(Error::AddressInUse);
        }
        Ok(mapping)
    }

    /// Maps `len` zeroed bytes.
    pub(crate) fn private(len: usize) -> io::Result<Self> {
        // SAFETY: the kernel chooses an unused address.
        let start =
            unsafe { mm::mmap_anonymous(ptr::null_mut(), len, READ_WRITE, MapFlags::PRIVATE) };
        Self::new(start, len)
    }

    /// Asks that a private mapping be zero again in a forked child, and returns whether it will be.
    #[cfg(target_os = "linux")]
    pub(crate) fn wipe_on_fork(&self) -> bool {
        let start = self.start.as_ptr().cast();
        // SAFETY: the range is this mapping, and the advice changes nothing in this process.
        unsafe { mm::madvise(start, self.len, mm::Advice::LinuxWipeOnFork) }.is_ok()
    }

    /// Maps a page of `file` that a forked child does not inherit, and so must not drop.
    #[cfg(target_os = "linux")]
    pub(crate) fn not_inherited(file: impl AsFd) -> Result<Self, Error> {
        let mapping = Self::shared(file, 1, Access::ReadWrite, None)?;
        let start = mapping.start.as_ptr().cast();
        // SAFETY: the range is the new mapping, and the advice changes nothing in this process.
        unsafe { mm::madvise(start, mapping.len, mm::Advice::LinuxDontFork) }
            .map_err(io::Error::from)?;
        Ok(mapping)
    }

    /// # Safety
    ///
    /// These must be the start and the length of a mapping that this process has forgotten.
    #[cfg(target_os = "linux")]
    pub(crate) unsafe fn from_raw(start: NonNull<u8>, len: usize) -> Self {
        Self { start, len }
    }

    fn new(start: Result<*mut core::ffi::c_void, Errno>, len: usize) -> io::Result<Self> {
        let start = NonNull::new(start?.cast()).ok_or(io::ErrorKind::AddrNotAvailable)?;
        Ok(Self { start, len })
    }

    #[inline]
    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is this mapping, and its holders lend it out only while they live.
        let _ = unsafe { mm::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

/// The page size, if `file` is on hugetlbfs. There, files and mappings are whole pages.
pub(super) fn huge_page(file: impl AsFd) -> Option<u64> {
    #[cfg(target_os = "linux")]
    if let Ok(system) = rustix::fs::fstatfs(&file)
        && system.f_type as u32 == 0x9584_58f6
    {
        return Some(system.f_bsize as u64);
    }
    let _ = file;
    None
}

/// The least length from `len` up that the file can have.
pub(super) fn round_up(file: impl AsFd, len: u64) -> u64 {
    len.next_multiple_of(huge_page(file).unwrap_or(1))
}

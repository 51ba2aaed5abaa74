//! Memory maps that end when they are dropped.

use core::ptr::{self, NonNull};
use std::fs::File;
use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};

use windows_sys::Win32::Foundation::{ERROR_INVALID_ADDRESS, HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::Win32::System::Memory::{
    CreateFileMappingW, FILE_MAP_READ, FILE_MAP_WRITE, MEMORY_MAPPED_VIEW_ADDRESS, MapViewOfFileEx,
    PAGE_READONLY, PAGE_READWRITE, UnmapViewOfFile,
};

use crate::Error;
use crate::sys::Access;

/// Pages that this process has mapped.
#[derive(Debug)]
pub(crate) struct Mapping(NonNull<u8>);

// SAFETY: a mapping belongs to the process, and this type never accesses it.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Maps the first `len` bytes of `file`, at `address` if there is one.
    pub(crate) fn shared(
        file: &File,
        len: usize,
        access: Access,
        address: Option<usize>,
    ) -> Result<Self, Error> {
        Self::new(file.as_raw_handle(), len, access, address.unwrap_or(0)).map_err(|error| {
            match error.raw_os_error().map(i32::cast_unsigned) {
                Some(ERROR_INVALID_ADDRESS) => Error::AddressInUse,
                _ => error.into(),
            }
        })
    }

    /// Maps `len` zeroed bytes.
    pub(crate) fn private(len: usize) -> io::Result<Self> {
        Self::new(INVALID_HANDLE_VALUE, len, Access::ReadWrite, 0)
    }

    fn new(file: HANDLE, len: usize, access: Access, address: usize) -> io::Result<Self> {
        let (protection, rights) = match access {
            Access::ReadOnly => (PAGE_READONLY, FILE_MAP_READ),
            Access::ReadWrite => (PAGE_READWRITE, FILE_MAP_WRITE),
        };
        let (high, low) = ((len as u64 >> 32) as u32, len as u32);
        // SAFETY: the pointers may be null, and the result is null or a new handle.
        let section = unsafe {
            let section = CreateFileMappingW(file, ptr::null(), protection, high, low, ptr::null());
            HandleOrNull::from_raw_handle(section)
        };
        // The view keeps the section once this handle is closed.
        let section = OwnedHandle::try_from(section).map_err(|_| io::Error::last_os_error())?;
        let wanted = ptr::without_provenance(address);
        // SAFETY: the call replaces nothing that is mapped.
        let view = unsafe { MapViewOfFileEx(section.as_raw_handle(), rights, 0, 0, len, wanted) };
        NonNull::new(view.Value.cast())
            .map(Self)
            .ok_or_else(io::Error::last_os_error)
    }

    #[inline]
    pub(crate) fn start(&self) -> NonNull<u8> {
        self.0
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let view = MEMORY_MAPPED_VIEW_ADDRESS {
            Value: self.0.as_ptr().cast(),
        };
        // SAFETY: the view is this mapping, and its holders lend it out only while they live.
        unsafe { UnmapViewOfFile(view) };
    }
}

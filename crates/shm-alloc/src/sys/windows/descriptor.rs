//! Knowing which file a handle or a path leads to.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_FLAG_BACKUP_SEMANTICS, GetFileInformationByHandle,
};

use super::check;

/// The volume, and the two halves of the file's index on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId([u32; 3]);

impl FileId {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        let mut it = BY_HANDLE_FILE_INFORMATION::default();
        // SAFETY: the call only fills the structure.
        check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut it) })?;
        Ok(Self([
            it.dwVolumeSerialNumber,
            it.nFileIndexHigh,
            it.nFileIndexLow,
        ]))
    }

    pub(crate) fn is_at(self, path: &Path) -> io::Result<bool> {
        // This needs no rights, and opens a folder too.
        let mut options = File::options();
        options
            .access_mode(0)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
        match options.open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            named => Ok(Self::of(&named?)? == self),
        }
    }
}

/// An open file. Unlike a Unix daemon, no program closes handles that are not its own.
#[derive(Debug)]
pub(crate) struct Descriptor {
    _file: File,
    pub(crate) id: FileId,
}

impl Descriptor {
    pub(crate) fn new(file: File, id: FileId) -> Self {
        Self { _file: file, id }
    }
}

//! From a path to a file. A folder's access rights decide who may use it, so there are no modes.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::sys::Access;

pub(crate) fn open(path: &Path, access: Access) -> io::Result<File> {
    File::options()
        .read(true)
        .write(access == Access::ReadWrite)
        .open(path)
}

/// Opens a file for a caller who would otherwise create it.
pub(crate) fn adopt(path: &Path, _mode: u32) -> io::Result<File> {
    open(path, Access::ReadWrite)
}

/// Makes an empty file at `path`.
pub(crate) fn create(path: &Path, _mode: u32) -> io::Result<File> {
    File::create_new(path)
}

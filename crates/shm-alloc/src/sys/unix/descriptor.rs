//! Knowing which file a descriptor or a path leads to.
//!
//! A daemon may close all its descriptors, ours among them, and open others under the same numbers.
//! The mapping stays, and keeps the file's identity from being reused.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    fn new(metadata: Metadata) -> Self {
        Self {
            device: metadata.dev(),
            inode: metadata.ino(),
        }
    }

    pub(crate) fn of(file: &File) -> io::Result<Self> {
        file.metadata().map(Self::new)
    }

    pub(crate) fn is_behind(self, descriptor: impl AsFd) -> bool {
        #[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
        rustix::fs::fstat(descriptor)
            .is_ok_and(|it| (it.st_dev as u64, it.st_ino as u64) == (self.device, self.inode))
    }

    pub(crate) fn is_at(self, path: &Path) -> io::Result<bool> {
        match fs::metadata(path) {
            Ok(named) => Ok(Self::new(named) == self),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }
}

/// A descriptor that is closed when it is dropped, unless it has come to be another file's.
#[derive(Debug)]
pub(crate) struct Descriptor {
    file: Option<File>,
    pub(crate) id: FileId,
}

impl Descriptor {
    pub(crate) fn new(file: File, id: FileId) -> Self {
        Self {
            file: Some(file),
            id,
        }
    }

    pub(crate) fn is_intact(&self) -> bool {
        self.id.is_behind(self)
    }
}

impl AsFd for Descriptor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_ref().expect("only `drop` takes it").as_fd()
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if !self.is_intact() {
            let _ = self.file.take().map(File::into_raw_fd);
        }
    }
}

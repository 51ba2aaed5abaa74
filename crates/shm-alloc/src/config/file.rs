//! The choices that concern a file or one process's mapping of it.

use super::Config;

/// The settings of a [`Config`] that the segment does not store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileOptions {
    pub(crate) mode: u32,
    pub(crate) sparse: bool,
    pub(crate) address: Option<usize>,
}

impl FileOptions {
    pub(crate) const DEFAULT: Self = Self {
        mode: 0o600,
        sparse: false,
        address: None,
    };
}

impl Config {
    /// Sets the permission bits of a new file, whatever the umask. The default is `0o600`.
    ///
    /// They also say whose file `open_or_create` accepts in a sticky directory such as `/dev/shm`:
    /// anybody's if all may write, that of a member of one of our groups if the group may, and
    /// otherwise only our own or that of the directory's owner.
    #[cfg(unix)]
    pub const fn mode(mut self, mode: u32) -> Self {
        self.file.mode = mode;
        self
    }

    /// Lets a new file take its space page by page, when each is first used.
    ///
    /// If the file system is full by then, the process gets `SIGBUS`. By default all the space is
    /// reserved at creation, where a shortage is an error.
    pub const fn sparse(mut self, sparse: bool) -> Self {
        self.file.sparse = sparse;
        self
    }

    /// Maps the segment at `address` in this process, a multiple of the page size, or on Windows
    /// of 64 KiB.
    ///
    /// Processes that all do so can share pointers. Nothing that is mapped there is replaced:
    /// opening fails with [`Error::AddressInUse`](crate::Error::AddressInUse).
    pub const fn address(mut self, address: usize) -> Self {
        self.file.address = Some(address);
        self
    }
}

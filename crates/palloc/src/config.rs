//! How a store is created and opened.

/// Options for creating or opening a [`Store`](crate::Store).
///
/// ```
/// let config = palloc::Config::new().fixed(1 << 20).sync(false);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Config {
    pub(crate) fixed: Option<u64>,
    pub(crate) sync: bool,
    pub(crate) read_only: bool,
    pub(crate) index: bool,
    pub(crate) map: bool,
    pub(crate) require_lock: bool,
}

impl Config {
    /// A writable, durable store. It is dynamic on a medium that can be resized, and fills any
    /// other medium.
    pub const fn new() -> Self {
        Self {
            fixed: None,
            sync: true,
            read_only: false,
            index: true,
            map: true,
            require_lock: true,
        }
    }

    /// Makes a new store exactly `capacity` bytes long, for good. An existing store stays as it is.
    pub const fn fixed(mut self, capacity: u64) -> Self {
        self.fixed = Some(capacity);
        self
    }

    /// Whether every change is flushed before its call returns. On by default.
    ///
    /// With `false` the store still survives the death of the process at any instant. But a power
    /// cut between a change and the next [`flush`](crate::Store::flush) or
    /// [`close`](crate::Store::close) can damage it, older blobs included.
    pub const fn sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }

    /// Whether to leave the medium untouched. Off by default.
    ///
    /// A store that was not closed then reads as it will after recovery.
    pub const fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Whether to keep an index in memory, where the `alloc` feature allows one. On by default.
    ///
    /// Results and stored bytes are the same either way. Without an index the store uses no heap,
    /// and each call walks the markers.
    pub const fn index(mut self, index: bool) -> Self {
        self.index = index;
        self
    }

    /// Whether a file opened by path is read through a memory mapping. On by default, and without
    /// effect on systems other than Linux, Android, FreeBSD and Apple's.
    ///
    /// Mapped reads are faster, but an unreadable sector, or a program that ignores the lock and
    /// truncates the file, then ends the process with `SIGBUS` instead of giving an error.
    /// Without [`sync`](Self::sync), short writes use the mapping too, where a full disk cannot make
    /// them fail: on 64-bit Linux, ext4 or tmpfs, in a file without holes. That is several times
    /// faster than a system call for each.
    pub const fn map(mut self, map: bool) -> Self {
        self.map = map;
        self
    }

    /// Whether a file that cannot be locked is refused, with
    /// [`Error::NoLocks`](crate::Error::NoLocks). On by default.
    ///
    /// Some network and FUSE file systems offer no locks, and Rust's `std` takes none on Android or
    /// WASI. With `false` a store opens there all the same, and it is up to you that a writer is
    /// alone: a second one destroys the store. Wherever locks work, they are still taken and heeded.
    pub const fn require_lock(mut self, require_lock: bool) -> Self {
        self.require_lock = require_lock;
        self
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

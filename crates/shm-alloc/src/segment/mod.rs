//! A heap in a file that processes map.

mod file;
pub mod global;
#[cfg(target_os = "linux")]
mod hold;
#[cfg(target_os = "linux")]
mod leases;
#[cfg(target_os = "linux")]
mod owner;
mod read_only;
#[cfg(target_os = "linux")]
mod signature;

use core::ops::Deref;
use core::ptr::NonNull;
use core::sync::atomic::AtomicU32;
use core::{fmt, slice};
use std::fs::File;
#[cfg(unix)]
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

#[cfg(target_os = "linux")]
pub use hold::Hold;
#[cfg(target_os = "linux")]
pub use owner::Owner;
pub use read_only::ReadOnlySegment;

use crate::format::{Geometry, Layout};
use crate::sys::{Access, Descriptor, FileId, Mapping, ThreadCursors};
use crate::{Config, Error, Heap, Offset};

/// A [`Heap`] in a file, shared by every process that opens it.
///
/// It dereferences to the heap, which has most of the methods. Share it between threads by
/// reference; a forked child can go on using it. Dropping it unmaps the file, and neither frees a
/// block nor removes the file.
///
/// Put the file on a memory file system such as `/dev/shm`. Nobody may shorten it while it is
/// mapped: as with any mapping, the next access past its end raises `SIGBUS`. An anonymous
/// segment cannot be shortened.
///
/// On Linux it keeps a record lock on a byte of the file, so a `lockf` or `fcntl` lock of your own
/// on the whole file would never be granted.
///
/// On Windows the file must be on a local disk. A new one gets the access rights that its folder
/// passes on, and the system may refuse to remove one that is still mapped.
pub struct Segment {
    /// It borrows from `mapping`, so it is dropped first and only ever lent out by reference.
    heap: Heap<'static>,
    file: Descriptor,
    /// See `Locks::keep`.
    #[cfg(target_os = "linux")]
    spare: std::sync::OnceLock<Descriptor>,
    _mapping: Mapping,
    path: PathBuf,
}

/// All that can fail in making a [`Segment`] of a file.
struct Mapped {
    heap: Heap<'static>,
    mapping: Mapping,
    id: FileId,
}

impl Mapped {
    fn new(
        file: &File,
        layout: Layout,
        access: Access,
        address: Option<usize>,
    ) -> Result<Self, Error> {
        if address == Some(0) {
            return Err(Error::InvalidConfig("the address must not be null"));
        }
        let mapping = Mapping::shared(file, layout.len, access, address)?;
        let start = mapping.start().cast::<AtomicU32>();
        // SAFETY: the mapping is page-aligned, has `layout.len` bytes of the file behind it, and
        // outlives the heap. Any bytes are valid atomics, whoever writes them.
        let cells = unsafe { slice::from_raw_parts(start.as_ptr(), layout.len / 4) };
        let mut heap = Heap::with_layout(cells, layout)?;
        if access == Access::ReadWrite {
            heap.threads = Some(ThreadCursors::new()?);
        }
        Ok(Self {
            heap,
            mapping,
            id: FileId::of(file)?,
        })
    }
}

static_assertions::assert_impl_all!(Segment: Send, Sync);

impl Segment {
    /// Opens the segment at `path`, or creates it if there is none.
    ///
    /// Any number of processes may race here, and all get the same segment. An empty file, or one
    /// whose creator died, counts as none. The call waits while a living process creates the file.
    /// A child that was forked during a creation stands in for a creator that dies, until it exits
    /// or calls `exec`.
    ///
    /// # Errors
    ///
    /// [`Error::ConfigMismatch`] if the segment was made with other sizes, an error in the
    /// configuration, or those of [`open`](Self::open). [`Error::Io`] of kind `StorageFull` if there
    /// is no space, or `PermissionDenied` for another user's file: see [`Config::mode`].
    ///
    /// A creation that fails leaves no file, or an empty one if it found one there.
    pub fn open_or_create(path: impl AsRef<Path>, config: Config) -> Result<Self, Error> {
        Self::matching(path.as_ref(), &config, false)
    }

    /// Creates a segment at `path`, where there must be no file yet.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the file exists, and those of [`open_or_create`](Self::open_or_create).
    pub fn create(path: impl AsRef<Path>, config: Config) -> Result<Self, Error> {
        Self::matching(path.as_ref(), &config, true)
    }

    /// Opens the segment at `path`, with whatever sizes it was made.
    ///
    /// This checks the header and the length. [`Heap::validate`] checks the rest.
    ///
    /// It accepts a segment of any user, but not through a symlink that another user has put in a
    /// sticky directory such as `/dev/shm`. The directory's owner is trusted, and so are the
    /// directories on the way to the file. It waits only while a living process creates the file.
    ///
    /// # Errors
    ///
    /// [`Error::NotASegment`], [`Error::UnsupportedVersion`], [`Error::Damaged`],
    /// [`Error::Unfinished`] or [`Error::Io`]. The file is not changed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with(path.as_ref(), Access::ReadWrite, None)
    }

    /// Opens as [`open`](Self::open) does, at a fixed address as with [`Config::address`].
    ///
    /// # Errors
    ///
    /// [`Error::AddressInUse`], and those of [`open`](Self::open).
    pub fn open_at(path: impl AsRef<Path>, address: usize) -> Result<Self, Error> {
        Self::open_with(path.as_ref(), Access::ReadWrite, Some(address))
    }

    /// Creates a segment that has no name, and ends when no process has it open or mapped.
    ///
    /// Share it by `fork`, or send its descriptor, from [`AsFd`], to a process that then calls
    /// [`from_fd`](Self::from_fd). The file is sealed, so nobody can shorten it or, from
    /// Linux 6.3 on, make it executable.
    ///
    /// ```
    /// use std::os::fd::AsFd;
    ///
    /// use shm_alloc::{Config, Segment};
    ///
    /// let ours = Segment::anonymous(Config::new(1 << 20))?;
    /// let theirs = Segment::from_fd(ours.as_fd().try_clone_to_owned()?)?;
    /// assert_eq!(theirs.usable_size(ours.alloc(100)?)?, 128);
    /// # Ok::<(), shm_alloc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// An error in the configuration, [`Error::AddressInUse`] or [`Error::Io`]. That is of kind
    /// `StorageFull` if the segment is not sparse and exceeds the machine's memory and swap. A
    /// smaller one that exceeds what is free, or a cgroup's limit, meets the out-of-memory killer.
    #[cfg(target_os = "linux")]
    pub fn anonymous(config: Config) -> Result<Self, Error> {
        let map =
            |file: &File, layout| Mapped::new(file, layout, Access::ReadWrite, config.file.address);
        let (file, mapped) = file::create_anonymous(&config, map)?;
        Ok(Self::new(file, mapped, PathBuf::new()))
    }

    /// Opens the segment that `descriptor` can read and write, named or not.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open). It does not wait for a creator.
    #[cfg(unix)]
    pub fn from_fd(descriptor: OwnedFd) -> Result<Self, Error> {
        Self::from_file(descriptor.into(), Access::ReadWrite)
    }

    #[cfg(unix)]
    fn from_file(file: File, access: Access) -> Result<Self, Error> {
        let mapped = Mapped::new(&file, file::inspect(&file)?, access, None)?;
        Ok(Self::new(file, mapped, PathBuf::new()))
    }

    fn open_with(path: &Path, access: Access, address: Option<usize>) -> Result<Self, Error> {
        let (file, layout) = file::open(path, access)?;
        let mapped = Mapped::new(&file, layout, access, address)?;
        Ok(Self::new(file, mapped, std::path::absolute(path)?))
    }

    fn matching(path: &Path, config: &Config, must_be_new: bool) -> Result<Self, Error> {
        let wanted = config.layout()?.geometry;
        Self::accepting(path, config, must_be_new, |found| difference(found, wanted))
    }

    /// Opens or creates. It refuses an existing segment if it has an `objection` to a setting.
    fn accepting(
        path: &Path,
        config: &Config,
        must_be_new: bool,
        objection: impl FnOnce(Geometry) -> Option<&'static str>,
    ) -> Result<Self, Error> {
        let (file, (mapped, path)) = file::create(path, config, must_be_new, |file, layout| {
            if let Some(setting) = objection(layout.geometry) {
                return Err(Error::ConfigMismatch(setting));
            }
            let mapped = Mapped::new(file, layout, Access::ReadWrite, config.file.address)?;
            Ok((mapped, std::path::absolute(path)?))
        })?;
        Ok(Self::new(file, mapped, path))
    }

    #[allow(clippy::let_and_return, reason = "only Linux signs")]
    fn new(file: File, mapped: Mapped, path: PathBuf) -> Self {
        let segment = Self {
            heap: mapped.heap,
            file: Descriptor::new(file, mapped.id),
            #[cfg(target_os = "linux")]
            spare: std::sync::OnceLock::new(),
            _mapping: mapped.mapping,
            path,
        };
        #[cfg(target_os = "linux")]
        segment.sign();
        segment
    }

    /// Returns the absolute path at which the segment was opened, or an empty one if it was not.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns whether [`path`](Self::path) still names this segment.
    ///
    /// Once the file has been removed or replaced, those who have it open go on with it, and
    /// newcomers get another. A long-lived process can ask this now and then, and open again.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the path cannot be looked up. That it leads nowhere is no error.
    pub fn is_at_path(&self) -> Result<bool, Error> {
        Ok(self.file.id.is_at(&self.path)?)
    }

    /// Allocates a block of at least `size` bytes.
    ///
    /// # Errors
    ///
    /// See [`Heap::alloc`].
    #[inline(always)]
    pub fn alloc(&self, size: usize) -> Result<Offset, Error> {
        self.heap.alloc(size)
    }

    /// Frees a block, whichever thread or process allocated it.
    ///
    /// # Errors
    ///
    /// See [`Heap::free`].
    ///
    /// # Safety
    ///
    /// As for [`Heap::free`].
    #[inline(always)]
    pub unsafe fn free(&self, offset: Offset) -> Result<(), Error> {
        // SAFETY: the caller makes the same promise.
        unsafe { self.heap.free(offset) }
    }

    /// Returns the address of `offset` in this process. See [`Heap::ptr`].
    #[inline]
    pub fn ptr(&self, offset: Offset) -> Option<NonNull<u8>> {
        self.heap.ptr(offset)
    }
}

impl Deref for Segment {
    type Target = Heap<'static>;

    #[inline]
    fn deref(&self) -> &Heap<'static> {
        &self.heap
    }
}

#[cfg(unix)]
impl AsFd for Segment {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl fmt::Debug for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Segment")
            .field("path", &self.path)
            .field("heap", &self.heap)
            .finish()
    }
}

/// The name of the first setting that differs.
fn difference(found: Geometry, wanted: Geometry) -> Option<&'static str> {
    [
        ("capacity", found.capacity != wanted.capacity),
        (
            "min_block",
            (found.factor, found.min_shift) != (wanted.factor, wanted.min_shift),
        ),
        ("max_block", found.max_shift != wanted.max_shift),
        ("roots", found.roots != wanted.roots),
        ("owners", found.owners != wanted.owners),
        ("holds", found.holds != wanted.holds),
    ]
    .into_iter()
    .find_map(|(setting, differs)| differs.then_some(setting))
}

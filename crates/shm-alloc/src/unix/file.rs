//! Opening and creating a segment's file, while others do the same or die trying.
//!
//! A creator holds the file's `flock`, which the kernel drops if it dies. It writes an *unfinished*
//! header, reserves the space, maps it, and then writes the real header. So a file is either empty or
//! unfinished, in which case nobody is using it and the next creator starts again, or it is ready, or
//! it is not ours to touch. Opening a ready file takes no lock.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytemuck::Zeroable;

use super::descriptor::FileId;
use super::mapping::Access;
use super::{path, space};
use crate::format::{Header, Layout};
use crate::{Config, Error};

/// How often to start again because the file was removed in between two steps.
const ATTEMPTS: u32 = 100;

/// The settings of a [`Config`] that the segment does not store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileOptions {
    mode: u32,
    sparse: bool,
    pub(super) address: Option<usize>,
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

    /// Maps the segment at `address` in this process, a multiple of the page size.
    ///
    /// Processes that all do so can share pointers. Nothing that is mapped there is replaced:
    /// opening fails with [`Error::AddressInUse`].
    pub const fn address(mut self, address: usize) -> Self {
        self.file.address = Some(address);
        self
    }
}

/// Opens a ready segment.
pub(super) fn open(path: &Path, access: Access) -> Result<(File, Layout), Error> {
    let (file, _) = path::open(path, access)?;
    let layout = match inspect(&file) {
        Err(error) if may_be_in_creation(&error, &file) => {
            let _lock = CreationLock::wait(&file)?;
            inspect(&file)?
        }
        result => result?,
    };
    Ok((file, layout))
}

/// Opens a segment of any geometry, or else creates one as `config` says, and then calls `map`.
///
/// A creation is complete only if `map` succeeds.
pub(super) fn create<T>(
    path: &Path,
    config: &Config,
    must_be_new: bool,
    map: impl FnOnce(&File, Layout) -> Result<T, Error>,
) -> Result<(File, T), Error> {
    let wanted = config.layout()?;
    let options = config.file;
    for _ in 0..ATTEMPTS {
        let (file, is_new) = match find_or_make(path, options.mode, must_be_new) {
            Err(error) if !must_be_new && error.kind() == ErrorKind::AlreadyExists => continue,
            result => result?,
        };
        match inspect(&file) {
            Err(error) if may_be_in_creation(&error, &file) => {}
            layout => return map(&file, layout?).map(|mapped| (file, mapped)),
        }

        let lock = CreationLock::wait(&file)?;
        if !FileId::of(&file)?.is_at(path)? {
            continue;
        }
        let mapped = match inspect(&file) {
            Err(Error::Unfinished) => format(&file, wanted, options, map).inspect_err(|_| {
                if is_new {
                    let _ = fs::remove_file(path);
                }
            })?,
            layout => map(&file, layout?)?,
        };
        drop(lock);
        return Ok((file, mapped));
    }
    Err(io::Error::from(ErrorKind::NotFound).into())
}

/// Returns the file, and whether it is new.
fn find_or_make(path: &Path, mode: u32, must_be_new: bool) -> io::Result<(File, bool)> {
    if !must_be_new {
        match path::adopt(path, mode) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            result => return Ok((result?, false)),
        }
    }
    Ok((path::create(path, mode)?, true))
}

/// Creates a segment in a file that has no name and cannot shrink, and calls `map`.
#[cfg(target_os = "linux")]
pub(super) fn create_anonymous<T>(
    config: &Config,
    map: impl FnOnce(&File, Layout) -> Result<T, Error>,
) -> Result<(File, T), Error> {
    use rustix::fs::{MemfdFlags, Mode, SealFlags};

    let layout = config.layout()?;
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let file = File::from(rustix::fs::memfd_create("shm-alloc", flags).map_err(io::Error::from)?);
    rustix::fs::fchmod(&file, Mode::from_raw_mode(config.file.mode)).map_err(io::Error::from)?;
    let mapped = format(&file, layout, config.file, map)?;
    rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW)
        .map_err(io::Error::from)?;
    Ok((file, mapped))
}

pub(super) fn inspect(file: &File) -> Result<Layout, Error> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(Error::NotASegment);
    }
    let mut header = Header::zeroed();
    if file.read_at(bytemuck::bytes_of_mut(&mut header), 0)? == 0 {
        return Err(Error::Unfinished);
    }
    match header.layout(metadata.len()) {
        Err(Error::NotASegment) if space::is_blank_page(file, metadata.len())? => {
            Err(Error::Unfinished)
        }
        layout => layout,
    }
}

/// Without the lock, a header or a length that a creator is changing can look damaged.
fn may_be_in_creation(error: &Error, file: &File) -> bool {
    match error {
        Error::NotASegment => space::huge_page(file).is_some(),
        _ => matches!(error, Error::Unfinished | Error::Damaged(_)),
    }
}

/// Makes an empty or unfinished file a segment. A failure leaves it empty.
fn format<T>(
    file: &File,
    layout: Layout,
    options: FileOptions,
    map: impl FnOnce(&File, Layout) -> Result<T, Error>,
) -> Result<T, Error> {
    let (header, len) = (
        Header::new(&layout),
        space::round_up(file, layout.len as u64),
    );
    let steps = || {
        // In this order, a reader without the lock never finds a hole where the magic was.
        space::write_header(file, &header.unfinished())?;
        file.set_len(space::round_up(file, space::HEADER_LEN))?;
        if options.sparse {
            file.set_len(len)?;
        } else {
            space::reserve(file, len)?;
        }
        let mapped = map(file, layout)?;
        space::write_header(file, &header).map(|()| mapped)
    };
    steps().map_err(|error| {
        let _ = file.set_len(0);
        space::explain(error, file, len)
    })
}

/// It unlocks explicitly, because the file stays open and a forked child may share it.
struct CreationLock<'f>(&'f File);

impl<'f> CreationLock<'f> {
    fn wait(file: &'f File) -> io::Result<Self> {
        loop {
            match file.lock() {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result.map(|()| Self(file)),
            }
        }
    }
}

impl Drop for CreationLock<'_> {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

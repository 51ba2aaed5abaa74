//! Opening and creating a segment's file, while others do the same or die trying.
//!
//! A creator holds the file's lock, which the kernel drops if it dies. It writes an *unfinished*
//! header, reserves the space, maps it, and then writes the real header. So a file is either empty or
//! unfinished, in which case nobody is using it and the next creator starts again, or it is ready, or
//! it is not ours to touch. Opening a ready file takes no lock.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use bytemuck::Zeroable;

use crate::format::{Header, Layout};
use crate::sys::{self, Access, FileId, path, space};
use crate::{Config, Error};

/// How often to start again because the file was removed in between two steps.
const ATTEMPTS: u32 = 100;

/// Opens a ready segment.
pub(super) fn open(path: &Path, access: Access) -> Result<(File, Layout), Error> {
    let file = path::open(path, access)?;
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
    for _ in 0..ATTEMPTS {
        let (file, is_new) = match find_or_make(path, config.file.mode, must_be_new) {
            Err(error) if !must_be_new && error.kind() == ErrorKind::AlreadyExists => continue,
            result => result?,
        };
        match inspect(&file) {
            Err(error) if may_be_in_creation(&error, &file) => {}
            layout => return map(&file, layout?).map(|mapped| (file, mapped)),
        }

        // Unless another creator has begun on it, a file that we made goes with our failure.
        let undo = || {
            if is_new && file.metadata().is_ok_and(|it| it.len() == 0) {
                let _ = fs::remove_file(path);
            }
        };
        let lock = CreationLock::wait(&file).inspect_err(|_| undo())?;
        if !FileId::of(&file)?.is_at(path)? {
            continue;
        }
        let mapped = match inspect(&file) {
            Err(Error::Unfinished) => format(&file, wanted, config, map).inspect_err(|_| undo())?,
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
    use crate::sys::linux::memfd;

    let layout = config.layout()?;
    if !config.file.sparse {
        memfd::check_room(layout.len as u64)?;
    }
    let file = memfd::create(config.file.mode)?;
    let mapped = format(&file, layout, config, map)?;
    memfd::seal(&file)?;
    Ok((file, mapped))
}

pub(super) fn inspect(file: &File) -> Result<Layout, Error> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(Error::NotASegment);
    }
    let mut header = Header::zeroed();
    if space::read_header(file, &mut header)? == 0 {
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
        Error::NotASegment => space::gets_magic_last(file),
        _ => matches!(error, Error::Unfinished | Error::Damaged(_)),
    }
}

/// Makes an empty or unfinished file a segment. A failure leaves it empty.
fn format<T>(
    file: &File,
    layout: Layout,
    config: &Config,
    map: impl FnOnce(&File, Layout) -> Result<T, Error>,
) -> Result<T, Error> {
    let (header, len) = (Header::new(&layout), layout.len as u64);
    let steps = || {
        // In this order, a reader without the lock never finds a hole where the magic was.
        space::write_header(file, &header.unfinished())?;
        space::allot(file, len, config.file.sparse)?;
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
            match sys::lock(file) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result.map(|()| Self(file)),
            }
        }
    }
}

impl Drop for CreationLock<'_> {
    fn drop(&mut self) {
        let _ = sys::unlock(self.0);
    }
}

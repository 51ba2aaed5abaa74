//! Opening a file or a block device, and locking it.

use std::fs::{File, Metadata, TryLockError};
use std::io::{self, ErrorKind};
use std::path::Path;

use crate::{Config, Error};

/// Opens and locks the regular file or block device at `path`.
pub(super) fn open(path: &Path, config: Config) -> Result<File, Error<io::Error>> {
    // Asked first, because opening a named pipe would block.
    let metadata = path.metadata().map_err(Error::Io)?;
    if !metadata.is_file() && !is_device(&metadata) {
        let message = "not a regular file or a block device";
        return Err(Error::Io(io::Error::new(ErrorKind::InvalidInput, message)));
    }
    let mut options = File::options();
    options.read(true).write(!config.read_only);
    // This keeps a writer off a device that is mounted, or being written under another name.
    #[cfg(target_os = "linux")]
    if is_device(&metadata) && !config.read_only {
        std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_EXCL);
    }
    let file = options.open(path).map_err(|error| match error.kind() {
        ErrorKind::ResourceBusy => Error::Locked,
        _ => Error::Io(error),
    })?;
    lock(&file, config)?;
    if has_lost_its_name(&file, path).map_err(Error::Io)? {
        return Err(Error::Locked);
    }
    Ok(file)
}

pub(super) fn lock(file: &File, config: Config) -> Result<(), Error<io::Error>> {
    let locked = if config.read_only {
        file.try_lock_shared()
    } else {
        file.try_lock()
    };
    match locked {
        Ok(()) => Ok(()),
        Err(TryLockError::WouldBlock) => Err(Error::Locked),
        Err(TryLockError::Error(error)) if !means_no_locks(&error) => Err(Error::Io(error)),
        Err(_) if config.require_lock => Err(Error::NoLocks),
        Err(_) => Ok(()),
    }
}

fn means_no_locks(error: &io::Error) -> bool {
    // The answers of NFS without its lock service, and of macOS.
    #[cfg(unix)]
    if let Some(libc::ENOLCK | libc::ENOTSUP) = error.raw_os_error() {
        return true;
    }
    error.kind() == ErrorKind::Unsupported
}

/// Whether the lock's last holder removed the file, as a creator does when it fails. Whatever
/// was written to it now would be lost.
#[cfg(unix)]
fn has_lost_its_name(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;

    // A path under /proc can still lead to a file without a name.
    let held = file.metadata()?;
    Ok(held.nlink() == 0 && !path.metadata().is_ok_and(|it| it.ino() == held.ino()))
}

#[cfg(not(unix))]
fn has_lost_its_name(_: &File, _: &Path) -> io::Result<bool> {
    Ok(false)
}

#[cfg(unix)]
pub(super) fn is_device(metadata: &Metadata) -> bool {
    std::os::unix::fs::FileTypeExt::is_block_device(&metadata.file_type())
}

#[cfg(not(unix))]
pub(super) fn is_device(_: &Metadata) -> bool {
    false
}

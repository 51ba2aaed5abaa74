//! A file's name in its directory: giving it, and making it last.

use std::format;
use std::fs::{self, File, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::medium::FileMedium;

/// Creates a file in the directory of `path` that has no name, so that a kill leaves nothing.
#[cfg(target_os = "linux")]
pub(super) fn create_unnamed(path: &Path, mut how: OpenOptions) -> Option<File> {
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut how, libc::O_TMPFILE);
    how.open(directory(path)).ok()
}

/// Gives a file from [`create_unnamed`] the name `to`, and says whether it could.
#[cfg(target_os = "linux")]
pub(super) fn link_if_vacant(file: &File, to: &Path) -> bool {
    use rustix::fs::{AtFlags, CWD, linkat};
    use std::os::fd::AsRawFd;

    let from = format!("/proc/thread-self/fd/{}", file.as_raw_fd());
    linkat(CWD, from, CWD, to, AtFlags::SYMLINK_FOLLOW).is_ok()
}

/// Creates a file under an unused name in the directory of `path`.
pub(super) fn create_sibling(path: &Path, mut how: OpenOptions) -> io::Result<(File, PathBuf)> {
    loop {
        let random = RandomState::new().hash_one(path);
        let sibling = path.with_file_name(format!(".palloc-{random:016x}.tmp"));
        match how.create_new(true).open(&sibling) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            outcome => return outcome.map(|file| (file, sibling)),
        }
    }
}

/// Gives the file `from` the name `to` instead, and says whether it could. It cannot if the name
/// is taken, or if the file system could only do it by replacing whatever has that name.
pub(super) fn rename_if_vacant(from: &Path, to: &Path) -> bool {
    if fs::hard_link(from, to).is_ok() {
        let _ = fs::remove_file(from);
        return true;
    }
    // Some file systems, FAT among them, have no hard links.
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE).is_ok()
    }
    #[cfg(not(target_os = "linux"))]
    false
}

/// The file's own name, where `path` is a symbolic link to it.
pub(super) fn follow(path: &Path) -> PathBuf {
    let target = path.is_symlink().then(|| path.canonicalize().ok());
    target.flatten().unwrap_or_else(|| path.into())
}

/// Makes `path`, which leads to `file`, survive a power cut.
pub(super) fn flush(path: &Path, file: &File) -> io::Result<()> {
    // Elsewhere the standard library cannot open a directory. A device's name is the system's.
    if !cfg!(unix) || !file.metadata()?.is_file() {
        return Ok(());
    }
    match FileMedium::flush_directory(directory(&follow(path))) {
        // A directory that may not be read can be flushed only with its whole file system.
        #[cfg(target_os = "linux")]
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(rustix::fs::syncfs(file)?),
        outcome => outcome,
    }
}

fn directory(path: &Path) -> &Path {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

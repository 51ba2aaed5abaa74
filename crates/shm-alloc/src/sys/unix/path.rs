//! From a path to a file, in a directory where other users can put files too.
//!
//! In a sticky directory such as `/dev/shm`, a *stranger's* entry is one that belongs neither to
//! this user nor to the directory's owner. The rules for those are the ones that Linux applies with
//! `protected_symlinks` and `protected_regular` on, whatever the system's settings are.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::process::{getegid, geteuid, getgroups};

use super::descriptor::FileId;
use crate::sys::Access;

const STICKY: u32 = 0o1000;
const GROUP_WRITES: u32 = 0o020;
const ALL_WRITE: u32 = 0o002;
/// As in Linux.
const MAX_LINKS: u32 = 40;

fn options(access: Access, flags: libc::c_int) -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(access == Access::ReadWrite);
    // A reader of a named pipe would wait for a writer.
    let wait = if access == Access::ReadOnly {
        libc::O_NONBLOCK
    } else {
        0
    };
    options.custom_flags(flags | wait | libc::O_NOCTTY);
    options
}

fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Whether `entry`, found at `path`, is a stranger's in a directory with any of the `writers` bits.
fn is_strangers(entry: &Metadata, path: &Path, writers: u32) -> io::Result<bool> {
    if entry.uid() == geteuid().as_raw() {
        return Ok(false);
    }
    let directory = fs::metadata(directory_of(path))?;
    let is_shared = directory.mode() & STICKY != 0 && directory.mode() & writers != 0;
    Ok(is_shared && entry.uid() != directory.uid())
}

fn refusal(why: &str) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, why)
}

/// Opens the file at `path`, but not through a stranger's symlink.
pub(crate) fn open(path: &Path, access: Access) -> io::Result<File> {
    Ok(follow(path, access)?.0)
}

/// Opens the file with `id` anew, if `path` leads to it.
pub(crate) fn reopen(id: FileId, path: &Path) -> io::Result<File> {
    // The first check spares other files an opening. The second is the one that counts.
    if id.is_at(path)? {
        let file = options(Access::ReadWrite, 0).open(path)?;
        if id.is_behind(&file) {
            return Ok(file);
        }
    }
    Err(io::Error::new(
        ErrorKind::NotFound,
        "neither its descriptor nor its path leads to it any more",
    ))
}

/// A path that leads to the file of `descriptor`, even if that has no name.
#[cfg(target_os = "linux")]
pub(crate) fn in_proc(descriptor: impl std::os::fd::AsFd) -> PathBuf {
    use std::os::fd::AsRawFd;

    std::format!("/proc/self/fd/{}", descriptor.as_fd().as_raw_fd()).into()
}

/// Does as `open`, and also returns where the file was.
fn follow(path: &Path, access: Access) -> io::Result<(File, PathBuf)> {
    let mut path = path.to_path_buf();
    for _ in 0..=MAX_LINKS {
        let error = match options(access, libc::O_NOFOLLOW).open(&path) {
            Ok(file) => return Ok((file, path)),
            Err(error) => error,
        };
        let link = fs::symlink_metadata(&path).ok();
        let link = link.filter(Metadata::is_symlink).ok_or(error)?;
        // The links in /proc lead to files that may have no name, so only the kernel can follow.
        #[cfg(target_os = "linux")]
        if rustix::fs::statfs(directory_of(&path))?.f_type == rustix::fs::PROC_SUPER_MAGIC {
            return Ok((options(access, 0).open(&path)?, path));
        }
        // The sticky bit keeps a stranger from swapping a link that has passed this check.
        if is_strangers(&link, &path, ALL_WRITE)? {
            return Err(refusal(
                "it is another user's symlink in a shared directory",
            ));
        }
        path = directory_of(&path).join(fs::read_link(&path)?);
    }
    Err(rustix::io::Errno::LOOP.into())
}

/// Opens a file for a caller who would otherwise create it with `mode`.
///
/// A stranger's file is accepted only if that mode would let the stranger write to ours.
pub(crate) fn adopt(path: &Path, mode: u32) -> io::Result<File> {
    let (file, path) = follow(path, Access::ReadWrite)?;
    let found = file.metadata()?;
    let is_our_group = || {
        let mut groups = getgroups().into_iter().flatten().chain([getegid()]);
        groups.any(|group| group.as_raw() == found.gid())
    };
    let is_invited = || {
        let admits_others = found.mode() & !mode & 0o006 != 0;
        mode & ALL_WRITE != 0 || (mode & GROUP_WRITES != 0 && !admits_others && is_our_group())
    };
    if is_strangers(&found, &path, GROUP_WRITES | ALL_WRITE)? && !is_invited() {
        return Err(refusal(
            "it is another user's, in a shared directory; to share it, say so with `Config::mode` or use `open`",
        ));
    }
    Ok(file)
}

/// Makes an empty file at `path`. It has its `mode` before it has the name, so nobody whom the mode
/// admits is ever refused.
pub(crate) fn create(path: &Path, mode: u32) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    let linked = link_unnamed(path, mode).or_else(|error| match error.kind() {
        ErrorKind::AlreadyExists => Err(error),
        _ => link_temporary(path, mode),
    });
    #[cfg(not(target_os = "linux"))]
    let linked = link_temporary(path, mode);
    match linked {
        // Tools such as `lsof` would show the first descriptor as that of a deleted file.
        Ok(file) => Ok(reopen(FileId::of(&file)?, path).unwrap_or(file)),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Err(error),
        // The file system has no links, or this fails too and says why.
        Err(_) => create_in_place(path, mode),
    }
}

fn create_in_place(path: &Path, mode: u32) -> io::Result<File> {
    let file = options(Access::ReadWrite, 0)
        .create_new(true)
        .mode(mode)
        .open(path)?;
    file.set_permissions(Permissions::from_mode(mode))
        .inspect_err(|_| _ = fs::remove_file(path))?;
    Ok(file)
}

#[cfg(target_os = "linux")]
fn link_unnamed(path: &Path, mode: u32) -> io::Result<File> {
    use rustix::fs::{AtFlags, CWD, linkat};

    let mut options = options(Access::ReadWrite, libc::O_TMPFILE);
    let file = options.mode(mode).open(directory_of(path))?;
    file.set_permissions(Permissions::from_mode(mode))?;
    linkat(CWD, in_proc(&file), CWD, path, AtFlags::SYMLINK_FOLLOW)?;
    Ok(file)
}

/// A kill here leaves an empty file under the temporary name.
fn link_temporary(path: &Path, mode: u32) -> io::Result<File> {
    use std::hash::{BuildHasher, RandomState};

    let random = RandomState::new().hash_one(std::process::id());
    let temporary = directory_of(path).join(std::format!(".shm-alloc-{random:016x}"));
    let file = create_in_place(&temporary, mode).map_err(io::Error::other)?;
    let linked = fs::hard_link(&temporary, path);
    let _ = fs::remove_file(temporary);
    linked.map(|()| file)
}

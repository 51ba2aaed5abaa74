//! Who may read and write a new file: whoever the umask allows, or whoever may use its original.

use std::fs::{File, Metadata, OpenOptions};
use std::io;

/// How to create a file. A copy starts private, so that nobody can open it before [`copy`].
pub(super) fn options(original: Option<&Metadata>) -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true);
    if original.is_some() {
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    options
}

/// Gives `file` the permissions of `original`, and its owner and group as far as that is allowed.
/// It fails if a file that was there before has to stay more open than `original`.
#[cfg(unix)]
pub(super) fn copy(original: &Metadata, file: &File, is_new: bool) -> io::Result<()> {
    use std::fs::Permissions;
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    let before = file.metadata()?;
    if !before.is_file() {
        return Ok(());
    }
    let mut mode = original.mode() & 0o777;
    if before.gid() != original.gid() && fchown(file, None, Some(original.gid())).is_err() {
        // To the original, the members of this other group are just others.
        mode &= 0o707 | mode << 3;
    }
    // A new file that is not private lies where modes are not kept, as on FAT.
    if let Err(error) = file.set_permissions(Permissions::from_mode(mode))
        && !is_new
        && before.mode() & 0o066 & !mode != 0
    {
        return Err(error);
    }
    let _ = fchown(file, Some(original.uid()), None);
    Ok(())
}

#[cfg(not(unix))]
pub(super) fn copy(_: &Metadata, _: &File, _: bool) -> io::Result<()> {
    Ok(())
}

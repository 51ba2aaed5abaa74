//! Files that have no name.

use std::format;
use std::fs::File;
use std::io::{self, ErrorKind};

use rustix::fs::{MemfdFlags, Mode, SealFlags, memfd_create};
use rustix::io::Errno;

/// Refuses what the machine can never hold. Such a file has no file system to run out of space, so
/// reserving too much would go on until the kernel killed a process.
pub(crate) fn check_room(len: u64) -> io::Result<()> {
    let system = rustix::system::sysinfo();
    #[allow(clippy::unnecessary_cast, reason = "the types differ between targets")]
    let memory = (system.totalram as u64 + system.totalswap as u64) * u64::from(system.mem_unit);
    if len <= memory {
        return Ok(());
    }
    let why = format!("it needs {len} bytes, and the machine has {memory} of memory and swap");
    Err(io::Error::new(ErrorKind::StorageFull, why))
}

/// Makes an empty file that nobody can execute.
pub(crate) fn create(mode: u32) -> io::Result<File> {
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let file = match memfd_create("shm-alloc", flags | MemfdFlags::NOEXEC_SEAL) {
        // The flag came with Linux 6.3.
        Err(Errno::INVAL) => memfd_create("shm-alloc", flags),
        result => result,
    }?;
    rustix::fs::fchmod(&file, Mode::from_raw_mode(mode & !0o111))?;
    Ok(file.into())
}

/// Fixes the file's length.
pub(crate) fn seal(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fcntl_add_seals(
        file,
        SealFlags::SHRINK | SealFlags::GROW,
    )?)
}

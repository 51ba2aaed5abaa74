//! Giving a new file its header and its space, on the file systems that hold segments.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::{format, vec};

use rustix::io::Errno;

use super::mapping::{Mapping, huge_page, round_up};
use crate::Error;
use crate::format::Header;
use crate::sys::Access;

const HEADER_LEN: u64 = size_of::<Header>() as u64;
const PIECE: usize = 1 << 16;

/// Reads as much of the header as the file has, and returns how much that is.
pub(crate) fn read_header(file: &File, header: &mut Header) -> io::Result<usize> {
    file.read_at(bytemuck::bytes_of_mut(header), 0)
}

/// Whether a header can be seen without its magic while it is being written.
pub(crate) fn gets_magic_last(file: &File) -> bool {
    huge_page(file).is_some()
}

pub(crate) fn write_header(file: &File, header: &Header) -> Result<(), Error> {
    match file.write_all_at(bytemuck::bytes_of(header), 0) {
        // hugetlbfs can be written only through a mapping.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {}
        result => return Ok(result?),
    }
    if file.metadata()?.len() == 0 {
        file.set_len(round_up(file, HEADER_LEN))?;
    }
    let mapping = Mapping::shared(file, size_of::<Header>(), Access::ReadWrite, None)?;
    let words: [u64; 8] = bytemuck::cast(*header);
    // The magic goes last: see `is_blank_page`.
    for (index, word) in words.into_iter().enumerate().rev() {
        // SAFETY: the mapping is aligned and holds a header. Others map the file only once its
        // checksum is right, and no other word changes then.
        unsafe {
            let place = mapping.start().cast::<u64>().add(index);
            if place.read_volatile() != word {
                place.write_volatile(word);
            }
        }
    }
    Ok(())
}

/// Whether this is what a kill in `write_header` leaves: one huge page, with no magic and no data.
pub(crate) fn is_blank_page(file: &File, len: u64) -> io::Result<bool> {
    if huge_page(file) != Some(len) {
        return Ok(false);
    }
    let mut piece = vec![0; PIECE];
    for start in (0..len).step_by(PIECE) {
        let count = file.read_at(&mut piece, start)?;
        if start == 0 {
            piece[8..size_of::<Header>()].fill(0);
        }
        if piece[..count].iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Drops all but the header, and extends the file with zeros to hold `len` bytes.
pub(crate) fn allot(file: &File, len: u64, is_sparse: bool) -> io::Result<()> {
    file.set_len(round_up(file, HEADER_LEN))?;
    let len = round_up(file, len);
    if is_sparse {
        file.set_len(len)
    } else {
        reserve(file, len)
    }
}

fn reserve(file: &File, len: u64) -> io::Result<()> {
    // Some file systems would fill up first and fail afterwards.
    let space = rustix::fs::fstatvfs(file)?;
    let missing = len.saturating_sub(file.metadata()?.blocks() * 512);
    if space.f_blocks != 0 && missing > space.f_bfree.saturating_mul(space.f_frsize) {
        return Err(Errno::NOSPC.into());
    }
    #[cfg(target_os = "linux")]
    match reserve_in_steps(file, len) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => {}
        result => return Ok(result?),
    }
    let zeros = vec![0; PIECE];
    for start in (HEADER_LEN..len).step_by(PIECE) {
        let count = (len - start).min(PIECE as u64);
        file.write_all_at(&zeros[..count as usize], start)?;
    }
    Ok(())
}

/// tmpfs undoes a call that a signal interrupts, so one long call might never finish under a timer.
#[cfg(target_os = "linux")]
fn reserve_in_steps(file: &File, len: u64) -> rustix::io::Result<()> {
    let step = round_up(file, 1 << 20);
    let flags = rustix::fs::FallocateFlags::empty();
    (0..len.div_ceil(step))
        .map(|index| index * step)
        .try_for_each(|start| {
            rustix::io::retry_on_intr(|| {
                rustix::fs::fallocate(file, flags, start, step.min(len - start))
            })
        })
}

/// Adds the figures to an error that says there is no room for `len` bytes in the emptied `file`.
pub(crate) fn explain(error: Error, file: &File, len: u64) -> Error {
    let Error::Io(cause) = &error else {
        return error;
    };
    let has_huge_pages = huge_page(file).is_some();
    let free = match (cause.kind(), rustix::fs::fstatvfs(file)) {
        (ErrorKind::StorageFull, Ok(space)) if space.f_blocks != 0 => {
            format!(
                "its file system has {} free",
                space.f_bavail.saturating_mul(space.f_frsize)
            )
        }
        (ErrorKind::StorageFull | ErrorKind::OutOfMemory, _) if has_huge_pages => {
            "there are too few free huge pages".into()
        }
        _ => return error,
    };
    let len = round_up(file, len);
    io::Error::new(cause.kind(), format!("it needs {len} bytes, and {free}")).into()
}

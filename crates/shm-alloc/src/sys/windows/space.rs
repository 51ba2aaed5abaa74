//! Giving a new file its header and its space.

use core::ptr;
use core::time::Duration;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsRawHandle;
use std::{format, thread};

use windows_sys::Win32::Foundation::ERROR_USER_MAPPED_FILE;
use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

use super::check;
use crate::Error;
use crate::format::Header;

const HEADER_LEN: u64 = size_of::<Header>() as u64;

/// Reads as much of the header as the file has, and returns how much that is.
pub(crate) fn read_header(file: &File, header: &mut Header) -> io::Result<usize> {
    file.seek_read(bytemuck::bytes_of_mut(header), 0)
}

pub(crate) fn write_header(mut file: &File, header: &Header) -> Result<(), Error> {
    file.rewind()?;
    Ok(file.write_all(bytemuck::bytes_of(header))?)
}

/// Every file system takes the header in one write.
pub(crate) fn gets_magic_last(_: &File) -> bool {
    false
}

/// See `gets_magic_last`.
pub(crate) fn is_blank_page(_: &File, _len: u64) -> io::Result<bool> {
    Ok(false)
}

/// Drops all but the header, and extends the file with zeros to hold `len` bytes.
pub(crate) fn allot(mut file: &File, len: u64, is_sparse: bool) -> io::Result<()> {
    shorten(file, HEADER_LEN)?;
    let is_sparse = is_sparse && make_sparse(file).is_ok();
    file.set_len(len)?;
    // Windows promises zeros only in the holes of a sparse file.
    if !is_sparse {
        file.seek(SeekFrom::Start(HEADER_LEN))?;
        let mut writer = io::BufWriter::with_capacity(1 << 20, file);
        io::copy(&mut io::repeat(0).take(len - HEADER_LEN), &mut writer)?;
        writer.flush()?;
    }
    Ok(())
}

/// A mapped file cannot be shortened, and a dying creator may lose its lock before its mapping.
fn shorten(file: &File, len: u64) -> io::Result<()> {
    for _ in 0..500 {
        match file.set_len(len) {
            Err(error) if error.raw_os_error() == Some(ERROR_USER_MAPPED_FILE as i32) => {}
            result => return result,
        }
        thread::sleep(Duration::from_millis(10));
    }
    file.set_len(len)
}

fn make_sparse(file: &File) -> io::Result<()> {
    let (handle, none, mut count) = (file.as_raw_handle(), ptr::null_mut(), 0);
    // SAFETY: the request takes no buffer, and the handle is synchronous.
    check(unsafe {
        DeviceIoControl(
            handle,
            FSCTL_SET_SPARSE,
            none,
            0,
            none,
            0,
            &mut count,
            ptr::null_mut(),
        )
    })
}

/// Adds the figure to an error that says there is no room for `len` bytes.
pub(crate) fn explain(error: Error, _: &File, len: u64) -> Error {
    match error {
        Error::Io(cause) if cause.kind() == io::ErrorKind::StorageFull => {
            let why = format!("it needs {len} bytes, and its disk has too few free");
            io::Error::new(cause.kind(), why).into()
        }
        error => error,
    }
}

//! Copies to and from cells that others may be using at the same time.
//!
//! The compiler will not merge atomic accesses, so a loop of them moves four bytes at a time. A long
//! copy runs the machine code of the C library's `memcpy` or `memset` instead.
//!
//! Naming those functions in a call would be wrong: the compiler knows them as plain accesses, and
//! may assume that nothing races with them. So the address goes through `hide!`, and the call is
//! one to unknown foreign code. Such a call is sound if some Rust code could have the same effect.
//! The machine's loads and stores, of any width and in any order, read bytes that were written and
//! write the bytes that they were given. Relaxed loads and compare-and-swaps of whole cells can do
//! just that, so a race mixes old and new bytes, as it does in the loop.

use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::Error;
use crate::format::Cell;

/// From this many bytes on, a call is faster than the loop.
const LONG: usize = 64;

type Memcpy = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void;
type Memset = unsafe extern "C" fn(*mut c_void, c_int, usize) -> *mut c_void;

// `core` itself needs these two, so every target has them.
unsafe extern "C" {
    fn memcpy(to: *mut c_void, from: *const c_void, len: usize) -> *mut c_void;
    fn memset(to: *mut c_void, byte: c_int, len: usize) -> *mut c_void;
}

/// Returns `$function` as a pointer of which the compiler knows nothing, on targets that have both
/// inline assembly and a tuned C library.
macro_rules! hide {
    ($function:expr) => {
        core::cfg_select! {
            all(
                any(unix, windows),
                any(
                    target_arch = "x86",
                    target_arch = "x86_64",
                    target_arch = "arm",
                    target_arch = "aarch64",
                    target_arch = "riscv64",
                ),
                not(miri),
            ) => {{
                let mut function = $function;
                // SAFETY: there is no instruction, so the pointer comes out as it went in.
                unsafe {
                    core::arch::asm!(
                        "/* {} */",
                        inout(reg) function,
                        options(nostack, preserves_flags),
                    );
                }
                Some(function)
            }}
            _ => { Some($function).filter(|_| false) }
        }
    };
}

#[inline]
pub(super) fn check_range(start: usize, len: usize, limit: usize) -> Result<(), Error> {
    match start.checked_add(len) {
        Some(end) if end <= limit => Ok(()),
        _ => Err(Error::OutOfBounds),
    }
}

/// Fills `buffer` from `cells`, starting at byte `at`.
#[inline]
pub(super) fn load(cells: &[AtomicU32], at: usize, buffer: &mut [u8]) -> Result<(), Error> {
    let len = buffer.len();
    check_range(at, len, size_of_val(cells))?;
    if len >= LONG
        && let Some(copy) = hide!(memcpy as Memcpy)
    {
        let (to, from) = (buffer.as_mut_ptr(), cells.as_ptr().wrapping_byte_add(at));
        // SAFETY: the range is within `cells`, and `buffer` is exclusive. For races, see above.
        unsafe { copy(to.cast(), from.cast(), len) };
    } else {
        load_by_cell(&cells[at / 4..], at % 4, buffer);
    }
    Ok(())
}

/// Copies `bytes` to `cells`, starting at byte `at`.
#[inline]
pub(super) fn store(cells: &[AtomicU32], at: usize, bytes: &[u8]) -> Result<(), Error> {
    let len = bytes.len();
    check_range(at, len, size_of_val(cells))?;
    if len >= LONG
        && let Some(copy) = hide!(memcpy as Memcpy)
    {
        let (to, from) = (cells.as_ptr().wrapping_byte_add(at), bytes.as_ptr());
        // SAFETY: the range is within `cells`, which are mutable and so lie apart from `bytes`. For
        // races, see above.
        unsafe { copy(to.cast_mut().cast(), from.cast(), len) };
    } else {
        store_by_cell(&cells[at / 4..], at % 4, bytes);
    }
    Ok(())
}

#[inline]
pub(super) fn zero(cells: &[AtomicU32]) {
    let len = size_of_val(cells);
    if len >= LONG
        && let Some(fill) = hide!(memset as Memset)
    {
        // SAFETY: the cells have this size, and are mutable. For races, see above.
        unsafe { fill(cells.as_ptr().cast_mut().cast(), 0, len) };
    } else {
        cells.iter().for_each(|cell| cell.store(0, Relaxed));
    }
}

/// It starts at byte `at` of the first cell.
fn load_by_cell(mut cells: &[AtomicU32], at: usize, buffer: &mut [u8]) {
    let (head, rest) = buffer.split_at_mut(buffer.len().min(at.wrapping_neg() % 4));
    if !head.is_empty() {
        read_part(&cells[0], at, head);
        cells = &cells[1..];
    }
    let (words, tail) = rest.as_chunks_mut();
    for (word, cell) in words.iter_mut().zip(cells) {
        *word = cell.load(Relaxed).to_ne_bytes();
    }
    if !tail.is_empty() {
        read_part(&cells[words.len()], 0, tail);
    }
}

/// It starts at byte `at` of the first cell.
fn store_by_cell(mut cells: &[AtomicU32], at: usize, bytes: &[u8]) {
    let (head, rest) = bytes.split_at(bytes.len().min(at.wrapping_neg() % 4));
    if !head.is_empty() {
        write_part(&cells[0], at, head);
        cells = &cells[1..];
    }
    let (words, tail) = rest.as_chunks();
    for (word, cell) in words.iter().zip(cells) {
        cell.store(u32::from_ne_bytes(*word), Relaxed);
    }
    if !tail.is_empty() {
        write_part(&cells[words.len()], 0, tail);
    }
}

fn read_part(cell: &AtomicU32, at: usize, part: &mut [u8]) {
    part.copy_from_slice(&cell.load(Relaxed).to_ne_bytes()[at..][..part.len()]);
}

/// Keeps the cell's other bytes, even if someone is writing them.
fn write_part(cell: &AtomicU32, at: usize, part: &[u8]) {
    cell.apply(|old| {
        let mut bytes = old.to_ne_bytes();
        bytes[at..][..part.len()].copy_from_slice(part);
        u32::from_ne_bytes(bytes)
    });
}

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

/// From this many cells on, a call is faster than the loop.
const LONG: usize = 16;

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

/// Fills `words` from the first of `cells`.
#[inline]
pub(super) fn load(cells: &[AtomicU32], words: &mut [[u8; 4]]) {
    let cells = &cells[..words.len()];
    if cells.len() >= LONG
        && let Some(copy) = hide!(memcpy as Memcpy)
    {
        // SAFETY: both have this size, and `words` is exclusive. For races, see above.
        unsafe {
            copy(
                words.as_mut_ptr().cast(),
                cells.as_ptr().cast(),
                size_of_val(cells),
            )
        };
    } else {
        for (word, cell) in words.iter_mut().zip(cells) {
            *word = cell.load(Relaxed).to_ne_bytes();
        }
    }
}

/// Copies `words` to the first of `cells`.
#[inline]
pub(super) fn store(cells: &[AtomicU32], words: &[[u8; 4]]) {
    let cells = &cells[..words.len()];
    if cells.len() >= LONG
        && let Some(copy) = hide!(memcpy as Memcpy)
    {
        // SAFETY: both have this size, and of the two only `cells` is mutable. For races, see above.
        unsafe {
            copy(
                cells.as_ptr().cast_mut().cast(),
                words.as_ptr().cast(),
                size_of_val(cells),
            )
        };
    } else {
        for (word, cell) in words.iter().zip(cells) {
            cell.store(u32::from_ne_bytes(*word), Relaxed);
        }
    }
}

#[inline]
pub(super) fn zero(cells: &[AtomicU32]) {
    if cells.len() >= LONG
        && let Some(fill) = hide!(memset as Memset)
    {
        // SAFETY: the cells have this size, and are mutable. For races, see above.
        unsafe { fill(cells.as_ptr().cast_mut().cast(), 0, size_of_val(cells)) };
    } else {
        cells.iter().for_each(|cell| cell.store(0, Relaxed));
    }
}

//! C's allocation functions on a heap, for linked C code.
//!
//! [`export_malloc!`](crate::export_malloc) and [`export_mallinfo!`](crate::export_mallinfo) give
//! them C's names. Call them directly for a library that wants other names, or a table of functions.
//!
//! A pointer that is freed, interior or foreign is refused, and nothing changes. `errno` is never
//! set. Rust may use the same heap, but each language frees only its own blocks.

mod errno;
#[doc(hidden)]
pub mod export;

use core::alloc::Layout;
use core::ffi::{c_int, c_void};
use core::ptr::{self, NonNull};

use crate::{Error, SharedHeap};
use errno::keeping_errno;

/// The alignment of `max_align_t`, or more.
const ALIGN: usize = if cfg!(target_arch = "arm") { 8 } else { 16 };

const EINVAL: c_int = if cfg!(target_os = "wasi") { 28 } else { 22 };
const ENOMEM: c_int = if cfg!(target_os = "wasi") { 48 } else { 12 };

/// A block for any C type, or null if there is no room. A `size` of 0 gets a block of its own.
#[inline]
pub fn malloc(heap: &impl SharedHeap, size: usize) -> *mut c_void {
    take(heap, size, ALIGN)
}

/// A zeroed block for `count` values of `size` bytes, or null, also if their product overflows.
pub fn calloc(heap: &impl SharedHeap, count: usize, size: usize) -> *mut c_void {
    let len = count.saturating_mul(size);
    let block = malloc(heap, len);
    if !block.is_null() {
        // SAFETY: the block is new and has `len` bytes.
        unsafe { block.cast::<u8>().write_bytes(0, len) };
    }
    block
}

/// A block of any `size` at a multiple of `align`, or null, also if that is no power of two. It
/// serves as `memalign` too.
pub fn aligned_alloc(heap: &impl SharedHeap, align: usize, size: usize) -> *mut c_void {
    if !align.is_power_of_two() {
        return ptr::null_mut();
    }
    take(heap, size, align.max(ALIGN))
}

/// [`aligned_alloc`] by the rules of POSIX.
///
/// # Errors
///
/// `EINVAL` if `align` is no power of two or is less than a pointer's size, or else `ENOMEM`.
pub fn posix_memalign(
    heap: &impl SharedHeap,
    align: usize,
    size: usize,
) -> Result<*mut c_void, c_int> {
    if !align.is_power_of_two() || align < size_of::<usize>() {
        return Err(EINVAL);
    }
    let block = aligned_alloc(heap, align, size);
    if block.is_null() {
        Err(ENOMEM)
    } else {
        Ok(block)
    }
}

#[inline(always)]
fn take(heap: &impl SharedHeap, size: usize, align: usize) -> *mut c_void {
    let block = keeping_errno(
        #[inline(always)]
        || heap.alloc_by_address(size, align),
    );
    block.map_or(ptr::null_mut(), |block| block.as_ptr().cast())
}

/// Frees `block`, unless it is null.
///
/// # Errors
///
/// As for [`Heap::free_ptr`](crate::Heap::free_ptr).
///
/// # Safety
///
/// If a live block starts at `block`, it came from this module and is not used again.
#[inline(always)]
pub unsafe fn free(heap: &impl SharedHeap, block: *mut c_void) -> Result<(), Error> {
    match NonNull::new(block) {
        // SAFETY: the caller gives up the block, if it is one.
        Some(block) => keeping_errno(
            #[inline(always)]
            || unsafe { heap.free_by_address(block.cast()) },
        ),
        None => Ok(()),
    }
}

/// Gives `block` a new size. If there is no room it returns null, and the block is unchanged.
///
/// For a null `block` it is `malloc`. Otherwise a `size` of 0 frees the block and returns null, as
/// glibc does.
///
/// # Errors
///
/// As for [`free`].
///
/// # Safety
///
/// If a live block starts at `block`, it came from this module. It is not used again unless there
/// was no room.
pub unsafe fn realloc(
    heap: &impl SharedHeap,
    block: *mut c_void,
    size: usize,
) -> Result<*mut c_void, Error> {
    let Some(start) = NonNull::new(block.cast()) else {
        return Ok(malloc(heap, size));
    };
    if size == 0 {
        // SAFETY: the caller gives up the block, if it is one.
        return unsafe { free(heap, block) }.map(|()| ptr::null_mut());
    }
    let old = keeping_errno(|| heap.size_by_address(start))?;
    let [Ok(old), Ok(_)] = [old, size].map(|size| Layout::from_size_align(size, ALIGN)) else {
        return Ok(ptr::null_mut());
    };
    // SAFETY: the block is live, `old` fits it, and `size` is valid and not 0.
    Ok(keeping_errno(|| unsafe { heap.realloc(start.as_ptr(), old, size) }).cast())
}

/// The bytes that `block` really has, or 0 if it is no live block.
pub fn malloc_usable_size(heap: &impl SharedHeap, block: *mut c_void) -> usize {
    let size = |block| keeping_errno(|| heap.size_by_address(block)).ok();
    NonNull::new(block.cast()).and_then(size).unwrap_or(0)
}

/// C's `struct mallinfo`, as newlib and picolibc have it, and glibc's `struct mallinfo2`. The
/// fields that mean nothing for this heap are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Mallinfo {
    /// The [capacity](crate::Stats::capacity).
    pub arena: usize,
    _ordblks_to_hblkhd: [usize; 4],
    /// The [peak](crate::Stats::peak). For a [`Tiered`](crate::Tiered), the sum of its heaps'.
    pub usmblks: usize,
    _fsmblks: usize,
    /// The bytes that are [used](crate::Stats::used).
    pub uordblks: usize,
    /// The bytes that are [free](crate::Stats::free).
    pub fordblks: usize,
    _keepcost: usize,
}

/// The heap's totals. Unlike `stats`, it merges nothing and takes constant time.
pub fn mallinfo(heap: &impl SharedHeap) -> Mallinfo {
    let [capacity, used, peak] = keeping_errno(|| heap.capacity_used_peak());
    Mallinfo {
        arena: capacity,
        usmblks: peak,
        uordblks: used,
        fordblks: capacity - used,
        ..Mallinfo::default()
    }
}

/// Gives empty banks back to the source, and returns whether there was one.
pub fn malloc_trim(heap: &impl SharedHeap) -> bool {
    keeping_errno(|| heap.trim_for_c()) != 0
}

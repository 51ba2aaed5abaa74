//! C's allocation functions on a heap, for linked C code.
//!
//! [`export_malloc!`](crate::export_malloc) gives them C's names. Call them directly for a library
//! that wants other names, or a table of functions.
//!
//! A pointer that is freed, interior or foreign is refused, and nothing changes. `errno` is never
//! set. Rust may use the same heap, but each language frees only its own blocks.

use core::alloc::Layout;
use core::ffi::{c_int, c_void};
use core::ptr::{self, NonNull};

use crate::repr::exposed;
use crate::{Error, SharedHeap};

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
    let block = heap.alloc_by_address(size, align);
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
        Some(block) => unsafe { heap.free_by_address(block.cast()) },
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
    let old = heap.size_by_address(start)?;
    let [Ok(old), Ok(_)] = [old, size].map(|size| Layout::from_size_align(size, ALIGN)) else {
        return Ok(ptr::null_mut());
    };
    // SAFETY: the block is live, `old` fits it, and `size` is valid and not 0. The exposed pointer
    // reaches all of it.
    Ok(unsafe { heap.realloc(exposed(start).as_ptr(), old, size) }.cast())
}

/// The bytes that `block` really has, or 0 if it is no live block.
pub fn malloc_usable_size(heap: &impl SharedHeap, block: *mut c_void) -> usize {
    let size = NonNull::new(block).and_then(|block| heap.size_by_address(block.cast()).ok());
    size.unwrap_or(0)
}

/// Exports C's allocation functions from a `static` heap, with the rules of [`c`](crate::c).
///
/// They are `malloc`, `calloc`, `realloc`, `free`, `aligned_alloc`, `memalign`, `posix_memalign`
/// and `malloc_usable_size`, and the forms such as `_malloc_r` that newlib calls internally. The
/// linker drops those that a firmware does not use.
///
/// ```no_run
/// static HEAP: pager::StaticHeap<{ 1 << 20 }> = pager::StaticHeap::new();
/// pager::export_malloc!(HEAP);
/// # fn main() {}
/// ```
///
/// C's `free` has no result, so a pointer that it or `realloc` refuses goes unnoticed unless you
/// name a function to hear of it. That function runs without the heap's lock.
///
/// ```no_run
/// # static HEAP: pager::StaticHeap<{ 1 << 20 }> = pager::StaticHeap::new();
/// pager::export_malloc!(HEAP, on_bad_pointer = |ptr, error| panic!("{ptr:p}: {error}"));
/// # fn main() {}
/// ```
///
/// On a host these replace the C library's functions for the whole process, and Rust's system
/// allocator calls them too. So the heap must not grow from `source::System`.
#[macro_export]
macro_rules! export_malloc {
    ($heap:expr $(,)?) => {
        $crate::export_malloc!($heap, on_bad_pointer = |_, _| ());
    };
    ($heap:expr, on_bad_pointer = $handler:expr $(,)?) => {
        const _: () = {
            type __Block = *mut ::core::ffi::c_void;

            // The caller's expressions stand apart from the names and the `unsafe` below.
            const __REFUSED: fn(__Block, $crate::Error) = $handler;

            #[inline(always)]
            fn __heap() -> &'static impl $crate::SharedHeap {
                &$heap
            }

            const _: () = {
                use $crate::c;

                #[unsafe(no_mangle)]
                extern "C" fn malloc(size: usize) -> __Block {
                    c::malloc(__heap(), size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn calloc(count: usize, size: usize) -> __Block {
                    c::calloc(__heap(), count, size)
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn realloc(block: __Block, size: usize) -> __Block {
                    // SAFETY: C's rules for `realloc` include that function's.
                    unsafe { c::realloc(__heap(), block, size) }.unwrap_or_else(|error| {
                        __REFUSED(block, error);
                        ::core::ptr::null_mut()
                    })
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn free(block: __Block) {
                    // SAFETY: C's rules for `free` include that function's.
                    unsafe { c::free(__heap(), block) }
                        .unwrap_or_else(|error| __REFUSED(block, error));
                }

                #[unsafe(no_mangle)]
                extern "C" fn aligned_alloc(align: usize, size: usize) -> __Block {
                    c::aligned_alloc(__heap(), align, size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn memalign(align: usize, size: usize) -> __Block {
                    aligned_alloc(align, size)
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn posix_memalign(
                    out: *mut __Block,
                    align: usize,
                    size: usize,
                ) -> ::core::ffi::c_int {
                    let block = c::posix_memalign(__heap(), align, size);
                    // SAFETY: the caller passes a place for the block.
                    block
                        .map(|block| unsafe { out.write(block) })
                        .err()
                        .unwrap_or(0)
                }

                #[unsafe(no_mangle)]
                extern "C" fn malloc_usable_size(block: __Block) -> usize {
                    c::malloc_usable_size(__heap(), block)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _malloc_r(_: __Block, size: usize) -> __Block {
                    malloc(size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _calloc_r(_: __Block, count: usize, size: usize) -> __Block {
                    calloc(count, size)
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn _realloc_r(
                    _: __Block,
                    block: __Block,
                    size: usize,
                ) -> __Block {
                    // SAFETY: the contracts are the same.
                    unsafe { realloc(block, size) }
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn _free_r(_: __Block, block: __Block) {
                    // SAFETY: the contracts are the same.
                    unsafe { free(block) }
                }

                #[unsafe(no_mangle)]
                extern "C" fn _memalign_r(_: __Block, align: usize, size: usize) -> __Block {
                    aligned_alloc(align, size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _malloc_usable_size_r(_: __Block, block: __Block) -> usize {
                    malloc_usable_size(block)
                }
            };
        };
    };
}

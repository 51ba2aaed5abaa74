//! `GlobalAlloc`, for both kinds of shared heap.
//!
//! Zeroing is left to the trait's provided method, which does it after the lock is released.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use super::{Heap, StaticHeap};
use crate::lock::Lock;
use crate::pager::Calls;
use crate::source::Source;

// SAFETY: a `Pager` hands out disjoint blocks of the size and alignment asked for.
unsafe impl<L: Lock, S: Source, const PAGE: usize> GlobalAlloc for Heap<'_, L, S, PAGE> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        alloc(self, layout)
    }

    #[inline]
    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        // SAFETY: the contracts are the same.
        unsafe { dealloc(self, ptr, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, ptr: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the contracts are the same.
        unsafe { realloc(self, ptr, layout, new_size) }
    }
}

// SAFETY: as for `Heap`.
unsafe impl<const N: usize, L: Lock, const PAGE: usize, const PARKING: usize> GlobalAlloc
    for StaticHeap<N, L, PAGE, PARKING>
{
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        alloc(self, layout)
    }

    #[inline]
    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        // SAFETY: the contracts are the same.
        unsafe { dealloc(self, ptr, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, ptr: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the contracts are the same.
        unsafe { realloc(self, ptr, layout, new_size) }
    }
}

#[inline(always)]
fn alloc<'a, const PAGE: usize>(heap: &impl Calls<'a, PAGE>, layout: Layout) -> *mut u8 {
    as_global(
        #[inline(always)]
        || heap.take(layout),
    )
}

/// # Safety
///
/// As for `GlobalAlloc::dealloc`.
#[inline(always)]
unsafe fn dealloc<'a, const PAGE: usize>(
    heap: &impl Calls<'a, PAGE>,
    ptr: *mut u8,
    layout: Layout,
) {
    // SAFETY: the caller gives up a live block of this heap, with its layout.
    without_unwinding(
        #[inline(always)]
        || unsafe { heap.give_back(NonNull::new_unchecked(ptr), layout.size()) },
    );
}

/// # Safety
///
/// As for `GlobalAlloc::realloc`.
#[inline(always)]
unsafe fn realloc<'a, const PAGE: usize>(
    heap: &impl Calls<'a, PAGE>,
    ptr: *mut u8,
    layout: Layout,
    new_size: usize,
) -> *mut u8 {
    // SAFETY: the caller passes a live block, its layout, and a size that is valid for that.
    as_global(|| unsafe {
        // This leaves out the code for a change of alignment.
        core::hint::assert_unchecked(ptr.addr() & (layout.align() - 1) == 0);
        let new = Layout::from_size_align_unchecked(new_size, layout.align());
        heap.relayout(NonNull::new_unchecked(ptr), layout.size(), new)
    })
}

#[inline(always)]
fn as_global(f: impl FnOnce() -> Option<NonNull<u8>>) -> *mut u8 {
    without_unwinding(f).map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// Runs `f`, and aborts if a source or a lock panics in it: a global allocator must not unwind.
#[inline(always)]
pub(super) fn without_unwinding<T>(f: impl FnOnce() -> T) -> T {
    struct Abort;
    impl Drop for Abort {
        fn drop(&mut self) {
            panic!("a global allocator must not unwind");
        }
    }
    let abort = Abort;
    let result = f();
    core::mem::forget(abort);
    result
}

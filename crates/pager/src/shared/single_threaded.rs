//! [`AssumeSingleThreaded`]: a global allocator with no lock.

use core::alloc::{GlobalAlloc, Layout};
use core::ops::Deref;
use core::ptr::NonNull;

use super::ByAddress;
use crate::Error;

/// Lets a heap with the [`Local`](crate::lock::Local) lock be a `static`, in a program that has
/// one thread and does not allocate in interrupt handlers.
///
/// ```standalone_crate
/// use pager::{AssumeSingleThreaded, StaticHeap, lock::Local};
///
/// #[global_allocator]
/// static HEAP: AssumeSingleThreaded<StaticHeap<{ 64 * 1024 }, Local>> =
///     // SAFETY: this program starts no thread.
///     unsafe { AssumeSingleThreaded::new(StaticHeap::new()) };
///
/// let text = String::from("no lock");
/// assert!(HEAP.stats().used >= text.len());
/// ```
#[derive(Debug)]
pub struct AssumeSingleThreaded<H>(H);

// SAFETY: the caller of `new` promised that it is never shared.
unsafe impl<H> Sync for AssumeSingleThreaded<H> {}

impl<H: GlobalAlloc> AssumeSingleThreaded<H> {
    /// Wraps `heap`.
    ///
    /// # Safety
    ///
    /// Only one thread ever uses the heap, and no interrupt or signal handler does.
    pub const unsafe fn new(heap: H) -> Self {
        Self(heap)
    }
}

impl<H> Deref for AssumeSingleThreaded<H> {
    type Target = H;

    fn deref(&self) -> &H {
        &self.0
    }
}

// SAFETY: every method forwards to an allocator.
unsafe impl<H: GlobalAlloc> GlobalAlloc for AssumeSingleThreaded<H> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the contracts are the same.
        unsafe { self.0.alloc(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        // SAFETY: the contracts are the same.
        unsafe { self.0.dealloc(ptr, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, ptr: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the contracts are the same.
        unsafe { self.0.realloc(ptr, layout, new_size) }
    }
}

impl<H: ByAddress> ByAddress for AssumeSingleThreaded<H> {
    fn holds(&self, block: NonNull<u8>) -> bool {
        self.0.holds(block)
    }

    #[inline(always)]
    fn alloc_by_address(&self, size: usize, align: usize) -> Option<NonNull<u8>> {
        self.0.alloc_by_address(size, align)
    }

    fn size_by_address(&self, block: NonNull<u8>) -> Result<usize, Error> {
        self.0.size_by_address(block)
    }

    #[inline(always)]
    unsafe fn free_by_address(&self, block: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.0.free_by_address(block) }
    }

    fn capacity_used_peak(&self) -> [usize; 3] {
        self.0.capacity_used_peak()
    }

    fn trim_for_c(&self) -> usize {
        self.0.trim_for_c()
    }
}

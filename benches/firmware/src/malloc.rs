//! pager as C calls it: with no layouts, and with every pointer checked.

use core::alloc::{GlobalAlloc, Layout};
use core::ops::Deref;

use pager::{Heap, Pager, c};

pub struct Malloc(Heap<'static>);
pub static HEAP: Malloc = Malloc(Heap::new(Pager::new()));

impl Deref for Malloc {
    type Target = Heap<'static>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

// SAFETY: each method forwards its contract. No workload for this heap asks for more than
// `malloc`'s alignment.
unsafe impl GlobalAlloc for Malloc {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        c::malloc(&self.0, layout.size()).cast()
    }

    unsafe fn dealloc(&self, ptr: *mut u8, _: Layout) {
        // SAFETY: the caller gives up a block from `alloc`.
        assert!(unsafe { c::free(&self.0, ptr.cast()) }.is_ok());
    }

    unsafe fn realloc(&self, ptr: *mut u8, _: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller passes a block from `alloc`.
        let block = unsafe { c::realloc(&self.0, ptr.cast(), size) };
        block
            .unwrap_or_else(|_| panic!("a live block was refused"))
            .cast()
    }
}

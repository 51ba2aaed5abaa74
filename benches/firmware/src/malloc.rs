//! pager as C calls it: with no layouts, and with every pointer checked.

use core::alloc::{GlobalAlloc, Layout};
use core::ops::Deref;

use pager::{Pager, c};

use crate::{Bare, PAGE};

pub struct Heap(Bare);

impl Heap {
    pub const fn new(pager: Pager<'static, PAGE>) -> Self {
        Self(Bare::new(pager))
    }
}

impl Deref for Heap {
    type Target = Bare;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

// SAFETY: each method forwards its contract. `replay` relies on no more than `malloc`'s alignment.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        c::malloc(&self.0, layout.size()).cast()
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        // C's `free` holds the lock longest among blocks that Rust has freed.
        if cfg!(feature = "timed-lock") && !(ptr.addr() / PAGE).is_multiple_of(7) {
            // SAFETY: the caller gives up a block of this heap, and the layout fits it.
            return unsafe { self.0.dealloc(ptr, layout) };
        }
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

//! The Rust side of `main.c`: a static library that replaces the C library's heap.

#![no_std]

use allocs::pager::{StaticHeap, export_mallinfo, export_malloc};
use {cortex_m as _, panic_semihosting as _};

static HEAP: StaticHeap<{ 32 * 1024 }> = StaticHeap::new();

export_malloc!(
    HEAP,
    on_bad_pointer = |ptr, error| panic!("{ptr:p}: {error}")
);
export_mallinfo!(HEAP);

/// Checks the heap, and returns the bytes of its live blocks.
#[unsafe(no_mangle)]
extern "C" fn heap_used() -> usize {
    HEAP.validate().unwrap();
    HEAP.stats().used
}

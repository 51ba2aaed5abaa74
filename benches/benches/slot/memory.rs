//! The global allocator: counts the bytes that a pool asks for, and gives spare pages back.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use allocs_benches::TableRun;

use crate::MILLION;
use crate::pools::Pool;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;
static IN_USE: AtomicUsize = AtomicUsize::new(0);

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        IN_USE.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        IN_USE.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, ptr: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        IN_USE.fetch_add(new_size.wrapping_sub(layout.size()), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.realloc(ptr, layout, new_size) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(ptr, layout) }
    }
}

/// Makes the next pool fault its pages in. Left alone, glibc keeps the pages of small blocks and
/// unmaps those of large ones, which would favour leaves over one long array.
pub(crate) fn release_spare_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// Enters the best and the worst bytes per value on the way from one to two million values, and
/// returns the worst.
pub(crate) fn bytes_per_value<P: Pool<u64>>(table: &mut TableRun<'_>) -> f64 {
    let before = IN_USE.load(Relaxed);
    let mut pool = P::default();
    let (mut best, mut worst) = (f64::MAX, 0.0_f64);
    for len in 1..=2 * MILLION {
        black_box(&mut pool).insert(len as u64);
        if len >= MILLION {
            let each = (IN_USE.load(Relaxed) - before) as f64 / len as f64;
            (best, worst) = (best.min(each), worst.max(each));
        }
    }
    table.record("at best", P::NAME, best);
    table.record("at worst", P::NAME, worst)
}

/// Enters the bytes that a pool of `len` values of `W` words holds, and returns them.
pub(crate) fn small_pool<P: Pool<[u64; W]>, const W: usize>(
    table: &mut TableRun<'_>,
    len: usize,
) -> f64 {
    let before = IN_USE.load(Relaxed);
    let mut pool = P::default();
    for _ in 0..len {
        black_box(&mut pool).insert([0; W]);
    }
    let bytes = IN_USE.load(Relaxed) - before;
    let case = format!("{len} of {} bytes", size_of::<[u64; W]>());
    table.record(&case, P::NAME, bytes as f64)
}

//! Makes a pool, inserts, removes, iterates and drops it, and then prints the image's size.
//!
//! Every image has a heap, `memcpy` and their like, so those cancel out against the baseline.

#![no_std]
#![no_main]

extern crate alloc;

mod exit;

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cortex_m_semihosting::{debug, hprintln};
use slot::Slot;

use exit::exit;

const LEN: usize = 40;

/// Calls each operation through a pointer, so that it is compiled once and in full.
fn exercise<P, const W: usize>(
    mut pool: P,
    insert: fn(&mut P, [u32; W]) -> usize,
    remove: fn(&mut P, usize) -> Option<[u32; W]>,
    sum: fn(&P) -> usize,
) {
    black_box(insert)(&mut pool, [5; W]);
    black_box(insert)(&mut pool, [7; W]);
    black_box(remove)(&mut pool, 0);
    assert!(black_box(sum)(&pool) == 1 + 7);
}

fn sum<'a, const W: usize>(items: impl Iterator<Item = (usize, &'a [u32; W])>) -> usize {
    let mut sum = 0;
    for (index, value) in items {
        sum += index + value[0] as usize;
    }
    sum
}

fn use_pool<const W: usize>() {
    if cfg!(feature = "slab") {
        exercise::<_, W>(
            slab::Slab::new(),
            |pool, value| pool.insert(value),
            |pool, index| pool.try_remove(index),
            |pool| sum(pool.iter()),
        );
    } else if cfg!(feature = "slot") {
        use_slot::<_, W, _>(Slot::new());
    } else if cfg!(feature = "fixed") {
        let mut buffer = [MaybeUninit::uninit(); Slot::<[u32; 6]>::fixed_size(LEN)];
        match Slot::fixed::<LEN>(black_box(&mut buffer)) {
            Ok(pool) => use_slot::<_, W, _>(pool),
            Err(_) => exit(debug::EXIT_FAILURE),
        }
    } else {
        // The baseline has the calls, but no pool behind them.
        exercise::<_, W>((), |_, _| 0, |_, _| None, |_| 1 + 7);
    }
}

fn use_slot<A: slot::allocator_api2::alloc::Allocator, const W: usize, const N: usize>(
    pool: Slot<[u32; W], A, N>,
) {
    exercise(
        pool,
        |pool, value| pool.insert(value),
        |pool, index| pool.remove(index),
        |pool| sum(pool.iter()),
    );
}

/// Hands out RAM that the image does not use, and takes none back.
struct Heap(AtomicUsize);

#[global_allocator]
static HEAP: Heap = Heap(AtomicUsize::new(0));

// SAFETY: no byte is handed out twice, and the few blocks end far below the stack.
unsafe impl GlobalAlloc for Heap {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let layout = black_box(layout);
        let used = self.0.fetch_add(layout.size() + layout.align(), Relaxed);
        let first = cortex_m_rt::heap_start().cast::<u8>().wrapping_add(used);
        first.wrapping_add(first.align_offset(layout.align()))
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        black_box((block, layout));
    }
}

/// Links what any firmware with a heap has.
fn link_the_basics() {
    use alloc::alloc::{alloc, alloc_zeroed, dealloc, realloc};

    black_box::<[*const (); 4]>([alloc as _, alloc_zeroed as _, dealloc as _, realloc as _]);
    black_box::<unsafe fn(*const u8, *mut u8, usize)>(core::ptr::copy_nonoverlapping);
    black_box::<unsafe fn(*const u32, *mut u32, usize)>(core::ptr::copy_nonoverlapping);
    black_box::<unsafe fn(*const u32, *mut u32, usize)>(core::ptr::copy);
    black_box::<unsafe fn(*mut u8, u8, usize)>(core::ptr::write_bytes);
    black_box::<fn(&mut [u8])>(|bytes| bytes.fill(0));
    black_box::<fn(&mut [u32])>(|words| words.fill(0));
}

unsafe extern "C" {
    /// The end of the code and constants, which start at address 0.
    static __erodata: u8;
}

#[cortex_m_rt::entry]
fn main() -> ! {
    link_the_basics();
    use_pool::<4>();
    if cfg!(feature = "second") {
        use_pool::<6>();
    }
    hprintln!("{}", (&raw const __erodata).addr());
    exit(debug::EXIT_SUCCESS)
}

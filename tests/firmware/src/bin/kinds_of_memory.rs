//! Fast RAM first, then slow RAM, and a heap for the blocks that DMA must reach.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::hint::black_box;
use core::mem::MaybeUninit;

use allocs::pager::allocator_api2::alloc::{Allocator, Layout};
use allocs::pager::{Heap, Pager, Tiered};

// Heaps of one type share their code.
static FAST: Heap = Heap::new(Pager::new());
static SLOW: Heap = Heap::new(Pager::new());
static DMA: Heap = Heap::new(Pager::new());

#[global_allocator]
static HEAP: Tiered = Tiered::new(&[&FAST, &SLOW]);

#[cortex_m_rt::entry]
fn main() -> ! {
    // On a board, these are regions of the linker script.
    static mut INTERNAL: [MaybeUninit<u8>; 2560] = [MaybeUninit::uninit(); _];
    static mut EXTERNAL: [MaybeUninit<u8>; 4096] = [MaybeUninit::uninit(); _];
    static mut REACHABLE: [MaybeUninit<u8>; 512] = [MaybeUninit::uninit(); _];
    let reachable = REACHABLE.as_ptr_range();
    FAST.add_bank(INTERNAL).unwrap();
    SLOW.add_bank(EXTERNAL).unwrap();
    DMA.add_bank(REACHABLE).unwrap();

    let spike: Vec<_> = (0..20).map(|index| Box::new([index; 240])).collect();
    assert!(
        black_box(&spike)
            .iter()
            .map(|block| block[239])
            .eq(0..20_u8)
    );
    assert!(FAST.stats().free < 240 && SLOW.stats().used > 2000);
    drop(spike);

    let small: Vec<_> = black_box((0..100_u32).map(Box::new).collect());
    assert_eq!((FAST.stats().used, SLOW.stats().used), (2000, 0));
    drop(small);

    // With the `alloc` feature, this is `allocator_api2::vec::Vec::new_in(&DMA)`.
    let layout = Layout::new::<[u32; 64]>();
    let frame = DMA.allocate(layout).unwrap().cast::<u8>();
    assert!(reachable.contains(&frame.as_ptr().cast_const().cast()));
    // SAFETY: the block is live and has this layout.
    unsafe { DMA.deallocate(frame, layout) };

    for heap in [&FAST, &SLOW, &DMA] {
        assert_eq!((heap.stats().used, heap.validate()), (0, Ok(())));
    }
    allocs_firmware::pass()
}

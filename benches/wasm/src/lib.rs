//! Grows a vector to 64 MiB on the heap that the features choose. A failed check traps.

#![no_std]

extern crate alloc;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::wasm32;
use core::hint::black_box;
use core::ptr;

const WORDS: u32 = 16 << 20;
const WASM_PAGE: usize = 1 << 16;

core::cfg_select! {
    feature = "pager" => {
        use pager::{Heap, Pager, WasmHeap, source::LinearMemory};

        #[global_allocator]
        static HEAP: WasmHeap = Heap::new(Pager::with_source(LinearMemory));
    }
    feature = "talc-extend" => {
        #[global_allocator]
        static HEAP: talc::wasm::WasmDynamicTalc = talc::wasm::new_wasm_dynamic_allocator();
    }
    _ => {
        use talc::cell::TalcSyncCell;
        use talc::wasm::{WasmBinning, WasmGrowAndClaim};

        #[global_allocator]
        static HEAP: TalcSyncCell<WasmGrowAndClaim, WasmBinning> =
            TalcSyncCell::new_wasm(WasmGrowAndClaim);
    }
}

/// Calls `doubled` after each reallocation.
fn grow(mut doubled: impl FnMut()) {
    let mut words = Vec::new();
    for word in 0..WORDS {
        let capacity = words.capacity();
        words.push(word);
        if words.capacity() != capacity {
            doubled();
        }
    }
    assert!(black_box(words).into_iter().eq(0..WORDS));
}

fn check_that_the_heap_is_empty() {
    #[cfg(feature = "pager")]
    {
        // With its map, this is more than a bank can have.
        assert!(black_box(Vec::<u8>::new().try_reserve_exact(isize::MAX as usize)).is_err());
        assert_eq!((HEAP.stats().used, HEAP.validate()), (0, Ok(())));
    }
}

#[unsafe(no_mangle)]
extern "C" fn alone() {
    grow(|| ());
    check_that_the_heap_is_empty();
}

#[unsafe(no_mangle)]
extern "C" fn among_others() {
    let mut others = Vec::new();
    grow(|| others.push(black_box(Box::new([7_u8; 100]))));
    assert!(others.into_iter().all(|other| *other == [7; 100]));
    check_that_the_heap_is_empty();
}

#[unsafe(no_mangle)]
extern "C" fn beside_another_grower() {
    let mut pages = Vec::new();
    grow(|| {
        let start = wasm32::memory_grow::<0>(1) * WASM_PAGE;
        // SAFETY: the page is new, and zero bytes are an array.
        let page = unsafe { &mut *ptr::with_exposed_provenance_mut::<[u8; WASM_PAGE]>(start) };
        page.fill(7);
        pages.push(page);
    });
    assert!(
        pages
            .into_iter()
            .all(|page| page.iter().all(|&byte| byte == 7))
    );
    check_that_the_heap_is_empty();
}

#[unsafe(no_mangle)]
extern "C" fn at_once_after_another_grower() {
    let first = black_box(Box::new(7_u8));
    wasm32::memory_grow::<0>(1);
    let words = black_box(alloc::vec![7_u32; WORDS as usize]);
    assert!(words.into_iter().all(|word| word == u32::from(*first)));
    drop(first);
    check_that_the_heap_is_empty();
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    wasm32::unreachable()
}

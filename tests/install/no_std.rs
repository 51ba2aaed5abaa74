//! A library that uses all five crates with neither `std` nor a global allocator.
#![no_std]

use core::mem::MaybeUninit;

use allocs::{blayout, pager, palloc, shm_alloc, slot};

/// Whether each crate does a little work.
#[unsafe(no_mangle)]
pub extern "C" fn all_five_work() -> bool {
    let region = shm_alloc::Region::<4096>::new();
    let shared = shm_alloc::Heap::create(&region, shm_alloc::Config::new(4096));
    let store = palloc::Store::create([0; 256], palloc::Config::new());

    blayout::size_for(1, 0, &[blayout::Request::of::<u8>()]) == Ok(1)
        && pager::Pager::<16>::fixed(&mut [MaybeUninit::uninit(); 1024]).is_ok()
        && slot::Slot::fixed::<4>(&mut [MaybeUninit::uninit(); 256])
            .is_ok_and(|mut pool| pool.try_insert(7_u8).is_ok())
        && store.is_ok_and(|mut store| store.put(b"kept").is_ok())
        && shared.is_ok_and(|heap| heap.alloc(1).is_ok())
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}

//! An image that is weighed and never run: `alloc`, `realloc` and `dealloc` of one heap, each in
//! a critical section. Without a heap it has only what any firmware has, such as `memcpy`.

#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

use heap_firmware::HEAP;

#[unsafe(no_mangle)]
extern "C" fn _start() {
    // SAFETY: nothing here is ever called.
    unsafe {
        black_box::<fn(Layout) -> *mut u8>(|layout| HEAP.alloc(layout));
        black_box::<fn(*mut u8, Layout)>(|block, layout| HEAP.dealloc(block, layout));
        black_box::<fn(*mut u8, Layout, usize) -> *mut u8>(|block, layout, size| {
            HEAP.realloc(block, layout, size)
        });
        black_box::<unsafe fn(*const u8, *mut u8, usize)>(core::ptr::copy_nonoverlapping);
        black_box::<fn(*mut u8, u8, usize)>(|to, byte, len| to.write_bytes(byte, len));
        black_box::<fn(*mut u32, u8, usize)>(|to, byte, len| to.write_bytes(byte, len));
        black_box::<fn(*mut u32, usize)>(|to, len| to.write_bytes(0, len));
        #[cfg(feature = "set-up")]
        black_box::<unsafe fn(*mut u8, usize)>(|start, len| {
            heap_firmware::set_up(&HEAP, start, len)
        });
        // Without this the compiler could prove the heap empty, and drop its code.
        black_box(&HEAP);
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

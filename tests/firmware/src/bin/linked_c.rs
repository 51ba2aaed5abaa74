//! C's allocation functions, called by their symbols as linked C code calls them.

#![no_std]
#![no_main]

use core::ffi::c_void;
use core::hint::black_box;
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use allocs::pager::{StaticHeap, export_malloc};

static HEAP: StaticHeap<4096> = StaticHeap::new();
static REFUSED: AtomicPtr<c_void> = AtomicPtr::new(null_mut());

export_malloc!(HEAP, on_bad_pointer = |ptr, _| REFUSED.store(ptr, Relaxed));

type Block = *mut c_void;

unsafe extern "C" {
    fn malloc(size: usize) -> Block;
    fn calloc(count: usize, size: usize) -> Block;
    fn realloc(block: Block, size: usize) -> Block;
    fn free(block: Block);
    fn memalign(align: usize, size: usize) -> Block;
    fn malloc_usable_size(block: Block) -> usize;
    fn _malloc_r(context: Block, size: usize) -> Block;
    fn _free_r(context: Block, block: Block);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // The compiler knows these functions, and would leave out calls whose blocks are not used.
    let malloc = black_box(malloc as unsafe extern "C" fn(usize) -> Block);
    let calloc = black_box(calloc as unsafe extern "C" fn(usize, usize) -> Block);
    let realloc = black_box(realloc as unsafe extern "C" fn(Block, usize) -> Block);
    let free = black_box(free as unsafe extern "C" fn(Block));

    // SAFETY: each block is used within its size, and only while it is live.
    unsafe {
        let text = malloc(5);
        text.cast::<[u8; 5]>().write(*b"radio");
        let zeros = calloc(10, 4);
        let text = realloc(text, 1000);
        assert_eq!(text.cast::<[u8; 5]>().read(), *b"radio");
        assert_eq!(zeros.cast::<[u32; 10]>().read(), [0; 10]);
        assert_eq!(malloc_usable_size(text), 1008);

        assert!(malloc(4096).is_null() && calloc(1 << 16, 1 << 16).is_null());
        assert!(realloc(text, usize::MAX).is_null());
        let aligned = black_box(memalign(256, 10));
        assert!(!aligned.is_null() && aligned.addr().is_multiple_of(256));

        // newlib's own functions mix these forms with the plain ones.
        free(_malloc_r(null_mut(), 0));
        _free_r(null_mut(), aligned);

        [text, zeros, null_mut()]
            .into_iter()
            .for_each(|block| free(block));
        assert!(REFUSED.load(Relaxed).is_null());
        free(zeros);
        assert_eq!(REFUSED.load(Relaxed), zeros);
    }
    assert_eq!((HEAP.stats().used, HEAP.validate()), (0, Ok(())));
    allocs_firmware::pass()
}

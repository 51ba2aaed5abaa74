//! C's functions and their rules. `tests/lua` in the workspace has the exported ones.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use pager::lock::{Auto, Local};
use pager::{Error, LocalHeap, Pager, SharedHeap, StaticHeap, Tiered, c};

use crate::support::{Held, Ledger, aligned, bytes, give_back, take};

const MAX_ALIGN: usize = if cfg!(target_arch = "arm") { 8 } else { 16 };

fn held(block: *mut c_void, size: usize) -> Held {
    Held::adopt(
        NonNull::new(block.cast()).unwrap(),
        aligned(size, MAX_ALIGN),
    )
}

fn free(heap: &impl SharedHeap, block: *mut c_void) -> Result<(), Error> {
    // SAFETY: no test uses a block after this.
    unsafe { c::free(heap, block) }
}

#[test]
fn null_and_zero_follow_the_rules() {
    static HEAP: StaticHeap<4096> = StaticHeap::new();
    assert_eq!(free(&HEAP, ptr::null_mut()), Ok(()));
    assert_eq!(c::malloc_usable_size(&HEAP, ptr::null_mut()), 0);
    // SAFETY: there is no block.
    let new = unsafe { c::realloc(&HEAP, ptr::null_mut(), 0) }.unwrap();
    let empty = [new, c::malloc(&HEAP, 0), c::calloc(&HEAP, 0, usize::MAX)];
    assert_eq!(HEAP.blocks().count(), 3);
    for block in empty {
        assert_eq!(c::malloc_usable_size(&HEAP, block), 16);
        // SAFETY: the block is not used again.
        assert_eq!(unsafe { c::realloc(&HEAP, block, 0) }, Ok(ptr::null_mut()));
    }
    assert_eq!((HEAP.stats().used, HEAP.validate()), (0, Ok(())));
}

#[test]
fn a_request_that_is_too_large_gets_null_and_loses_nothing() {
    static HEAP: StaticHeap<4096> = StaticHeap::new();
    let kept = held(c::malloc(&HEAP, 100), 100);
    let half = usize::MAX / 2;
    for size in [5000, half - 15, half, half + 1, usize::MAX - 7, usize::MAX] {
        assert!(c::malloc(&HEAP, size).is_null());
        assert!(c::aligned_alloc(&HEAP, half + 1, size).is_null());
        // SAFETY: the call fails, so the block stays live.
        let resized = unsafe { c::realloc(&HEAP, kept.ptr.as_ptr().cast(), size) };
        assert_eq!(resized, Ok(ptr::null_mut()));
    }
    assert!(c::calloc(&HEAP, half + 2, 2).is_null());
    kept.check();
    assert_eq!((HEAP.stats().used, HEAP.validate()), (112, Ok(())));
}

#[test]
fn calloc_clears_a_block_that_was_used_before() {
    static HEAP: StaticHeap<4096> = StaticHeap::new();
    let dirty = held(c::malloc(&HEAP, 120), 120).ptr.as_ptr().cast();
    free(&HEAP, dirty).unwrap();
    let block = c::calloc(&HEAP, 10, 12);
    assert_eq!(block, dirty);
    // SAFETY: the block is live and has 120 bytes.
    assert_eq!(unsafe { block.cast::<[u8; 120]>().read() }, [0; 120]);
}

#[test]
fn blocks_suit_any_c_type_even_with_the_smallest_pages() {
    static HEAP: StaticHeap<{ 1 << 15 }, Auto, { 2 * size_of::<usize>() }> = StaticHeap::new();
    for size in 1..20 {
        take(&HEAP, size);
        held(c::malloc(&HEAP, size), size);
    }
    for align in [1, 2, 64, 4096] {
        assert_eq!(
            held(c::aligned_alloc(&HEAP, align, 5), 5).address() % align,
            0
        );
    }
    for align in [0, 3, 48] {
        assert!(c::aligned_alloc(&HEAP, align, 48).is_null());
    }
}

#[test]
fn a_freed_block_is_reused_only_for_its_own_size_and_an_alignment_that_it_has() {
    let heap = &StaticHeap::<2048, Local>::new();
    let pair = [(); 2].map(|()| c::malloc(heap, 48));
    let odd = pair
        .into_iter()
        .find(|block| !block.addr().is_multiple_of(32))
        .unwrap();
    free(heap, odd).unwrap();
    assert!(c::aligned_alloc(heap, 32, 48).addr().is_multiple_of(32));
    assert_eq!(c::malloc_usable_size(heap, c::malloc(heap, 32)), 32);
    assert_eq!(c::malloc(heap, 48), odd);
}

#[test]
fn posix_memalign_tells_a_bad_alignment_from_a_full_heap() {
    let heap = &StaticHeap::<1024, Local>::new();
    let (invalid, no_memory, word) = (Err(22), Err(12), size_of::<usize>());
    for align in [0, word / 2, 3 * word] {
        assert_eq!(c::posix_memalign(heap, align, 1), invalid);
    }
    assert_eq!(c::posix_memalign(heap, word, 2000), no_memory);
    for align in [word, 128] {
        let block = c::posix_memalign(heap, align, 10).unwrap();
        assert!(held(block, 10).address().is_multiple_of(align));
    }
}

#[test]
fn a_double_free_is_refused_beside_rusts_parked_blocks() {
    static HEAP: StaticHeap<8192> = StaticHeap::new();
    for parked in [0, 1, 20] {
        let block = c::malloc(&HEAP, 48);
        let others: Vec<_> = (0..parked).map(|_| take(&HEAP, 48)).collect();
        others.into_iter().for_each(|held| give_back(&HEAP, held));
        assert_eq!(
            free(&HEAP, block.wrapping_byte_add(16)),
            Err(Error::NotAllocated)
        );
        assert_eq!(free(&HEAP, block), Ok(()));
        assert_eq!(free(&HEAP, block), Err(Error::NotAllocated));
        // SAFETY: no live block starts there.
        let resized = unsafe { c::realloc(&HEAP, block, 9) };
        assert_eq!(resized, Err(Error::NotAllocated));
        assert_eq!(c::malloc_usable_size(&HEAP, block), 0);
        HEAP.validate().unwrap();
    }
}

#[test]
fn a_freed_block_is_live_again_once_it_is_reused() {
    fn reuse(heap: &impl SharedHeap) {
        let blocks = [(); 9].map(|()| c::malloc(heap, 20));
        for _ in 0..2 {
            blocks
                .into_iter()
                .for_each(|block| free(heap, block).unwrap());
            for block in blocks.into_iter().rev() {
                assert_eq!(c::malloc_usable_size(heap, block), 0);
                assert_eq!(held(c::malloc(heap, 20), 20).address(), block.addr());
                assert_eq!(c::malloc_usable_size(heap, block), 32);
            }
        }
    }
    reuse(&StaticHeap::<1024, Local, 16>::new());
    reuse(&StaticHeap::<1024, Local, 32>::new());
}

#[test]
fn realloc_keeps_every_usable_byte_across_heaps() {
    static FAST: StaticHeap<2048> = StaticHeap::new();
    static SLOW: StaticHeap<8192> = StaticHeap::new();
    static HEAP: Tiered = Tiered::new(&[&FAST, &SLOW]);
    let old = c::malloc(&HEAP, 100);
    let mut kept = held(old, c::malloc_usable_size(&HEAP, old));
    // SAFETY: only the new block is used afterwards.
    let new = unsafe { c::realloc(&HEAP, old, 4000) }.unwrap();
    kept.moved(NonNull::new(new.cast()).unwrap(), bytes(4000));
    assert_eq!(
        (free(&HEAP, old), free(&HEAP, new)),
        (Err(Error::NotAllocated), Ok(()))
    );
    assert_eq!((FAST.stats().used, SLOW.stats().used), (0, 0));
}

#[test]
fn mallinfo_sums_the_heaps_and_counts_parked_blocks_as_free() {
    static FAST: StaticHeap<2048> = StaticHeap::new();
    static SLOW: StaticHeap<8192> = StaticHeap::new();
    static HEAP: Tiered = Tiered::new(&[&FAST, &SLOW]);
    let [freed, _, _] = [100, 16, 4000].map(|size| c::malloc(&HEAP, size));
    free(&HEAP, freed).unwrap();
    let info = c::mallinfo(&HEAP);
    let capacity = FAST.stats().capacity + SLOW.stats().capacity;
    assert_eq!(
        [info.arena, info.uordblks, info.fordblks, info.usmblks],
        [capacity, 4016, capacity - 4016, 4128]
    );
    assert!(!c::malloc_trim(&HEAP));
}

#[test]
fn malloc_trim_says_whether_it_gave_a_bank_back() {
    let source = Ledger::new(|demand| Some(demand.least));
    let heap = LocalHeap::<_>::new(Pager::with_source(&source));
    let block = c::malloc(&heap, 100);
    assert!(!c::malloc_trim(&heap));
    free(&heap, block).unwrap();
    assert!(c::malloc_trim(&heap));
    assert_eq!(source.lent.get(), 0);
}

#[test]
#[cfg(all(feature = "std", target_os = "linux"))]
#[cfg_attr(miri, ignore = "makes system calls")]
fn errno_stays_as_it_was_though_the_lock_sets_it() {
    /// Makes a system call that fails, as a mutex may when it waits.
    struct Noisy(Local);

    // SAFETY: the type is not `Sync`.
    unsafe impl pager::lock::Lock for Noisy {
        const INIT: Self = Self(Local::INIT);

        fn with<T>(&self, f: impl FnOnce() -> T) -> T {
            std::fs::metadata("").unwrap_err();
            self.0.with(f)
        }
    }

    let heap = &StaticHeap::<1024, Noisy>::new();
    let before = std::fs::metadata("/dev/null/x").unwrap_err();
    // SAFETY: only the new block is used afterwards.
    let block = unsafe { c::realloc(heap, c::calloc(heap, 1, 1), 100) }.unwrap();
    assert_eq!(c::malloc_usable_size(heap, block), 112);
    assert_eq!(c::mallinfo(heap).uordblks, 112);
    free(heap, block).unwrap();
    assert_eq!(std::io::Error::last_os_error().kind(), before.kind());
}

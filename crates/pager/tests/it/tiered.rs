//! Several heaps as one allocator.

use std::alloc::GlobalAlloc;

use pager::{Heap, Pager, StaticHeap, Tiered};

use crate::support::{bytes, give_back, resize, take, try_take};

#[test]
fn blocks_return_to_the_first_heap_after_a_spike() {
    static FAST: StaticHeap<4096> = StaticHeap::new();
    static SLOW: StaticHeap<{ 1 << 15 }> = StaticHeap::new();
    static HEAP: Tiered = Tiered::new(&[&FAST, &SLOW]);

    let spike: Vec<_> = (0..60).map(|_| take(&HEAP, 256)).collect();
    assert!(FAST.stats().free < 256);
    assert_eq!(FAST.stats().used + SLOW.stats().used, 60 * 256);
    spike.into_iter().for_each(|held| give_back(&HEAP, held));
    let small: Vec<_> = (0..100).map(|_| take(&HEAP, 32)).collect();
    assert_eq!((FAST.stats().used, SLOW.stats().used), (3200, 0));
    small.into_iter().for_each(|held| give_back(&HEAP, held));
    assert!(try_take(&HEAP, bytes(1 << 15)).is_none());
    assert_eq!((FAST.validate(), SLOW.validate()), (Ok(()), Ok(())));
}

#[test]
fn a_block_moves_to_another_heap_only_when_its_own_is_full() {
    static FAST: StaticHeap<4096> = StaticHeap::new();
    static SLOW: StaticHeap<8192> = StaticHeap::new();
    static HEAP: Tiered = Tiered::new(&[&FAST, &SLOW]);
    let used = || (FAST.stats().used, SLOW.stats().used);

    let mut held = take(&HEAP, 160);
    for (size, expected) in [(3200, (3200, 0)), (6400, (0, 6400)), (160, (0, 160))] {
        assert!(resize(&HEAP, &mut held, size));
        assert_eq!(used(), expected);
    }
    assert!(!resize(&HEAP, &mut held, 9000));
    take(&SLOW, 7680);
    assert!(resize(&HEAP, &mut held, 1600));
    assert_eq!(used(), (1600, 7680));
}

#[test]
fn a_heap_inside_a_block_of_another_keeps_its_own_blocks() {
    static OUTER: StaticHeap<8192> = StaticHeap::new();
    static INNER: Heap = Heap::new(Pager::new());
    static HEAP: Tiered = Tiered::new(&[&OUTER, &INNER]);

    // SAFETY: the block is never freed or used otherwise.
    unsafe { INNER.add_region(OUTER.alloc(bytes(7680)), 7680) }.unwrap();
    let held = take(&HEAP, 1024);
    assert_eq!(INNER.stats().used, 1024);
    give_back(&HEAP, held);
    assert_eq!((OUTER.stats().used, INNER.stats().used), (7680, 0));
    assert_eq!((OUTER.validate(), INNER.validate()), (Ok(()), Ok(())));
}

#[test]
fn without_heaps_every_request_is_refused() {
    let heap = Tiered::new(&[]);
    assert!(try_take(&heap, bytes(1)).is_none());
    assert_eq!(format!("{heap:?}"), "Tiered { heaps: 0 }");
}

//! Heaps behind locks, and the allocator traits.

use std::alloc::GlobalAlloc;
use std::cell::Cell;
use std::ptr::NonNull;

use pager::lock::{Auto, Local, Lock, Spin};
use pager::source::{Demand, Source};
use pager::{Error, Heap, LocalHeap, Pager, StaticHeap};

use crate::support::{Ledger, buffer, bytes, give_back, resize, scaled, take};

fn threads_share_a_heap<L: Lock + Sync>() {
    let mut memory = buffer(1 << 16);
    let heap: Heap<L> = Heap::new(Pager::fixed(&mut memory).unwrap());
    let work = || {
        for round in 1..scaled(3000, 20) {
            let [mut grown, other] = [round % 90 + 1, 40].map(|size| take(&heap, size));
            assert!(resize(&heap, &mut grown, 200));
            give_back(&heap, grown);
            give_back(&heap, other);
        }
    };
    std::thread::scope(|scope| drop([(); 4].map(|()| scope.spawn(work))));
    heap.validate().unwrap();
    assert_eq!(heap.into_inner().stats().used, 0);
}

#[test]
fn every_thread_safe_lock_excludes_threads() {
    threads_share_a_heap::<Auto>();
    threads_share_a_heap::<Spin>();
    #[cfg(feature = "critical-section")]
    threads_share_a_heap::<pager::lock::CriticalSection>();
    #[cfg(feature = "lock_api")]
    threads_share_a_heap::<pager::lock::LockApi<spin::mutex::SpinMutex<()>>>();
    #[cfg(feature = "lock_api_05")]
    threads_share_a_heap::<pager::lock::LockApi05<spinning_top::RawSpinlock>>();
}

#[cfg(feature = "critical-section")]
#[test]
fn the_default_lock_of_a_host_ignores_the_critical_section_feature() {
    static HEAP: StaticHeap<1024> = StaticHeap::new();
    let (sender, receiver) = std::sync::mpsc::channel();
    let thread = critical_section::with(|_| {
        let thread = std::thread::spawn(move || sender.send(HEAP.stats().used));
        assert_eq!(
            receiver.recv_timeout(std::time::Duration::from_secs(20)),
            Ok(0)
        );
        thread
    });
    thread.join().unwrap().unwrap();
}

#[test]
fn the_statistics_of_a_settled_heap_take_the_lock_once() {
    thread_local!(static HOLDS: Cell<u32> = const { Cell::new(0) });
    struct Counting(Local);
    // SAFETY: the type is not `Sync`.
    unsafe impl Lock for Counting {
        const INIT: Self = Self(Local::INIT);

        fn with<T>(&self, f: impl FnOnce() -> T) -> T {
            HOLDS.set(HOLDS.get() + 1);
            self.0.with(f)
        }
    }
    static OWN: pager::AssumeSingleThreaded<StaticHeap<1024, Counting>> =
        // SAFETY: only this test uses it.
        unsafe { pager::AssumeSingleThreaded::new(StaticHeap::new()) };

    assert!(OWN.stats().capacity > 0);
    assert_eq!(HOLDS.get(), 1);
    Heap::<Counting>::new(Pager::new()).stats();
    assert_eq!(HOLDS.get(), 2);
}

#[test]
fn a_source_that_calls_its_own_heap_is_turned_away() {
    thread_local!(static HEAP: LocalHeap<'static, Meddler> = const {
        Heap::new(Pager::with_source(Meddler))
    });
    struct Meddler;
    // SAFETY: it hands out nothing.
    unsafe impl Source for Meddler {
        fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
            HEAP.with(|heap| {
                assert_eq!(heap.validate(), Err(Error::Reentered));
                // SAFETY: the size is not zero.
                assert!(unsafe { heap.alloc(demand.layout) }.is_null());
            });
            None
        }

        unsafe fn release(&mut self, _: NonNull<[u8]>) {}
    }
    HEAP.with(|heap| {
        // SAFETY: the size is not zero.
        assert!(unsafe { heap.alloc(bytes(8)) }.is_null());
        assert_eq!(heap.stats().failures, 1);
    });
}

#[test]
fn a_static_heap_that_moved_never_points_to_its_old_place() {
    let heap = StaticHeap::<1024, Local>::new();
    take(&heap, 100);
    let moved = Box::new(heap);
    let offset = take(&*moved, 100).address() - (&raw const *moved).addr();
    assert!(offset < size_of_val(&*moved));
}

#[test]
fn a_static_heap_that_moved_away_and_back_keeps_its_blocks() {
    let mut heap = StaticHeap::<1024, Local>::new();
    let first = take(&heap, 100).address();
    let away = Box::new(heap);
    heap = *away;
    assert_eq!(take(&heap, 100).address(), first + 112);
}

#[test]
fn a_static_heap_too_small_for_a_page_is_empty() {
    static HEAP: StaticHeap<0> = StaticHeap::new();
    // SAFETY: the size is not zero.
    assert!(unsafe { HEAP.alloc(bytes(1)) }.is_null());
    assert_eq!(HEAP.stats().capacity, 0);
}

#[test]
fn the_checked_calls_work_through_the_lock() {
    static HEAP: StaticHeap<4096> = StaticHeap::new();
    HEAP.set_parking(0);
    let mut held = take(&HEAP, 20);
    // SAFETY: only the latest pointer is used, and none after the block is freed.
    unsafe {
        held.moved(HEAP.realloc_ptr(held.ptr, bytes(300)).unwrap(), bytes(300));
        held.moved(
            HEAP.realloc_in_place(held.ptr, held.layout, 60).unwrap(),
            bytes(60),
        );
        assert_eq!(HEAP.usable_size(held.ptr), Ok(64));
        assert!(HEAP.page_map().to_string().contains(" [==]."));
        assert_eq!(HEAP.free_ptr(held.ptr), Ok(()));
        assert_eq!(HEAP.free_ptr(held.ptr), Err(Error::NotAllocated));
    }
}

#[test]
fn the_block_iterator_survives_changes_between_its_steps() {
    let mut memory = buffer(4096);
    let heap: LocalHeap = Heap::new(Pager::fixed(&mut memory).unwrap());
    let [first, second, third] = [32; 3].map(|size| take(&heap, size));
    let mut blocks = heap.blocks().map(|block| block.ptr);
    assert_eq!(blocks.next(), Some(first.ptr));
    let start = first.ptr;
    give_back(&heap, first);
    give_back(&heap, second);
    heap.stats();
    // The new block covers the place where the iterator stands.
    assert_eq!(take(&heap, 64).ptr, start);
    assert_eq!(blocks.collect::<Vec<_>>(), [third.ptr]);
}

#[test]
fn a_loop_over_the_blocks_that_allocates_does_not_chase_its_own_blocks() {
    let mut memory = buffer(1 << 14);
    let (low, high) = memory.split_at_mut(4096);
    let heap: LocalHeap = Heap::new(Pager::fixed(low).unwrap());
    heap.add_bank(high).unwrap();
    let kept = [32, 32, 5000].map(|size| take(&heap, size).ptr);
    let mut blocks = heap.blocks();
    let seen = blocks.by_ref().map(|block| (block.ptr, take(&heap, 32)).0);
    assert_eq!(seen.collect::<Vec<_>>(), kept);
    assert_eq!(blocks.next(), None);

    // Here each step adds a bank.
    let source = Ledger::new(|demand| Some(demand.least));
    let heap: LocalHeap<_> = Heap::new(Pager::with_source(&source));
    take(&heap, 500);
    let steps = heap.blocks().map(|_| take(&heap, 500));
    assert_eq!(steps.take(100).count(), 1);
}

#[cfg(feature = "allocator-api2")]
mod allocator {
    use allocator_api2::alloc::Allocator;
    use allocator_api2::{boxed::Box, vec::Vec};

    use super::*;
    use crate::support::{Held, aligned};

    #[test]
    fn collections_live_on_a_heap() {
        static HEAP: StaticHeap<{ 1 << 17 }> = StaticHeap::new();
        let mut squares = hashbrown::HashMap::new_in(&HEAP);
        let mut list = Vec::new_in(&HEAP);
        for number in 0..scaled(1000, 30) as u32 {
            squares.insert(number, Box::new_in(number * number, &HEAP));
            list.push(number);
        }
        list.truncate(10);
        list.shrink_to_fit();
        assert_eq!(list.iter().map(|number| *squares[number]).sum::<u32>(), 285);
        assert!(list.try_reserve(1 << 17).is_err());
        drop((squares, list));
        assert_eq!(HEAP.stats().used, 0);
    }

    #[test]
    fn a_block_can_change_its_alignment_and_pass_through_size_zero() {
        let mut memory = buffer(1 << 14);
        memory.fill(std::mem::MaybeUninit::new(0xff));
        let heap: LocalHeap = Heap::new(Pager::fixed(&mut memory).unwrap());
        let [none, small, large, less] =
            [(0, 64), (10, 1), (300, 256), (20, 4096)].map(|(size, align)| aligned(size, align));
        let empty = heap.allocate(none).unwrap().cast::<u8>();
        assert_eq!((empty.addr().get() % 64, heap.stats().used), (0, 0));
        // SAFETY: each call gets the pointer and the layout of the one before.
        unsafe {
            let mut held = Held::adopt(heap.grow(empty, none, small).unwrap().cast(), small);
            let grown = heap.grow_zeroed(held.ptr, small, large).unwrap();
            assert_eq!(grown.as_ref()[10..], [0; 290]);
            held.moved(grown.cast(), large);
            held.moved(heap.shrink(held.ptr, large, less).unwrap().cast(), less);
            heap.deallocate(heap.shrink(held.ptr, less, none).unwrap().cast(), none);
        }
        assert_eq!(heap.stats().used, 0);
        heap.validate().unwrap();
    }
}

#[cfg(feature = "allocator-api2-04")]
#[test]
fn the_current_allocator_api_is_served_and_re_exported() {
    use pager::allocator_api2_04::alloc::Allocator;

    static HEAP: StaticHeap<4096> = StaticHeap::new();
    let block = Allocator::allocate(&&HEAP, bytes(100)).unwrap();
    assert_eq!((block.len(), HEAP.stats().used), (100, 112));
    // SAFETY: the block is live and has this layout.
    unsafe { Allocator::deallocate(&&HEAP, block.cast(), bytes(100)) };
    assert_eq!(HEAP.stats().used, 0);
}

#[test]
fn a_static_heap_can_start_without_parking() {
    static OWN: StaticHeap<4096, Auto, 16, 0> = StaticHeap::new();
    static LENT: Heap = Heap::new(Pager::new().with_parking(0));
    static mut MEMORY: [u8; 4096] = [0; 4096];

    fn merges_at_once(heap: &impl GlobalAlloc) {
        let blocks = [48; 2].map(|size| take(heap, size));
        let first = blocks[0].address();
        blocks.into_iter().for_each(|held| give_back(heap, held));
        assert_eq!(take(heap, 48).address(), first);
    }
    // SAFETY: nothing else uses the memory.
    unsafe { LENT.add_region((&raw mut MEMORY).cast(), 4096) }.unwrap();
    merges_at_once(&OWN);
    merges_at_once(&LENT);
}

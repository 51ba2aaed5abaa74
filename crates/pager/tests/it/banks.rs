//! Growing from a source, and giving banks back.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;

use pager::source::{Demand, Source};
use pager::{Error, Pager};

use crate::support::{Held, Ledger, aligned, buffer, bytes, scaled};

fn preferred(demand: Demand) -> Option<usize> {
    Some(demand.preferred)
}

#[test]
fn the_least_bank_serves_its_request_after_one_call() {
    for align in [1, 16, 32, 4096] {
        for size in (0..3000)
            .step_by(scaled(7, 999))
            .chain([scaled(1 << 20, 5000)])
        {
            let source = Ledger::new(|demand| Some(demand.least));
            let mut heap = Pager::<16, _>::with_source(&source);
            let layout = aligned(size, align);
            Held::try_new(&mut heap, layout).unwrap().free(&mut heap);
            assert_eq!(source.calls(), 1);
            assert_eq!(source.demands.borrow()[0].layout, layout);
            drop(heap);
            assert_eq!(source.lent.get(), 0);
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn banks_double_and_blocks_stay_where_they_are() {
    let source = Ledger::new(preferred);
    let mut heap = Pager::<16, _>::with_source(&source);
    let blocks: Vec<_> = (0..4000).map(|_| Held::new(&mut heap, 1000)).collect();
    assert!((2..=11).contains(&source.calls()));
    assert_eq!(heap.stats().banks, source.calls());
    blocks.into_iter().for_each(|held| held.free(&mut heap));
    let lent = source.lent.get();
    assert_eq!(heap.trim(), lent);
    assert_eq!((source.lent.get(), heap.stats().capacity), (0, 0));
}

#[test]
fn a_source_that_fails_leaves_the_old_block_valid() {
    let source = Ledger::new(|demand| Some(demand.least));
    let mut heap = Pager::<16, _>::with_source(&source);
    let mut held = Held::new(&mut heap, 500);
    source.supply.set(|_| None);
    assert_eq!(held.realloc(&mut heap, 5000), Err(Error::OutOfMemory));
    assert_eq!((source.calls(), heap.stats().failures), (2, 1));
    source.supply.set(preferred);
    held.realloc(&mut heap, 5000).unwrap();
    held.free(&mut heap);
}

#[test]
fn a_source_that_panics_leaves_the_heap_whole() {
    struct Clumsy<'l>(&'l Ledger);
    // SAFETY: it forwards to a source.
    unsafe impl Source for Clumsy<'_> {
        fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
            self.0.acquire(demand)
        }

        unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
            // SAFETY: the contracts are the same.
            unsafe { self.0.release(buffer) };
            panic!("release");
        }
    }
    let source = Ledger::new(|demand| Some(demand.least));
    let mut heap = Pager::<16, _>::with_source(Clumsy(&source));
    let [mut kept, spare] = [500; 2].map(|size| Held::new(&mut heap, size));
    source.supply.set(|_| panic!("acquire"));
    catch_unwind(AssertUnwindSafe(|| kept.realloc(&mut heap, 5000))).unwrap_err();
    spare.free(&mut heap);
    catch_unwind(AssertUnwindSafe(|| heap.trim())).unwrap_err();
    heap.validate().unwrap();
    kept.check();
    assert_eq!((heap.stats().banks, heap.stats().used), (1, 512));
    // The drop that follows the panic must not release the bank again.
    catch_unwind(AssertUnwindSafe(|| heap.shutdown())).unwrap_err();
    assert_eq!(source.lent.get(), 0);
}

#[test]
fn the_largest_page_size_overflows_nothing() {
    const PAGE: usize = 1 << (usize::BITS - 8);
    let (source, mut memory) = (Ledger::new(|_| None), buffer(4096));
    let mut heap = Pager::<PAGE, _>::with_source(&source);
    assert_eq!(heap.add_bank(&mut memory), Err(Error::TooSmall));
    let half = 1 << (usize::BITS - 1);
    for layout in [
        bytes(0),
        bytes(half - 1),
        aligned(0, half),
        aligned(1, half / 2),
    ] {
        assert_eq!(heap.alloc(layout), Err(Error::OutOfMemory));
    }
    assert_eq!(source.calls(), 2);
    heap.validate().unwrap();
}

#[test]
fn a_bank_that_is_short_or_passes_the_limit_goes_straight_back() {
    let supplies: [fn(Demand) -> _; 3] = [|_| Some(0), |d| Some(d.least - 1), |_| Some(9001)];
    for supply in supplies {
        let source = Ledger::new(supply);
        let mut heap = Pager::<16, _>::with_source(&source).with_limit(9000);
        assert_eq!(heap.alloc(bytes(100)), Err(Error::OutOfMemory));
        assert_eq!((source.calls(), source.lent.get()), (1, 0));
    }
}

#[test]
fn the_limit_is_used_up_but_never_passed() {
    let source = Ledger::new(preferred);
    let mut heap = Pager::<16, _>::with_source(&source).with_limit(300_000);
    let blocks: Vec<_> =
        std::iter::from_fn(|| Held::try_new(&mut heap, bytes(1024)).ok()).collect();
    assert_eq!(source.lent.get(), 300_000);
    assert_eq!(source.calls(), heap.stats().banks);
    assert!(blocks.len() > 275);

    // No bank is this large, but the empty ones can be traded for one that is.
    blocks.into_iter().for_each(|held| held.free(&mut heap));
    Held::new(&mut heap, 250_000).free(&mut heap);
    assert!(source.lent.get() <= 300_000);
}

#[test]
fn growth_within_the_limit_keeps_empty_banks() {
    let bytes_taken = |limit| {
        let source = Ledger::new(|demand| Some(demand.least));
        let mut heap = Pager::<16, _>::with_source(&source).with_limit(limit);
        Held::new(&mut heap, 1000).free(&mut heap);
        Held::new(&mut heap, 2000);
        assert_eq!(heap.stats().banks, 2);
        source.lent.get()
    };
    let exact = bytes_taken(usize::MAX);
    assert_eq!(bytes_taken(exact), exact);
}

#[test]
fn a_request_that_no_bank_could_hold_never_reaches_the_source() {
    let source = Ledger::new(preferred);
    let mut heap = Pager::<16, _>::with_source(&source);
    for layout in [
        bytes(isize::MAX as usize),
        aligned(0, 1 << (usize::BITS - 1)),
    ] {
        assert_eq!(heap.alloc(layout), Err(Error::OutOfMemory));
    }
    assert_eq!(source.calls(), 0);
}

#[test]
fn trim_keeps_banks_in_use_and_the_callers_buffers() {
    let (source, mut memory) = (Ledger::new(|demand| Some(demand.least)), buffer(300));
    let mut heap = Pager::<16, _>::with_source(&source);
    heap.add_bank(&mut memory).unwrap();
    let [first, second, third] = [1000; 3].map(|size| Held::new(&mut heap, size));
    assert_eq!(heap.trim(), 0);
    second.free(&mut heap);
    assert_eq!(heap.trim(), source.demands.borrow()[1].least);
    assert_eq!(heap.stats().banks, 3);
    heap.validate().unwrap();
    first.check();
    third.check();
    assert_eq!(
        heap.shutdown()
            .map(|buffer| buffer.len())
            .collect::<Vec<_>>(),
        [300]
    );
    assert_eq!(source.lent.get(), 0);
}

#[test]
fn a_heap_grows_from_another_and_settles_for_a_smaller_bank() {
    static PARENT: pager::StaticHeap<3000> = pager::StaticHeap::new();
    let mut heap = Pager::<16, _>::with_source(&PARENT);
    Held::new(&mut heap, 1000).check();
    assert!(PARENT.stats().used > 1000);
    assert_eq!(heap.alloc(bytes(2500)), Err(Error::OutOfMemory));
    drop(heap);
    assert_eq!(PARENT.stats().used, 0);
}

#[cfg(feature = "alloc")]
#[test]
fn a_heap_grows_from_the_global_allocator() {
    let mut heap = Pager::<16, _>::with_source(pager::source::Global);
    Held::new(&mut heap, 100_000).free(&mut heap);
    assert!(heap.trim() > 100_000);
}

#[test]
fn a_block_of_the_heap_is_refused_as_a_bank() {
    let mut memory = buffer(8192);
    let base = memory.as_mut_ptr().cast::<u8>();
    let mut heap = Pager::<16>::new();
    // SAFETY: the regions lie in the buffer. One that shares a byte with a bank is never touched.
    unsafe {
        heap.add_region(base.add(2048), 4096).unwrap();
        let block = heap.alloc(bytes(1024)).unwrap();
        assert_eq!(heap.add_region(block.as_ptr(), 1024), Err(Error::Overlap));
        for (start, len) in [(0, 2049), (6143, 2049), (0, 8192), (2048, 4096)] {
            assert_eq!(heap.add_region(base.add(start), len), Err(Error::Overlap));
        }
        heap.add_region(base, 2048).unwrap();
        heap.add_region(base.add(6144), 2048).unwrap();
    }
    assert_eq!(heap.stats().banks, 3);
    heap.validate().unwrap();
}

#[test]
fn a_source_that_offers_a_block_of_the_heap_gets_it_back() {
    struct Nested<'c>(&'c Cell<Option<NonNull<[u8]>>>);
    // SAFETY: the buffer is a live block that nothing else uses.
    unsafe impl Source for Nested<'_> {
        fn acquire(&mut self, _: Demand) -> Option<NonNull<[u8]>> {
            self.0.take()
        }

        unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
            self.0.set(Some(buffer));
        }
    }
    let (spare, mut memory) = (Cell::new(None), buffer(4096));
    let mut heap = Pager::<16, _>::with_source(Nested(&spare));
    heap.add_bank(&mut memory).unwrap();
    let held = Held::new(&mut heap, 3500);
    spare.set(Some(NonNull::slice_from_raw_parts(held.ptr, 3500)));
    assert_eq!(heap.alloc(bytes(1000)), Err(Error::OutOfMemory));
    assert!(spare.get().is_some());
    held.free(&mut heap);
    heap.validate().unwrap();
}

#[test]
fn empty_banks_go_back_before_a_request_is_refused() {
    static PARENT: pager::StaticHeap<{ 1 << 15 }> = pager::StaticHeap::new();
    let mut heap = Pager::<16, _>::with_source(&PARENT);
    Held::new(&mut heap, 15_000).free(&mut heap);
    Held::new(&mut heap, 20_000).free(&mut heap);
    assert_eq!((heap.stats().banks, heap.stats().failures), (1, 0));
}

#[test]
fn a_request_that_can_never_succeed_leaves_empty_banks_alone() {
    let source = Ledger::new(|demand| Some(demand.least));
    let mut heap = Pager::<16, _>::with_source(&source).with_limit(5000);
    Held::new(&mut heap, 1000).free(&mut heap);
    for size in [5000, isize::MAX as usize] {
        assert_eq!(heap.alloc(bytes(size)), Err(Error::OutOfMemory));
    }
    assert_eq!((heap.stats().banks, heap.stats().failures), (1, 2));
}

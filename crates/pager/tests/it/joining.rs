//! A source that moves a boundary, whose buffers extend one bank.

use pager::{Error, Pager};

use crate::support::{Break, Held, buffer, bytes, scaled};

#[test]
fn the_last_block_grows_in_place_with_its_bank() {
    let most = scaled(1 << 20, 1 << 13);
    let mut memory = buffer(2 * most);
    let source = Break::new(&mut memory);
    let mut heap = Pager::<16, _>::with_source(&source);
    let mut held = Held::new(&mut heap, 16);
    let address = held.address();
    while held.layout.size() < most {
        held.realloc(&mut heap, 2 * held.layout.size()).unwrap();
        heap.validate().unwrap();
    }
    assert_eq!((held.address(), heap.stats().banks), (address, 1));
    assert!(source.used.get() < most + most / 16);
    held.free(&mut heap);
    assert_eq!(heap.trim(), 0);
    drop(heap);
    assert_eq!(source.lent.get(), 0);
}

#[test]
fn a_buffer_that_lies_elsewhere_starts_a_new_bank() {
    let mut memory = buffer(1 << 15);
    let source = Break::new(&mut memory);
    let mut heap = Pager::<16, _>::with_source(&source);
    let mut held = Held::new(&mut heap, 4000);
    source.gap.set(100);
    held.realloc(&mut heap, 5000).unwrap();
    assert_eq!(heap.stats().banks, 2);
    Held::new(&mut heap, 9000);
    assert_eq!((heap.stats().banks, heap.stats().failures), (2, 0));
    held.check();
    heap.validate().unwrap();
}

#[test]
fn a_block_that_no_bank_can_hold_does_not_move_the_boundary() {
    let mut memory = buffer(1 << 14);
    let source = Break::new(&mut memory);
    let mut heap = Pager::<16, _>::with_source(&source);
    Held::new(&mut heap, 10_000).free(&mut heap);
    // The free pages would bring what is lacking just within the largest buffer.
    let size = isize::MAX as usize / 65 * 64 + 4000;
    assert_eq!(heap.alloc(bytes(size)), Err(Error::OutOfMemory));
    let demands = source.demands.borrow();
    assert!(demands.iter().all(|demand| demand.least < 1 << 20));
}

#[test]
fn a_joining_source_is_asked_for_an_eighth_more() {
    let mut memory = buffer(1 << 20);
    let source = Break::new(&mut memory);
    let mut heap = Pager::<16, _>::with_source(&source);
    heap.alloc(bytes(800_000)).unwrap();
    let taken = source.used.get();
    heap.alloc(bytes(1000)).unwrap();
    assert_eq!(source.demands.borrow().last().unwrap().preferred, taken / 8);
}

#[test]
fn the_limit_and_the_end_of_memory_are_refusals() {
    for limit in [6000, usize::MAX] {
        let mut memory = buffer(8192);
        let source = Break::new(&mut memory);
        let mut heap = Pager::<16, _>::with_source(&source).with_limit(limit);
        let mut held = Held::new(&mut heap, 4000);
        assert_eq!(held.realloc(&mut heap, 8192), Err(Error::OutOfMemory));
        assert_eq!(heap.alloc(bytes(4200)), Err(Error::OutOfMemory));
        held.realloc(&mut heap, 5000).unwrap();
        assert!(source.used.get() <= limit);
        heap.validate().unwrap();
    }
}

#[test]
fn the_last_block_moves_to_free_space_before_the_boundary_does() {
    let mut memory = buffer(1 << 15);
    let source = Break::new(&mut memory);
    let mut heap = Pager::<16, _>::with_source(&source);
    Held::new(&mut heap, 10_000).free(&mut heap);
    let parked: Vec<_> = (0..300).map(|_| Held::new(&mut heap, 16)).collect();
    Held::new(&mut heap, 16);
    let rest = heap.stats().free;
    Held::new(&mut heap, rest - 512);
    let mut last = Held::new(&mut heap, 512);
    parked.into_iter().for_each(|held| held.free(&mut heap));
    let used = source.used.get();
    last.realloc(&mut heap, 3000).unwrap();
    assert_eq!(source.used.get(), used);
}

#[test]
fn the_last_block_moves_to_a_run_just_before_it_that_is_just_long_enough() {
    let mut memory = buffer(1 << 15);
    let source = Break::new(&mut memory);
    let mut heap = Pager::<16, _>::with_source(&source);
    Held::new(&mut heap, 10_000).free(&mut heap);
    let rest = heap.stats().free;
    Held::new(&mut heap, rest - 4096 - 512);
    let parked: Vec<_> = (0..256).map(|_| Held::new(&mut heap, 16)).collect();
    let mut last = Held::new(&mut heap, 512);
    let (used, start) = (source.used.get(), parked[0].address());
    parked.into_iter().for_each(|held| held.free(&mut heap));
    last.realloc(&mut heap, 4096).unwrap();
    assert_eq!((source.used.get(), last.address()), (used, start));
}

#[test]
fn a_buffer_that_lies_elsewhere_is_extended_by_what_it_lacks() {
    let size = 140 << 10;
    for by_realloc in [false, true] {
        let mut memory = buffer(160 << 10);
        let source = Break::new(&mut memory);
        let mut heap = Pager::<16, _>::with_source(&source);
        Held::new(&mut heap, 4000).free(&mut heap);
        let mut held = Held::new(&mut heap, 16);
        source.gap.set(64);
        match by_realloc {
            true => held.realloc(&mut heap, size).unwrap(),
            false => held = Held::new(&mut heap, size),
        }
        held.check();
        assert_eq!((heap.stats().banks, heap.validate()), (2, Ok(())));
    }
}

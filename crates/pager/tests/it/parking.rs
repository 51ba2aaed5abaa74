//! Which freed blocks wait, and when a request merges them.

use pager::Pager;
use pager::source::Source;

use crate::support::{Held, Ledger, buffer, scaled};

#[test]
fn blocks_of_a_size_no_longer_wanted_give_up_their_parking() {
    let mut memory = buffer(1 << 16);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    heap.set_parking(2);
    let stale = [48; 2].map(|size| Held::new(&mut heap, size));
    let blocks = [64; 20].map(|size| Held::new(&mut heap, size));
    let first = blocks[0].address();
    stale
        .into_iter()
        .chain(blocks)
        .for_each(|held| held.free(&mut heap));
    // Without a parked block of its size, this would be cut from the start of the merged ones.
    assert!(Held::new(&mut heap, 64).address() > first);
}

#[test]
fn parking_reuses_the_last_block_freed_and_can_be_switched_off() {
    for (parking, reused) in [(2, 1), (1, 0), (0, 0)] {
        let mut memory = buffer(4096);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        heap.set_parking(parking);
        let blocks = [48; 2].map(|size| Held::new(&mut heap, size));
        let expected = blocks[reused].address();
        blocks.into_iter().for_each(|held| held.free(&mut heap));
        assert_eq!(Held::new(&mut heap, 40).address(), expected);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_new_heap_parks_as_many_blocks_as_the_manual_says() {
    let most = 32_768;
    let mut memory = buffer(1 << 20);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let blocks: Vec<_> = (0..=most).map(|_| Held::new(&mut heap, 1)).collect();
    let last_parked = blocks[most - 1].address();
    blocks.into_iter().for_each(|held| held.free(&mut heap));
    assert_eq!(Held::new(&mut heap, 1).address(), last_parked);
}

/// Fills `live` and `parked` sixteenths of a heap, and returns whether a request then merges.
fn merges_first(len: usize, live: usize, parked: usize) -> bool {
    let mut memory = buffer(len);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let sixteenth = heap.stats().capacity / 16;
    let size = len / 512;
    let count = (parked * sixteenth / size).max(2);
    let blocks: Vec<_> = (0..count).map(|_| Held::new(&mut heap, size)).collect();
    Held::new(&mut heap, live * sixteenth);
    let last = blocks.last().unwrap().address();
    blocks.into_iter().for_each(|held| held.free(&mut heap));
    Held::new(&mut heap, 16);
    Held::new(&mut heap, size).address() != last
}

#[test]
fn a_request_merges_first_once_parked_blocks_crowd_the_heap() {
    let vast = if usize::BITS == 64 { 13 } else { 9 };
    for (len, roomy) in [(1 << 15, 9), (1 << 19, vast)]
        .into_iter()
        .take(scaled(2, 1))
    {
        assert!(!merges_first(len, 1, roomy - 2));
        assert!(merges_first(len, roomy - 2, 3));
    }
}

#[test]
fn a_few_parked_blocks_are_left_alone_until_the_heap_is_tight() {
    assert!(!merges_first(1 << 15, 10, 0));
    assert!(merges_first(1 << 15, 12, 0));
}

#[test]
#[cfg(target_pointer_width = "64")]
fn a_long_request_in_a_vast_heap_merges_before_it_cuts_the_last_large_run() {
    const LONG: usize = 4096;
    for (len, has_hole, merges) in [
        (1 << 19, false, true),
        (1 << 19, true, false),
        (1 << 17, false, false),
    ] {
        let mut memory = buffer(len);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        let [hole, _] = [LONG, 16].map(|size| Held::new(&mut heap, size));
        let blocks = [1024; 16].map(|size| Held::new(&mut heap, size));
        let last = blocks[15].address();
        blocks.into_iter().for_each(|held| held.free(&mut heap));
        if has_hole {
            hole.free(&mut heap);
        }
        Held::new(&mut heap, LONG);
        assert_eq!(Held::new(&mut heap, 1024).address() != last, merges);
    }
}

/// Whether a pair of freed blocks waits unmerged.
fn parks(heap: &mut Pager<16, impl Source>) -> bool {
    let blocks = [64; 2].map(|size| Held::new(heap, size));
    let highest = blocks[0].address().max(blocks[1].address());
    let mut blocks = Vec::from(blocks);
    blocks.sort_by_key(Held::address);
    blocks.into_iter().for_each(|held| held.free(heap));
    Held::new(heap, 64).address() == highest
}

fn nearly_fill_and_empty(heap: &mut Pager<16, impl Source>) {
    let [parked, large] = [16, 7600].map(|size| Held::new(heap, size));
    parked.free(heap);
    Held::new(heap, 32);
    large.free(heap);
}

#[test]
fn a_heap_that_has_been_tight_parks_nothing_until_it_gets_more_room() {
    let (mut memory, mut more) = (buffer(8192), buffer(8192));
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    assert!(parks(&mut heap));
    nearly_fill_and_empty(&mut heap);
    assert!(!parks(&mut heap));
    heap.add_bank(&mut more).unwrap();
    assert!(parks(&mut heap));
}

#[test]
fn a_heap_that_can_grow_is_tight_only_near_its_limit() {
    for (limit, expected) in [(usize::MAX, true), (9000, false)] {
        let source = Ledger::new(|_| Some(8192));
        let mut heap = Pager::<16, _>::with_source(&source).with_limit(limit);
        nearly_fill_and_empty(&mut heap);
        assert_eq!(parks(&mut heap), expected);
    }
}

#[test]
fn the_longest_block_that_waits_is_as_the_manual_says() {
    let longest = if usize::BITS == 64 { 128 } else { 96 };
    for (pages, reused) in [(longest, 1), (longest + 1, 0)] {
        let mut memory = buffer(1 << 14);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        let blocks = [pages * 16; 2].map(|size| Held::new(&mut heap, size));
        let expected = blocks[reused].address();
        blocks.into_iter().for_each(|held| held.free(&mut heap));
        assert_eq!(Held::new(&mut heap, pages * 16).address(), expected);
    }
}

#[test]
fn giving_banks_back_does_not_make_a_heap_tight() {
    let source = Ledger::new(|demand| Some(demand.least.max(4096)));
    let mut heap = Pager::<16, _>::with_source(&source);
    Held::new(&mut heap, 30_000).free(&mut heap);
    assert!(heap.trim() > 30_000);
    assert!(parks(&mut heap));
}

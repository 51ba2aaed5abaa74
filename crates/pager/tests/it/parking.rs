//! Which freed blocks wait, and when a request merges them.

use pager::Pager;

use crate::support::{Held, buffer};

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

/// Parks `parked` bytes at the start of a 64 KiB heap, leaves a run of `free` bytes at its end, and
/// returns whether a request for `size` bytes merged any of them.
fn merges_first(parked: usize, free: usize, size: usize) -> bool {
    let mut memory = buffer(1 << 16);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let blocks: Vec<_> = (0..parked / 512)
        .map(|_| Held::new(&mut heap, 512))
        .collect();
    let rest = heap.stats().free - free;
    Held::new(&mut heap, rest);
    let last = blocks.last().unwrap().address();
    blocks.into_iter().for_each(|held| held.free(&mut heap));
    Held::new(&mut heap, size);
    Held::new(&mut heap, 512).address() != last
}

#[test]
fn a_short_request_merges_only_when_twice_the_free_space_is_parked() {
    assert!(!merges_first(8192, 4096, 1536));
    assert!(merges_first(16_384, 2048, 1536));
}

#[test]
fn a_long_request_merges_before_it_cuts_the_last_large_run() {
    assert!(!merges_first(8192, 16_384, 1536));
    assert!(merges_first(8192, 16_384, 1552));
}

#[test]
fn a_long_request_leaves_a_few_parked_blocks_alone() {
    let mut memory = buffer(1 << 16);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let blocks = [64; 4].map(|size| Held::new(&mut heap, size));
    let last = blocks[3].address();
    blocks.into_iter().for_each(|held| held.free(&mut heap));
    Held::new(&mut heap, 4096);
    assert_eq!(Held::new(&mut heap, 64).address(), last);
}

#[test]
fn a_long_request_that_fits_a_small_run_merges_nothing() {
    let mut memory = buffer(1 << 16);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let [hole, _] = [4096, 16].map(|size| Held::new(&mut heap, size));
    let blocks = [1024; 8].map(|size| Held::new(&mut heap, size));
    let (place, last) = (hole.address(), blocks[7].address());
    blocks
        .into_iter()
        .chain([hole])
        .for_each(|held| held.free(&mut heap));
    assert_eq!(Held::new(&mut heap, 4096).address(), place);
    assert_eq!(Held::new(&mut heap, 1024).address(), last);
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

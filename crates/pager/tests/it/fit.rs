//! A request never fails while a fitting run exists.

use pager::{Error, Pager};

use crate::support::{Held, aligned, buffer, bytes, fill_up, scaled};

#[test]
fn freeing_everything_leaves_one_run() {
    let mut memory = buffer(scaled(1 << 16, 1 << 11));
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let capacity = heap.stats().capacity;
    let blocks: Vec<_> = (0..capacity / 16)
        .map(|_| Held::new(&mut heap, 16))
        .collect();
    let (even, odd): (Vec<_>, Vec<_>) = blocks
        .into_iter()
        .partition(|held| held.address() % 32 == 0);
    even.into_iter()
        .chain(odd)
        .for_each(|held| held.free(&mut heap));
    Held::new(&mut heap, capacity).free(&mut heap);
    assert_eq!(heap.stats().largest_free, capacity);
}

#[test]
fn a_remainder_of_one_page_is_not_lost() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let capacity = heap.stats().capacity;
    let most = Held::new(&mut heap, capacity - 16);
    assert_eq!(heap.stats().largest_free, 16);
    assert_eq!(
        Held::new(&mut heap, 1).address(),
        most.address() + capacity - 16
    );
}

#[test]
fn the_one_fitting_run_is_found_among_near_misses_of_its_class() {
    for lucky in (0..20).step_by(scaled(1, 19)) {
        let mut memory = buffer(1 << 17);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        let holes: Vec<_> = (0..20)
            .map(|index| {
                Held::new(&mut heap, 16);
                Held::new(&mut heap, if index == lucky { 4112 } else { 4096 })
            })
            .collect();
        fill_up(&mut heap);
        let wanted = holes[lucky].address();
        holes.into_iter().for_each(|held| held.free(&mut heap));
        assert_eq!(heap.stats().largest_free, 4112);
        assert_eq!(heap.alloc(bytes(4113)), Err(Error::OutOfMemory));
        let found = Held::new(&mut heap, 4112);
        assert_eq!(found.address(), wanted);

        assert_eq!(heap.alloc(bytes(4112)), Err(Error::OutOfMemory));
        found.free(&mut heap);
        Held::new(&mut heap, 4096);
        heap.validate().unwrap();
    }
}

#[test]
fn an_aligned_request_finds_a_run_with_no_slack() {
    let mut memory = buffer(scaled(1 << 14, 9000));
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let pages: Vec<_> = std::iter::from_fn(|| Held::try_new(&mut heap, bytes(16)).ok()).collect();
    let boundaries = pages
        .iter()
        .filter(|held| held.address() % 4096 == 0)
        .count();
    for held in pages.into_iter().filter(|held| held.address() % 32 == 0) {
        held.free(&mut heap);
    }
    for _ in 0..boundaries {
        Held::try_new(&mut heap, aligned(16, 4096)).unwrap();
    }
    assert_eq!(heap.alloc(aligned(16, 4096)), Err(Error::OutOfMemory));
    Held::try_new(&mut heap, aligned(16, 2048)).unwrap();
    heap.validate().unwrap();
}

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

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

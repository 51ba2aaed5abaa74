//! Reallocation.

use pager::{Error, Pager};

use crate::support::{Held, aligned, buffer, fill_up, scaled};

#[test]
fn a_block_grows_in_place_over_free_and_parked_neighbours() {
    for parking in [0, 100] {
        let mut memory = buffer(4096);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        heap.set_parking(parking);
        let [mut held, neighbours @ .., wall] =
            [16, 32, 32, 16, 16].map(|size| Held::new(&mut heap, size));
        let address = held.address();
        neighbours.into_iter().for_each(|held| held.free(&mut heap));
        held.realloc(&mut heap, 96).unwrap();
        assert_eq!(
            (held.address(), heap.usable_size(held.ptr)),
            (address, Ok(96))
        );
        held.realloc(&mut heap, 97).unwrap();
        assert!(held.address() > wall.address());
        wall.check();
        heap.validate().unwrap();
    }
}

#[test]
fn a_full_heap_grows_a_block_over_a_neighbour_that_was_parked_long_ago() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let pair = |_| [64, 32].map(|size| Held::new(&mut heap, size));
    let (mut kept, freed): (Vec<_>, Vec<_>) = (0..20).map(pair).map(Into::into).unzip();
    fill_up(&mut heap);
    freed
        .into_iter()
        .for_each(|held: Held| held.free(&mut heap));
    let first: &mut Held = &mut kept[0];
    let address = first.address();
    first.realloc(&mut heap, 96).unwrap();
    assert_eq!(first.address(), address);
}

#[test]
fn a_shrink_frees_its_tail() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let mut held = Held::new(&mut heap, 1600);
    let address = held.address();
    fill_up(&mut heap);
    for size in [1584, 800, 17, 0] {
        held.realloc(&mut heap, size).unwrap();
        assert_eq!(held.address(), address);
        assert_eq!(
            heap.stats().largest_free,
            1600 - size.max(1).next_multiple_of(16)
        );
    }
}

#[test]
fn a_move_copies_only_the_old_size() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let [mut held, _, target] = [16, 512, 256].map(|size| Held::new(&mut heap, size));
    fill_up(&mut heap);
    let place = target.ptr;
    // SAFETY: the block is live and has this layout. The moved block then has all its bytes,
    // and the heap has written only at its ends.
    unsafe {
        place.write_bytes(0xee, 256);
        heap.free(place, target.layout);
        held.ptr = heap.realloc(held.ptr, held.layout, 256).unwrap();
        assert_eq!(held.ptr, place);
        assert_eq!(held.ptr.add(32).cast::<[u8; 200]>().read(), [0xee; 200]);
    }
    held.check();
}

#[test]
fn the_last_block_of_a_bank_cannot_grow_past_its_end() {
    for len in (1024..1600).step_by(scaled(8, 200)) {
        let mut memory = buffer(len);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        let capacity = heap.stats().capacity;
        let mut held = Held::new(&mut heap, 16);
        held.realloc(&mut heap, capacity).unwrap();
        assert_eq!(
            held.realloc(&mut heap, capacity + 1),
            Err(Error::OutOfMemory)
        );
        assert_eq!(
            heap.blocks().map(|block| block.size).collect::<Vec<_>>(),
            [capacity]
        );
        held.free(&mut heap);
        heap.validate().unwrap();
    }
}

#[test]
fn a_block_grows_into_the_free_pages_before_it() {
    for before in [16, 1000, 24_000] {
        let mut memory = buffer(1 << 16);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        let [first, mut held] = [before, 24_000].map(|size| Held::new(&mut heap, size));
        let (start, capacity) = (first.address(), heap.stats().capacity);
        first.free(&mut heap);
        held.realloc(&mut heap, capacity).unwrap();
        assert_eq!((held.address(), heap.stats().failures), (start, 0));
        heap.validate().unwrap();
    }
}

#[test]
fn a_move_into_the_free_pages_before_a_block_counts_only_its_two_places() {
    let mut memory = buffer(1 << 16);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let wall = heap.stats().capacity - 3 * 7680 - 64;
    // Only a third of these bytes are ever live together, but they all stay parked.
    for size in [16, 32, 48] {
        let blocks: Vec<_> = (0..7680 / size)
            .map(|_| Held::new(&mut heap, size))
            .collect();
        blocks.into_iter().for_each(|held| held.free(&mut heap));
    }
    let mut held = Held::new(&mut heap, 64);
    Held::new(&mut heap, wall);
    held.realloc(&mut heap, 12_000).unwrap();
    held.check();
    let stats = heap.stats();
    assert_eq!(stats.peak, stats.used + 64);
}

#[test]
fn a_size_that_is_invalid_for_the_alignment_is_too_large() {
    let mut memory = buffer(1024);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let mut held = Held::try_new(&mut heap, aligned(8, 64)).unwrap();
    let size = isize::MAX as usize - 20;
    assert_eq!(held.realloc(&mut heap, size), Err(Error::TooLarge));
    // SAFETY: the block is live and has this layout.
    let resized = unsafe { heap.realloc_in_place(held.ptr, held.layout, size) };
    assert_eq!(resized, Err(Error::TooLarge));
}

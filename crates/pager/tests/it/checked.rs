//! Calls by pointer alone.

use std::ptr::NonNull;

use pager::{Error, Pager};

use crate::support::{Held, buffer, bytes, scaled};

fn assert_refused(heap: &mut Pager, ptr: NonNull<u8>) {
    // SAFETY: no live block starts at `ptr`.
    unsafe {
        assert_eq!(heap.free_ptr(ptr), Err(Error::NotAllocated));
        assert_eq!(heap.realloc_ptr(ptr, bytes(1)), Err(Error::NotAllocated));
    }
    assert_eq!(heap.usable_size(ptr), Err(Error::NotAllocated));
}

#[test]
fn a_double_free_is_refused_wherever_the_block_waits() {
    for parking in [0, 5, 100] {
        for size in [0, 16, 17, 500, 5000] {
            for victim in (0..10).step_by(scaled(1, 9)) {
                let mut memory = buffer(1 << 16);
                let mut heap = Pager::fixed(&mut memory).unwrap();
                heap.set_parking(parking);
                let blocks = [size; 10].map(|size| Held::new(&mut heap, size));
                let (ptr, kept) = (blocks[victim].ptr, Held::new(&mut heap, size));
                blocks.into_iter().for_each(|held| held.free(&mut heap));
                assert_refused(&mut heap, ptr);
                heap.validate().unwrap();
                assert_eq!(heap.blocks().count(), 1);
                kept.free(&mut heap);
            }
        }
    }
}

#[test]
fn a_live_block_with_the_bytes_of_a_parked_one_is_still_live() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let [below, parked, live] = [32; 3].map(|size| Held::new(&mut heap, size));
    let original = parked.ptr;
    below.free(&mut heap);
    parked.free(&mut heap);
    // SAFETY: both blocks lie in the buffer, and the live one is given up at the end.
    unsafe {
        live.ptr.copy_from(original, 32);
        assert_eq!(heap.free_ptr(live.ptr), Ok(()));
    }
    assert_eq!(heap.stats().used, 0);
}

#[test]
fn of_all_addresses_in_and_around_two_touching_banks_only_block_starts_are_accepted() {
    let mut memory = buffer(4096);
    let base = NonNull::from(&mut memory[0]).cast::<u8>();
    let (low, high) = memory[64..4032].split_at_mut(2048);
    let mut heap = Pager::fixed(low).unwrap();
    heap.add_bank(high).unwrap();
    // Both banks end up full, so each has a block on its last page.
    let mut live = Vec::new();
    for size in [600, 16, 48, 32, 16].into_iter().cycle().take(300) {
        live.extend(Held::try_new(&mut heap, bytes(size)));
    }
    assert_eq!(heap.stats().free, 0);
    live.swap_remove(2).free(&mut heap);
    for offset in (0..4096).step_by(scaled(1, 56)) {
        let ptr = base.map_addr(|address| address.saturating_add(offset));
        match live.iter().find(|held| held.ptr == ptr) {
            Some(held) => {
                let size = held.layout.size().next_multiple_of(16);
                assert_eq!(heap.usable_size(ptr), Ok(size));
            }
            None => assert_refused(&mut heap, ptr),
        }
    }
    assert_refused(&mut heap, NonNull::dangling());
    assert_refused(&mut heap, base.with_addr(std::num::NonZero::<usize>::MAX));
    live.iter().for_each(Held::check);
    heap.validate().unwrap();
}

#[test]
fn asking_a_size_leaves_few_parked_blocks_parked() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let [first, second, live] = [32; 3].map(|size| Held::new(&mut heap, size));
    let last = second.address();
    first.free(&mut heap);
    second.free(&mut heap);
    assert_eq!(heap.usable_size(live.ptr), Ok(32));
    heap.validate().unwrap();
    assert_eq!(Held::new(&mut heap, 32).address(), last);
}

#[test]
fn no_page_inside_a_long_block_passes_for_a_block() {
    let mut memory = buffer(1 << 14);
    let mut heap = Pager::fixed(&mut memory).unwrap();
    for pages in (1..700).step_by(scaled(1, 333)) {
        let held = Held::new(&mut heap, pages * 16);
        assert_eq!(heap.usable_size(held.ptr), Ok(pages * 16));
        for page in 1..pages.min(100) {
            assert_refused(
                &mut heap,
                held.ptr.map_addr(|at| at.saturating_add(page * 16)),
            );
        }
        held.free(&mut heap);
        heap.stats();
    }
}

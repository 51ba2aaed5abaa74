//! Buffers of every shape, and getting them back.

use std::mem::MaybeUninit;

use pager::{Error, Pager, bytes};

use crate::support::{Held, aligned, buffer, bytes as sized, scaled};

#[test]
fn any_small_buffer_works_or_is_too_small_and_nothing_outside_it_is_touched() {
    for start in (16..33).step_by(scaled(1, 7)) {
        let mut worked = false;
        for len in (0..700).step_by(scaled(1, 89)) {
            let mut memory = [MaybeUninit::new(0x5a_u8); 768];
            match Pager::<16>::fixed(&mut memory[start..start + len]) {
                Ok(mut heap) => {
                    let capacity = heap.stats().capacity;
                    assert!(
                        capacity >= 16 && len - capacity < 112,
                        "{capacity} of {len}"
                    );
                    let whole = Held::new(&mut heap, capacity);
                    assert_eq!(heap.alloc(sized(1)), Err(Error::OutOfMemory));
                    whole.free(&mut heap);
                    assert_eq!(heap.stats().largest_free, capacity);
                    heap.validate().unwrap();
                    worked = true;
                }
                Err(error) => assert!(error == Error::TooSmall && !worked && len < 100),
            }
            let mut outside = memory[..start].iter().chain(&memory[start + len..]);
            // SAFETY: these bytes were initialised above, and were never lent.
            assert!(outside.all(|byte| unsafe { byte.assume_init() } == 0x5a));
        }
    }
}

#[test]
fn a_heap_without_banks_is_empty_but_whole() {
    let mut heap = Pager::<16>::default();
    assert_eq!(heap.stats(), pager::Stats::default());
    assert_eq!(heap.alloc(sized(0)), Err(Error::OutOfMemory));
    assert_eq!(heap.blocks().count(), 0);
    // SAFETY: a null region is refused unread.
    let added = unsafe { heap.add_region(std::ptr::null_mut(), 4096) };
    assert_eq!(added, Err(Error::TooSmall));
    heap.validate().unwrap();
}

#[test]
fn a_bank_added_after_a_failure_serves_the_same_request() {
    let (mut small, mut large) = (buffer(500), buffer(5000));
    let mut heap = Pager::<16>::fixed(&mut small).unwrap();
    assert_eq!(heap.alloc(sized(1000)), Err(Error::OutOfMemory));
    heap.add_bank(&mut large).unwrap();
    heap.validate().unwrap();
    Held::new(&mut heap, 1000).free(&mut heap);
}

#[test]
fn shutdown_returns_the_very_buffers_in_order() {
    let mut memory = buffer(3000);
    let (first, second) = memory[1..].split_at_mut(1001);
    let lent = [first.as_ptr_range(), second.as_ptr_range()];
    let mut heap = Pager::<16>::fixed(first).unwrap();
    heap.add_bank(second).unwrap();
    Held::new(&mut heap, 100);
    let overwrite = |buffer: &mut [MaybeUninit<u8>]| {
        bytes::set(buffer, 0xff);
        buffer.as_ptr_range()
    };
    assert_eq!(heap.shutdown().map(overwrite).collect::<Vec<_>>(), lent);
}

#[test]
fn the_largest_requests_are_refused_without_overflow() {
    let mut memory = buffer(4096);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let mut held = Held::new(&mut heap, 10);
    let (most, half) = (isize::MAX as usize, 1 << (usize::BITS - 2));
    for layout in [sized(most), aligned(half, half), aligned(0, 2 * half)] {
        assert_eq!(heap.alloc(layout), Err(Error::OutOfMemory));
    }
    assert_eq!(held.realloc(&mut heap, most), Err(Error::OutOfMemory));
    assert_eq!(held.realloc(&mut heap, most + 1), Err(Error::TooLarge));
    // SAFETY: the block is live and has this layout.
    let resized = unsafe { heap.realloc_in_place(held.ptr, held.layout, usize::MAX) };
    assert_eq!(resized, Err(Error::TooLarge));
    held.free(&mut heap);
    heap.validate().unwrap();
}

#[test]
fn byte_functions_refuse_ranges_outside_the_block() {
    let mut block = [MaybeUninit::uninit(); 4];
    assert_eq!(bytes::copy(&mut block, b"12345"), Err(Error::TooSmall));
    let text = bytes::copy(&mut block, b"1234").unwrap();
    assert_eq!(bytes::move_within(text, 2..5, 0), Err(Error::TooSmall));
    assert_eq!(bytes::move_within(text, 0..2, 3), Err(Error::TooSmall));
    assert_eq!(
        bytes::move_within(text, 0..2, usize::MAX),
        Err(Error::TooSmall)
    );
    assert_eq!(bytes::compare(text, b"12", 3), Err(Error::TooSmall));
    assert_eq!(bytes::move_within(text, 1..4, 0), Ok(()));
    assert_eq!(text, b"2344");
    assert!(bytes::compare(text, b"24", 2).unwrap().is_lt());
}

//! Long copies, and views in place.

use std::sync::atomic::Ordering::Relaxed;

use shm_alloc::{Config, Error, Offset, SliceOffset};

use crate::support::{assert_err, free, in_threads, scaled, with_heap};

const SMALL: Config = Config::new(scaled(32 << 10, 6 << 10));

#[test]
fn a_long_copy_touches_only_its_own_bytes() {
    with_heap(SMALL, |heap| {
        let size = scaled(8192, 256);
        let block = heap.alloc(size).unwrap();
        let source: Vec<_> = (0..size).map(|index| (index % 199) as u8).collect();
        for at in [0, 1, 3, 4, 61] {
            for len in (59..70).chain([size / 2 + 1, size - at]) {
                let mut expected = vec![0xee; size];
                heap.write(block, 0, &expected).unwrap();
                heap.write(block, at, &source[..len]).unwrap();
                expected[at..][..len].copy_from_slice(&source[..len]);
                // SAFETY: nobody else uses the heap.
                assert_eq!(unsafe { heap.bytes(block) }.unwrap(), expected);
                let mut copy = vec![0xdd; len + 2];
                heap.read(block, at, &mut copy[1..=len]).unwrap();
                assert_eq!(copy, [&[0xdd], &source[..len], &[0xdd]].concat());
            }
        }
    });
}

#[test]
fn zeroing_stops_at_the_ends_of_its_block() {
    for size in [24, 72, 1504] {
        with_heap(SMALL.min_block(size), |heap| {
            let [before, middle, after] =
                [(); 3].map(|()| heap.alloc_slice(&vec![9_u8; size]).unwrap());
            let place = Offset::from(middle.offset());
            drop(middle);
            assert_eq!(heap.alloc_zeroed(1).unwrap(), place);
            for (block, byte) in [
                (before.offset(), 9),
                (SliceOffset::new(place, size), 0),
                (after.offset(), 9),
            ] {
                assert_eq!(heap.to_vec(block).unwrap(), vec![byte; size]);
            }
        });
    }
}

#[test]
fn racing_copies_give_only_bytes_that_were_written() {
    with_heap(SMALL, |heap| {
        let size = scaled(8192, 128);
        let block = heap.alloc_slice(&vec![0x11_u8; size]).unwrap();
        let block = Offset::from(block.offset());
        in_threads(3, |index| {
            let (ours, mut seen) = (vec![0x11 << index; size], vec![0; size]);
            for _ in 0..scaled(2000, 3) {
                heap.write(block, index, &ours[index..]).unwrap();
                heap.atomics(block).unwrap()[20].store(0x4444_4444, Relaxed);
                heap.read(block, 0, &mut seen).unwrap();
                assert!(seen.iter().all(|byte| [0x11, 0x22, 0x44].contains(byte)));
            }
        });
    });
}

#[test]
fn views_and_copies_show_the_same_values() {
    with_heap(SMALL, |heap| {
        let slice = heap.alloc_slice(&[1_u64, 2, 3]).unwrap().into_offset();
        let other = heap.alloc_zeroed(40).unwrap();
        // SAFETY: nobody else uses the heap, and the two views are of different blocks.
        let (values, bytes) = unsafe {
            (
                heap.slice_mut(slice).unwrap(),
                heap.bytes_mut(other).unwrap(),
            )
        };
        free(heap, heap.alloc(1).unwrap());
        values.reverse();
        bytes[63] = 5;
        assert_eq!(heap.to_vec(slice).unwrap(), [3, 2, 1]);
        assert_eq!(
            heap.to_vec(SliceOffset::<u8>::new(other, 64)).unwrap()[63],
            5
        );
    });
}

#[test]
fn a_view_of_what_is_not_there_is_an_error() {
    with_heap(SMALL, |heap| {
        let block = heap.alloc(32).unwrap();
        // SAFETY: nobody else uses the heap.
        let len = |len| unsafe { heap.slice(SliceOffset::<u64>::new(block, len)) }.map(<[_]>::len);
        assert_eq!([0, 4].map(|it| len(it).unwrap()), [0, 4]);
        for too_long in [5, usize::MAX / 8 + 1, usize::MAX] {
            assert_err!(len(too_long), Error::OutOfBounds);
        }
        // SAFETY: as above.
        let units = unsafe { heap.slice_mut(SliceOffset::<()>::new(block, usize::MAX)) };
        assert_eq!(units.unwrap().len(), usize::MAX);
        free(heap, block);
        assert_err!(len(0), Error::NotAllocated);
    });
}

//! Blocks whose size is not a power of two.

use bytemuck::{Pod, Zeroable};
use shm_alloc::{Config, Error, Offset, SliceOffset};

use crate::support::{assert_err, fill, free, try_free, with_heap};

#[test]
#[cfg(all(target_os = "linux", not(miri)))]
fn a_segment_made_for_one_size_fills_to_95_percent() {
    for size in [
        1500,
        1501,
        4097,
        9000,
        65_537,
        1_000_003,
        1920 * 1080 * 3,
        20_000_000,
    ] {
        let config = Config::new(256 << 20).min_block(size).sparse(true);
        let segment = shm_alloc::Segment::anonymous(config.fit(256 << 20).unwrap()).unwrap();
        let count = fill(&segment, size).len();
        assert!(segment.segment_len() <= 256 << 20);
        assert!(count * size >= (256 << 20) / 100 * 95, "{count} of {size}");
        assert!(size != 1920 * 1080 * 3 || count == 43);
    }
}

#[test]
fn blocks_are_the_least_size_times_a_power_of_two() {
    for max_block in [6000, 6016] {
        with_heap(
            Config::new(16_000).min_block(1500).max_block(max_block),
            |heap| {
                let sizes = [heap.min_block(), heap.max_block(), heap.capacity()];
                assert_eq!(sizes, [1504, 6016, 11 * 1504]);
                for (request, size) in [
                    (0, 1504),
                    (1504, 1504),
                    (1505, 3008),
                    (3009, 6016),
                    (6016, 6016),
                ] {
                    let block = heap.alloc(request).unwrap();
                    assert_eq!(heap.usable_size(block).unwrap(), size);
                    free(heap, block);
                }
                assert_err!(heap.alloc(6017), Error::TooLarge);
                assert_err!(heap.alloc(usize::MAX), Error::TooLarge);
            },
        );
    }
}

#[test]
fn only_the_start_of_a_block_frees_it() {
    with_heap(Config::new(240).min_block(24).roots(0), |heap| {
        let blocks = fill(heap, 24);
        let far = (3..64).map(|shift| blocks[0].get().wrapping_add(3 << shift));
        for offset in (0..heap.segment_len() as u64 + 48)
            .chain(far)
            .map(Offset::new)
        {
            if !blocks.contains(&offset) {
                assert_err!(try_free(heap, offset), Error::NotAllocated);
            }
        }
        assert_eq!(heap.stats().blocks, 10);
    });
}

#[test]
fn a_value_gets_a_block_that_is_aligned_for_it() {
    #[derive(Clone, Copy)]
    #[repr(C, align(64))]
    struct Line([u8; 64]);
    // SAFETY: it is 64 bytes, with no padding.
    unsafe impl Zeroable for Line {}
    // SAFETY: as above.
    unsafe impl Pod for Line {}

    with_heap(Config::new(8000).min_block(200), |heap| {
        let odd = [(); 2].map(|()| heap.alloc(200).unwrap())[1];
        // SAFETY: nobody else uses the heap.
        let view = unsafe { heap.slice(SliceOffset::<Line>::new(odd, 1)) };
        assert_err!(view.map(drop), Error::Misaligned { required: 64 });
        let line = heap.alloc_value(&Line([1; 64])).unwrap();
        assert!(
            heap.ptr(line.offset().into())
                .unwrap()
                .cast::<Line>()
                .is_aligned()
        );
    });
}

#[test]
fn sizes_that_overflow_are_refused() {
    for size in [usize::MAX, usize::MAX - 7, usize::MAX / 2 + 9] {
        assert_err!(
            Config::new(1).min_block(size).segment_len(),
            Error::TooLarge
        );
        assert_err!(
            Config::new(size).min_block(24).segment_len(),
            Error::TooLarge
        );
        assert!(Config::new(4096).min_block(size).fit(4096).is_err());
    }
    let huge = Config::new(4096)
        .min_block(9)
        .max_block(9 << (usize::BITS - 4));
    assert_err!(huge.segment_len(), Error::InvalidConfig(_));
    assert_err!(huge.fit(4096), Error::InvalidConfig(_));
}

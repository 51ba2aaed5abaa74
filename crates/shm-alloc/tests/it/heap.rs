//! The allocator over a caller's region.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use shm_alloc::{Config, Error, Heap, Offset, Owned, Region, SliceOffset, TypedOffset};

use crate::support::{Memory, assert_err, fill, free, scaled, try_free, with_heap};

const MIB: Config = Config::new(1 << 20);
/// For tests in which the size does not matter.
const SMALL: Config = Config::new(scaled(16 << 10, 4096));

#[test]
fn every_size_fills_the_whole_capacity_after_every_other() {
    const TOP: usize = scaled(18, 10);
    with_heap(Config::new(1 << TOP), |heap| {
        for size in (5..=TOP).flat_map(|a| (5..=TOP).flat_map(move |b| [1 << a, 1 << b])) {
            let blocks = fill(heap, size);
            assert_eq!(blocks.len() * size, heap.capacity());
            assert_err!(heap.alloc(1), Error::OutOfMemory);
            blocks.into_iter().for_each(|block| free(heap, block));
        }
    });
}

#[test]
fn sizes_round_up_to_a_power_of_two_and_stop_at_the_maximum() {
    with_heap(
        Config::new(32 << 10).min_block(64).max_block(8192),
        |heap| {
            for (request, size) in [(0, 64), (64, 64), (65, 128), (4097, 8192), (8192, 8192)] {
                let block = heap.alloc(request).unwrap();
                assert_eq!(heap.usable_size(block).unwrap(), size);
            }
            assert_err!(heap.alloc(8193), Error::TooLarge);
            assert_err!(heap.alloc(usize::MAX), Error::TooLarge);
        },
    );
}

#[test]
#[cfg_attr(miri, ignore = "it needs a large heap")]
fn a_full_heap_finds_what_another_handle_frees() {
    let config = Config::new(5 << 20);
    let memory = Memory::fitting(config);
    let ours = Heap::create(&memory, config).unwrap();
    for size in [32, 512, 1024, 16 << 10, 256 << 10] {
        let blocks = fill(&ours, size);
        for &block in blocks.iter().step_by(blocks.len() / 7) {
            assert_err!(ours.alloc(size), Error::OutOfMemory);
            free(&Heap::open(&memory).unwrap(), block);
            assert_eq!(ours.alloc(size).unwrap(), block);
        }
        blocks.into_iter().for_each(|block| free(&ours, block));
    }
}

#[test]
#[cfg_attr(miri, ignore = "it needs a large heap")]
fn freeing_the_last_small_block_ends_the_refusal_of_a_large_one() {
    with_heap(Config::new(4 << 20), |heap| {
        let small = heap.alloc(32).unwrap();
        assert_err!(heap.alloc(4 << 20), Error::OutOfMemory);
        free(heap, small);
        heap.alloc(4 << 20).unwrap();
    });
}

#[test]
#[cfg_attr(miri, ignore = "it needs a large heap")]
fn a_bad_free_is_an_error_and_changes_nothing() {
    let memory = Memory::fitting(MIB.owners(1));
    let heap = Heap::create(&memory, MIB.owners(1)).unwrap();
    let live = [32, 64, 512, 1024, 8192, 16 << 10, 512 << 10].map(|it| heap.alloc(it).unwrap());
    free(&heap, heap.alloc(100).unwrap());
    let snapshot = || Vec::from_iter(memory.iter().map(|cell| cell.load(Relaxed)));
    let before = snapshot();
    let inside = (0..heap.segment_len() as u64 + 64).step_by(4);
    let far = [
        u64::MAX,
        1 << 63,
        live[0].get() + (1 << 32),
        live[0].get() + 1,
    ];
    for offset in inside.chain(far).map(Offset::new) {
        if !live.contains(&offset) {
            assert_err!(try_free(&heap, offset), Error::NotAllocated);
            assert_err!(heap.usable_size(offset), Error::NotAllocated);
        }
    }
    assert!(snapshot() == before);
}

#[test]
fn calloc_zeroes_the_whole_block_and_checks_its_product() {
    with_heap(Config::new(4096), |heap| {
        let dirty = heap.alloc_slice(&[0xff_u8; 4096]).unwrap();
        drop(dirty);
        let block = heap.calloc(700, 3).unwrap();
        let bytes = heap.to_vec(SliceOffset::<u8>::new(block, 4096)).unwrap();
        assert_eq!(bytes, [0; 4096]);
        assert_err!(heap.calloc(usize::MAX / 2 + 2, 2), Error::TooLarge);
    });
}

#[test]
fn offsets_and_pointers_convert_within_the_capacity_only() {
    with_heap(SMALL, |heap| {
        let (first, end) = (heap.stats().metadata as u64, heap.segment_len() as u64);
        for offset in [first, first + 1, end - 1].map(Offset::new) {
            let ptr = heap.ptr(offset).unwrap();
            let distance = ptr.addr().get() - heap.base().addr().get();
            assert_eq!(distance as u64, offset.get());
            assert_eq!(heap.offset_of(ptr), Some(offset));
        }
        for offset in [0, first - 1, end, u64::MAX] {
            assert_eq!(heap.ptr(Offset::new(offset)), None);
        }
        assert_eq!(heap.offset_of(heap.base()), None);
        assert_eq!(heap.offset_of(NonNull::dangling()), None);
    });
}

#[test]
fn a_copy_at_any_position_touches_only_its_own_bytes() {
    with_heap(SMALL, |heap| {
        let block = heap.alloc(32).unwrap();
        let source: [u8; 32] = std::array::from_fn(|index| index as u8);
        let ranges = (0..=32).flat_map(|at| (0..=32 - at).map(move |len| (at, len)));
        for (at, len) in ranges.step_by(scaled(1, 11)) {
            let mut expected = [0xee; 32];
            heap.write(block, 0, &expected).unwrap();
            heap.write(block, at, &source[..len]).unwrap();
            expected[at..][..len].copy_from_slice(&source[..len]);
            // SAFETY: the block has 32 bytes, and nobody else uses the heap.
            let found: [u8; 32] = unsafe { heap.ptr(block).unwrap().cast().read() };
            assert_eq!(found, expected);
            let mut copy = vec![0; len];
            heap.read(block, at, &mut copy).unwrap();
            assert_eq!(copy, source[..len]);
        }
        assert_err!(heap.write(block, 1, &source), Error::OutOfBounds);
        assert_err!(heap.read(block, 33, &mut []), Error::OutOfBounds);
        assert_err!(heap.read(block, usize::MAX, &mut [0]), Error::OutOfBounds);
        free(heap, block);
        assert_err!(heap.write(block, 0, &[1]), Error::NotAllocated);
    });
}

#[test]
fn typed_offsets_can_be_stored_and_followed() {
    with_heap(SMALL, |heap| {
        let primes = heap.alloc_slice(&[2_u16, 3, 5, 7]).unwrap();
        let link = heap.alloc_value(&primes.offset()).unwrap();
        let slice = heap.load(link.offset()).unwrap();
        heap.store_slice(slice, 2, &[11, 13]).unwrap();
        assert_eq!(heap.to_vec(slice).unwrap(), [2, 3, 11, 13]);
        let mut middle = [0; 2];
        heap.load_slice(slice, 1, &mut middle).unwrap();
        assert_eq!(middle, [3, 11]);
        assert_err!(heap.store_slice(slice, 3, &middle), Error::OutOfBounds);

        let shorter = SliceOffset::new(slice.into(), 1);
        heap.store(link.offset(), &shorter).unwrap();
        assert_eq!(heap.load(link.offset()).unwrap(), shorter);
    });
}

#[test]
fn a_typed_offset_that_lies_is_an_error() {
    with_heap(SMALL, |heap| {
        let block = heap.alloc(32).unwrap();
        let too_wide = TypedOffset::<[u64; 8]>::new(block);
        assert_err!(heap.load(too_wide), Error::OutOfBounds);
        for len in [5, usize::MAX / 8, usize::MAX] {
            let too_long = SliceOffset::<u64>::new(block, len);
            assert_err!(heap.to_vec(too_long), Error::OutOfBounds);
        }
    });
}

#[test]
fn empty_slices_and_zero_sized_values_are_ordinary() {
    with_heap(SMALL, |heap| {
        let empty = heap.alloc_slice::<u64>(&[]).unwrap();
        assert!(heap.to_vec(empty.offset()).unwrap().is_empty());
        heap.load(heap.alloc_value(&()).unwrap().offset()).unwrap();
        let units = heap.alloc_slice(&[(); 9]).unwrap();
        heap.load_slice(units.offset(), 4, &mut [(); 5]).unwrap();
        assert_eq!(heap.stats().blocks, 2);
    });
}

#[test]
fn an_owned_block_is_freed_by_whoever_holds_it_last() {
    with_heap(SMALL, |heap| {
        let offset = heap.alloc_owned(100).unwrap().into_offset();
        assert_eq!(heap.stats().used, 128);
        // SAFETY: the first handle gave the block up.
        drop(unsafe { Owned::from_offset(heap, offset) });
        assert_eq!(heap.stats().used, 0);
    });
}

#[test]
fn impossible_configurations_are_refused() {
    for config in [
        Config::new(0),
        MIB.min_block(0),
        MIB.min_block(4),
        MIB.min_block(48).max_block(128),
        MIB.max_block(0),
        MIB.max_block(16),
        MIB.max_block(3000),
        MIB.max_block(2 << 20),
        MIB.roots(65_536),
        MIB.owners(u32::MAX),
    ] {
        assert_err!(config.segment_len(), Error::InvalidConfig(_));
    }
    assert_err!(Config::new(usize::MAX).segment_len(), Error::TooLarge);
    assert_err!(Config::new(usize::MAX / 2).segment_len(), Error::TooLarge);
}

#[test]
fn each_limit_can_be_reached_and_not_passed() {
    MIB.roots(65_535).owners(65_535).segment_len().unwrap();
    assert_err!(MIB.owners(65_536).segment_len(), Error::InvalidConfig(_));
    #[cfg(target_pointer_width = "64")]
    for (capacity, min_block) in [(64 << 30, 64), (16 << 30, 8)] {
        let len = |capacity| Config::new(capacity).min_block(min_block).segment_len();
        len(capacity).unwrap();
        assert_err!(len(capacity + 1), Error::TooLarge);
    }
}

#[test]
fn metadata_is_within_two_percent() {
    for capacity in [1 << 20, 1_500_000, 64 << 20, 1 << 30] {
        let metadata = Config::new(capacity).segment_len().unwrap() - capacity;
        assert!(metadata * 50 <= capacity, "{metadata} for {capacity}");
    }
}

#[test]
fn a_short_or_misaligned_region_is_refused() {
    let memory = Memory::new(SMALL.segment_len().unwrap() + 64);
    assert_err!(Heap::create(&[], SMALL), Error::TooSmall);
    assert_err!(Heap::create(&memory[..1000], SMALL), Error::TooSmall);
    assert_err!(
        Heap::create(&memory[1..], SMALL),
        Error::Misaligned { required: 4096 }
    );
    assert_err!(Heap::open(&[]), Error::NotASegment);
    assert_err!(Heap::open(&memory), Error::NotASegment);
}

#[test]
fn fit_finds_the_greatest_capacity_for_a_region() {
    let region = Region::<1024>::new();
    region.iter().for_each(|cell| cell.store(!0, Relaxed));
    let config = Config::new(usize::MAX).max_block(128).roots(1);
    let heap = Heap::create(&region, config.fit(4096).unwrap()).unwrap();
    assert_eq!(heap.segment_len(), 4096);
    assert_eq!(fill(&heap, 32).len() * 32, heap.capacity());
    assert_err!(config.fit(512), Error::TooSmall);
    assert_eq!(MIB.fit(2 << 20).unwrap(), MIB);
}

#[test]
fn threads_that_split_and_merge_one_place_never_share_a_block() {
    const ORDERS: u32 = scaled(15, 7) as u32;
    const CAPACITY: usize = 16 << ORDERS;
    with_heap(Config::new(CAPACITY), |heap| {
        thread::scope(|scope| {
            for id in 1..=4_u32 {
                scope.spawn(move || {
                    for round in 0..scaled(60_000, 20) as u32 {
                        let Ok(block) = heap.alloc_owned(32 << ((round * id + id) % ORDERS)) else {
                            continue;
                        };
                        let cells = heap.atomics(block.offset()).unwrap();
                        let sample = || cells.iter().step_by(cells.len() / 8);
                        sample().for_each(|cell| cell.store(id, Relaxed));
                        assert!(sample().all(|cell| cell.load(Relaxed) == id));
                    }
                });
            }
            (0..scaled(200, 2)).for_each(|_| heap.validate().unwrap());
        });
        heap.alloc(CAPACITY).unwrap();
    });
}

#[test]
fn statistics_are_shown_on_one_line() {
    with_heap(Config::new(4096).roots(0), |heap| {
        heap.alloc(100).unwrap();
        let text = "128 of 4096 bytes used, blocks: 1, largest free: 2048, metadata: 4096";
        assert_eq!(heap.stats().to_string(), text);
    });
}

//! The stored format: segments that each release wrote, whole and damaged.
//!
//! `tests/firmware` opens the tiny one from a 32-bit program.

use std::sync::atomic::Ordering::Relaxed;

use shm_alloc::{Config, DamageKind, Error, Heap, Offset, SliceOffset, TypedOffset};

use crate::support::{Memory, assert_err, fill, try_free};

const SAMPLE: &[u8] = include_bytes!("../data/segment-1.0.shm");
const TINY: &[u8] = include_bytes!("../data/tiny-1.0.shm");
const SCALED: &[u8] = include_bytes!("../data/scaled-1.1.shm");
const HOLDS: &[u8] = include_bytes!("../data/holds-1.2.shm");
const GREETING: &[u8] = b"hello from 1.0";

fn in_memory(image: &[u8]) -> Memory {
    let memory = Memory::new(image.len());
    for (cell, bytes) in memory.iter().zip(image.as_chunks().0) {
        cell.store(u32::from_ne_bytes(*bytes), Relaxed);
    }
    memory
}

#[test]
#[cfg(all(target_os = "linux", not(miri)))]
fn a_segment_of_release_one_keeps_its_blocks_roots_and_owners() {
    let path = crate::process::TempPath::new();
    std::fs::write(&path, SAMPLE).unwrap();
    let config = Config::new(36 << 10).min_block(8).roots(2).owners(2);
    let segment = shm_alloc::Segment::open_or_create(&path, config).unwrap();
    segment.validate().unwrap();

    let offsets = segment.blocks().map(|block| block.offset.get() - 12_288);
    assert!(offsets.eq([
        0, 16, 24, 256, 1024, 2048, 4096, 8192, 16_384, 32_768, 34_816
    ]));
    let sizes = segment.blocks().map(|block| block.size);
    assert!(sizes.eq([16, 8, 8, 256, 1024, 2048, 4096, 8192, 16_384, 2048, 1024]));
    let greeting = SliceOffset::<u8>::new(segment.find("greeting").unwrap(), GREETING.len());
    assert_eq!(segment.to_vec(greeting).unwrap(), GREETING);

    assert_err!(segment.alloc(2048), Error::OutOfMemory);
    assert_eq!(segment.reclaim().unwrap().bytes, 2048 + 8);
    assert_eq!(segment.alloc(2048).unwrap().get(), 12_288 + 32_768);
    for block in segment.blocks() {
        try_free(&segment, block.offset).unwrap();
    }
    segment.alloc(32 << 10).unwrap();
}

#[test]
fn a_region_of_release_one_keeps_its_typed_offsets() {
    let memory = in_memory(TINY);
    let heap = Heap::open(&memory).unwrap();
    heap.validate().unwrap();
    let envelope = TypedOffset::<SliceOffset<u8>>::new(heap.find("greeting").unwrap());
    assert_eq!(heap.to_vec(heap.load(envelope).unwrap()).unwrap(), GREETING);
}

#[test]
fn a_segment_of_version_two_keeps_its_blocks_and_roots() {
    let memory = in_memory(SCALED);
    let heap = Heap::open(&memory).unwrap();
    heap.validate().unwrap();
    assert_eq!(
        [heap.min_block(), heap.max_block(), heap.capacity()],
        [1504, 6016, 7 * 1504]
    );
    let blocks = heap.blocks().map(|it| (it.offset.get(), it.size));
    assert!(blocks.eq([(1024, 1504), (4032, 3008), (7040, 1504)]));
    let greeting = SliceOffset::<u8>::new(heap.find("greeting").unwrap(), 14);
    assert_eq!(heap.to_vec(greeting).unwrap(), b"hello from 1.1");
}

#[test]
fn a_segment_of_version_three_keeps_what_is_held() {
    let memory = in_memory(HOLDS);
    let heap = Heap::open(&memory).unwrap();
    let blocks = || heap.blocks().map(|it| (it.offset.get(), it.size));
    assert!(blocks().eq([(1280, 24), (1328, 48), (1376, 96)]));
    let greeting = SliceOffset::<u8>::new(heap.find("greeting").unwrap(), 14);
    assert_eq!(heap.to_vec(greeting).unwrap(), b"hello from 1.2");

    // The first is held, the second is held and has been freed, and the third has an owner.
    try_free(&heap, Offset::new(1280)).unwrap();
    assert_err!(try_free(&heap, Offset::new(1328)), Error::NotAllocated);
    try_free(&heap, Offset::new(1376)).unwrap();
    assert!(blocks().eq([(1280, 24), (1328, 48)]));
    heap.validate().unwrap();

    // A hold past the capacity, and a fate on a free unit.
    for (position, value) in [(1024, 49), (1160, 1)] {
        let before = memory[position / 4].swap(value, Relaxed);
        assert!(matches!(heap.validate(), Err(Error::Damaged(it)) if it.offset == position as u64));
        memory[position / 4].store(before, Relaxed);
    }
}

#[test]
#[cfg(all(target_os = "linux", not(miri)))]
fn the_holds_of_a_stored_segment_end_with_their_owner() {
    let path = crate::process::TempPath::new();
    std::fs::write(&path, HOLDS).unwrap();
    let config = Config::new(48 * 24)
        .min_block(24)
        .roots(2)
        .owners(2)
        .holds(2);
    let segment = shm_alloc::Segment::open_or_create(&path, config).unwrap();
    assert_eq!(segment.reclaim().unwrap().bytes, 48 + 96);
    assert!(
        segment
            .blocks()
            .map(|it| it.offset)
            .eq(segment.find("greeting"))
    );
}

#[test]
fn only_blocks_that_are_not_powers_of_two_need_version_two() {
    for (min_block, version) in [(8, 1), (1024, 1), (1020, 1), (24, 2), (1500, 2)] {
        let config = Config::new(4096).min_block(min_block).roots(0);
        let memory = Memory::fitting(config);
        Heap::create(&memory, config).unwrap();
        assert_eq!(memory[2].load(Relaxed), version);
    }
}

#[test]
fn a_header_with_an_impossible_factor_is_damaged_whatever_its_checksum() {
    for (version, factor) in [(1, 47), (1, 1), (2, 0), (2, 1), (2, 94), (2, 45), (2, !0)] {
        let mut image = SCALED.to_vec();
        image[8..12].copy_from_slice(&u32::to_le_bytes(version));
        image[28..32].copy_from_slice(&u32::to_le_bytes(factor));
        let fnv = |hash: u32, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let checksum = image[..60].iter().fold(0x811c_9dc5, fnv);
        image[60..64].copy_from_slice(&checksum.to_le_bytes());
        assert_err!(Heap::open(&in_memory(&image)), Error::Damaged(_));
    }
}

#[test]
fn a_configuration_keeps_its_length() {
    for (config, len) in [
        (Config::new(1 << 20), 1_064_960),
        (Config::new(64 << 20), 67_809_280),
        (Config::new(1 << 30).min_block(8).owners(9), 1_386_635_264),
    ] {
        assert_eq!(config.segment_len().unwrap(), len);
    }
}

#[test]
#[cfg_attr(miri, ignore = "it needs a large heap")]
fn validate_says_where_the_damage_is() {
    for (position, value, kind) in [
        (0, 0, DamageKind::Header),
        // A live root with no name.
        (192, 3, DamageKind::Root),
        (256, 3, DamageKind::Owner),
        (640, 0xff, DamageKind::Hint),
        // A block of three slots, and a mark past the capacity.
        (1088, 0x8003_0007, DamageKind::Block),
        (900, 0x8000_0007, DamageKind::Block),
        // An open word beneath a block.
        (1096, 0x8000_0001, DamageKind::Orphan),
        // A tag on a free unit.
        (2568, 1, DamageKind::Owner),
    ] {
        let memory = in_memory(SAMPLE);
        let heap = Heap::open(&memory).unwrap();
        memory[position / 4].store(value, Relaxed);
        let Err(Error::Damaged(damage)) = heap.validate() else {
            panic!("no damage was found at {position}");
        };
        assert_eq!((damage.offset, damage.kind), (position as u64, kind));
    }
}

#[test]
#[cfg_attr(miri, ignore = "it makes hundreds of heaps")]
fn no_damaged_cell_leads_outside_the_capacity() {
    let values = [0, 1, 0x8000_0000, 0x8000_ffff, 0x7fff_ffff, 0xfffe_fffe, !0];
    // The first cells of each section, and of each level in the two chunks.
    let sections = [16, 32, 64, 96, 128, 160, 192, 224, 256, 272, 592, 608];
    for cell in sections.into_iter().flat_map(|start| start..start + 4) {
        for value in values {
            let memory = in_memory(SAMPLE);
            memory[cell].store(value, Relaxed);
            let heap = Heap::open(&memory).unwrap();
            let check = |offset: Offset, size| {
                assert!(offset.get() >= 12_288 && offset.get() as usize + size <= SAMPLE.len());
            };
            assert!(matches!(heap.validate(), Ok(()) | Err(Error::Damaged(_))));
            assert!(heap.stats().used <= heap.capacity());
            for block in heap.blocks() {
                check(block.offset, block.size);
                let _ = try_free(&heap, block.offset);
            }
            for size in (3..16).rev().map(|shift| 1 << shift) {
                for offset in fill(&heap, size) {
                    check(offset, size);
                    let _ = try_free(&heap, offset);
                }
            }
        }
    }
}

//! What a handle remembers of freed blocks must not cost the large ones their room.

use shm_alloc::{Config, Heap, Segment};

use crate::process::TempPath;
use crate::support::{Random, fill, free};

/// How many blocks of a 32nd of the capacity fit.
fn large_blocks(heap: &Heap<'_>) -> usize {
    let blocks = fill(heap, heap.capacity() / 32);
    blocks.iter().for_each(|&block| free(heap, block));
    blocks.len()
}

/// Fills a heap with blocks of `size` and empties it in random order, the first `ours` of them
/// through the handle that then takes `keep` again. Returns how many large blocks still fit.
fn after_refill(config: Config, size: usize, ours: usize, merge: bool, keep: usize) -> usize {
    let path = TempPath::new();
    let segment = Segment::create(&path, config.sparse(true)).unwrap();
    let other = Segment::open(&path).unwrap();
    let (mut blocks, mut random) = (fill(&segment, size), Random::new(size));
    for count in 0..blocks.len() {
        let block = blocks.swap_remove(random.below(blocks.len()));
        free(if count < ours { &segment } else { &other }, block);
    }
    if merge {
        assert_eq!(large_blocks(&other), 32);
    }
    for _ in 0..keep {
        segment.alloc(size).unwrap();
    }
    large_blocks(&segment)
}

#[test]
fn an_emptied_heap_packs_new_blocks_as_a_fresh_one_does() {
    for (config, size, keep) in [
        (Config::new(256 << 20), 4096, 100),
        (Config::new(256 << 20), 8192, 256),
        (Config::new(16 << 20), 256, 256),
        (Config::new(16 << 20), 512, 256),
        (Config::new(1 << 20), 32, 256),
        (Config::new(4 << 20), 32, 4000),
        (Config::new(1 << 20), 1024, 16),
        (Config::new(256 << 20).min_block(64 << 10), 64 << 10, 100),
    ] {
        for (ours, merge) in [usize::MAX, 200]
            .map(|it| [(it, false), (it, true)])
            .concat()
        {
            let large = after_refill(config, size, ours, merge, keep);
            // A fresh handle leaves 31. The place where this one last worked may cost one more.
            assert!(large >= 30, "{large}: {size}, {ours}, {merge}, {config:?}");
        }
    }
}

#[test]
fn a_freed_place_among_live_blocks_is_still_the_first_to_be_reused() {
    let path = TempPath::new();
    let segment = Segment::create(&path, Config::new(16 << 20)).unwrap();
    let blocks = fill(&segment, 512);
    // Each loses its neighbour, so the two words beside it say nothing about its chunk.
    let freed = [0, 1, 9000, 9001, 20_000, 20_001].map(|index| blocks[index]);
    freed.iter().for_each(|&block| free(&segment, block));
    for &block in freed.iter().rev() {
        assert_eq!(segment.alloc(512).unwrap(), block);
    }
}

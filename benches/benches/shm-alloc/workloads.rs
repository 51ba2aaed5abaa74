//! What the workers do. Each job is one round of [`ROUND`] operations.

use std::hint::black_box;
use std::iter;

use allocs_benches::Random;

use crate::contenders::Handle;
use crate::processes::Queue;

pub(crate) const ROUND: usize = 256;
const LIVE: usize = 4096;

#[inline]
fn size(random: &mut Random) -> usize {
    16 + random.below(985)
}

/// Keeps 4,096 blocks, and replaces a random one at each step.
pub(crate) fn churn(mut heap: impl Handle, mut random: Random) -> impl FnMut() {
    let mut live: Vec<_> = (0..LIVE)
        .map(|_| heap.take(size(&mut random)).unwrap())
        .collect();
    move || {
        for _ in 0..ROUND {
            let block = &mut live[random.below(LIVE)];
            // SAFETY: the block came from this heap, and is replaced at once.
            unsafe { heap.give_back(*block) };
            *block = heap.take(size(&mut random)).unwrap();
        }
    }
}

/// Allocates 4,096 blocks over 16 rounds, and then frees them all, oldest first.
pub(crate) fn burst(mut heap: impl Handle, mut random: Random) -> impl FnMut() {
    let mut live = Vec::with_capacity(LIVE);
    move || {
        live.extend((0..ROUND).map(|_| heap.take(size(&mut random)).unwrap()));
        if live.len() == LIVE {
            // SAFETY: each block came from this heap, and leaves the list.
            live.drain(..)
                .for_each(|block| unsafe { heap.give_back(block) });
        }
    }
}

/// Allocates until not even the least size fits.
pub(crate) fn fill(heap: &mut impl Handle, random: &mut Random) -> Vec<u64> {
    let mut blocks: Vec<_> = iter::from_fn(|| heap.take(size(random))).collect();
    for size in (16..=1000).rev() {
        blocks.extend(iter::from_fn(|| heap.take(size)));
    }
    blocks
}

/// Fills the heap, then frees a random tenth of the blocks.
pub(crate) fn fill_nine_tenths(heap: &mut impl Handle, random: &mut Random) {
    for block in fill(heap, random) {
        if random.below(10) == 0 {
            // SAFETY: the block came from this heap, and is visited once.
            unsafe { heap.give_back(block) };
        }
    }
}

pub(crate) fn refuse(mut heap: impl Handle, mut random: Random) -> impl FnMut() {
    fill(&mut heap, &mut random);
    move || {
        for _ in 0..ROUND {
            assert!(black_box(&mut heap).take(size(&mut random)).is_none());
        }
    }
}

/// Sends new blocks, `batch` at a time.
pub(crate) fn produce(mut heap: impl Handle, queue: &Queue, batch: u64) -> impl FnMut() {
    let mut random = Random::new(0);
    move || {
        for _ in 0..ROUND as u64 / batch {
            queue.send(batch, || heap.take(size(&mut random)).unwrap());
        }
        heap.settle();
    }
}

pub(crate) fn consume(mut heap: impl Handle, queue: &Queue, batch: u64) -> impl FnMut() {
    move || {
        for _ in 0..ROUND as u64 / batch {
            // SAFETY: the producer took the block from the same segment, and sent it once.
            queue.receive(batch, |block| unsafe { heap.give_back(block) });
        }
        heap.settle();
    }
}

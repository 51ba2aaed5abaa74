//! Random calls, checked against a map of the live blocks.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use shm_alloc::{Config, Error, Heap, Offset};

use crate::support::{Memory, assert_err, fill, free, scaled, try_free};

#[derive(Clone, Debug)]
enum Call {
    /// A size below 2^`bits`, `count` times over.
    Alloc {
        bits: u32,
        size: usize,
        count: u8,
    },
    Free(Index),
    /// Every `step`th block.
    FreeMany {
        step: usize,
    },
    /// An offset near a block, which may or may not be one.
    FreeNear(Index, i16),
}

fn calls() -> impl Strategy<Value = Vec<(bool, Call)>> {
    let count = prop_oneof![4 => Just(1), 1 => 1..scaled(40, 6) as u8];
    let call = prop_oneof![
        12 => (0..23_u32, any::<usize>(), count)
            .prop_map(|(bits, size, count)| Call::Alloc { bits, size, count }),
        8 => any::<Index>().prop_map(Call::Free),
        1 => (1..4_usize).prop_map(|step| Call::FreeMany { step }),
        3 => (any::<Index>(), -80..80_i16).prop_map(|(index, by)| Call::FreeNear(index, by * 8)),
    ];
    prop::collection::vec((any::<bool>(), call), 1..scaled(250, 20))
}

fn configs() -> impl Strategy<Value = Config> {
    let (bits, bytes) = (8..scaled(22, 14), 256..scaled(3_000_000, 10_000));
    let capacity = prop_oneof![bits.prop_map(|bits| 1 << bits), bytes];
    let least = prop_oneof![2 => (3..8_u32).prop_map(|bits| 1 << bits), 1 => 8..250_usize];
    (capacity, least, 0..4_u32, 0..2_u32).prop_map(|(capacity, least, shrink, owners)| {
        let order = usize::ilog2(capacity / usize::next_multiple_of(least, 8));
        let config = Config::new(capacity).owners(owners).min_block(least);
        config.max_block(least << order.saturating_sub(shrink))
    })
}

struct Model {
    /// The offset of the first block.
    start: usize,
    sizes: BTreeMap<usize, usize>,
}

fn offset(at: usize) -> Offset {
    Offset::new(at as u64)
}

/// The bytes of a block that hold its pattern: all of a small one, both ends of a large one.
fn pattern(at: usize, size: usize) -> impl Iterator<Item = (usize, [u8; 8])> {
    let positions = (0..size.min(scaled(256, 16))).step_by(8).chain([size - 8]);
    positions.map(move |position| (position, ((at * 31 + position) as u64).to_le_bytes()))
}

impl Model {
    fn largest_free(&self, heap: &Heap<'_>) -> usize {
        let end = (self.start + heap.capacity(), 0);
        let blocks = self.sizes.iter().map(|(&at, &size)| (at, size));
        let (mut largest, mut from) = (0, 0_usize);
        for (at, size) in blocks.chain([end]) {
            let to = at - self.start;
            let mut fit = (largest * 2).max(heap.min_block());
            while fit <= heap.max_block() && from.next_multiple_of(fit) + fit <= to {
                (largest, fit) = (fit, fit * 2);
            }
            from = to + size;
        }
        largest
    }

    fn alloc(&mut self, heap: &Heap<'_>, request: usize) {
        let size = request.div_ceil(heap.min_block()).next_power_of_two() * heap.min_block();
        let block = match heap.alloc(request) {
            Ok(block) => block,
            Err(Error::TooLarge) => return assert!(request > heap.max_block()),
            Err(Error::OutOfMemory) => return assert!(self.largest_free(heap) < size),
            Err(error) => panic!("{error}"),
        };
        let at = block.get() as usize;
        assert_eq!(heap.usable_size(block).unwrap(), size);
        assert_eq!(
            heap.ptr(block).unwrap().addr().get() % (1 << size.trailing_zeros().min(12)),
            0
        );
        assert!(at >= self.start && at + size <= heap.segment_len());
        if let Some((other, other_size)) = self.sizes.range(..at + size).next_back() {
            assert!(other + other_size <= at, "{at} overlaps {other}");
        }
        for (position, bytes) in pattern(at, size) {
            heap.write(block, position, &bytes).unwrap();
        }
        self.sizes.insert(at, size);
    }

    fn free(&mut self, heap: &Heap<'_>, at: usize) {
        if let Some(size) = self.sizes.remove(&at) {
            for (position, expected) in pattern(at, size) {
                let mut found = [0; 8];
                heap.read(offset(at), position, &mut found).unwrap();
                assert_eq!(found, expected);
            }
            free(heap, offset(at));
        }
        assert_err!(try_free(heap, offset(at)), Error::NotAllocated);
    }

    fn free_many(&mut self, heap: &Heap<'_>, step: usize) {
        for at in Vec::from_iter(self.sizes.keys().copied().step_by(step)) {
            self.free(heap, at);
        }
    }

    fn pick(&self, index: Index) -> usize {
        let nth = index.index(self.sizes.len().max(1));
        *self.sizes.keys().nth(nth).unwrap_or(&self.start)
    }

    fn compare(&self, heap: &Heap<'_>) {
        heap.validate().unwrap();
        let blocks = heap.blocks().map(|it| (it.offset.get() as usize, it.size));
        assert_eq!(BTreeMap::from_iter(blocks), self.sizes);
        let stats = heap.stats();
        assert_eq!(stats.used, self.sizes.values().sum());
        assert_eq!(stats.free, heap.capacity() - stats.used);
        assert_eq!(stats.blocks, self.sizes.len());
        assert_eq!(stats.largest_free, self.largest_free(heap));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: scaled(300, 3) as u32,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn two_handles_agree_with_the_model(config in configs(), calls in calls()) {
        let memory = Memory::fitting(config);
        let heaps = [Heap::create(&memory, config).unwrap(), Heap::open(&memory).unwrap()];
        let mut model = Model { start: heaps[0].stats().metadata, sizes: BTreeMap::new() };
        for (step, (second, call)) in calls.into_iter().enumerate() {
            let heap = &heaps[usize::from(second)];
            match call {
                Call::Alloc { bits, size, count } => {
                    (0..count).for_each(|_| model.alloc(heap, size % (1 << bits)));
                }
                Call::Free(index) => model.free(heap, model.pick(index)),
                Call::FreeMany { step } => model.free_many(heap, step),
                Call::FreeNear(index, by) => {
                    model.free(heap, model.pick(index).saturating_add_signed(by.into()));
                }
            }
            if step % 32 == 0 {
                model.compare(heap);
            }
        }

        let heap = &heaps[0];
        model.compare(heap);
        model.free_many(heap, 1);
        model.compare(heap);
        assert_eq!(fill(heap, heap.max_block()).len(), heap.capacity() / heap.max_block());
    }
}

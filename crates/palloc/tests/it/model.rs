//! Random batches against a model of the C library's placement, with and without an index.

use std::collections::BTreeMap;

use palloc::{Config, Error, Offset, Store};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::disk::Disk;
use crate::support::{FREE, Rng, c_image, c_markers};

#[derive(Clone, Debug)]
enum Change {
    Put(usize),
    Alloc(u64),
    Free(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Commit,
    Drop,
    Leak,
    CommitAndReopen,
}

type Script = Vec<(Vec<Change>, Ending)>;

/// Each block's marker, in order.
#[derive(Clone)]
struct Model {
    dynamic: bool,
    markers: Vec<u64>,
    /// Each live blob's payload, if it is a record.
    live: BTreeMap<u64, Option<Vec<u8>>>,
}

impl Model {
    fn offset(&self, index: usize) -> u64 {
        let before = self.markers[..index].iter();
        16 + before.map(|marker| (marker & !FREE) + 16).sum::<u64>()
    }

    fn place(&mut self, wanted: u64) -> Option<u64> {
        let wanted = wanted.max(16);
        let fit = self.markers.iter().position(|&it| it >= FREE | wanted);
        let index = fit.or(self.dynamic.then_some(self.markers.len()))?;
        let offset = self.offset(index);
        let size = (offset + wanted).next_multiple_of(8) - offset;
        match self.markers.get(index).map(|marker| marker & !FREE) {
            None => self.markers.push(size),
            Some(room) if room > size + 32 => {
                self.markers[index] = size;
                self.markers.insert(index + 1, FREE | (room - size - 16));
            }
            Some(room) => self.markers[index] = room,
        }
        Some(offset)
    }

    /// Frees the blocks that are no longer live, and merges.
    fn commit(&mut self) {
        for index in 0..self.markers.len() {
            if !self.live.contains_key(&self.offset(index)) {
                self.markers[index] |= FREE;
            }
        }
        self.markers.dedup_by(|next, run| {
            let merge = *next & *run & FREE != 0;
            *run += if merge { (*next & !FREE) + 16 } else { 0 };
            merge
        });
        self.markers
            .pop_if(|last| self.dynamic && *last & FREE != 0);
    }

    fn check(&self, store: &Store<Disk>) {
        let blocks = self.markers.iter().enumerate();
        let used = blocks.filter(|block| block.1 & FREE == 0);
        let expected: Vec<_> = used.map(|(at, &size)| (self.offset(at), size)).collect();
        let listed = store.blobs().map(Result::unwrap);
        let listed: Vec<_> = listed.map(|blob| (blob.offset.get(), blob.size)).collect();
        assert_eq!(listed, expected);

        let free: Vec<_> = (self.markers.iter())
            .filter_map(|it| it.checked_sub(FREE))
            .collect();
        let stats = store.stats();
        assert_eq!(stats.capacity, self.offset(self.markers.len()) - 8);
        assert_eq!(stats.used, expected.iter().map(|blob| blob.1).sum::<u64>());
        assert_eq!(stats.free, free.iter().sum::<u64>());
        assert_eq!(stats.largest_free, free.iter().copied().max().unwrap_or(0));
        assert_eq!(
            (stats.blobs, stats.free_runs),
            (listed.len() as u64, free.len() as u64)
        );

        for (&offset, payload) in &self.live {
            match (store.get(Offset::new(offset)), payload) {
                (Ok(found), Some(payload)) => assert_eq!(&found, payload),
                (Err(Error::NotARecord(_)), None) => {}
                mismatch => panic!("{mismatch:?}"),
            }
        }
        store.validate().unwrap();
    }
}

/// Plays `script` and then frees everything. Returns the image after each batch.
fn play(mut model: Model, unit: usize, config: Config, script: &Script) -> Vec<Vec<u8>> {
    let disk = Disk::new(c_image(model.dynamic, &model.markers), unit, true);
    let mut store = Store::open(disk.clone(), config).unwrap();
    let (rng, mut images) = (&mut Rng(0), Vec::new());
    model.commit();
    for (changes, ending) in script {
        let (mut next, mut batch) = (model.clone(), store.batch().unwrap());
        for change in changes {
            let (outcome, size, payload) = match *change {
                Change::Put(len) => {
                    let payload = rng.bytes(len);
                    (batch.put(&payload), 16 + len as u64, Some(payload))
                }
                Change::Alloc(size) => (batch.alloc(size), size, None),
                Change::Free(pick) => {
                    if let Some(&offset) = next.live.keys().cycle().nth(pick) {
                        next.live.remove(&offset);
                        batch.free(Offset::new(offset)).unwrap();
                        let again = batch.free(Offset::new(offset));
                        assert!(matches!(again, Err(Error::NotAllocated(_))));
                    }
                    continue;
                }
            };
            match (outcome, next.place(size)) {
                (Ok(offset), Some(expected)) if offset.get() == expected => {
                    next.live.insert(expected, payload);
                }
                (Err(Error::OutOfMemory), None) => {}
                mismatch => panic!("{mismatch:?}"),
            }
        }
        match ending {
            Ending::Drop => drop(batch),
            Ending::Leak => {
                std::mem::forget(batch);
                model.check(&store);
                for &offset in next.live.keys().filter(|it| !model.live.contains_key(it)) {
                    let unseen = store.usable_size(Offset::new(offset));
                    assert!(matches!(unseen, Err(Error::NotAllocated(_))));
                }
                store.flush().unwrap();
            }
            Ending::Commit | Ending::CommitAndReopen => {
                batch.commit().unwrap();
                model = next;
                model.commit();
            }
        }
        if *ending == Ending::CommitAndReopen {
            store.close().unwrap();
            assert_eq!(c_markers(&disk.image()), model.markers);
            store = Store::open(disk.clone(), config).unwrap();
        }
        model.check(&store);
        images.push(disk.image());
    }

    for &offset in model.live.keys() {
        store.free(Offset::new(offset)).unwrap();
    }
    store.close().unwrap();
    let whole = (!model.dynamic).then(|| FREE | (disk.image().len() as u64 - 24));
    assert_eq!(c_markers(&disk.image()), whole.as_slice());
    images
}

fn script() -> impl Strategy<Value = Script> {
    let change = prop_oneof![
        2 => (0..300_usize).prop_map(Change::Put),
        1 => (0..100_u64).prop_map(Change::Alloc),
        3 => (0..64_usize).prop_map(Change::Free),
    ];
    let ending = prop_oneof![
        6 => Just(Ending::Commit),
        1 => Just(Ending::Drop),
        1 => Just(Ending::Leak),
        1 => Just(Ending::CommitAndReopen),
    ];
    let batches = if cfg!(miri) { 8..9 } else { 0..30 };
    prop::collection::vec((prop::collection::vec(change, 0..7), ending), batches)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: if cfg!(miri) { 1 } else { 400 },
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_store_follows_the_model_and_the_index_changes_no_byte(
        dynamic: bool,
        blocks in prop::collection::vec((16..400_u64, any::<bool>()), 1..12),
        unit in prop::sample::select(&[1, 8, 512][..]),
        script in script(),
    ) {
        let markers = blocks.iter().map(|&(size, free)| if free { FREE | size } else { size });
        let mut model = Model { dynamic, markers: markers.collect(), live: BTreeMap::new() };
        let used = (0..blocks.len()).filter(|&index| !blocks[index].1);
        model.live = used.map(|index| (model.offset(index), None)).collect();

        let indexed = play(model.clone(), unit, Config::new(), &script);
        prop_assert!(indexed == play(model, unit, Config::new().index(false), &script));
    }
}

//! Random calls on a pool and on a plain model of it.

use std::collections::BTreeMap;
use std::mem;
use std::ptr::NonNull;

use proptest::prelude::*;
use slot::{Error, Slot};

use crate::support::{
    Census, Counted, Ledger, counting, for_each_leaf_len, leaf_len, seeded, sized,
};

/// The rules of docs/formats/slot.md, written down as simply as they can be.
#[derive(Default)]
struct Model {
    values: BTreeMap<usize, usize>,
    /// The free list, with its head last.
    free: Vec<usize>,
    /// The lowest index that is in neither.
    mark: usize,
}

impl Model {
    /// Finds the mark, which is not below `start`.
    fn find_mark(&mut self, start: usize) {
        let unnamed =
            |index: &usize| !self.values.contains_key(index) && !self.free.contains(index);
        self.mark = (start..).find(unnamed).unwrap();
    }

    fn rebuild(&mut self) {
        self.free.clear();
        self.find_mark(0);
    }

    fn next_index(&self) -> usize {
        self.free.last().copied().unwrap_or(self.mark)
    }

    fn insert(&mut self, number: usize) -> usize {
        let index = self.next_index();
        self.insert_at(index, number);
        index
    }

    fn insert_at(&mut self, index: usize, number: usize) -> Option<usize> {
        self.free.retain(|&free| free != index);
        let old = self.values.insert(index, number);
        self.find_mark(self.mark);
        old
    }

    fn remove(&mut self, index: usize) -> Option<usize> {
        if self.values.contains_key(&index) && index < self.mark {
            self.free.push(index);
        }
        self.values.remove(&index)
    }

    fn indices(&self) -> Vec<usize> {
        self.values.keys().copied().collect()
    }
}

#[derive(Clone, Debug)]
enum Call {
    Insert(usize),
    InsertByEntry,
    InsertWithoutMemory(usize),
    InsertAt(usize),
    InsertAtWithoutMemory(usize, usize),
    Remove(usize),
    RemoveByPointer(usize),
    KeepMultiples(usize),
    DropMultiples(usize),
    ForgetDrain(usize, usize),
    Reserve(usize, usize),
    Rebuild,
    Shrink(usize),
    Clone,
    CloneFrom,
    Clear,
}

fn calls() -> impl Strategy<Value = Vec<Call>> {
    let index = || prop_oneof![4 => 0..24_usize, 3 => 0..140_usize, 1 => 0..700_usize, 1 => (0..40_usize).prop_map(|n| n * n * 97)];
    let requests = || 0..4_usize;
    let call = prop_oneof![
        8 => prop_oneof![1..4_usize, 1..sized(70, 20)].prop_map(Call::Insert),
        3 => Just(Call::InsertByEntry),
        3 => (0..2_usize).prop_map(Call::InsertWithoutMemory),
        16 => index().prop_map(Call::InsertAt),
        3 => (index(), 0..2_usize).prop_map(|(at, n)| Call::InsertAtWithoutMemory(at, n)),
        20 => index().prop_map(Call::Remove),
        5 => index().prop_map(Call::RemoveByPointer),
        2 => (1..90_usize).prop_map(Call::KeepMultiples),
        2 => (1..9_usize).prop_map(Call::DropMultiples),
        2 => (0..9_usize, 0..9_usize).prop_map(|(front, back)| Call::ForgetDrain(front, back)),
        3 => (0..sized(300, 20), requests()).prop_map(|(more, n)| Call::Reserve(more, n)),
        1 => Just(Call::Rebuild),
        3 => (0..2_usize).prop_map(Call::Shrink),
        1 => Just(Call::Clone),
        2 => Just(Call::CloneFrom),
        1 => Just(Call::Clear),
    ];
    prop::collection::vec(call, 0..sized(120, 12))
}

struct Run<'a, const N: usize> {
    pool: Slot<Counted<'a>, Ledger, N>,
    /// What `pool` was before it was last copied.
    spare: Slot<Counted<'a>, Ledger, N>,
    model: Model,
    /// Where each value was first seen, by its number.
    addresses: BTreeMap<usize, NonNull<Counted<'a>>>,
    census: &'a Census,
    ledger: Ledger,
    numbers: usize,
}

impl<'a, const N: usize> Run<'a, N> {
    fn value(&mut self) -> (usize, Counted<'a>) {
        self.numbers += 1;
        (self.numbers, self.census.value(self.numbers))
    }

    fn insert(&mut self) {
        let (number, value) = self.value();
        assert_eq!(self.pool.insert(value), self.model.insert(number));
    }

    fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        let mut visited = Vec::new();
        self.pool.retain(|index, _| {
            visited.push(index);
            keep(index)
        });
        assert_eq!(visited, self.model.indices());
        for index in visited.into_iter().filter(|&index| !keep(index)) {
            self.model.remove(index);
        }
    }

    fn apply(&mut self, call: &Call) {
        let number_of = |value: Counted<'_>| value.number;
        match *call {
            Call::Insert(count) => (0..count).for_each(|_| self.insert()),
            Call::InsertByEntry => {
                let (number, value) = self.value();
                let entry = self.pool.vacant_entry();
                assert_eq!(entry.key(), self.model.insert(number));
                assert_eq!(entry.insert(value).number, number);
            }
            Call::InsertWithoutMemory(requests) => {
                let (number, value) = self.value();
                match (self.ledger).allowing(requests, || self.pool.try_insert(value)) {
                    Ok(index) => assert_eq!(index, self.model.insert(number)),
                    Err(e) => assert_eq!((e.value.number, e.error), (number, Error::OutOfMemory)),
                }
            }
            Call::InsertAt(index) => {
                let (number, value) = self.value();
                let old = self.pool.insert_at(index, value).map(number_of);
                assert_eq!(old, self.model.insert_at(index, number));
            }
            Call::InsertAtWithoutMemory(index, requests) => {
                let (number, value) = self.value();
                match (self.ledger).allowing(requests, || self.pool.try_insert_at(index, value)) {
                    Ok(old) => assert_eq!(old.map(number_of), self.model.insert_at(index, number)),
                    Err(e) => assert_eq!((e.value.number, e.error), (number, Error::OutOfMemory)),
                }
            }
            Call::Remove(index) => {
                let removed = self.pool.remove(index).map(number_of);
                assert_eq!(removed, self.model.remove(index));
            }
            Call::RemoveByPointer(index) => {
                let ptr = self.pool.ptr(index);
                let removed = ptr.map(|ptr| self.pool.remove_ptr(ptr.as_ptr()).number);
                assert_eq!(removed, self.model.remove(index));
            }
            Call::KeepMultiples(step) => self.retain(|index| index % step == 0),
            Call::DropMultiples(step) => self.retain(|index| index % step != 0),
            Call::ForgetDrain(front, back) => {
                let mut expected = self.model.indices().into_iter();
                let mut drain = self.pool.drain();
                for step in 0..front + back {
                    let (value, index) = if step < front {
                        (drain.next(), expected.next())
                    } else {
                        (drain.next_back(), expected.next_back())
                    };
                    let number = index.and_then(|index| self.model.remove(index));
                    assert_eq!(value.map(number_of), number);
                }
                mem::forget(drain);
            }
            Call::Reserve(additional, requests) => {
                let ledger = self.ledger.clone();
                match ledger.allowing(requests, || self.pool.try_reserve(additional)) {
                    Ok(()) => ledger.allowing(0, || (0..additional).for_each(|_| self.insert())),
                    Err(error) => assert_eq!(error, Error::OutOfMemory),
                }
            }
            Call::Rebuild => {
                self.pool.rebuild_free_list();
                self.model.rebuild();
            }
            Call::Shrink(requests) => {
                self.ledger.allowing(requests, || self.pool.shrink_to_fit());
                self.model.rebuild();
                let len = leaf_len::<Counted<'_>, N>();
                let mut leaves: Vec<_> =
                    self.model.values.keys().map(|index| index / len).collect();
                leaves.dedup();
                assert_eq!(self.pool.capacity(), leaves.len() * len);
                let bound = leaves.last().map_or(0, |leaf| (leaf + 1) * len);
                assert_eq!(self.pool.index_bound(), bound);
            }
            Call::Clone => {
                self.pool = self.pool.clone();
                self.addresses.clear();
            }
            Call::CloneFrom => {
                self.spare.clone_from(&self.pool);
                mem::swap(&mut self.spare, &mut self.pool);
                self.addresses.clear();
            }
            Call::Clear => {
                self.pool.clear();
                self.model = Model::default();
            }
        }
    }

    fn check(&mut self) {
        let (pool, model) = (&self.pool, &self.model);
        assert_eq!(pool.validate(), Ok(()));
        assert_eq!(pool.vacant_key(), model.next_index());
        assert_eq!(pool.len(), model.values.len());
        assert_eq!(self.census.alive(), pool.len() + self.spare.len());
        let bytes = pool.stats().bytes + self.spare.stats().bytes;
        assert_eq!(self.ledger.bytes(), bytes);

        let numbers = pool.iter().map(|(index, value)| (index, value.number));
        assert!(numbers.eq(model.values.iter().map(|(&index, &n)| (index, n))));
        for (&index, &number) in &model.values {
            let ptr = pool.ptr(index).unwrap();
            assert_eq!(ptr, *self.addresses.entry(number).or_insert(ptr));
            assert_eq!(pool.index_of(ptr.as_ptr()), Some(index));
            assert_eq!(pool[index].number, number);
            assert!(index < pool.index_bound());
        }
    }
}

fn follow_the_model<const N: usize>(calls: &[Call]) {
    let (census, ledger) = (Census::default(), Ledger::default());
    let mut run = Run::<N> {
        pool: ledger.pool(),
        spare: ledger.pool(),
        model: Model::default(),
        addresses: BTreeMap::new(),
        census: &census,
        ledger,
        numbers: 0,
    };
    for call in calls {
        run.apply(call);
        run.check();
    }
    for _ in 0..run.model.free.len() + 3 {
        run.insert();
    }
    run.pool.clear();
    run.pool.shrink_to_fit();
    assert_eq!(run.pool.stats().bytes, 0);
}

/// `None` inserts, and `Some` removes. slab hands out the index vacated last, or else a new one.
fn follow_slab<const N: usize>(steps: &[Option<usize>]) {
    let mut pool = counting::<N>(0);
    let (mut vacated, mut fresh) = (Vec::new(), 0..);
    for &step in steps {
        match step {
            None => assert_eq!(Some(pool.insert(0)), vacated.pop().or_else(|| fresh.next())),
            Some(index) => {
                let is_live = index < fresh.start && !vacated.contains(&index);
                assert_eq!(pool.remove(index).is_some(), is_live);
                vacated.extend(is_live.then_some(index));
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn every_leaf_length_follows_the_model(calls in calls()) {
        for_each_leaf_len!(follow_the_model(&calls));
    }

    #[test]
    fn inserts_and_removals_give_the_indices_that_slab_gives(
        steps in prop::collection::vec(prop::option::weighted(0.6, 0..150_usize), 0..sized(800, 60)),
    ) {
        for_each_leaf_len!(follow_slab(&steps));
    }
}

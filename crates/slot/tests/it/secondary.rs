//! A secondary map gives a value only to the key that it was stored under.

use std::collections::BTreeMap;

use proptest::prelude::*;
use slot::{Error, KeyedSlot, SecondaryMap};

use crate::keyed::NodeId;
use crate::support::{Census, Ledger, panic_of, seeded, sized};

fn key(index: u32, generation: u64) -> NodeId {
    NodeId::from_bits(generation << 32 | u64::from(index)).unwrap()
}

/// Each step is what to do, and the index and generation of the key to do it with.
fn follow_a_map(steps: &[(u8, u32, u64)]) {
    let mut map = SecondaryMap::with_leaf_len_in::<3>(Ledger::default());
    let mut model = BTreeMap::<NodeId, usize>::new();
    for (number, &(kind, index, generation)) in steps.iter().enumerate() {
        let key = key(index * index, generation);
        match kind {
            0..10 => {
                let is_rival = |other: &NodeId| other.index() == key.index();
                let is_stale = model.keys().any(|other| is_rival(other) && *other > key);
                model.retain(|other, _| !is_rival(other) || *other >= key);
                let old = (!is_stale).then(|| model.insert(key, number)).flatten();
                assert_eq!(map.insert(key, number), old);
            }
            10..17 => assert_eq!(map.remove(key), model.remove(&key)),
            17 => {
                map.retain(|other, _| other < key);
                model.retain(|&other, _| other < key);
            }
            18 => map.shrink_to_fit(),
            _ => map = map.clone(),
        }
        assert_eq!(map.get(key), model.get(&key));
        assert_eq!(map.get_mut(key), model.get_mut(&key));
        assert_eq!(map.contains(key), model.contains_key(&key));
        assert_eq!((map.len(), map.is_empty()), (model.len(), model.is_empty()));
        assert!(map.keys().eq(model.keys().copied()) && map.values().eq(model.values()));
        assert_eq!(map.stats().bytes, map.allocator().bytes());
    }
    assert!(map.values_mut().eq(model.values_mut()));
    let expected = model.iter_mut().map(|(&key, number)| (key, number));
    assert!(map.iter_mut().rev().eq(expected.rev()));
    assert!(map.into_iter().eq(model));
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn the_newest_key_of_each_index_wins(
        steps in prop::collection::vec((0..20_u8, 0..16_u32, 1..4_u64), 0..sized(200, 30)),
    ) {
        follow_a_map(&steps);
    }
}

#[test]
fn a_replaced_or_ignored_value_is_dropped() {
    let census = Census::default();
    let mut map = SecondaryMap::new();
    for generation in [1, 3, 2] {
        let value = census.value(generation as usize);
        assert!(map.insert(key(5, generation), value).is_none());
    }
    assert_eq!((census.alive(), map[key(5, 3)].number), (1, 3));
    assert!(panic_of(|| map[key(5, 2)].number).contains("NodeId(5v2)"));
    assert!(panic_of(|| map[key(5, 4)].number = 0).contains("no value"));
    map.clear();
    assert_eq!(census.alive(), 0);
}

#[test]
fn wide_keys_work_too() {
    let mut pool = KeyedSlot::new();
    let old = pool.insert(());
    pool.remove(old);
    let new = pool.insert(());
    let map: SecondaryMap<_, _> = [(new, "new"), (old, "old")].into_iter().collect();
    assert_eq!((map.get(old), map.get(new)), (None, Some(&"new")));
}

#[test]
fn a_refused_value_is_handed_back() {
    let ledger = Ledger::default();
    let mut map = SecondaryMap::new_in(ledger.clone());
    for (index, error) in [(0, Error::OutOfMemory), (u32::MAX, Error::TooLarge)] {
        let refused = ledger.allowing(0, || map.try_insert(key(index, 1), 'x').unwrap_err());
        assert_eq!((refused.value, refused.error), ('x', error));
    }
    map.insert(key(1, 2), 'y');
    assert_eq!(format!("{map:?}"), "{NodeId(1v2): 'y'}");
}

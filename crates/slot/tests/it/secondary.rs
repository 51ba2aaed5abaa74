//! A secondary map gives a value only to the key that it was stored under.

use std::collections::BTreeMap;
use std::num::NonZero;

use proptest::prelude::*;
use slot::{Error, Key, KeyedSlot, SecondaryEntry, SecondaryMap};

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
                if kind < 5 {
                    assert_eq!(map.insert(key, number), old);
                } else {
                    let replaced = map.entry(key).map(|entry| match entry {
                        SecondaryEntry::Occupied(mut entry) => Some(entry.insert(number)),
                        SecondaryEntry::Vacant(entry) => {
                            assert_eq!(*entry.insert(number), number);
                            None
                        }
                    });
                    assert_eq!(replaced, (!is_stale).then_some(old));
                }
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
    let refused = ledger.allowing(0, || map.try_insert(key(0, 1), 'x').unwrap_err());
    assert_eq!((refused.value, refused.error), ('x', Error::OutOfMemory));
    map.insert(key(1, 2), 'y');
    assert_eq!(format!("{map:?}"), "{NodeId(1v2): 'y'}");
}

#[test]
fn a_key_that_no_pool_gives_out_is_ignored_or_refused() {
    let mut wide = SecondaryMap::new();
    for index in [1 << 31, usize::MAX] {
        let key = Key::new(index, NonZero::<u64>::MIN);
        assert_eq!(
            wide.try_insert(key, 'x').unwrap_err().error,
            Error::TooLarge
        );
        wide.extend([(key, 'x')]);
        assert!(wide.is_empty() && wide.entry(key).is_none());
    }

    // The last leaf of this length would reach past the last index.
    let mut short = SecondaryMap::with_leaf_len_in::<3>(Ledger::default());
    let last = key(u32::MAX >> 1, 1);
    assert!(short.insert(last, 'x').is_none() && short.entry(last).is_none());
}

#[test]
fn an_entry_reads_changes_and_removes_its_value() {
    let (mut map, id) = (SecondaryMap::<_, u8>::new(), key(3, 2));
    assert_eq!(
        format!("{:?}", map.entry(id).unwrap()),
        "Vacant(NodeId(3v2))"
    );
    for expected in [0, 1] {
        let entry = map.entry(id).unwrap().and_modify(|count| *count += 1);
        assert_eq!((entry.key(), *entry.or_default()), (id, expected));
    }
    assert_eq!(*map.entry(id).unwrap().or_insert(9), 1);
    let Some(SecondaryEntry::Occupied(entry)) = map.entry(id) else {
        panic!("the key has a value");
    };
    assert_eq!(format!("{entry:?}"), "Occupied(NodeId(3v2), 1)");
    assert_eq!((entry.remove_entry(), map.len()), ((id, 1), 0));
}

#[test]
fn draining_empties_the_map_however_far_it_goes() {
    let census = Census::default();
    let keys = [key(1, 4), key(2, 1), key(1 << 20, 7)];
    let mut map: SecondaryMap<_, _> = keys.map(|key| (key, census.value(0))).into_iter().collect();
    let mut drain = map.drain();
    let ends = [drain.next(), drain.next_back()].map(|item| item.unwrap().0);
    assert_eq!((ends, drain.len()), ([keys[0], keys[2]], 1));
    drop(drain);
    assert_eq!((map.len(), census.alive()), (0, 0));
}

#[test]
fn disjoint_access_refuses_a_stale_or_repeated_key() {
    let [a, b] = [key(0, 1), key(9, 2)];
    let mut map: SecondaryMap<_, _> = [(a, 'a'), (b, 'b')].into_iter().collect();
    assert_eq!(map.get_disjoint_mut([b, a]), Ok([&mut 'b', &mut 'a']));
    assert_eq!(map.get_disjoint_mut([a, a]), Err(Error::DuplicateIndex));
    assert_eq!(
        map.get_disjoint_mut([a, key(9, 1)]),
        Err(Error::NotAllocated)
    );
}

//! A stale key finds nothing.

use std::any::Any;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::mem;
use std::num::NonZeroU32;

use proptest::prelude::*;
use slot::allocator_api2::alloc::Allocator;
use slot::{Error, Key, KeyType, KeyedSlot, ShortKey, TypedSlot};

use crate::support::{Census, Counted, Ledger, panic_of, seeded, sized};

slot::key! {
    /// Names a node.
    pub(crate) struct NodeId;
}

#[derive(Clone, Debug)]
pub(crate) enum Call {
    Insert,
    TryInsert,
    Remove(prop::sample::Index),
    InsertWith,
    Reserve(usize),
    Drain { forget: bool },
    KeepEven,
    Clear,
    Shrink,
    Clone,
}

pub(crate) fn calls() -> impl Strategy<Value = Vec<Call>> {
    let call = prop_oneof![
        6 => Just(Call::Insert),
        6 => Just(Call::TryInsert),
        12 => any::<prop::sample::Index>().prop_map(Call::Remove),
        3 => Just(Call::InsertWith),
        1 => (0..20_usize).prop_map(Call::Reserve),
        1 => any::<bool>().prop_map(|forget| Call::Drain { forget }),
        1 => Just(Call::KeepEven),
        1 => Just(Call::Clear),
        2 => Just(Call::Shrink),
        1 => Just(Call::Clone),
    ];
    prop::collection::vec(call, 0..sized(150, 25))
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_key_finds_its_own_value_or_nothing(calls in calls()) {
        follow_the_model::<Key>(&calls, Default::default());
        follow_the_model::<NodeId>(&calls, Default::default());
    }
}

/// `pool` starts empty.
pub(crate) fn follow_the_model<K: KeyType + Ord>(
    calls: &[Call],
    mut pool: TypedSlot<K, u32, Ledger, 3>,
) {
    let ledger = pool.allocator().clone();
    let mut keys = vec![pool.insert(0)];
    let mut model = BTreeMap::from([(keys[0], 0)]);
    for (number, call) in (1..).zip(calls) {
        match call {
            Call::Insert | Call::TryInsert | Call::InsertWith => {
                let key = match call {
                    Call::Insert => pool.insert(number),
                    Call::InsertWith => pool.insert_with(|_| number),
                    _ => pool.try_insert(number).unwrap(),
                };
                assert!(!keys.contains(&key));
                keys.push(key);
                model.insert(key, number);
            }
            Call::Remove(which) => {
                let key = which.get(&keys);
                assert_eq!(pool.remove(*key), model.remove(key));
            }
            Call::Reserve(additional) => {
                pool.reserve(*additional);
                for _ in 0..*additional {
                    let key = ledger.allowing(0, || pool.insert(number));
                    assert!(!keys.contains(&key));
                    keys.push(key);
                    model.insert(key, number);
                }
            }
            Call::Drain { forget } => {
                let mut drain = pool.drain();
                assert_eq!(drain.next(), model.pop_first());
                assert_eq!(drain.next_back(), model.pop_last());
                if *forget {
                    mem::forget(drain);
                } else {
                    model.clear();
                }
            }
            Call::KeepEven => {
                pool.retain(|key, number| model[&key] == *number && *number % 2 == 0);
                model.retain(|_, number| *number % 2 == 0);
            }
            Call::Clear => {
                pool.clear();
                model.clear();
            }
            Call::Shrink => pool.shrink_to_fit(),
            Call::Clone => pool = pool.clone(),
        }
        for &key in &keys {
            assert_eq!(pool.get(key), model.get(&key));
            assert_eq!(pool.get_mut(key), model.get_mut(&key));
            assert_eq!(pool.contains(key), model.contains_key(&key));
            assert_eq!(pool.ptr(key), pool.get(key).map(Into::into));
        }
        assert_eq!(
            (pool.len(), pool.is_empty()),
            (model.len(), model.is_empty())
        );
        assert_eq!(pool.validate(), Ok(()));
        assert_eq!(pool.stats().bytes, ledger.bytes());
        assert!(pool.keys().eq(model.keys().copied()) && pool.values().eq(model.values()));
        assert!(pool.iter().eq(model.iter().map(|(&key, n)| (key, n))));
    }
    let expected = model.iter_mut().map(|(&key, n)| (key, n));
    assert!(pool.iter_mut().rev().eq(expected.rev()));
    assert!(pool.values_mut().eq(model.values_mut()));
    assert!(pool.into_iter().eq(model));
}

#[test]
fn a_stale_key_is_refused_by_indexing_and_disjoint_access() {
    let mut pool = KeyedSlot::new();
    let [stale, other] = [1, 2].map(|number| pool.insert(number));
    pool.remove(stale);
    let new = pool.insert(3);
    assert_eq!(pool.key_at(stale.index()), Some(new));

    assert!(panic_of(|| pool[stale]).contains("no value"));
    assert!(panic_of(|| pool[stale] = 0).contains("no value"));
    assert_eq!(
        pool.get_disjoint_mut([other, stale]),
        Err(Error::NotAllocated)
    );
    assert_eq!(
        pool.get_disjoint_mut([new, new]),
        Err(Error::DuplicateIndex)
    );
    pool[new] += 1;
    assert_eq!(pool.get_disjoint_mut([other, new]), Ok([&mut 2, &mut 4]));
}

#[test]
fn the_key_that_a_panicking_constructor_saw_stays_stale() {
    fn check<K: KeyType + PartialEq>() {
        let mut pool = TypedSlot::<K, K>::with_key();
        let mut seen = None;
        panic_of(|| {
            pool.insert_with(|key| {
                seen = Some(key);
                panic!("no value")
            })
        });
        assert_eq!(pool.get(seen.unwrap()), None);
        let key = pool.insert_with(|key| key);
        assert_eq!((pool[key], pool.get(seen.unwrap())), (key, None));
    }
    check::<Key>();
    check::<NodeId>();
}

#[test]
fn the_key_of_a_value_whose_drop_panics_is_stale() {
    type Pool<'a> = TypedSlot<NodeId, Counted<'a>, Ledger>;
    let emptiers: [fn(&mut Pool<'_>); 4] = [
        |pool| pool.clear(),
        |pool| pool.retain(|_, _| false),
        |pool| drop(pool.drain()),
        |pool| drop(mem::take(pool).into_iter()),
    ];
    let census = Census::default();
    for empty in emptiers {
        let mut pool = Pool::default();
        let keys = [0, 1, 2].map(|number| pool.insert(census.value(number)));
        census.failing_drop.set(Some(1));
        assert_eq!(panic_of(|| empty(&mut pool)), "drop fails");
        let found = keys.map(|key| pool.contains(key));
        assert_eq!(found, [false, false, census.alive() == 1]);
    }
}

#[test]
fn a_full_allocator_hands_the_value_back() {
    let ledger = Ledger::default();
    let mut pool = KeyedSlot::with_leaf_len_in::<2>(ledger.clone());
    pool.reserve(2);
    ledger.allowing(0, || {
        pool.insert('a');
        pool.insert('b');
        let refused = pool.try_insert('c').unwrap_err();
        assert_eq!((refused.value, refused.error), ('c', Error::OutOfMemory));
        assert_eq!(pool.try_reserve(1), Err(Error::OutOfMemory));
    });
    assert_eq!((pool.capacity(), pool.stats().bytes), (2, ledger.bytes()));
    pool.clear();
    pool.shrink_to_fit();
    assert_eq!(ledger.bytes(), 0);
}

#[test]
fn an_optional_key_is_no_larger_than_a_key() {
    assert_eq!(size_of::<Option<Key>>(), size_of::<Key>());
}

#[test]
fn a_short_key_and_its_option_take_8_bytes() {
    assert_eq!([size_of::<NodeId>(), size_of::<Option<NodeId>>()], [8, 8]);
}

#[test]
fn a_short_key_converts_to_and_from_a_number() {
    let mut pool = TypedSlot::<NodeId, char>::with_key();
    let [_, old] = ['a', 'b'].map(|value| pool.insert(value));
    pool.remove(old);
    let key = pool.insert('c');
    assert_eq!((key.to_bits(), key.index()), (0x2_0000_0001, 1));
    assert_eq!(format!("{key:?}"), "NodeId(1v2)");
    assert_eq!(ShortKey::from(key).generation().get(), 2);
    assert_eq!(NodeId::from_bits(key.to_bits()), Some(key));
    assert_eq!(pool.key_at(1), Some(key));
    let high_halves = [
        1 << 63 | key.to_bits(),
        1 << 31 | key.to_bits(),
        u64::MAX >> 1,
    ];
    for bits in [0, 1, u32::MAX.into(), u64::MAX]
        .into_iter()
        .chain(high_halves)
    {
        assert_eq!(NodeId::from_bits(bits), None);
    }
}

#[test]
fn a_made_up_short_key_finds_only_a_value_that_has_that_key() {
    let mut pool = TypedSlot::<ShortKey, String>::with_key();
    let keys = [(); 3].map(|()| pool.insert(String::new()));
    pool.remove(keys[1]);
    for index in [0, 1, 2, 3, 64, 255, 256, 1 << 20, u32::MAX >> 1] {
        for generation in [1, 2, u64::from(u32::MAX >> 1)] {
            let key = ShortKey::from_bits(generation << 32 | u64::from(index)).unwrap();
            let is_live = key == keys[0] || key == keys[2];
            assert_eq!(pool.contains(key), is_live);
            assert_eq!(pool.clone().remove(key).is_some(), is_live);
        }
    }
}

#[test]
fn a_short_key_still_finds_a_value_that_shrinking_has_left_far_above_the_rest() {
    let mut pool = TypedSlot::<NodeId, usize, Ledger, 1>::default();
    let keys: Vec<_> = (0..200).map(|number| pool.insert(number)).collect();
    pool.retain(|_, number| *number % 199 == 0);
    pool.shrink_to_fit();
    let found: Vec<_> = keys.iter().filter_map(|&key| pool.get(key)).collect();
    assert_eq!(found, [&0, &199]);
}

#[test]
fn a_short_keyed_pool_without_memory_hands_the_value_back() {
    for requests in 0..3 {
        let ledger = Ledger::default();
        let mut pool = TypedSlot::<NodeId, _, _>::with_key_in(ledger.clone());
        let refused = (ledger.allowing(requests, || pool.try_insert('a'))).unwrap_err();
        assert_eq!((refused.value, refused.error), ('a', Error::OutOfMemory));
        assert_eq!(pool.insert('b').to_bits(), 1 << 32);
    }
}

#[test]
fn a_pool_may_hold_shorter_lived_references_than_it_was_made_for() {
    fn shorten<'a, K: KeyType>(pool: TypedSlot<K, &'static str>) -> TypedSlot<K, &'a str> {
        pool
    }
    let text = String::from("short");
    let mut pool = shorten(KeyedSlot::with_capacity(1));
    let key = pool.insert(&text);
    assert_eq!(pool[key], "short");
}

#[test]
fn a_key_type_whose_conversions_lie_or_panic_reaches_no_value_twice() {
    thread_local!(static ANSWERS: Cell<Vec<ShortKey>> = const { Cell::new(Vec::new()) });

    /// Stands for the next of `ANSWERS`, from the last.
    #[derive(Clone, Copy, Debug)]
    struct Fickle;
    impl From<ShortKey> for Fickle {
        fn from(_: ShortKey) -> Self {
            assert!(ANSWERS.take().is_empty(), "no key");
            Self
        }
    }
    impl From<Fickle> for ShortKey {
        fn from(_: Fickle) -> Self {
            let mut answers = ANSWERS.take();
            let answer = answers.pop().unwrap();
            ANSWERS.set(answers);
            answer
        }
    }

    let [a, b, vacant] = [0, 1, 2].map(|index| ShortKey::from_bits(1 << 32 | index).unwrap());
    let mut pool = TypedSlot::<Fickle, String>::with_key();
    pool.insert("a".into());
    pool.insert("b".into());
    for (second, error) in [(a, Error::DuplicateIndex), (vacant, Error::NotAllocated)] {
        ANSWERS.set(vec![second, a, b, a]);
        assert_eq!(pool.get_disjoint_mut([Fickle; 2]), Err(error));
    }

    let mut drain = pool.drain();
    ANSWERS.set(vec![a]);
    assert_eq!(panic_of(|| drain.next()), "no key");
    mem::forget(drain);
    ANSWERS.set(vec![b, a]);
    assert_eq!(pool.get(Fickle), None);
    assert_eq!(pool.get(Fickle).unwrap(), "b");
}

#[test]
fn an_allocator_that_unwinds_leaves_every_key_as_it_was() {
    for calls in 0.. {
        let ledger = Ledger::default();
        let mut pool = TypedSlot::<NodeId, usize, _, 1>::with_key_in(ledger.clone());
        let mut keys = Vec::new();
        let unwound = ledger.unwinding_after(calls, || {
            (0..10).for_each(|number| keys.push(pool.insert(number)));
            pool.reserve(10);
            pool.shrink_to_fit();
        });
        keys.push(pool.insert(keys.len()));
        assert!(keys.iter().map(|&key| pool[key]).eq(0..pool.len()));
        assert_eq!(pool.validate(), Ok(()));
        if !unwound {
            assert_ne!(calls, 0);
            break;
        }
    }
}

#[test]
fn a_pool_that_names_no_key_type_has_wide_keys() {
    fn count<T, A: Allocator, const N: usize>(pool: &KeyedSlot<T, A, N>) -> usize {
        pool.len()
    }
    let mut inferred = KeyedSlot::with_leaf_len_in::<2>(Ledger::default());
    assert_eq!(inferred.insert('a').generation().get(), 1_u64);
    let mut partly_named = KeyedSlot::<_, Ledger, 2>::default();
    assert_eq!(partly_named.insert('a').generation().get(), 1_u64);
    assert_eq!([count(&inferred), count(&partly_named)], [1, 1]);
}

#[test]
fn a_key_that_is_rebuilt_from_its_hidden_parts_finds_no_removed_value() {
    /// Sets the bit that marks a vacant index, if the generation can be reached as a number.
    fn tamper<K: KeyType + 'static>(key: K) -> K {
        let (index, mut generation) = key.into_parts();
        if let Some(number) = <dyn Any>::downcast_mut::<NonZeroU32>(&mut generation) {
            *number |= 1 << 31;
        }
        K::from_parts(index, generation)
    }

    let mut pool = TypedSlot::<NodeId, _>::with_key();
    let key = pool.insert(String::from("removed"));
    pool.remove(key);
    assert!(!pool.contains(tamper(key)));
}

//! Values far above the rest cost little, and behave like any others.

use std::collections::BTreeMap;

use proptest::prelude::*;
use slot::{DEFAULT_LEAF_LEN, Slot};

use crate::support::{Ledger, insert_many, seeded, sized};

#[test]
fn a_lone_value_is_cheap_at_any_index() {
    for index in [1000, 10_000, 1 << 24, Slot::<u8>::MAX_CAPACITY - 1] {
        let ledger = Ledger::default();
        let mut pool = Slot::new_in(ledger.clone());
        pool.insert_at(index, 7_u8);
        assert!(ledger.peak() <= 4096, "{index}: {}", ledger.peak());
        assert!(pool.iter().eq([(index, &7)]));
    }
}

#[test]
fn shrinking_makes_a_last_high_value_cheap() {
    let last = sized(100_000, 2100);
    let mut pool: Slot<_> = (0..=last).enumerate().collect();
    pool.retain(|index, _| index == last);
    pool.shrink_to_fit();
    assert!(pool.stats().bytes <= 4096);
    assert_eq!((pool[last], pool.validate()), (last, Ok(())));
}

#[test]
fn a_pool_grows_up_to_its_far_values_and_past_them() {
    let mut pool = Ledger::default().pool::<usize, 2>();
    let far = [900, 300, 301, 600];
    pool.extend(far.map(|index| (index, index)));
    let addresses = far.map(|index| pool.ptr(index));
    let got = insert_many(&mut pool, 1000);
    assert!((0..1004).filter(|index| !far.contains(index)).eq(got));
    assert_eq!(far.map(|index| pool.ptr(index)), addresses);
    assert_eq!(pool.validate(), Ok(()));
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn very_many_scattered_values_are_all_found() {
    let indices = || (1..20_000).map(|number| number * 40);
    let mut pool = Slot::<usize>::with_leaf_len::<1>();
    pool.extend(indices().rev().map(|index| (index, index)));
    for _ in 0..2 {
        assert!(pool.keys().eq(indices()) && indices().all(|index| pool[index] == index));
        assert_eq!(pool.validate(), Ok(()));
        pool.shrink_to_fit();
    }
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn memory_stays_in_proportion_however_many_values_are_far() {
    fn check<const SIZE: usize>(index: fn(usize) -> usize) {
        let ledger = Ledger::default();
        let mut pool = Slot::new_in(ledger.clone());
        for len in 1..=17_000 {
            ledger.limit(len * 6 * 1024);
            assert!(
                pool.try_insert_at(index(len), [0_u8; SIZE]).is_ok(),
                "{len}"
            );
        }
        pool.shrink_to_fit();
        assert_eq!(pool.keys().count(), 17_000);
    }
    check::<4>(|n| (1 << 31) - n * 256);
    check::<300>(|n| (1 << 30) + n * 256);
    check::<2048>(|n| n * 7919 % 17_011 * 100_000);
}

/// Far values in a row, which the mark passes in one step once the gap below them is filled.
#[test]
fn a_row_of_far_leaves_that_the_pool_reaches_can_be_vacated_and_refilled() {
    fn check<const N: usize>() {
        let start = 70 * N;
        let mut pool = Ledger::default().pool::<usize, N>();
        pool.extend((start..start + 2 * N).map(|index| (index, index)));
        let expected = (0..start).chain([start + 2 * N]);
        assert!(expected.eq(insert_many(&mut pool, start + 1)));
        assert_eq!(pool.remove(start + N), Some(start + N));
        assert_eq!((pool.insert(0), pool.validate()), (start + N, Ok(())));
    }
    check::<1>();
    check::<3>();
    check::<{ sized(64, 8) }>();
}

/// Places a value at each index, or removes the one there, and now and then shrinks.
fn follow_a_map<const W: usize, const N: usize>(steps: &[(usize, bool)]) {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<_, N>();
    let mut model = BTreeMap::new();
    for &(index, shrink) in steps {
        if model.remove(&index).is_some() {
            assert_eq!(pool.remove(index), Some([index; W]));
        } else {
            assert_eq!(pool.insert_at(index, [index; W]), None);
            model.insert(index, pool.ptr(index).unwrap());
        }
        if shrink {
            pool.shrink_to_fit();
        }
        assert_eq!(pool.validate(), Ok(()));
        assert_eq!(pool.stats().bytes, ledger.bytes());
        assert!(pool.keys().eq(model.keys().copied()));
        for (&index, &ptr) in &model {
            assert_eq!((pool.ptr(index), pool[index][W - 1]), (Some(ptr), index));
            assert_eq!(pool.index_of(ptr.as_ptr()), Some(index));
        }
    }
    assert!(pool.clone().iter().rev().eq(pool.iter().rev()));
}

fn steps() -> impl Strategy<Value = Vec<(usize, bool)>> {
    let index =
        (0..8_usize, 0..14).prop_map(|(offset, power)| (3_usize << (2 * power)) + offset * 9);
    prop::collection::vec((index, prop::bool::weighted(0.15)), 0..sized(150, 10))
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn scattered_values_of_any_size_keep_their_index_and_address(steps in steps()) {
        follow_a_map::<1, DEFAULT_LEAF_LEN>(&steps);
        follow_a_map::<38, DEFAULT_LEAF_LEN>(&steps);
        follow_a_map::<600, DEFAULT_LEAF_LEN>(&steps);
        follow_a_map::<1, 12>(&steps);
    }
}

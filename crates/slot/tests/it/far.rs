//! Values far above the rest cost little, and behave like any others.

use std::collections::BTreeMap;

use proptest::prelude::*;
use slot::Slot;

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

/// More of them than the directory keeps apart, in the order that moves the most.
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

/// Places a value at each index, or removes the one there, and now and then shrinks.
fn follow_a_map<const W: usize>(steps: &[(usize, bool)]) {
    let ledger = Ledger::default();
    let mut pool = Slot::new_in(ledger.clone());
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
        follow_a_map::<1>(&steps);
        follow_a_map::<38>(&steps);
        follow_a_map::<600>(&steps);
    }
}

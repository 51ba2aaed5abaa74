//! When a pool takes memory, when it gives it back, and what happens when there is none.

use proptest::prelude::*;
use slot::{Error, Slot};

use crate::support::{Ledger, indices, insert_many, leaf_len, panic_of, seeded, sized};

#[test]
fn an_empty_pool_takes_no_memory() {
    let ledger = Ledger::default();
    let mut pool = Slot::<u8, _>::with_capacity_in(0, ledger.clone());
    pool.clear();
    pool.shrink_to_fit();
    assert_eq!((pool.clone().capacity(), ledger.granted()), (0, 0));
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn a_u64_costs_at_most_8_3_bytes() {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<u64, 256>();
    for len in 1..=500_000 {
        pool.insert(len);
        assert!(len < 150_000 || pool.stats().bytes as f64 <= 8.3 * len as f64);
    }
    assert_eq!(pool.stats().bytes, ledger.bytes());
}

#[test]
fn memory_goes_back_only_when_asked() {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<u64, 10>();
    pool.extend(0..1000);
    let full = ledger.bytes();
    pool.retain(|index, _| index < 500);
    pool.drain().for_each(drop);
    pool.clear();
    assert_eq!((ledger.bytes(), pool.capacity()), (full, 1000));

    pool.extend([(5, 5), (555, 555)]);
    pool.shrink_to_fit();
    let stats = pool.stats();
    assert_eq!((stats.capacity, stats.used, stats.free), (20, 2, 18));
    assert_eq!(indices(&pool), [5, 555]);

    pool.clear();
    pool.shrink_to_fit();
    assert_eq!(ledger.bytes(), 0);
}

#[test]
fn reserved_insertions_do_not_allocate_even_across_absent_leaves() {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<u8, 4>();
    pool.extend([(0, 0), (9, 0), (100, 0)]);
    pool.reserve(20);
    let got = ledger.allowing(0, || insert_many(&mut pool, 20));
    assert_eq!(got.last(), Some(&21));
    assert_eq!(pool.capacity(), 28);
    assert!(Slot::<u8>::with_capacity(1000).capacity() >= 1000);
}

#[test]
fn a_full_allocator_hands_the_value_back_and_the_pool_goes_on() {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<String, 2>();
    insert_many(&mut pool, 2);
    ledger.allowing(0, || {
        let refused = pool.try_insert("kept".to_owned()).unwrap_err();
        assert_eq!(refused.to_string(), Error::OutOfMemory.to_string());
        assert!(format!("{refused:?}").contains("OutOfMemory"));
        assert_eq!(pool.try_vacant_entry().unwrap_err(), Error::OutOfMemory);
        for message in [
            panic_of(|| pool.insert(String::new())),
            panic_of(|| pool.insert_at(2, String::new())),
            panic_of(|| pool.insert_with(|_| unreachable!())),
            panic_of(|| pool.vacant_entry().key()),
            panic_of(|| pool.reserve(1)),
        ] {
            assert!(message.contains("out of memory"), "{message}");
        }
        pool.remove(0);
        assert_eq!(pool.try_insert(refused.value), Ok(0));
    });
    assert_eq!((pool.insert(String::new()), &*pool[0]), (2, "kept"));
}

#[test]
fn a_failed_reserve_gives_its_leaves_back() {
    for requests in 0..10 {
        let ledger = Ledger::default();
        let mut pool = ledger.pool::<u64, 4>();
        pool.extend(0..6);
        let result = ledger.allowing(requests, || pool.try_reserve(100));
        assert_eq!(result, Err(Error::OutOfMemory));
        assert_eq!((pool.capacity(), pool.validate()), (8, Ok(())));
    }
}

#[test]
fn reserving_too_much_is_refused_without_allocating() {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<u64, 63>();
    pool.insert(0);
    for additional in [1 << 31, usize::MAX - 1, usize::MAX] {
        let result = ledger.allowing(0, || pool.try_reserve(additional));
        assert_eq!(result, Err(Error::TooLarge));
    }
}

#[test]
fn reserving_one_adds_one_leaf_when_the_values_lie_above_the_gaps() {
    let len = sized(200_000, 2048) as u64;
    let mut pool = Slot::new();
    pool.extend(0..len);
    pool.retain(|_, &mut value| value >= len / 2);
    pool.shrink_to_fit();
    let before = pool.capacity();
    pool.reserve(1);
    let leaf = leaf_len::<u64, { slot::DEFAULT_LEAF_LEN }>();
    assert_eq!(pool.capacity(), before + leaf);
    assert!(pool.capacity() < len as usize && pool.index_bound() >= len as usize);
}

#[test]
fn spare_room_in_the_directory_is_not_worth_a_refusal() {
    let ledger = Ledger::default();
    let mut pool = ledger.pool::<u64, 1>();
    pool.extend(0..64);
    let tables = ledger.bytes() - 64 * 8;
    ledger.limit(ledger.bytes() + tables + tables / 32);
    assert_eq!(pool.try_reserve(1), Ok(()));
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn reserving_adds_just_the_leaves_that_inserting_would(
        filled in 0..60_usize,
        placed in prop::collection::vec(0..400_usize, 0..40),
        removed in prop::collection::vec(0..80_usize, 0..60),
        additional in 0..150_usize,
    ) {
        let ledger = Ledger::default();
        let [mut reserved, mut unreserved] = [(); 2].map(|()| {
            let mut pool = ledger.pool::<u8, 4>();
            insert_many(&mut pool, filled);
            pool.extend(placed.iter().map(|&index| (index, 0)));
            pool.retain(|index, _| !removed.contains(&index));
            pool
        });
        reserved.reserve(additional);
        let got = ledger.allowing(0, || insert_many(&mut reserved, additional));
        assert_eq!(got, insert_many(&mut unreserved, additional));
        assert_eq!(reserved.capacity(), unreserved.capacity());
    }
}

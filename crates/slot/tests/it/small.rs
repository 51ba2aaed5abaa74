//! A pool of a few values takes little memory, whatever their size.

use slot::{DEFAULT_LEAF_LEN, Key, KeyType, SecondaryMap, ShortKey, Slot, TypedSlot};

use crate::support::{Ledger, leaf_len};

/// Calls `insert` eight times, and checks the ledger after each.
#[track_caller]
fn assert_small<T>(ledger: &Ledger, mut insert: impl FnMut()) {
    for len in 1..=8 {
        insert();
        let (size, bytes) = (size_of::<T>(), ledger.bytes());
        let allowed = (2 * len * size).max(4096);
        assert!(
            bytes <= allowed,
            "{len} values of {size} take {bytes} bytes"
        );
    }
}

fn check_keyed<K: KeyType, T: Copy>(value: T) {
    let (ledger, mut keys) = (Ledger::default(), Vec::new());
    let mut pool = TypedSlot::<K, _, _>::with_key_in(ledger.clone());
    assert_small::<T>(&ledger, || keys.push(pool.insert(value)));

    let ledger = Ledger::default();
    let mut map = SecondaryMap::new_in(ledger.clone());
    assert_small::<T>(&ledger, || _ = map.insert(keys.pop().unwrap(), value));
}

fn check<T: Copy>(value: T) {
    let ledger = Ledger::default();
    let mut pool = Slot::new_in(ledger.clone());
    assert_small::<T>(&ledger, || _ = pool.insert(value));
    check_keyed::<Key, T>(value);
    check_keyed::<ShortKey, T>(value);
}

/// The sizes lie near those at which leaves are halved.
#[test]
fn up_to_eight_values_take_4_kib_or_twice_their_size() {
    macro_rules! check_sizes {
        ($($size:literal)*) => { $(check([0_u8; $size]);)* };
    }
    check_sizes!(0 15 484 940 1756 2048 9000);
}

#[test]
fn only_the_default_leaf_length_is_cut_short() {
    assert_eq!(leaf_len::<u64, DEFAULT_LEAF_LEN>(), DEFAULT_LEAF_LEN);
    assert_eq!(leaf_len::<[u8; 304], DEFAULT_LEAF_LEN>(), 8);
    assert_eq!(leaf_len::<[u8; 5000], DEFAULT_LEAF_LEN>(), 1);
    assert_eq!(leaf_len::<[u8; 304], 128>(), 128);
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn short_leaves_cost_a_large_pool_little() {
    fn check<const SIZE: usize>() {
        let mut pool = Slot::new();
        for len in 1..=(8 << 20) / SIZE {
            pool.insert([0_u8; SIZE]);
            let (bytes, values) = (pool.stats().bytes, len * SIZE);
            assert!(values < 4 << 20 || bytes <= values + values / 50);
        }
    }
    check::<32>();
    check::<304>();
    check::<2000>();
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn a_short_key_adds_4_bytes_and_little_spare_room_to_each_value() {
    let mut pool = TypedSlot::<ShortKey, u64>::with_key();
    for len in 1..=200_000 {
        pool.insert(0);
        assert!(len < 50_000 || pool.stats().bytes <= 14 * len);
    }
}

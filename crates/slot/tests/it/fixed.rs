//! Pools in a caller's buffer.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::{iter, thread};

use slot::allocator_api2::alloc::Allocator;
use slot::{DEFAULT_LEAF_LEN, Error, Key, KeyType, SecondaryMap, ShortKey, Slot, TypedSlot};

use crate::support::{Census, sized};

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
struct Line(u8);

/// Runs `check` on a buffer of `len` bytes at each of several alignments.
fn at_each_offset(len: usize, check: impl Fn(&mut [MaybeUninit<u8>])) {
    let mut buffer = vec![MaybeUninit::uninit(); len + 64];
    for offset in (0..64).step_by(sized(1, 37)) {
        check(&mut buffer[offset..][..len]);
    }
}

fn holds_exactly<T: Copy + PartialEq, const N: usize>(value: T) {
    at_each_offset(Slot::<T>::fixed_size(N), |buffer| {
        let range = buffer.as_ptr_range();
        let mut pool = Slot::fixed::<N>(buffer).unwrap();
        for _ in 0..2 {
            assert_eq!(pool.try_reserve(N), Ok(()));
            pool.extend([value; N]);
            assert_eq!(
                pool.try_insert(value).unwrap_err().error,
                Error::OutOfMemory
            );
            assert_eq!((pool.capacity(), pool.validate()), (N, Ok(())));
            for held in pool.values() {
                let ptr = std::ptr::from_ref(held);
                assert!(*held == value && ptr.is_aligned() && range.contains(&ptr.cast()));
            }
            pool.clear();
            pool.shrink_to_fit();
        }
    });
}

#[test]
fn the_stated_size_holds_exactly_that_many_values() {
    holds_exactly::<_, 1>(());
    holds_exactly::<_, 65>(7_u8);
    holds_exactly::<_, 3>(Line(1));
    holds_exactly::<_, DEFAULT_LEAF_LEN>([7_u8; 301]);
}

#[test]
fn a_buffer_for_more_entries_holds_fewer() {
    fn check<T>() {
        let sizes = (0..4 * DEFAULT_LEAF_LEN).map(Slot::<T>::fixed_size);
        assert!(sizes.is_sorted());
        at_each_offset(Slot::<T>::fixed_size(DEFAULT_LEAF_LEN + 1), |buffer| {
            assert!(Slot::<T>::fixed::<DEFAULT_LEAF_LEN>(buffer).is_ok());
        });
    }
    check::<[u8; 32]>();
    check::<Line>();
    check::<[u8; 301]>();
    check::<[u8; 2100]>();
}

#[test]
fn threads_that_share_a_fixed_pool_get_its_spare_bytes_once() {
    let mut buffer = [MaybeUninit::uninit(); 1024];
    let mut pool = Slot::<u64>::fixed::<2>(&mut buffer).unwrap();
    pool.extend([1, 2]);
    let take_all = || {
        let take = || pool.allocator().allocate(Layout::new::<u64>()).ok();
        Vec::from_iter(iter::from_fn(take).map(|block| block.addr().get()))
    };
    let threads =
        thread::scope(|scope| [take_all; 2].map(|run| scope.spawn(run)).map(|t| t.join()));
    let mut addresses = threads.map(Result::unwrap).concat();
    addresses.extend(pool.values().map(|value| std::ptr::from_ref(value).addr()));
    addresses.sort();
    assert!(addresses.len() > 100 && addresses.is_sorted_by(|a, b| a + 8 <= *b));
}

#[test]
fn keyed_pools_and_their_maps_hold_exactly_that_many_too() {
    fn check<K: KeyType, const N: usize>() {
        at_each_offset(TypedSlot::<K, [u8; 9]>::fixed_size(N), |buffer| {
            let mut pool = TypedSlot::<K, _>::fixed::<N>(buffer).unwrap();
            let mut other = vec![MaybeUninit::uninit(); SecondaryMap::<K, u8>::fixed_size(N)];
            let mut map = SecondaryMap::fixed::<N>(&mut other).unwrap();
            for round in 0..2_u8 {
                map.extend((0..N).map(|_| (pool.insert([0_u8; 9]), round)));
                assert!(pool.try_insert([0; 9]).is_err());
                assert_eq!(pool.keys().filter(|&key| map[key] == round).count(), N);
                pool.clear();
                pool.shrink_to_fit();
            }
        });
    }
    check::<Key, 5>();
    check::<ShortKey, 1>();
    check::<ShortKey, 70>();
}

#[test]
fn a_roomy_buffer_gives_no_more_entries() {
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let mut pool = Slot::fixed::<2>(&mut buffer).unwrap();
    assert_eq!(pool.try_reserve(3), Err(Error::OutOfMemory));
    assert!(pool.try_insert_at(2, 'x').is_err());
    assert_eq!(pool.try_insert_at(1, 'x'), Ok(None));
}

#[test]
fn a_short_buffer_is_refused() {
    let mut buffer = [MaybeUninit::uninit(); 64];
    for len in 0..=64 {
        let result = Slot::<u64>::fixed::<8>(&mut buffer[..len]);
        assert_eq!(result.unwrap_err(), Error::OutOfMemory);
    }
    assert_eq!(Slot::<u64>::fixed_size(usize::MAX), usize::MAX);
}

#[test]
fn a_fixed_pool_drops_its_values() {
    let census = Census::default();
    let mut buffer = [MaybeUninit::uninit(); 256];
    let mut pool = Slot::fixed::<4>(&mut buffer).unwrap();
    pool.extend([0, 1].map(|number| census.value(number)));
    drop(pool);
    assert_eq!(census.alive(), 0);
}

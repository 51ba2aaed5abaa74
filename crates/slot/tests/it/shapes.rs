//! Values of awkward sizes and alignments.

use std::cell::Cell;
use std::fmt::Debug;
use std::{ptr, thread};

use slot::Slot;

use crate::support::Ledger;

#[derive(Debug, PartialEq)]
#[repr(align(4096))]
struct Page(usize);

#[derive(Debug, PartialEq)]
#[repr(align(128))]
struct AlignedNothing;

/// Fills past two leaves, vacates every other entry and refills it.
fn churn<T: Debug + PartialEq, const N: usize>(make: fn(usize) -> T) {
    let mut pool = Ledger::default().pool::<T, N>();
    let len = 2 * N + 3;
    pool.extend((0..len).map(make));
    for index in (0..len).step_by(2) {
        assert_eq!(pool.remove(index), Some(make(index)));
    }
    while pool.len() < len {
        pool.insert_with(make);
    }
    assert_eq!((pool.iter().count(), pool.validate()), (len, Ok(())));
    for (index, value) in &pool {
        assert_eq!(value, &make(index));
        assert_eq!(ptr::from_ref(value).addr() % align_of::<T>(), 0);
        assert_eq!(pool.key_of(value), index);
    }
}

#[test]
fn values_of_any_shape_keep_their_bytes_and_their_own_aligned_address() {
    fn check<const N: usize>() {
        churn::<_, N>(|_| ());
        churn::<_, N>(|_| AlignedNothing);
        churn::<_, N>(|n| n as u8);
        churn::<_, N>(|n| [n as u8; 9]);
        churn::<_, N>(|n| [n as u16; 7]);
        churn::<_, N>(|n| u128::MAX - n as u128);
        churn::<_, N>(Page);
        churn::<_, N>(|n| n.to_string());
    }
    check::<3>();
    if !cfg!(miri) {
        check::<{ slot::DEFAULT_LEAF_LEN }>();
    }
}

#[test]
fn zero_sized_values_are_dropped_once_each() {
    thread_local!(static DROPS: Cell<usize> = const { Cell::new(0) });
    struct Token;
    impl Drop for Token {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
        }
    }
    let mut pool = Slot::new();
    pool.extend((0..1000).map(|_| Token));
    pool.retain(|index, _| index >= 300);
    assert_eq!(DROPS.get(), 300);
    drop(pool);
    assert_eq!(DROPS.get(), 1000);
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn a_value_larger_than_the_stack_is_built_in_place() {
    let build = || {
        let mut pool = Slot::<[u8; 4 << 20]>::with_leaf_len::<1>();
        let entry = pool.vacant_entry();
        // SAFETY: every byte is written.
        unsafe { entry.insert_in_place(|place| place.as_mut_ptr().write_bytes(3, 1)) };
        pool[0].iter().all(|&byte| byte == 3)
    };
    let small = thread::Builder::new().stack_size(256 << 10);
    assert!(small.spawn(build).unwrap().join().unwrap());
}

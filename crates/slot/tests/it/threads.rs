//! Which types may cross threads.

use std::cell::Cell;
use std::marker::PhantomPinned;
use std::rc::Rc;
use std::sync::MutexGuard;
use std::thread;

use slot::{
    Buffer, Drain, IntoIter, Iter, IterMut, IterPinMut, KeyedDrain, KeyedIntoIter, KeyedIter,
    KeyedIterMut, KeyedSlot, PinSlot, SecondaryMap, ShortKey, Slot, TypedSlot, VacantEntry,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::support::{Ledger, counting, sized};

type OnlySend = Cell<u8>;
type OnlySync = MutexGuard<'static, u8>;

/// Each type is `Send` exactly when its values are, and likewise `Sync`.
macro_rules! assert_follows_its_values {
    ($($name:ident $(<$life:lifetime>)?),*) => {$(
        assert_impl_all!($name<$($life,)? OnlySend>: Send);
        assert_not_impl_any!($name<$($life,)? OnlySend>: Sync);
        assert_impl_all!($name<$($life,)? OnlySync>: Sync);
        assert_not_impl_any!($name<$($life,)? OnlySync>: Send);
    )*};
}

assert_follows_its_values!(Slot, PinSlot, KeyedSlot, IntoIter, KeyedIntoIter);
assert_follows_its_values!(IterMut<'static>, IterPinMut<'static>, KeyedIterMut<'static>);
assert_follows_its_values!(Drain<'static>, VacantEntry<'static>, KeyedDrain<'static>);

type Typed<T> = TypedSlot<ShortKey, T>;
type Secondary<T> = SecondaryMap<ShortKey, T>;
assert_follows_its_values!(Typed, Secondary);
type Fixed<T> = Slot<T, Buffer<'static>, 4>;
type FixedTyped<T> = TypedSlot<ShortKey, T, Buffer<'static>, 4>;
type FixedSecondary<T> = SecondaryMap<ShortKey, T, Buffer<'static>, 4>;
assert_follows_its_values!(Fixed, FixedTyped, FixedSecondary);
assert_impl_all!(KeyedSlot<u8>: Unpin, std::panic::UnwindSafe, std::panic::RefUnwindSafe);

// Sending a shared iterator shares its values.
assert_impl_all!(Iter<'static, OnlySync>: Send, Sync);
assert_not_impl_any!(Iter<'static, OnlySend>: Send, Sync);
assert_not_impl_any!(KeyedIter<'static, OnlySend>: Send, Sync);
assert_not_impl_any!(Slot<Rc<u8>>: Send, Sync);

// The allocator counts too.
assert_not_impl_any!(Slot<u8, Ledger>: Send, Sync);
assert_not_impl_any!(IntoIter<u8, Ledger>: Send, Sync);
assert_not_impl_any!(Drain<'static, u8, Ledger>: Send, Sync);

assert_not_impl_any!(IterMut<'static, u8>: Clone);
assert_impl_all!(PinSlot<PhantomPinned>: Unpin);

#[test]
fn a_pool_is_shared_with_and_sent_to_other_threads() {
    let len = sized(1000, 200);
    let pool = counting::<64>(len);
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| assert!(pool.iter().all(|(_, value)| pool.key_of(value) == *value)));
        }
    });
    let sum = thread::spawn(|| pool.into_iter().map(|(_, value)| value).sum::<usize>());
    assert_eq!(sum.join().unwrap(), len * (len - 1) / 2);
}

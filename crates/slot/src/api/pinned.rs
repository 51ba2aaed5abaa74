//! [`PinSlot`]: a pool whose values are pinned.
//!
//! Pinning needs two things. No value may move, so nothing here yields a `T` or a `&mut T`, and
//! the inner pool is only ever lent shared. And a value's memory may not be reused before the value
//! is dropped, so every removal drops in place, and the allocator is `'static`.

use core::fmt;
use core::ops::Deref;
use core::pin::Pin;

use allocator_api2::alloc::Allocator;

use super::iter::{mapped_iterator, pool_iterator};
use crate::{DEFAULT_LEAF_LEN, Error, Global, InsertError, Iter, IterMut, Slot};

/// A pool that lends its values as `Pin<&mut T>`, for futures and other `!Unpin` types.
///
/// It dereferences to a shared [`Slot`], which has `get`, `iter`, `len`, `ptr`, `index_of` and the
/// other methods that only read. For another allocator or leaf length, or a fixed buffer, make a
/// `Slot` and use [`Slot::into_pin`].
///
/// ```
/// use std::task::{Context, Waker};
///
/// let mut tasks = slot::PinSlot::new();
/// for number in 0..3 {
///     tasks.insert(async move { println!("task {number}") });
/// }
/// let mut context = Context::from_waker(Waker::noop());
/// tasks.retain(|_, task| task.poll(&mut context).is_pending());
/// assert!(tasks.is_empty());
/// ```
///
/// `clone` is one of those methods, so it gives a `Slot`, whose copies of the values are not pinned.
/// Pin them again to get a `PinSlot`:
///
/// ```
/// let pinned = slot::PinSlot::<String>::new();
/// let copy: slot::PinSlot<String> = pinned.clone().into_pin();
/// ```
///
/// There is no way to move a value out:
///
/// ```compile_fail,E0596
/// let mut pool = slot::PinSlot::new();
/// pool.insert(std::marker::PhantomPinned);
/// pool.drain().next();
/// ```
///
/// ```compile_fail,E0277
/// let mut pool = slot::PinSlot::new();
/// let index = pool.insert(std::marker::PhantomPinned);
/// let unpinned = pool.get_mut(index).unwrap().get_mut();
/// ```
pub struct PinSlot<T, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN> {
    inner: Slot<T, A, N>,
}

impl<T, A: Allocator + 'static, const N: usize> Slot<T, A, N> {
    /// Pins the pool's values, present and future, where they are.
    ///
    /// The allocator must be `'static`. Otherwise forgetting the pool would end its borrow, and let
    /// the memory be reused under values that were never dropped:
    ///
    /// ```compile_fail,E0597
    /// let heap = slot::Global::default();
    /// let pool = slot::Slot::<u8, _>::new_in(&heap).into_pin();
    /// ```
    pub const fn into_pin(self) -> PinSlot<T, A, N> {
        PinSlot { inner: self }
    }
}

#[cfg(feature = "alloc")]
impl<T> PinSlot<T> {
    /// Makes an empty pool, without allocating.
    pub const fn new() -> Self {
        Slot::new().into_pin()
    }

    /// Makes an empty pool with room for at least `capacity` values. See [`Slot::with_capacity`].
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Slot::with_capacity(capacity).into_pin()
    }
}

impl<T, A: Allocator, const N: usize> PinSlot<T, A, N> {
    /// Stores and pins `value`, and returns its index. Panics as [`Slot::insert`] does.
    #[inline]
    #[track_caller]
    pub fn insert(&mut self, value: T) -> usize {
        self.inner.insert(value)
    }

    /// Stores and pins `value`, and returns its index. Fails as [`Slot::try_insert`] does.
    #[inline]
    pub fn try_insert(&mut self, value: T) -> Result<usize, InsertError<T>> {
        self.inner.try_insert(value)
    }

    /// Stores and pins the value that `make` builds from its index. See [`Slot::insert_with`].
    #[inline]
    #[track_caller]
    pub fn insert_with(&mut self, make: impl FnOnce(usize) -> T) -> usize {
        self.inner.insert_with(make)
    }

    /// The value at `index`, if there is one, pinned.
    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<Pin<&mut T>> {
        // SAFETY: the value is in a `PinSlot`.
        (self.inner.get_mut(index)).map(|value| unsafe { Pin::new_unchecked(value) })
    }

    /// Several values at once, pinned. Fails as [`Slot::get_disjoint_mut`] does.
    pub fn get_disjoint_mut<const K: usize>(
        &mut self,
        indices: [usize; K],
    ) -> Result<[Pin<&mut T>; K], Error> {
        let values = self.inner.get_disjoint_mut(indices)?;
        // SAFETY: the values are in a `PinSlot`.
        Ok(values.map(|value| unsafe { Pin::new_unchecked(value) }))
    }

    /// Visits each index and pinned value, by ascending index.
    #[inline]
    pub fn iter_mut(&mut self) -> IterPinMut<'_, T, N> {
        IterPinMut {
            inner: self.inner.iter_mut(),
        }
    }

    /// Visits each pinned value, by ascending index.
    #[inline]
    pub fn values_mut(&mut self) -> pool_iterator!(Pin<&mut T>) {
        self.iter_mut().map(|(_, value)| value)
    }

    /// Drops the value at `index` where it is, and tells whether there was one.
    #[inline]
    pub fn remove(&mut self, index: usize) -> bool {
        self.inner.discard(index)
    }

    /// Drops each value that `keep` refuses, where it is, going by ascending index.
    pub fn retain(&mut self, mut keep: impl FnMut(usize, Pin<&mut T>) -> bool) {
        // SAFETY: the value is in a `PinSlot`, and `Slot::retain` drops in place.
        let keep = |index, value: &mut T| keep(index, unsafe { Pin::new_unchecked(value) });
        self.inner.retain(keep);
    }

    /// Drops every value where it is, and keeps the memory.
    pub fn clear(&mut self) {
        self.inner.clear();
    }

    /// See [`Slot::reserve`].
    #[track_caller]
    pub fn reserve(&mut self, additional: usize) {
        self.inner.reserve(additional);
    }

    /// See [`Slot::try_reserve`].
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), Error> {
        self.inner.try_reserve(additional)
    }

    /// See [`Slot::shrink_to_fit`].
    pub fn shrink_to_fit(&mut self) {
        self.inner.shrink_to_fit();
    }
}

impl<T, A: Allocator, const N: usize> Deref for PinSlot<T, A, N> {
    type Target = Slot<T, A, N>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.inner
    }
}

impl<T, A: Allocator + Default + 'static, const N: usize> Default for PinSlot<T, A, N> {
    fn default() -> Self {
        Slot::default().into_pin()
    }
}

impl<T: fmt::Debug, A: Allocator, const N: usize> fmt::Debug for PinSlot<T, A, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl<'a, T, A: Allocator, const N: usize> IntoIterator for &'a PinSlot<T, A, N> {
    type Item = (usize, &'a T);
    type IntoIter = Iter<'a, T, N>;

    fn into_iter(self) -> Self::IntoIter {
        self.inner.iter()
    }
}

impl<'a, T, A: Allocator, const N: usize> IntoIterator for &'a mut PinSlot<T, A, N> {
    type Item = (usize, Pin<&'a mut T>);
    type IntoIter = IterPinMut<'a, T, N>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

/// The iterator of [`PinSlot::iter_mut`].
#[must_use = "iterators are lazy"]
pub struct IterPinMut<'a, T, const N: usize = DEFAULT_LEAF_LEN> {
    inner: IterMut<'a, T, N>,
}

mapped_iterator!(
    ['a, T, const N: usize] IterPinMut IterPinMut<'a, T, N>,
    (usize, Pin<&'a mut T>),
    // SAFETY: the value is in a `PinSlot`.
    |(index, value)| (index, unsafe { Pin::new_unchecked(value) })
);

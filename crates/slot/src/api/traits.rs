//! [`Slot`]: the standard traits, other than those for iterating.

use core::fmt;
use core::ops::{Index, IndexMut};

use allocator_api2::alloc::Allocator;

use crate::{Error, Slot};

impl<T, A: Allocator + Default, const N: usize> Default for Slot<T, A, N> {
    fn default() -> Self {
        Slot::with_leaf_len_in(A::default())
    }
}

/// The copy has the same indices, and gives later insertions the same ones.
impl<T: Clone, A: Allocator + Clone, const N: usize> Clone for Slot<T, A, N> {
    fn clone(&self) -> Self {
        let mut copy = Slot::with_leaf_len_in(self.allocator().clone());
        copy.clone_from(self);
        copy
    }

    /// Keeps this pool's allocator, and reuses its leaves.
    fn clone_from(&mut self, source: &Self) {
        let copied = self.restore(|copy| {
            for (index, value) in source {
                copy.add_value(index, value.clone())?;
            }
            let mut listed = source.pool.listed();
            listed.try_for_each(|index| copy.add_listed(index))
        });
        if let Err(error) = copied {
            error.raise();
        }
    }
}

impl<T: fmt::Debug, A: Allocator, const N: usize> fmt::Debug for Slot<T, A, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// Panics if there is no value at the index.
impl<T, A: Allocator, const N: usize> Index<usize> for Slot<T, A, N> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, index: usize) -> &T {
        match self.get(index) {
            Some(value) => value,
            None => no_value_at(index),
        }
    }
}

impl<T, A: Allocator, const N: usize> IndexMut<usize> for Slot<T, A, N> {
    #[inline]
    #[track_caller]
    fn index_mut(&mut self, index: usize) -> &mut T {
        match self.get_mut(index) {
            Some(value) => value,
            None => no_value_at(index),
        }
    }
}

#[cold]
#[track_caller]
pub(super) fn no_value_at(index: impl fmt::Debug) -> ! {
    panic!("index {index:?}: {}", Error::NotAllocated)
}

/// Calls [`Slot::insert`] with each value.
impl<T, A: Allocator, const N: usize> Extend<T> for Slot<T, A, N> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| {
            self.insert(value);
        });
    }
}

/// Calls [`Slot::insert_at`] with each pair, so the last value for an index wins.
impl<T, A: Allocator, const N: usize> Extend<(usize, T)> for Slot<T, A, N> {
    fn extend<I: IntoIterator<Item = (usize, T)>>(&mut self, pairs: I) {
        pairs.into_iter().for_each(|(index, value)| {
            self.insert_at(index, value);
        });
    }
}

/// Calls [`Slot::insert_at`] with each pair. Later insertions fill the gaps, lowest first.
///
/// ```
/// let mut pool: slot::Slot<_> = [(2, 'c'), (0, 'a')].into_iter().collect();
/// assert_eq!([pool.insert('b'), pool.insert('d')], [1, 3]);
/// ```
impl<T, A: Allocator + Default, const N: usize> FromIterator<(usize, T)> for Slot<T, A, N> {
    fn from_iter<I: IntoIterator<Item = (usize, T)>>(pairs: I) -> Self {
        let mut pool = Self::default();
        pool.extend(pairs);
        pool
    }
}

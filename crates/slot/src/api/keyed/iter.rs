//! [`KeyedSlot`]'s iterators.

use allocator_api2::alloc::Allocator;

use super::clock::Clock;
use super::{Entry, Stamped};
use crate::algo::cursor::Cursor;
use crate::api::iter::{mapped_iterator, pool_iterator, removing_iterator};
use crate::{DEFAULT_LEAF_LEN, Global, Iter, IterMut, Key, KeyType, KeyedSlot};

impl<T, A: Allocator, const N: usize, K: KeyType> KeyedSlot<T, A, N, K> {
    /// Visits each key and value, by ascending index.
    #[inline]
    pub fn iter(&self) -> KeyedIter<'_, T, N, K> {
        KeyedIter {
            inner: self.inner.iter(),
            clock: &self.clock,
        }
    }

    /// Visits each key and value, by ascending index, to change the values.
    #[inline]
    pub fn iter_mut(&mut self) -> KeyedIterMut<'_, T, N, K> {
        KeyedIterMut {
            inner: self.inner.iter_mut(),
            clock: &self.clock,
        }
    }

    /// Visits each key, by ascending index.
    #[inline]
    pub fn keys(&self) -> pool_iterator!(K, Clone) {
        self.iter().map(|(key, _)| key)
    }

    /// Visits each value, by ascending index.
    #[inline]
    pub fn values(&self) -> pool_iterator!(&T, Clone) {
        self.inner.values().map(|entry| &entry.value)
    }

    /// Visits each value, by ascending index, to change it.
    #[inline]
    pub fn values_mut(&mut self) -> pool_iterator!(&mut T) {
        self.inner.values_mut().map(|entry| &mut entry.value)
    }

    /// Takes out every value with its key, as [`Slot::drain`](crate::Slot::drain) does. The keys
    /// become stale.
    pub fn drain(&mut self) -> KeyedDrain<'_, T, A, N, K> {
        KeyedDrain {
            cursor: self.inner.cursor(),
            pool: self,
        }
    }

    #[inline]
    fn take(&mut self, index: usize) -> Option<(K, T)> {
        let Stamped { stamp, value } = self.inner.remove(index)?;
        let generation = self.clock.generation(index, stamp);
        self.clock.expire(index);
        Some((K::from_parts(index, generation), value))
    }
}

/// The iterator of [`KeyedSlot::iter`].
#[must_use = "iterators are lazy"]
pub struct KeyedIter<'a, T, const N: usize = DEFAULT_LEAF_LEN, K: KeyType = Key> {
    inner: Iter<'a, Entry<K, T>, N>,
    clock: &'a K::Clock,
}

/// The iterator of [`KeyedSlot::iter_mut`].
#[must_use = "iterators are lazy"]
pub struct KeyedIterMut<'a, T, const N: usize = DEFAULT_LEAF_LEN, K: KeyType = Key> {
    inner: IterMut<'a, Entry<K, T>, N>,
    clock: &'a K::Clock,
}

/// The iterator that consumes a [`KeyedSlot`], yielding each key and value.
#[must_use = "iterators are lazy"]
pub struct KeyedIntoIter<
    T,
    A: Allocator = Global,
    const N: usize = DEFAULT_LEAF_LEN,
    K: KeyType = Key,
> {
    cursor: Cursor,
    pool: KeyedSlot<T, A, N, K>,
}

/// The iterator of [`KeyedSlot::drain`].
pub struct KeyedDrain<
    'a,
    T,
    A: Allocator = Global,
    const N: usize = DEFAULT_LEAF_LEN,
    K: KeyType = Key,
> {
    cursor: Cursor,
    pool: &'a mut KeyedSlot<T, A, N, K>,
}

#[inline]
fn key_of<K: KeyType, T>(clock: &K::Clock, index: usize, entry: &Entry<K, T>) -> K {
    K::from_parts(index, clock.generation(index, entry.stamp))
}

mapped_iterator!(
    ['a, T, const N: usize, K: KeyType] KeyedIter KeyedIter<'a, T, N, K>,
    (K, &'a T),
    with clock,
    |(index, entry)| (key_of(clock, index, entry), &entry.value)
);
mapped_iterator!(
    ['a, T, const N: usize, K: KeyType] KeyedIterMut KeyedIterMut<'a, T, N, K>,
    (K, &'a mut T),
    with clock,
    |(index, entry)| (key_of(clock, index, entry), &mut entry.value)
);
removing_iterator!(
    [T, A: Allocator, const N: usize, K: KeyType] KeyedIntoIter KeyedIntoIter<T, A, N, K>,
    (K, T),
    pool.inner,
    |pool, index| pool.take(index)
);
removing_iterator!(
    [T, A: Allocator, const N: usize, K: KeyType] KeyedDrain KeyedDrain<'_, T, A, N, K>,
    (K, T),
    pool.inner,
    |pool, index| pool.take(index)
);

impl<T, const N: usize, K: KeyType> Clone for KeyedIter<'_, T, N, K> {
    fn clone(&self) -> Self {
        Self {
            inner: self.inner.clone(),
            clock: self.clock,
        }
    }
}

impl<T, A: Allocator, const N: usize, K: KeyType> Drop for KeyedDrain<'_, T, A, N, K> {
    fn drop(&mut self) {
        self.pool.clear();
    }
}

impl<'a, T, A: Allocator, const N: usize, K: KeyType> IntoIterator for &'a KeyedSlot<T, A, N, K> {
    type Item = (K, &'a T);
    type IntoIter = KeyedIter<'a, T, N, K>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T, A: Allocator, const N: usize, K: KeyType> IntoIterator
    for &'a mut KeyedSlot<T, A, N, K>
{
    type Item = (K, &'a mut T);
    type IntoIter = KeyedIterMut<'a, T, N, K>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T, A: Allocator, const N: usize, K: KeyType> IntoIterator for KeyedSlot<T, A, N, K> {
    type Item = (K, T);
    type IntoIter = KeyedIntoIter<T, A, N, K>;

    fn into_iter(self) -> Self::IntoIter {
        KeyedIntoIter {
            cursor: self.inner.cursor(),
            pool: self,
        }
    }
}

//! [`SecondaryMap`]'s iterators.

use allocator_api2::alloc::Allocator;

use super::Entry;
use crate::algo::cursor::Cursor;
use crate::api::iter::{mapped_iterator, pool_iterator, removing_iterator};
use crate::{DEFAULT_LEAF_LEN, Global, IntoIter, Iter, IterMut, KeyType, SecondaryMap};

impl<K: KeyType, V, A: Allocator, const N: usize> SecondaryMap<K, V, A, N> {
    /// Visits each key and value, by ascending index.
    #[inline]
    pub fn iter(&self) -> SecondaryIter<'_, K, V, N> {
        let inner = self.inner.iter();
        SecondaryIter { inner }
    }

    /// Visits each key and value, by ascending index, to change the values.
    #[inline]
    pub fn iter_mut(&mut self) -> SecondaryIterMut<'_, K, V, N> {
        let inner = self.inner.iter_mut();
        SecondaryIterMut { inner }
    }

    /// Visits each key, by ascending index.
    #[inline]
    pub fn keys(&self) -> pool_iterator!(K, Clone) {
        self.iter().map(|(key, _)| key)
    }

    /// Visits each value, by ascending index.
    #[inline]
    pub fn values(&self) -> pool_iterator!(&V, Clone) {
        self.inner.values().map(|entry| &entry.value)
    }

    /// Visits each value, by ascending index, to change it.
    #[inline]
    pub fn values_mut(&mut self) -> pool_iterator!(&mut V) {
        self.inner.values_mut().map(|entry| &mut entry.value)
    }

    /// Takes out every value with its key, as [`Slot::drain`](crate::Slot::drain) does.
    pub fn drain(&mut self) -> SecondaryDrain<'_, K, V, A, N> {
        SecondaryDrain {
            cursor: self.inner.cursor(),
            pool: self,
        }
    }
}

/// The iterator of [`SecondaryMap::iter`].
#[must_use = "iterators are lazy"]
pub struct SecondaryIter<'a, K: KeyType, V, const N: usize = DEFAULT_LEAF_LEN> {
    inner: Iter<'a, Entry<K, V>, N>,
}

/// The iterator of [`SecondaryMap::iter_mut`].
#[must_use = "iterators are lazy"]
pub struct SecondaryIterMut<'a, K: KeyType, V, const N: usize = DEFAULT_LEAF_LEN> {
    inner: IterMut<'a, Entry<K, V>, N>,
}

/// The iterator that consumes a [`SecondaryMap`], yielding each key and value.
#[must_use = "iterators are lazy"]
pub struct SecondaryIntoIter<
    K: KeyType,
    V,
    A: Allocator = Global,
    const N: usize = DEFAULT_LEAF_LEN,
> {
    inner: IntoIter<Entry<K, V>, A, N>,
}

/// The iterator of [`SecondaryMap::drain`].
pub struct SecondaryDrain<
    'a,
    K: KeyType,
    V,
    A: Allocator = Global,
    const N: usize = DEFAULT_LEAF_LEN,
> {
    cursor: Cursor,
    pool: &'a mut SecondaryMap<K, V, A, N>,
}

mapped_iterator!(
    ['a, K: KeyType, V, const N: usize] SecondaryIter SecondaryIter<'a, K, V, N>,
    (K, &'a V),
    |(index, entry)| (K::from_parts(index, entry.stamp), &entry.value)
);
mapped_iterator!(
    ['a, K: KeyType, V, const N: usize] SecondaryIterMut SecondaryIterMut<'a, K, V, N>,
    (K, &'a mut V),
    |(index, entry)| (K::from_parts(index, entry.stamp), &mut entry.value)
);
mapped_iterator!(
    [K: KeyType, V, A: Allocator, const N: usize] SecondaryIntoIter SecondaryIntoIter<K, V, A, N>,
    (K, V),
    |(index, entry)| (K::from_parts(index, entry.stamp), entry.value)
);
removing_iterator!(
    [K: KeyType, V, A: Allocator, const N: usize] SecondaryDrain SecondaryDrain<'_, K, V, A, N>,
    (K, V),
    pool.inner,
    |map, index| {
        let entry = map.inner.remove(index)?;
        Some((K::from_parts(index, entry.stamp), entry.value))
    }
);

impl<K: KeyType, V, A: Allocator, const N: usize> Drop for SecondaryDrain<'_, K, V, A, N> {
    fn drop(&mut self) {
        self.pool.clear();
    }
}

impl<K: KeyType, V, const N: usize> Clone for SecondaryIter<'_, K, V, N> {
    fn clone(&self) -> Self {
        let inner = self.inner.clone();
        Self { inner }
    }
}

impl<'a, K: KeyType, V, A: Allocator, const N: usize> IntoIterator
    for &'a SecondaryMap<K, V, A, N>
{
    type Item = (K, &'a V);
    type IntoIter = SecondaryIter<'a, K, V, N>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K: KeyType, V, A: Allocator, const N: usize> IntoIterator
    for &'a mut SecondaryMap<K, V, A, N>
{
    type Item = (K, &'a mut V);
    type IntoIter = SecondaryIterMut<'a, K, V, N>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K: KeyType, V, A: Allocator, const N: usize> IntoIterator for SecondaryMap<K, V, A, N> {
    type Item = (K, V);
    type IntoIter = SecondaryIntoIter<K, V, A, N>;

    fn into_iter(self) -> Self::IntoIter {
        let inner = self.inner.into_iter();
        SecondaryIntoIter { inner }
    }
}

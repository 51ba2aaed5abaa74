//! [`SecondaryMap`]: a [`Slot`] that is filled at the indices of another pool's keys.

use core::ops::{Index, IndexMut};
use core::{fmt, mem};

use allocator_api2::alloc::Allocator;

use super::iter::{mapped_iterator, pool_iterator};
use super::keyed::Stamped;
use super::keyed::key::Generation;
use super::traits::no_value_at;
use crate::{DEFAULT_LEAF_LEN, Global, InsertError, IntoIter, Iter, IterMut, KeyType, Slot, Stats};

pub(super) type Entry<K, V> = Stamped<Generation<K>, V>;

/// Attaches more values to the keys of one [`KeyedSlot`](crate::KeyedSlot), without hashing.
///
/// The map does not hear of removals from that pool. A value stays until it is removed here, or
/// until a newer key with the same index replaces it. No other key ever finds it. Values keep their
/// addresses, and a map with few values is small however high their indices are.
///
/// ```
/// slot::key! { struct NodeId; }
/// let mut nodes = slot::TypedSlot::<NodeId, _>::with_key();
/// let mut weights = slot::SecondaryMap::new();
///
/// let old = nodes.insert("old");
/// weights.insert(old, 1.5);
/// nodes.remove(old);
/// let new = nodes.insert("new");
/// assert_eq!(weights.get(new), None);
///
/// weights.insert(new, 2.5);
/// weights.insert(old, 9.0); // Stale, so ignored.
/// assert_eq!((weights.get(old), weights[new]), (None, 2.5));
/// ```
pub struct SecondaryMap<K: KeyType, V, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN> {
    pub(super) inner: Slot<Entry<K, V>, A, N>,
}

#[cfg(feature = "alloc")]
impl<K: KeyType, V> SecondaryMap<K, V> {
    /// Makes an empty map, without allocating.
    pub const fn new() -> Self {
        Self::new_in(Global)
    }
}

impl<K: KeyType, V, A: Allocator> SecondaryMap<K, V, A> {
    /// Makes an empty map that will take its memory from `alloc`.
    pub const fn new_in(alloc: A) -> Self {
        Self::with_leaf_len_in(alloc)
    }

    /// Makes an empty map that will take leaves of `N` values from `alloc`.
    pub const fn with_leaf_len_in<const N: usize>(alloc: A) -> SecondaryMap<K, V, A, N> {
        SecondaryMap {
            inner: Slot::with_leaf_len_in(alloc),
        }
    }
}

impl<K: KeyType, V, A: Allocator, const N: usize> SecondaryMap<K, V, A, N> {
    /// The allocator that the map's memory comes from.
    pub fn allocator(&self) -> &A {
        self.inner.allocator()
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.inner.len()
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.inner.is_empty()
    }

    /// Stores `value` under `key`, and returns the value that the same key had.
    ///
    /// The value of an older key with the same index is dropped. If the map holds a newer one,
    /// `key` is stale, and `value` is dropped instead.
    ///
    /// # Panics
    ///
    /// If [`try_insert`](Self::try_insert) would fail.
    #[track_caller]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        match self.try_insert(key, value) {
            Ok(old) => old,
            Err(refused) => refused.error.raise(),
        }
    }

    /// As [`insert`](Self::insert), but fails as [`Slot::try_insert_at`] does.
    pub fn try_insert(&mut self, key: K, value: V) -> Result<Option<V>, InsertError<V>> {
        let (index, stamp) = key.into_parts();
        match self.inner.get_mut(index) {
            Some(held) if held.stamp > stamp => {}
            Some(held) if held.stamp == stamp => {
                return Ok(Some(mem::replace(&mut held.value, value)));
            }
            _ => drop(
                (self.inner.try_insert_at(index, Stamped { stamp, value }))
                    .map_err(InsertError::unstamped)?,
            ),
        }
        Ok(None)
    }

    /// Whether `key` has a value.
    #[doc(alias = "contains_key")]
    #[inline]
    pub fn contains(&self, key: K) -> bool {
        self.get(key).is_some()
    }

    /// The value of `key`, if it has one.
    #[inline]
    pub fn get(&self, key: K) -> Option<&V> {
        let (index, stamp) = key.into_parts();
        let entry = self.inner.get(index)?;
        (entry.stamp == stamp).then_some(&entry.value)
    }

    /// The value of `key`, if it has one, to change.
    #[inline]
    pub fn get_mut(&mut self, key: K) -> Option<&mut V> {
        let (index, stamp) = key.into_parts();
        let entry = self.inner.get_mut(index)?;
        (entry.stamp == stamp).then_some(&mut entry.value)
    }

    /// Takes out the value of `key`, if it has one.
    #[inline]
    pub fn remove(&mut self, key: K) -> Option<V> {
        self.get(key)?;
        Some(self.inner.remove(key.into_parts().0)?.value)
    }

    /// Drops each value that `keep` refuses, going by ascending index.
    ///
    /// `map.retain(|key, _| pool.contains(key))` drops those whose keys have become stale.
    pub fn retain(&mut self, mut keep: impl FnMut(K, &mut V) -> bool) {
        (self.inner)
            .retain(|index, entry| keep(K::from_parts(index, entry.stamp), &mut entry.value));
    }

    /// Drops every value and keeps the memory.
    pub fn clear(&mut self) {
        self.inner.clear();
    }

    /// See [`Slot::shrink_to_fit`].
    pub fn shrink_to_fit(&mut self) {
        self.inner.shrink_to_fit();
    }

    /// See [`Slot::stats`].
    pub fn stats(&self) -> Stats {
        self.inner.stats()
    }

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
}

impl<K: KeyType, V, A: Allocator + Default, const N: usize> Default for SecondaryMap<K, V, A, N> {
    fn default() -> Self {
        SecondaryMap::with_leaf_len_in(A::default())
    }
}

impl<K: KeyType, V: Clone, A: Allocator + Clone, const N: usize> Clone
    for SecondaryMap<K, V, A, N>
{
    fn clone(&self) -> Self {
        let inner = self.inner.clone();
        Self { inner }
    }
}

impl<K: KeyType, V: fmt::Debug, A: Allocator, const N: usize> fmt::Debug
    for SecondaryMap<K, V, A, N>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// Panics if the key has no value.
impl<K: KeyType, V, A: Allocator, const N: usize> Index<K> for SecondaryMap<K, V, A, N> {
    type Output = V;

    #[inline]
    #[track_caller]
    fn index(&self, key: K) -> &V {
        let Some(value) = self.get(key) else {
            no_value_at(key)
        };
        value
    }
}

impl<K: KeyType, V, A: Allocator, const N: usize> IndexMut<K> for SecondaryMap<K, V, A, N> {
    #[inline]
    #[track_caller]
    fn index_mut(&mut self, key: K) -> &mut V {
        let Some(value) = self.get_mut(key) else {
            no_value_at(key)
        };
        value
    }
}

/// Calls [`SecondaryMap::insert`] with each pair.
impl<K: KeyType, V, A: Allocator, const N: usize> Extend<(K, V)> for SecondaryMap<K, V, A, N> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        pairs.into_iter().for_each(|(key, value)| {
            self.insert(key, value);
        });
    }
}

impl<K: KeyType, V, A: Allocator + Default, const N: usize> FromIterator<(K, V)>
    for SecondaryMap<K, V, A, N>
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut map = Self::default();
        map.extend(pairs);
        map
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

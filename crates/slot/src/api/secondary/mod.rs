//! [`SecondaryMap`]: a [`Slot`] that is filled at the indices of another pool's keys.

pub(crate) mod entry;
pub(crate) mod iter;

use core::ops::{Index, IndexMut};
use core::{fmt, mem};

use allocator_api2::alloc::Allocator;

use super::keyed::Stamped;
use super::keyed::key::Generation;
use super::traits::no_value_at;
use crate::{DEFAULT_LEAF_LEN, Error, Global, InsertError, KeyType, Slot, Stats};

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
    /// `key` is stale, and `value` is dropped instead. So it is for a made-up key whose index is
    /// past [`Slot::MAX_CAPACITY`].
    ///
    /// # Panics
    ///
    /// If the map is out of memory.
    #[track_caller]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        match self.try_insert(key, value) {
            Ok(old) => old,
            Err(_) if !Self::can_hold(key.into_parts().0) => None,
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

    fn can_hold(index: usize) -> bool {
        index < Slot::<Entry<K, V>, A, N>::MAX_CAPACITY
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

    /// Several values at once, to change. Fails as [`Slot::get_disjoint_mut`] does.
    pub fn get_disjoint_mut<const M: usize>(&mut self, keys: [K; M]) -> Result<[&mut V; M], Error> {
        if !keys.iter().all(|&key| self.contains(key)) {
            return Err(Error::NotAllocated);
        }
        let entries = (self.inner).get_disjoint_mut(keys.map(|key| key.into_parts().0))?;
        Ok(entries.map(|entry| &mut entry.value))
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

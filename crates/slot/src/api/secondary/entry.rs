//! [`SecondaryMap::entry`]: a key's place in the map, with or without a value.

use core::{fmt, mem};

use allocator_api2::alloc::Allocator;

use crate::api::keyed::Stamped;
use crate::api::keyed::key::Generation;
use crate::{DEFAULT_LEAF_LEN, Global, KeyType, SecondaryMap};

impl<K: KeyType, V, A: Allocator, const N: usize> SecondaryMap<K, V, A, N> {
    /// The place of `key`, or `None` if [`insert`](Self::insert) would ignore it as stale.
    ///
    /// ```
    /// let node = slot::KeyedSlot::new().insert("root");
    /// let mut visits = slot::SecondaryMap::new();
    /// for _ in 0..2 {
    ///     *visits.entry(node).unwrap().or_insert(0) += 1;
    /// }
    /// assert_eq!(visits[node], 2);
    /// ```
    pub fn entry(&mut self, key: K) -> Option<SecondaryEntry<'_, K, V, A, N>> {
        let (index, stamp) = key.into_parts();
        let (held, map) = (self.inner.get(index).map(|entry| entry.stamp), self);
        if held > Some(stamp) || !Self::can_hold(index) {
            return None;
        }
        Some(if held == Some(stamp) {
            SecondaryEntry::Occupied(SecondaryOccupiedEntry { map, key, index })
        } else {
            SecondaryEntry::Vacant(SecondaryVacantEntry {
                map,
                key,
                parts: (index, stamp),
            })
        })
    }
}

/// A key's place in a map, from [`SecondaryMap::entry`].
///
/// Each method that inserts panics if the map is out of memory.
pub enum SecondaryEntry<'a, K: KeyType, V, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN>
{
    /// The key has a value.
    Occupied(SecondaryOccupiedEntry<'a, K, V, A, N>),
    /// The key has none, though an older key with the same index may.
    Vacant(SecondaryVacantEntry<'a, K, V, A, N>),
}

/// The place of a key that has a value.
pub struct SecondaryOccupiedEntry<
    'a,
    K: KeyType,
    V,
    A: Allocator = Global,
    const N: usize = DEFAULT_LEAF_LEN,
> {
    map: &'a mut SecondaryMap<K, V, A, N>,
    key: K,
    index: usize,
}

/// The place of a key that has no value.
pub struct SecondaryVacantEntry<
    'a,
    K: KeyType,
    V,
    A: Allocator = Global,
    const N: usize = DEFAULT_LEAF_LEN,
> {
    map: &'a mut SecondaryMap<K, V, A, N>,
    key: K,
    parts: (usize, Generation<K>),
}

impl<'a, K: KeyType, V, A: Allocator, const N: usize> SecondaryEntry<'a, K, V, A, N> {
    /// The key that was asked for.
    pub fn key(&self) -> K {
        match self {
            Self::Occupied(entry) => entry.key,
            Self::Vacant(entry) => entry.key,
        }
    }

    /// The key's value, which is `value` if it had none.
    #[track_caller]
    pub fn or_insert(self, value: V) -> &'a mut V {
        self.or_insert_with(|| value)
    }

    /// The key's value, which `make` builds if it had none.
    #[track_caller]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> &'a mut V {
        match self {
            Self::Occupied(entry) => entry.into_mut(),
            Self::Vacant(entry) => entry.insert(make()),
        }
    }

    /// The key's value, which is the default if it had none.
    #[track_caller]
    pub fn or_default(self) -> &'a mut V
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Lets `change` work on the key's value, if it has one.
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            change(entry.get_mut());
        }
        self
    }
}

impl<'a, K: KeyType, V, A: Allocator, const N: usize> SecondaryOccupiedEntry<'a, K, V, A, N> {
    /// The key that was asked for.
    pub fn key(&self) -> K {
        self.key
    }

    /// The value.
    pub fn get(&self) -> &V {
        &self.map.inner[self.index].value
    }

    /// The value, to change.
    pub fn get_mut(&mut self) -> &mut V {
        &mut self.map.inner[self.index].value
    }

    /// The value, to change for as long as the map is borrowed.
    pub fn into_mut(self) -> &'a mut V {
        &mut self.map.inner[self.index].value
    }

    /// Stores `value`, and returns the one that was there.
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Takes out the value.
    pub fn remove(self) -> V {
        let entry = self.map.inner.remove(self.index);
        entry.expect("the entry is occupied").value
    }

    /// Takes out the value, with its key.
    pub fn remove_entry(self) -> (K, V) {
        (self.key, self.remove())
    }
}

impl<'a, K: KeyType, V, A: Allocator, const N: usize> SecondaryVacantEntry<'a, K, V, A, N> {
    /// The key that was asked for.
    pub fn key(&self) -> K {
        self.key
    }

    /// Stores `value`, and drops that of an older key with the same index.
    ///
    /// # Panics
    ///
    /// If the map is out of memory. [`SecondaryMap::try_insert`] does not panic.
    #[track_caller]
    pub fn insert(self, value: V) -> &'a mut V {
        let (index, stamp) = self.parts;
        self.map.inner.insert_at(index, Stamped { stamp, value });
        &mut self.map.inner[index].value
    }
}

impl<K: KeyType, V: fmt::Debug, A: Allocator, const N: usize> fmt::Debug
    for SecondaryEntry<'_, K, V, A, N>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Occupied(entry) => entry.fmt(f),
            Self::Vacant(entry) => entry.fmt(f),
        }
    }
}

impl<K: KeyType, V: fmt::Debug, A: Allocator, const N: usize> fmt::Debug
    for SecondaryOccupiedEntry<'_, K, V, A, N>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_tuple("Occupied").field(&self.key).field(self.get())).finish()
    }
}

impl<K: KeyType, V, A: Allocator, const N: usize> fmt::Debug
    for SecondaryVacantEntry<'_, K, V, A, N>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Vacant").field(&self.key).finish()
    }
}

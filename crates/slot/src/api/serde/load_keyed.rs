//! Deserialising the types that have keys.

use core::fmt;

use allocator_api2::alloc::Allocator;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer};

use super::load::{Loader, admit, for_each, load};
use super::record::Fields;
use super::{KEYED_SLOT, TYPED_SLOT};
use crate::api::keyed::Stamped;
use crate::api::keyed::clock::Clock;
use crate::error::Refusal;
use crate::{Error, KeyType, KeyedSlot, SecondaryMap, ShortKey, TypedSlot};

/// Refuses what a [`Slot`](crate::Slot) refuses, and a value whose generation its pool has not
/// given out.
impl<'de, T, A: Allocator + Default, const N: usize, K: KeyType> Deserialize<'de>
    for KeyedSlot<T, A, N, K>
where
    Loader<Self>: DeserializeSeed<'de, Value = Self>,
{
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Loader::new(Self::default()).deserialize(input)
    }
}

impl<'de, T: Deserialize<'de>, A: Allocator, const N: usize> DeserializeSeed<'de>
    for Loader<KeyedSlot<T, A, N>>
{
    type Value = KeyedSlot<T, A, N>;

    fn deserialize<D: Deserializer<'de>>(mut self, input: D) -> Result<Self::Value, D::Error> {
        KEYED_SLOT.read(input, &mut self)?;
        let latest = self.pool.clock.0;
        if let Some(key) = (self.pool.keys()).find(|key| key.generation().get() > latest) {
            return Err(de::Error::custom(format_args!(
                "the value at index {} is newer than its pool's generation, {latest}",
                key.index()
            )));
        }
        Ok(self.pool)
    }
}

impl<'de, T: Deserialize<'de>, A: Allocator, const N: usize> Fields<'de>
    for Loader<KeyedSlot<T, A, N>>
{
    fn first<D: Deserializer<'de>>(&mut self, generation: D) -> Result<(), D::Error> {
        self.pool.clock.0 = u64::deserialize(generation)?;
        Ok(())
    }

    fn second<D: Deserializer<'de>>(&mut self, slot: D) -> Result<(), D::Error> {
        load(&mut self.pool.inner, self.index_limit, slot)
    }
}

impl<'de, K, T: Deserialize<'de>, A: Allocator, const N: usize> DeserializeSeed<'de>
    for Loader<TypedSlot<K, T, A, N>>
where
    K: Copy + fmt::Debug + From<ShortKey> + Into<ShortKey>,
{
    type Value = TypedSlot<K, T, A, N>;

    fn deserialize<D: Deserializer<'de>>(mut self, input: D) -> Result<Self::Value, D::Error> {
        // No counter may say that its index holds a value until the deserializer has returned.
        self.pool.clear();
        TYPED_SLOT.read(input, &mut self)?;
        let KeyedSlot { inner, clock } = &mut self.pool;
        let mut used = inner.keys().chain(inner.pool.listed());
        if let Some(index) = used.find(|&index| !clock.has_counted(index)) {
            return Err(de::Error::custom(format_args!(
                "index {index} has been used, but has no generation"
            )));
        }
        drop(used);
        for index in inner.keys() {
            // SAFETY: the index holds a value.
            unsafe { clock.confirm(index) };
        }
        Ok(self.pool)
    }
}

impl<'de, K, T: Deserialize<'de>, A: Allocator, const N: usize> Fields<'de>
    for Loader<TypedSlot<K, T, A, N>>
where
    K: Copy + fmt::Debug + From<ShortKey> + Into<ShortKey>,
{
    fn first<D: Deserializer<'de>>(&mut self, generations: D) -> Result<(), D::Error> {
        let KeyedSlot { inner, clock } = &mut self.pool;
        clock.clear();
        for_each(generations, |latest| {
            if latest > ShortKey::LAST_GENERATION {
                return Err(Refusal::Generation(latest));
            }
            admit(clock.len() as u64, self.index_limit, |_| {
                // SAFETY: it is the allocator of the clock's own pool.
                unsafe { clock.push(latest, inner.allocator()) }
            })
        })
    }

    fn second<D: Deserializer<'de>>(&mut self, slot: D) -> Result<(), D::Error> {
        load(&mut self.pool.inner, self.index_limit, slot)
    }
}

/// Refuses an index of [`DEFAULT_INDEX_LIMIT`](crate::DEFAULT_INDEX_LIMIT) or more, and two keys
/// with the same index.
impl<'de, K, V: Deserialize<'de>, A: Allocator + Default, const N: usize> Deserialize<'de>
    for SecondaryMap<K, V, A, N>
where
    K: KeyType + Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Loader::new(Self::default()).deserialize(input)
    }
}

impl<'de, K, V: Deserialize<'de>, A: Allocator, const N: usize> DeserializeSeed<'de>
    for Loader<SecondaryMap<K, V, A, N>>
where
    K: KeyType + Deserialize<'de>,
{
    type Value = SecondaryMap<K, V, A, N>;

    fn deserialize<D: Deserializer<'de>>(mut self, input: D) -> Result<Self::Value, D::Error> {
        self.pool.clear();
        for_each(input, |(key, value): (K, V)| {
            let (index, stamp) = key.into_parts();
            admit(index as u64, self.index_limit, |index| {
                let old = (self.pool.inner).try_insert_at(index, Stamped { stamp, value })?;
                old.map_or(Ok(()), |_| Err(Error::DuplicateIndex))
            })
        })?;
        Ok(self.pool)
    }
}

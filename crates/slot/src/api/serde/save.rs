//! Serialising.

use core::fmt;

use allocator_api2::alloc::Allocator;
use serde::ser::{Serialize, SerializeSeq, Serializer};

use super::{KEYED_SLOT, SLOT, TYPED_SLOT};
use crate::{KeyType, KeyedSlot, SecondaryMap, ShortKey, Slot, TypedSlot};

/// Writes the values with their indices, and the order in which vacant indices will be reused.
impl<T: Serialize, A: Allocator, const N: usize> Serialize for Slot<T, A, N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let values = Sequence(|| self.iter().map(|(index, value)| (index as u64, value)));
        let free = Sequence(|| self.pool.listed().map(|index| index as u64));
        SLOT.write(serializer, &values, &free)
    }
}

impl<T: Serialize, A: Allocator, const N: usize> Serialize for KeyedSlot<T, A, N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        KEYED_SLOT.write(serializer, &self.clock.0, &self.inner)
    }
}

impl<K, T: Serialize, A: Allocator, const N: usize> Serialize for TypedSlot<K, T, A, N>
where
    K: Copy + fmt::Debug + From<ShortKey> + Into<ShortKey>,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let generations = Sequence(|| self.clock.generations());
        TYPED_SLOT.write(serializer, &generations, &self.inner)
    }
}

/// Writes a sequence of pairs, each a key and its value.
impl<K: KeyType + Serialize, V: Serialize, A: Allocator, const N: usize> Serialize
    for SecondaryMap<K, V, A, N>
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self)
    }
}

/// A sequence that is walked twice, because binary formats need its length first.
struct Sequence<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Sequence<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut sequence = serializer.serialize_seq(Some(self.0().count()))?;
        self.0().try_for_each(|item| sequence.serialize_element(&item))?;
        sequence.end()
    }
}

//! [`KeyedSlot`]: generational keys of any type, as a thin layer over a [`Slot`].

pub(crate) mod clock;
mod counters;
pub(crate) mod iter;
pub(crate) mod key;
mod new;

use core::fmt;
use core::mem::offset_of;
use core::ops::{Index, IndexMut};
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::traits::no_value_at;
use crate::{DEFAULT_LEAF_LEN, Error, Global, InsertError, Key, KeyType, Slot, Stats};
use clock::Clock;
use key::Stamp;

/// A value behind whatever it carries of its generation.
#[derive(Clone, Debug)]
pub struct Stamped<S, T> {
    pub(crate) stamp: S,
    pub(crate) value: T,
}

impl<S: Copy, T> Stamped<S, T> {
    /// Makes no reference to the value, so trying a stale key leaves pointers to a newer one valid.
    ///
    /// # Safety
    ///
    /// `entry` is occupied.
    #[inline]
    unsafe fn stamp(entry: NonNull<Self>) -> S {
        // SAFETY: the caller's promise.
        unsafe { (*entry.as_ptr()).stamp }
    }

    /// # Safety
    ///
    /// `entry` is occupied.
    #[inline]
    unsafe fn value(entry: NonNull<Self>) -> NonNull<T> {
        // SAFETY: the field is inside its entry.
        unsafe { entry.byte_add(offset_of!(Self, value)).cast() }
    }
}

pub(crate) type Entry<K, T> = Stamped<Stamp<K>, T>;

/// A pool in which the key of a removed value never finds anything again.
///
/// Addresses are stable and iteration goes by words, as in a [`Slot`]. With the default [`Key`],
/// each value carries a 64-bit generation, which does not wrap. For keys of 8 bytes and of a type of
/// their own, see [`TypedSlot`].
///
/// ```
/// let mut pool = slot::KeyedSlot::new();
/// let old = pool.insert("old");
/// pool.remove(old);
/// let new = pool.insert("new");
/// assert_eq!(new.index(), old.index());
/// assert_eq!((pool.get(old), pool.get(new)), (None, Some(&"new")));
/// ```
pub struct KeyedSlot<T, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN, K: KeyType = Key>
{
    pub(super) inner: Slot<Entry<K, T>, A, N>,
    /// Its memory comes from `inner`'s allocator. It hears of each value that leaves `inner` before
    /// any code of the user's can run.
    pub(super) clock: K::Clock,
}

/// A [`KeyedSlot`] whose keys are of type `K`, from [`key!`](crate::key).
///
/// Make one with `with_key` or `default`. It keeps 4 bytes for every index
/// that it has ever used, also through `shrink_to_fit`.
///
/// ```
/// slot::key! { struct NodeId; }
///
/// let mut nodes = slot::TypedSlot::with_key();
/// let root: NodeId = nodes.insert(None);
/// let leaf = nodes.insert(Some(root));
/// assert_eq!(nodes[leaf], Some(root));
/// ```
pub type TypedSlot<K, T, A = Global, const N: usize = DEFAULT_LEAF_LEN> = KeyedSlot<T, A, N, K>;

impl<T, A: Allocator, const N: usize, K: KeyType> KeyedSlot<T, A, N, K> {
    /// The allocator that the pool's memory comes from.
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

    /// See [`Slot::capacity`].
    pub fn capacity(&self) -> usize {
        self.inner.capacity()
    }

    /// See [`Slot::index_bound`].
    pub fn index_bound(&self) -> usize {
        self.inner.index_bound()
    }

    /// See [`Slot::reserve`].
    #[track_caller]
    pub fn reserve(&mut self, additional: usize) {
        if let Err(error) = self.try_reserve(additional) {
            error.raise();
        }
    }

    /// See [`Slot::try_reserve`].
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), Error> {
        // SAFETY: it is the clock's own pool.
        unsafe { self.clock.reserve(&mut self.inner, additional) }
    }

    /// See [`Slot::shrink_to_fit`]. Stale keys stay stale.
    pub fn shrink_to_fit(&mut self) {
        self.inner.shrink_to_fit();
    }

    /// Stores `value` and returns its key.
    ///
    /// # Panics
    ///
    /// If [`try_insert`](Self::try_insert) would fail.
    #[inline(always)]
    #[track_caller]
    pub fn insert(&mut self, value: T) -> K {
        match self.try_insert(value) {
            Ok(key) => key,
            Err(refused) => refused.error.raise(),
        }
    }

    /// Stores `value` and returns its key.
    ///
    /// # Errors
    ///
    /// As [`Slot::try_insert`], and [`Error::TooLarge`] once all generations are used.
    #[inline(always)]
    pub fn try_insert(&mut self, value: T) -> Result<K, InsertError<T>> {
        // SAFETY: it is the clock's own pool, and with room made the insertion cannot fail.
        let generation = match unsafe { self.clock.tick(&mut self.inner) } {
            Ok(generation) => generation,
            Err(error) => return Err(InsertError { value, error }),
        };
        let stamp = K::Clock::stamp(generation);
        let inserted = self.inner.try_insert(Stamped { stamp, value });
        let index = inserted.map_err(InsertError::unstamped)?;
        Ok(K::from_parts(index, generation))
    }

    /// Stores the value that `make` builds from its own key, and returns that key.
    ///
    /// # Panics
    ///
    /// If [`try_insert`](Self::try_insert) would fail, or if `make` panics. Nothing is inserted
    /// then, and the key that `make` saw stays stale.
    #[inline]
    #[track_caller]
    pub fn insert_with(&mut self, make: impl FnOnce(K) -> T) -> K {
        // SAFETY: it is the clock's own pool, and the index is expired until `make` has returned.
        let generation = match unsafe { self.clock.tick(&mut self.inner) } {
            Ok(generation) => generation,
            Err(error) => error.raise(),
        };
        let index = self.inner.vacant_key();
        self.clock.expire(index);
        let (key, stamp) = (
            K::from_parts(index, generation),
            K::Clock::stamp(generation),
        );
        self.inner.insert_with(|_| Stamped {
            stamp,
            value: make(key),
        });
        // SAFETY: the value is in, at the index that was next.
        unsafe { self.clock.confirm(index) };
        key
    }

    /// Whether the value of `key` is still there.
    #[inline]
    pub fn contains(&self, key: K) -> bool {
        self.ptr(key).is_some()
    }

    /// The key of the value that is at `index` now, if there is one.
    #[inline]
    pub fn key_at(&self, index: usize) -> Option<K> {
        let entry = self.inner.ptr(index)?;
        // SAFETY: the entry is occupied.
        let stamp = unsafe { Stamped::stamp(entry) };
        Some(K::from_parts(index, self.clock.generation(index, stamp)))
    }

    /// The value of `key`, if it is still there.
    #[inline]
    pub fn get(&self, key: K) -> Option<&T> {
        // SAFETY: the entry is occupied, and stays so while `self` is borrowed.
        self.ptr(key).map(|value| unsafe { value.as_ref() })
    }

    /// The value of `key`, if it is still there, to change.
    #[inline]
    pub fn get_mut(&mut self, key: K) -> Option<&mut T> {
        // SAFETY: the entry is occupied, and `self` is borrowed exclusively.
        self.ptr(key).map(|mut value| unsafe { value.as_mut() })
    }

    /// Several values at once, to change. Fails as [`Slot::get_disjoint_mut`] does.
    pub fn get_disjoint_mut<const M: usize>(&mut self, keys: [K; M]) -> Result<[&mut T; M], Error> {
        if !keys.iter().all(|&key| self.contains(key)) {
            return Err(Error::NotAllocated);
        }
        let indices = keys.map(|key| key.into_parts().0);
        let entries = self.inner.get_disjoint_mut(indices)?;
        Ok(entries.map(|entry| &mut entry.value))
    }

    /// A pointer to the value of `key`, if it is still there, valid as that of [`Slot::ptr`] is.
    #[inline]
    pub fn ptr(&self, key: K) -> Option<NonNull<T>> {
        let (index, generation) = key.into_parts();
        let (tables, shape) = (self.inner.pool.tables(), Slot::<Entry<K, T>, A, N>::SHAPE);
        if let Some(is_there) = self.clock.vouch(index, tables.near_len(shape), generation) {
            debug_assert!(!is_there || self.inner.contains(index));
            // SAFETY: the index is near, so it is its own position, and it is occupied.
            let value = || unsafe { Entry::<K, T>::value(tables.place(shape, index).entry.cast()) };
            return is_there.then(value);
        }
        let entry = self.inner.ptr(index)?;
        // SAFETY: the entry is occupied.
        let (stamp, value) = unsafe { (Stamped::stamp(entry), Stamped::value(entry)) };
        (self.clock.matches(index, stamp, generation)).then_some(value)
    }

    /// Takes out the value of `key`, if it is still there.
    #[inline]
    pub fn remove(&mut self, key: K) -> Option<T> {
        let (index, generation) = key.into_parts();
        // SAFETY: `remove_if` gives an occupied entry.
        let is_keys =
            |entry| (self.clock).matches(index, unsafe { Stamped::stamp(entry) }, generation);
        let entry = self.inner.remove_if(index, is_keys)?;
        self.clock.expire(index);
        Some(entry.value)
    }

    /// Drops each value that `keep` refuses, going by ascending index.
    pub fn retain(&mut self, mut keep: impl FnMut(K, &mut T) -> bool) {
        self.inner.retain(|index, entry| {
            let generation = self.clock.generation(index, entry.stamp);
            let kept = keep(K::from_parts(index, generation), &mut entry.value);
            if !kept {
                self.clock.expire(index);
            }
            kept
        });
    }

    /// Drops every value and keeps the memory. All keys become stale.
    pub fn clear(&mut self) {
        self.clock.expire_all();
        self.inner.clear();
    }

    /// See [`Slot::stats`].
    pub fn stats(&self) -> Stats {
        let mut stats = self.inner.stats();
        stats.bytes += self.clock.bytes();
        stats
    }

    /// See [`Slot::validate`].
    pub fn validate(&self) -> Result<(), Error> {
        self.inner.validate()
    }

    /// See [`Slot::occupancy`].
    #[cfg(feature = "bitvec")]
    pub fn occupancy(&self) -> impl Iterator<Item = (usize, &bitvec::slice::BitSlice)> {
        self.inner.occupancy()
    }
}

impl<S, T> InsertError<Stamped<S, T>> {
    #[inline]
    pub(super) fn unstamped(self) -> InsertError<T> {
        InsertError {
            value: self.value.value,
            error: self.error,
        }
    }
}

impl<T: fmt::Debug, A: Allocator, const N: usize, K: KeyType> fmt::Debug for KeyedSlot<T, A, N, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// Panics if the key is stale.
impl<T, A: Allocator, const N: usize, K: KeyType> Index<K> for KeyedSlot<T, A, N, K> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, key: K) -> &T {
        let Some(value) = self.get(key) else {
            no_value_at(key)
        };
        value
    }
}

impl<T, A: Allocator, const N: usize, K: KeyType> IndexMut<K> for KeyedSlot<T, A, N, K> {
    #[inline]
    #[track_caller]
    fn index_mut(&mut self, key: K) -> &mut T {
        let Some(value) = self.get_mut(key) else {
            no_value_at(key)
        };
        value
    }
}

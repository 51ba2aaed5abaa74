//! Making and copying a [`KeyedSlot`].

use allocator_api2::alloc::Allocator;

use super::clock::Clock;
#[cfg(feature = "alloc")]
use crate::Global;
use crate::{KeyType, KeyedSlot, Slot, TypedSlot};

#[cfg(feature = "alloc")]
impl<T> KeyedSlot<T> {
    /// Makes an empty pool, without allocating.
    pub const fn new() -> Self {
        Self::new_in(Global)
    }

    /// Makes an empty pool with room for at least `capacity` values. See [`Slot::with_capacity`].
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_in(capacity, Global)
    }

    /// Makes an empty pool whose leaves hold `N` values, without allocating.
    pub const fn with_leaf_len<const N: usize>() -> KeyedSlot<T, Global, N> {
        Self::with_leaf_len_in(Global)
    }
}

impl<T, A: Allocator> KeyedSlot<T, A> {
    /// Makes an empty pool that will take its memory from `alloc`.
    pub const fn new_in(alloc: A) -> Self {
        Self::with_key_in(alloc)
    }

    /// Makes an empty pool with room for at least `capacity` values, taken from `alloc`. See
    /// [`Slot::with_capacity_in`].
    #[track_caller]
    pub fn with_capacity_in(capacity: usize, alloc: A) -> Self {
        let mut pool = Self::new_in(alloc);
        pool.reserve(capacity);
        pool
    }

    /// Makes an empty pool that will take leaves of `N` values from `alloc`.
    pub const fn with_leaf_len_in<const N: usize>(alloc: A) -> KeyedSlot<T, A, N> {
        KeyedSlot::with_key_in(alloc)
    }
}

#[cfg(feature = "alloc")]
impl<K: KeyType, T> TypedSlot<K, T> {
    /// Makes an empty pool with keys of type `K`, without allocating.
    pub const fn with_key() -> Self {
        Self::with_key_in(Global)
    }
}

impl<K: KeyType, T, A: Allocator, const N: usize> TypedSlot<K, T, A, N> {
    /// Makes an empty pool with keys of type `K`, that will take its memory from `alloc`.
    pub const fn with_key_in(alloc: A) -> Self {
        Self {
            inner: Slot::with_leaf_len_in(alloc),
            clock: K::Clock::START,
        }
    }
}

impl<T, A: Allocator + Default, const N: usize, K: KeyType> Default for KeyedSlot<T, A, N, K> {
    fn default() -> Self {
        Self::with_key_in(A::default())
    }
}

/// The same keys are live in the copy, and later insertions get the same ones.
impl<T: Clone, A: Allocator + Clone, const N: usize, K: KeyType> Clone for KeyedSlot<T, A, N, K> {
    fn clone(&self) -> Self {
        let inner = self.inner.clone();
        match self.clock.clone_in(inner.allocator()) {
            Ok(clock) => Self { inner, clock },
            Err(error) => error.raise(),
        }
    }
}

impl<T, A: Allocator, const N: usize, K: KeyType> Drop for KeyedSlot<T, A, N, K> {
    fn drop(&mut self) {
        // SAFETY: it is this pool's allocator.
        unsafe { self.clock.free(self.inner.allocator()) };
    }
}

//! Pools of a fixed size in a caller's buffer, for programs with no allocator at all.

use core::marker::PhantomData;
use core::mem::MaybeUninit;

use super::keyed::clock::Clock;
use super::{keyed, secondary};
use crate::algo::pool::Pool;
use crate::repr::directory::Directory;
use crate::repr::shape::{Shape, fixed_bytes};
use crate::{Buffer, Error, KeyType, SecondaryMap, Slot, TypedSlot};

impl<T> Slot<T> {
    /// Makes an empty pool of exactly `N` entries in `buffer`. It never grows or shrinks.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] if the buffer is too short. [`fixed_size`](Self::fixed_size) bytes
    /// are always enough.
    ///
    /// ```
    /// use core::mem::MaybeUninit;
    /// use slot::Slot;
    ///
    /// let mut buffer = [MaybeUninit::uninit(); Slot::<char>::fixed_size(2)];
    /// let mut pool = Slot::fixed::<2>(&mut buffer)?;
    /// pool.extend(['a', 'b']);
    /// assert_eq!(pool.try_insert('c').unwrap_err().value, 'c');
    /// # Ok::<(), slot::Error>(())
    /// ```
    pub fn fixed<const N: usize>(
        buffer: &mut [MaybeUninit<u8>],
    ) -> Result<Slot<T, Buffer<'_>, N>, Error> {
        let shape = Shape::of::<T, N>();
        Ok(Slot {
            pool: Pool::new(Directory::fixed(shape, N / shape.leaf_len, buffer)?),
            owns: PhantomData,
        })
    }

    /// The bytes that [`fixed`](Self::fixed) needs for up to `entries`, wherever the buffer starts.
    ///
    /// A size that overflows is given as `usize::MAX`.
    pub const fn fixed_size(entries: usize) -> usize {
        fixed_bytes::<T>(entries)
    }
}

impl<K: KeyType, T> TypedSlot<K, T> {
    /// Makes an empty pool of exactly `N` entries in `buffer`. See [`Slot::fixed`].
    ///
    /// ```
    /// slot::key! { struct TimerId; }
    /// type Timers = slot::TypedSlot<TimerId, u32>;
    ///
    /// let mut buffer = [core::mem::MaybeUninit::uninit(); Timers::fixed_size(16)];
    /// assert_eq!(Timers::fixed::<16>(&mut buffer)?.capacity(), 16);
    /// # Ok::<(), slot::Error>(())
    /// ```
    pub fn fixed<const N: usize>(
        buffer: &mut [MaybeUninit<u8>],
    ) -> Result<TypedSlot<K, T, Buffer<'_>, N>, Error> {
        let inner = Slot::fixed(buffer)?;
        let clock = K::Clock::with_room(N, inner.allocator())?;
        Ok(TypedSlot { inner, clock })
    }

    /// The bytes that [`fixed`](Self::fixed) needs for up to `entries`, wherever the buffer starts.
    pub const fn fixed_size(entries: usize) -> usize {
        let clock = entries.saturating_mul(K::Clock::BYTES_PER_INDEX);
        Slot::<keyed::Entry<K, T>>::fixed_size(entries).saturating_add(clock)
    }
}

impl<K: KeyType, V> SecondaryMap<K, V> {
    /// Makes an empty map in `buffer`, for the keys of a fixed pool of `N`. See [`Slot::fixed`].
    pub fn fixed<const N: usize>(
        buffer: &mut [MaybeUninit<u8>],
    ) -> Result<SecondaryMap<K, V, Buffer<'_>, N>, Error> {
        Slot::fixed(buffer).map(|inner| SecondaryMap { inner })
    }

    /// The bytes that [`fixed`](Self::fixed) needs for up to `entries`, wherever the buffer starts.
    pub const fn fixed_size(entries: usize) -> usize {
        Slot::<secondary::Entry<K, V>>::fixed_size(entries)
    }
}

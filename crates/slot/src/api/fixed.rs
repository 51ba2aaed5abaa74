//! Pools of a fixed size in a caller's buffer, for programs with no allocator at all.

use core::alloc::Layout;
use core::cell::Cell;
use core::fmt;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};

use super::keyed::clock::Clock;
use super::{keyed, secondary};
use crate::repr::entry::Entry;
use crate::repr::geometry::Shape;
use crate::{Error, KeyType, SecondaryMap, Slot, TypedSlot};

/// The allocator of a pool from [`Slot::fixed`]. It hands out each byte of a buffer once.
pub struct Buffer<'a> {
    rest: Cell<&'a mut [MaybeUninit<u8>]>,
}

// SAFETY: each block is split off a buffer that is borrowed exclusively for as long as the
// allocator can live, and that stays where it is when the allocator moves.
unsafe impl Allocator for Buffer<'_> {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let rest = self.rest.take();
        let padding = rest.as_ptr().addr().wrapping_neg() % layout.align();
        if padding + layout.size() > rest.len() {
            self.rest.set(rest);
            return Err(AllocError);
        }
        let (block, rest) = rest[padding..].split_at_mut(layout.size());
        self.rest.set(rest);
        let first = NonNull::from(block).cast();
        Ok(NonNull::slice_from_raw_parts(first, layout.size()))
    }

    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

impl fmt::Debug for Buffer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Buffer").finish_non_exhaustive()
    }
}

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
        let rest = Cell::new(buffer);
        let mut slot = Slot::with_leaf_len_in(Buffer { rest });
        slot.pool.fix()?;
        Ok(slot)
    }

    /// The bytes that [`fixed`](Self::fixed) needs for `entries`, wherever the buffer starts.
    ///
    /// A size that overflows is given as `usize::MAX`.
    pub const fn fixed_size(entries: usize) -> usize {
        let tables = Shape::new::<T>(entries).tables_bytes(entries) + align_of::<usize>() - 1;
        let leaves = entries.saturating_mul(size_of::<Entry<T>>());
        leaves.saturating_add(align_of::<Entry<T>>() - 1 + tables)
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
        let mut pool = TypedSlot {
            inner: Slot::fixed(buffer)?,
            clock: K::Clock::START,
        };
        pool.try_reserve(N)?;
        Ok(pool)
    }

    /// The bytes that [`fixed`](Self::fixed) needs for `entries`, wherever the buffer starts.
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

    /// The bytes that [`fixed`](Self::fixed) needs for `entries`, wherever the buffer starts.
    pub const fn fixed_size(entries: usize) -> usize {
        Slot::<secondary::Entry<K, V>>::fixed_size(entries)
    }
}

//! Insertions that know their index first, or build their value in place.

use core::fmt;
use core::mem::MaybeUninit;

use allocator_api2::alloc::Allocator;

use crate::{DEFAULT_LEAF_LEN, Error, Global, Slot};

impl<T, A: Allocator, const N: usize> Slot<T, A, N> {
    /// The index that the next insertion will get.
    #[inline]
    pub fn vacant_key(&self) -> usize {
        self.pool.next_index()
    }

    /// Makes room for the next value, and tells its index before it is stored.
    ///
    /// # Panics
    ///
    /// If [`try_vacant_entry`](Self::try_vacant_entry) would fail.
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// let entry = pool.vacant_entry();
    /// let index = entry.key();
    /// entry.insert(format!("task {index}"));
    /// assert_eq!(pool[index], "task 0");
    /// ```
    #[inline]
    #[track_caller]
    pub fn vacant_entry(&mut self) -> VacantEntry<'_, T, A, N> {
        match self.try_vacant_entry() {
            Ok(entry) => entry,
            Err(error) => error.raise(),
        }
    }

    /// Makes room for the next value, and tells its index before it is stored.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] or [`Error::TooLarge`].
    #[inline]
    pub fn try_vacant_entry(&mut self) -> Result<VacantEntry<'_, T, A, N>, Error> {
        self.pool.reserve_next(Self::SHAPE)?;
        Ok(VacantEntry { pool: self })
    }

    /// Stores the value that `make` builds from its own index, and returns that index.
    ///
    /// Room is found first, so the compiler is free to build the value where it will stay.
    /// [`VacantEntry::insert_in_place`] guarantees that.
    ///
    /// # Panics
    ///
    /// If [`try_vacant_entry`](Self::try_vacant_entry) would fail, or if `make` panics. Nothing is
    /// inserted then.
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// let index = pool.insert_with(|index| (index, [0_u8; 1024]));
    /// assert_eq!(pool[index].0, index);
    /// ```
    #[inline]
    #[track_caller]
    pub fn insert_with(&mut self, make: impl FnOnce(usize) -> T) -> usize {
        let init = |index, place: &mut MaybeUninit<T>| {
            place.write(make(index));
        };
        // SAFETY: `init` writes a whole value.
        match unsafe { self.insert_in_place(init) } {
            Ok((index, _)) => index,
            Err(error) => error.raise(),
        }
    }
}

/// Room for one value, from [`Slot::vacant_entry`]. Dropping or forgetting it inserts nothing.
#[must_use = "nothing is inserted until the entry is given a value"]
pub struct VacantEntry<'a, T, A: Allocator = Global, const N: usize = DEFAULT_LEAF_LEN> {
    pool: &'a mut Slot<T, A, N>,
}

impl<'a, T, A: Allocator, const N: usize> VacantEntry<'a, T, A, N> {
    /// The index that the value will have.
    #[inline]
    pub fn key(&self) -> usize {
        self.pool.vacant_key()
    }

    /// Stores `value`.
    #[inline]
    pub fn insert(self, value: T) -> &'a mut T {
        let init = |place: &mut MaybeUninit<T>| {
            place.write(value);
        };
        // SAFETY: `init` writes a whole value.
        unsafe { self.insert_in_place(init) }
    }

    /// Lets `init` build the value at its final address, so that it never crosses the stack.
    ///
    /// If `init` panics, nothing is inserted and nothing is dropped.
    ///
    /// # Safety
    ///
    /// If `init` returns, it has initialised the value.
    ///
    /// ```
    /// let mut frames = slot::Slot::<[u8; 1 << 24]>::with_leaf_len::<1>();
    /// let entry = frames.vacant_entry();
    /// // SAFETY: every byte is written, and any bytes are a valid array.
    /// let frame = unsafe { entry.insert_in_place(|place| place.as_mut_ptr().write_bytes(9, 1)) };
    /// assert_eq!(frame.last(), Some(&9));
    /// ```
    #[inline]
    pub unsafe fn insert_in_place(self, init: impl FnOnce(&mut MaybeUninit<T>)) -> &'a mut T {
        // SAFETY: `init` fills the entry, and the pool is borrowed exclusively for `'a`.
        unsafe {
            match self.pool.insert_in_place(|_, place| init(place)) {
                Ok((_, mut place)) => place.as_mut(),
                Err(_) => unreachable!("a vacant entry has its leaf"),
            }
        }
    }
}

impl<T, A: Allocator, const N: usize> fmt::Debug for VacantEntry<'_, T, A, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VacantEntry").field(&self.key()).finish()
    }
}

//! [`Slot`]: everything that goes by address, and access without checks.

use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use crate::{Error, Slot};

impl<T, A: Allocator, const N: usize> Slot<T, A, N> {
    /// A pointer to the value at `index`, if there is one.
    ///
    /// It is valid for reads and writes until that value is removed or the pool is dropped. The
    /// pool may grow, shrink and move, and references to any value may come and go. Only do not use
    /// the pointer in a way that conflicts with a live reference to the same value.
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// let first = pool.insert(1);
    /// let ptr = pool.ptr(first).unwrap();
    /// pool.extend(0..10_000);
    /// // SAFETY: the value is still in the pool, and is not borrowed.
    /// unsafe { ptr.write(2) };
    /// assert_eq!(pool[first], 2);
    /// ```
    #[inline]
    pub fn ptr(&self, index: usize) -> Option<NonNull<T>> {
        Some(self.find(index)?.entry.cast())
    }

    /// The index of the entry at `ptr`, whether or not it holds a value, in expected constant time.
    ///
    /// Only the address is looked at. One outside the pool, or inside an entry but not at its
    /// start, gives `None`.
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// let index = pool.insert(7);
    /// assert_eq!(pool.index_of(&pool[index]), Some(index));
    /// assert_eq!(pool.index_of(&7), None);
    /// ```
    pub fn index_of(&self, ptr: *const T) -> Option<usize> {
        let (start, offset) = self.pool.tables().locate(ptr.addr())?;
        let size = Self::SHAPE.entry_size;
        offset.is_multiple_of(size).then(|| start + offset / size)
    }

    /// The index of a value that is borrowed from this pool.
    ///
    /// # Panics
    ///
    /// If `value` is not in this pool. [`index_of`](Self::index_of) does not panic.
    #[track_caller]
    pub fn key_of(&self, value: &T) -> usize {
        match self.index_of(value) {
            Some(index) if self.contains(index) => index,
            _ => Error::NotAllocated.raise(),
        }
    }

    /// Takes out the value at `ptr`.
    ///
    /// # Panics
    ///
    /// If [`try_remove_ptr`](Self::try_remove_ptr) would find none.
    #[track_caller]
    pub fn remove_ptr(&mut self, ptr: *const T) -> T {
        match self.try_remove_ptr(ptr) {
            Some(value) => value,
            None => Error::NotAllocated.raise(),
        }
    }

    /// Takes out the value at `ptr`, if one of this pool's values is there.
    ///
    /// ```
    /// let mut pool = slot::Slot::new();
    /// let ptr: *const char = pool.vacant_entry().insert('x');
    /// assert_eq!(pool.try_remove_ptr(ptr), Some('x'));
    /// assert_eq!(pool.try_remove_ptr(ptr), None);
    /// ```
    pub fn try_remove_ptr(&mut self, ptr: *const T) -> Option<T> {
        self.remove(self.index_of(ptr)?)
    }

    /// The value at `index`, without checking that there is one.
    ///
    /// # Safety
    ///
    /// The pool [`contains`](Self::contains) `index`.
    #[inline]
    pub unsafe fn get_unchecked(&self, index: usize) -> &T {
        // SAFETY: the entry is occupied, so it has a leaf and a value.
        unsafe { self.ptr_unchecked(index).as_ref() }
    }

    /// The value at `index`, to change, without checking that there is one.
    ///
    /// # Safety
    ///
    /// The pool [`contains`](Self::contains) `index`.
    #[inline]
    pub unsafe fn get_unchecked_mut(&mut self, index: usize) -> &mut T {
        // SAFETY: the entry is occupied, and `self` is borrowed exclusively.
        unsafe { self.ptr_unchecked(index).as_mut() }
    }
}

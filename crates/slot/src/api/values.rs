//! [`Slot`]: putting values into the untyped pool's entries, and taking them out.

use core::mem::{self, MaybeUninit};
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use crate::algo::cursor::Cursor;
use crate::algo::pool::Pool;
use crate::algo::restore::Restore;
use crate::repr::shape::Shape;
use crate::repr::tables::Place;
use crate::{Error, Slot};

impl<T, A: Allocator, const N: usize> Slot<T, A, N> {
    pub(super) const SHAPE: &'static Shape = Shape::of::<T, N>();

    /// The entry at `index`, if it is occupied.
    #[inline(always)]
    pub(super) fn find(&self, index: usize) -> Option<Place> {
        // SAFETY: the shape is the pool's own.
        unsafe { self.pool.tables().find_occupied(Self::SHAPE, index) }
    }

    /// # Safety
    ///
    /// The entry at `index` is occupied.
    #[inline(always)]
    pub(super) unsafe fn ptr_unchecked(&self, index: usize) -> NonNull<T> {
        debug_assert!(self.contains(index));
        // SAFETY: the shape is the pool's own, and an occupied entry has a leaf.
        let place = unsafe { self.pool.tables().find_unchecked(Self::SHAPE, index) };
        place.entry.cast()
    }

    #[inline(always)]
    pub(super) fn cursor(&self) -> Cursor {
        Cursor::new(self.pool.tables(), Self::SHAPE, self.len())
    }

    /// # Safety
    ///
    /// The cursor is this pool's, which has since only vacated entries that it has yielded.
    #[inline(always)]
    pub(super) unsafe fn step(&self, cursor: &mut Cursor) -> Option<(usize, *mut T)> {
        // SAFETY: the caller's promise.
        let (index, entry) = unsafe { cursor.next(self.pool.tables(), Self::SHAPE) }?;
        Some((index, entry.cast()))
    }

    /// # Safety
    ///
    /// As for [`Self::step`].
    #[inline(always)]
    pub(super) unsafe fn step_back(&self, cursor: &mut Cursor) -> Option<usize> {
        // SAFETY: the caller's promise.
        Some(unsafe { cursor.next_back(self.pool.tables(), Self::SHAPE) }?.0)
    }

    /// Lets `init` build the next value where it will stay. If it panics, nothing is inserted.
    ///
    /// # Safety
    ///
    /// If `init` returns, it has initialised the place.
    #[inline]
    pub(super) unsafe fn insert_in_place(
        &mut self,
        init: impl FnOnce(usize, &mut MaybeUninit<T>),
    ) -> Result<(usize, NonNull<T>), Error> {
        // SAFETY: the shape is the pool's own. Either `init` fills the entry or the guard releases it.
        let (index, place) = unsafe {
            let (index, place) = self.pool.take_next(Self::SHAPE)?;
            self.pool.claim(place);
            (index, place)
        };
        let guard = ReleaseOnDrop(&mut self.pool, index, place);
        // SAFETY: nothing else refers to an entry that was vacant.
        init(index, unsafe { place.entry.cast().as_mut() });
        mem::forget(guard);
        Ok((index, place.entry.cast()))
    }

    /// Takes out the value at `index` if `wanted`, which is given its place, agrees.
    #[inline(always)]
    pub(super) fn remove_if(
        &mut self,
        index: usize,
        wanted: impl FnOnce(NonNull<T>) -> bool,
    ) -> Option<T> {
        let place = self.find(index)?;
        // SAFETY: the entry is occupied, and is released as soon as its value has moved out.
        wanted(place.entry.cast()).then(|| unsafe {
            let value = place.entry.cast().read();
            self.pool.release(index, place);
            value
        })
    }

    /// Drops the value at `index` without moving it, and tells whether there was one.
    #[inline]
    pub(super) fn discard(&mut self, index: usize) -> bool {
        let Some(place) = self.find(index) else {
            return false;
        };
        let _guard = ReleaseOnDrop(&mut self.pool, index, place);
        // SAFETY: the entry is occupied, and the guard releases it even if the drop panics.
        unsafe { place.entry.cast::<T>().drop_in_place() };
        true
    }

    /// Drops each value that `keep` refuses, going by ascending index.
    ///
    /// ```
    /// let mut pool: slot::Slot<u32> = (10..15).enumerate().collect();
    /// pool.retain(|_index, value| *value % 2 == 0);
    /// assert!(pool.into_iter().eq([(0, 10), (2, 12), (4, 14)]));
    /// ```
    pub fn retain(&mut self, mut keep: impl FnMut(usize, &mut T) -> bool) {
        let mut cursor = self.cursor();
        // SAFETY: the only change to the pool is to vacate entries that the cursor has yielded.
        while let Some((index, value)) = unsafe { self.step(&mut cursor) } {
            // SAFETY: the entry is occupied, and `self` is borrowed exclusively.
            if !keep(index, unsafe { &mut *value }) {
                self.discard(index);
            }
        }
    }

    /// Drops every value and keeps the memory. Indices start again from 0.
    pub fn clear(&mut self) {
        /// If one drop panics the rest still run, as pinning requires.
        struct Clearing<'a, T, A: Allocator, const N: usize>(&'a mut Slot<T, A, N>, Cursor);

        impl<T, A: Allocator, const N: usize> Clearing<'_, T, A, N> {
            fn drop_rest(&mut self) {
                // SAFETY: the cursor yields each value once, and the tables do not change until all
                // are dropped. Then every entry is released.
                unsafe {
                    while mem::needs_drop::<T>()
                        && let Some((_, value)) = self.0.step(&mut self.1)
                    {
                        value.drop_in_place();
                    }
                }
            }
        }

        impl<T, A: Allocator, const N: usize> Drop for Clearing<'_, T, A, N> {
            fn drop(&mut self) {
                // Values are left only while unwinding, when a second panic aborts.
                self.drop_rest();
                self.0.pool.release_all();
            }
        }

        let cursor = self.cursor();
        Clearing(self, cursor).drop_rest();
    }

    /// Empties the pool and lets `fill` describe its new state.
    pub(super) fn restore<R>(&mut self, fill: impl FnOnce(&mut Restore<'_, T, A>) -> R) -> R {
        self.clear();
        // SAFETY: the entries are made for `T`, and `fill` cannot forget what it only borrows.
        fill(&mut unsafe { Restore::new(&mut self.pool) })
    }
}

impl<T, A: Allocator, const N: usize> Drop for Slot<T, A, N> {
    fn drop(&mut self) {
        if mem::needs_drop::<T>() {
            self.clear();
        }
    }
}

/// Releases an occupied entry that will hold no value by the time the guard is dropped.
struct ReleaseOnDrop<'a, A: Allocator>(&'a mut Pool<A>, usize, Place);

impl<A: Allocator> Drop for ReleaseOnDrop<'_, A> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the entry's value has been dropped, or its construction has panicked. The pool
        // has been borrowed since the place was found.
        unsafe { self.0.release(self.1, self.2) };
    }
}

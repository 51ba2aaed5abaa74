//! Builds a pool from its values and its free list, which may arrive in any order.
//!
//! The entries meant for the list are claimed as they arrive, and released together at the end.
//! Until then they count as occupied, so the occupancy bits catch any index that is named twice,
//! and the mark ends up where it was in the original: at the lowest index that nothing names.
//!
//! Untrusted input could name free indices far apart, each of which would take a leaf. So one that
//! has no leaf yet waits, with all that follow it, until enough indices have been named to fill
//! every gap below it.

use core::marker::PhantomData;

use allocator_api2::alloc::Allocator;

use super::free_list::FreeList;
use super::pool::Pool;
use crate::Error;
#[cfg(feature = "serde")]
use crate::error::Refusal;
use crate::repr::numbers::Numbers;

pub(crate) struct Restore<'a, T, A: Allocator> {
    pool: &'a mut Pool<A>,
    /// The claimed entries, the latest first.
    claimed: FreeList,
    /// The rest of the free list, from its head. It lives on the pool's allocator.
    waiting: Numbers,
    writes: PhantomData<&'a mut T>,
}

impl<'a, T, A: Allocator> Restore<'a, T, A> {
    /// # Safety
    ///
    /// The pool's entries are made for `T`. The result is dropped, not forgotten: until then the
    /// pool has occupied entries without a value.
    pub(crate) unsafe fn new(pool: &'a mut Pool<A>) -> Self {
        Self {
            pool,
            claimed: FreeList::EMPTY,
            waiting: Numbers::EMPTY,
            writes: PhantomData,
        }
    }

    pub(crate) fn add_value(&mut self, index: usize, value: T) -> Result<(), Error> {
        let entry = self.pool.claim_at(index)?;
        // SAFETY: the entry is made for a `T`, and has just been claimed.
        unsafe { entry.cast().write(value) };
        Ok(())
    }

    /// Adds `index` to the tail of the free list.
    pub(crate) fn add_listed(&mut self, index: usize) -> Result<(), Error> {
        let entry = self.pool.claim_at(index)?;
        // SAFETY: the entry has just been claimed, and dropping `self` releases it.
        unsafe { self.claimed.push(index, entry) };
        Ok(())
    }
}

#[cfg(feature = "serde")]
impl<T, A: Allocator> Restore<'_, T, A> {
    /// As [`add_listed`](Self::add_listed), but leaves allocating to [`finish`](Self::finish).
    pub(crate) fn offer_listed(&mut self, index: usize) -> Result<(), Error> {
        let tables = self.pool.tables();
        if self.waiting.is_empty() && tables.find(index).is_some() {
            return self.add_listed(index);
        }
        if index >= tables.shape().max_capacity() {
            return Err(Error::TooLarge);
        }
        // SAFETY: it is the pool's allocator.
        unsafe { self.waiting.push(index as u32, self.pool.allocator()) }
    }

    /// Lists the indices that were offered, once all values are in.
    pub(crate) fn finish(&mut self) -> Result<(), Refusal> {
        let named = self.pool.len + self.waiting.len();
        if self.waiting.iter().any(|&index| index as usize >= named) {
            return Err(Refusal::Gap(self.lowest_unnamed()));
        }
        for at in 0..self.waiting.len() {
            let index = self.waiting[at] as usize;
            (self.add_listed(index)).map_err(|error| Refusal::ByPool { index, error })?;
        }
        // SAFETY: the claimed entries are in these tables.
        match unsafe { self.claimed.iter(self.pool.tables()) }.max() {
            Some(highest) if highest > self.pool.mark => Err(Refusal::Gap(self.pool.mark)),
            _ => Ok(()),
        }
    }

    /// Loses the order of the waiting indices.
    fn lowest_unnamed(&mut self) -> usize {
        self.waiting.sort_unstable();
        let mut unnamed = self.pool.mark;
        for &index in self.waiting.iter() {
            if index as usize == unnamed {
                unnamed = self.pool.tables().skip_vacant(unnamed + 1, 1) - 1;
            }
        }
        unnamed
    }
}

impl<T, A: Allocator> Drop for Restore<'_, T, A> {
    fn drop(&mut self) {
        // SAFETY: these entries of the pool are claimed and hold no value.
        unsafe {
            while let Some(index) = self.claimed.head() {
                let tables = self.pool.tables();
                let place = tables.find_unchecked(tables.shape(), index);
                self.claimed.pop(place.entry);
                self.pool.release(index, place);
            }
        }
        // SAFETY: it is the pool's allocator.
        unsafe { self.waiting.free(self.pool.allocator()) };
    }
}

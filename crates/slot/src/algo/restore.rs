//! Builds a pool from its values and its free list, which may arrive in any order.
//!
//! The entries meant for the list are claimed as they arrive, and released together at the end.
//! Until then they count as occupied, so the occupancy bits catch any index that is named twice,
//! and the mark ends up where it was in the original: at the lowest index that nothing names.
//!
//! Untrusted input could name free indices far apart, each of which would take a leaf. So one that
//! has no leaf yet waits, with all that follow it, until enough indices have been named to fill
//! every gap below it.

use allocator_api2::alloc::Allocator;

use super::free_list::FreeList;
use super::pool::Pool;
use crate::Error;
use crate::repr::numbers::Numbers;

/// Must be dropped, not forgotten: until then the pool has claimed entries.
pub(crate) struct Restore<'a, T, A: Allocator, const N: usize> {
    pool: &'a mut Pool<T, A, N>,
    /// The claimed entries, the latest first.
    claimed: FreeList,
    /// The rest of the free list, from its head. It lives on the pool's allocator.
    waiting: Numbers,
}

impl<T, A: Allocator, const N: usize> Pool<T, A, N> {
    /// Empties the pool and lets `fill` describe its new state.
    pub(crate) fn restore<R>(&mut self, fill: impl FnOnce(&mut Restore<'_, T, A, N>) -> R) -> R {
        self.clear();
        fill(&mut Restore {
            pool: self,
            claimed: FreeList::EMPTY,
            waiting: Numbers::EMPTY,
        })
    }
}

impl<T, A: Allocator, const N: usize> Restore<'_, T, A, N> {
    pub(crate) fn add_value(&mut self, index: usize, value: T) -> Result<(), Error> {
        self.check_unnamed(index)?;
        self.pool.insert_at(index, value)?;
        Ok(())
    }

    /// Adds `index` to the tail of the free list.
    pub(crate) fn add_listed(&mut self, index: usize) -> Result<(), Error> {
        self.check_unnamed(index)?;
        // SAFETY: the entry is vacant, and dropping `self` releases it.
        unsafe {
            let place = self.pool.claim_at(index)?;
            self.claimed.push::<T>(index, place.cast());
        }
        Ok(())
    }

    fn check_unnamed(&self, index: usize) -> Result<(), Error> {
        if self.pool.directory.is_occupied(index) {
            return Err(Error::DuplicateIndex);
        }
        Ok(())
    }
}

/// Why a free list from untrusted input was refused.
#[cfg(feature = "serde")]
pub(crate) enum BadList {
    /// Nothing names this index, though a listed one is above it. No pool has such a gap.
    Gap(usize),
    Refused {
        index: usize,
        error: Error,
    },
}

#[cfg(feature = "serde")]
impl<T, A: Allocator, const N: usize> Restore<'_, T, A, N> {
    /// As [`add_listed`](Self::add_listed), but leaves allocating to [`finish`](Self::finish).
    pub(crate) fn offer_listed(&mut self, index: usize) -> Result<(), Error> {
        let directory = &self.pool.directory;
        if self.waiting.is_empty() && directory.find(index).is_some() {
            return self.add_listed(index);
        }
        if index >= crate::repr::directory::Directory::<T, A, N>::MAX_CAPACITY {
            return Err(Error::TooLarge);
        }
        // SAFETY: it is the pool's allocator.
        unsafe { self.waiting.push(index as u32, directory.allocator()) }
    }

    /// Lists the indices that were offered, once all values are in.
    pub(crate) fn finish(&mut self) -> Result<(), BadList> {
        let named = self.pool.len + self.waiting.len();
        if self.waiting.iter().any(|&index| index as usize >= named) {
            return Err(BadList::Gap(self.lowest_unnamed()));
        }
        for at in 0..self.waiting.len() {
            let index = self.waiting[at] as usize;
            (self.add_listed(index)).map_err(|error| BadList::Refused { index, error })?;
        }
        // SAFETY: the claimed entries are in this directory.
        match unsafe { self.claimed.iter(&self.pool.directory) }.max() {
            Some(highest) if highest > self.pool.mark => Err(BadList::Gap(self.pool.mark)),
            _ => Ok(()),
        }
    }

    /// Loses the order of the waiting indices.
    fn lowest_unnamed(&mut self) -> usize {
        self.waiting.sort_unstable();
        let mut unnamed = self.pool.mark;
        for &index in self.waiting.iter() {
            if index as usize == unnamed {
                unnamed = self.pool.directory.nth_vacant(unnamed + 1, 0);
            }
        }
        unnamed
    }
}

impl<T, A: Allocator, const N: usize> Drop for Restore<'_, T, A, N> {
    fn drop(&mut self) {
        // SAFETY: these entries of the pool are claimed and hold no value.
        unsafe {
            while let Some((index, ..)) = self.claimed.pop(&self.pool.directory) {
                self.pool.release(index);
            }
        }
        // SAFETY: it is the pool's allocator.
        unsafe { self.waiting.free(self.pool.directory.allocator()) };
    }
}

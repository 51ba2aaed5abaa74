//! The core of every pool: decides which index comes next. It knows nothing of the values' type.
//!
//! The *mark* is a vacant index that divides the vacant entries in two. Those below it are exactly
//! the ones on the free list. The others are known by their occupancy bits alone, and need not even
//! have a leaf. An insertion takes the head of the list, or else the mark, which then moves up to
//! the next vacant index. So placing a value far ahead lists nothing, and rebuilding is just
//! emptying the list and lowering the mark.
//!
//! Every index below the mark has a leaf, so it is near, and an insertion never searches.
//!
//! An entry that must not be used can be *parked*: moved to a second list, which counts as the tail
//! of the first but is passed over by insertions.

use core::hint;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::free_list::FreeList;
use crate::Error;
use crate::repr::directory::Directory;
use crate::repr::shape::Shape;
use crate::repr::tables::{Place, Tables};

/// An entry is occupied from when it is *claimed* until it is *released*. Its bytes are then the
/// caller's, and otherwise the pool's.
pub(crate) struct Pool<A: Allocator> {
    pub(super) directory: Directory<A>,
    pub(super) free: FreeList,
    pub(super) parked: FreeList,
    pub(super) mark: usize,
    pub(super) len: usize,
}

impl<A: Allocator> Pool<A> {
    /// No entry of `directory` is occupied.
    #[inline]
    pub(crate) const fn new(directory: Directory<A>) -> Self {
        Self {
            directory,
            free: FreeList::EMPTY,
            parked: FreeList::EMPTY,
            mark: 0,
            len: 0,
        }
    }

    #[inline]
    pub(crate) fn tables(&self) -> &Tables {
        &self.directory.tables
    }

    pub(crate) fn allocator(&self) -> &A {
        &self.directory.alloc
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The free list, from its head.
    pub(crate) fn listed(&self) -> impl Iterator<Item = usize> {
        // SAFETY: the lists run through these tables.
        unsafe { (self.free.iter(self.tables())).chain(self.parked.iter(self.tables())) }
    }

    #[inline]
    pub(crate) fn free_head(&self) -> Option<usize> {
        self.free.head()
    }

    #[inline]
    pub(crate) fn next_index(&self) -> usize {
        self.free.head().unwrap_or(self.mark)
    }

    #[inline(always)]
    pub(crate) fn next_has_leaf(&self, shape: &Shape) -> bool {
        self.free.head().is_some() || self.tables().has_near_leaf(self.mark / shape.leaf_len)
    }

    /// Makes sure that the next insertion succeeds.
    #[inline]
    pub(crate) fn reserve_next(&mut self, shape: &Shape) -> Result<(), Error> {
        if self.next_has_leaf(shape) {
            return Ok(());
        }
        self.give_mark_a_leaf()
    }

    #[cold]
    fn give_mark_a_leaf(&mut self) -> Result<(), Error> {
        let number = self.mark / self.tables().shape().leaf_len;
        self.directory.add_near_leaf(number)
    }

    /// Gives a leaf to each of the next `additional` vacant entries, parked ones included.
    pub(crate) fn reserve(&mut self, additional: usize) -> Result<(), Error> {
        let tables = self.tables();
        if additional > tables.shape().max_capacity() - self.len {
            return Err(Error::TooLarge);
        }
        let capacity = tables.capacity();
        if capacity == tables.index_bound() {
            // No leaf is missing, so every vacant entry is used before a new leaf is.
            return self.directory.add_leaves(capacity..self.len + additional);
        }
        // Listed entries have their leaves. The others are taken from the mark upward.
        let unlisted = additional - self.listed().take(additional).count();
        let end = tables.skip_vacant(self.mark, unlisted);
        self.directory.add_leaves(self.mark..end)
    }

    /// Parks the entry that the next insertion would get, until the free list is rebuilt.
    #[cold]
    pub(crate) fn park_next(&mut self) -> Result<(), Error> {
        // SAFETY: the shape is the pool's own. The entry is vacant, and on no list.
        unsafe {
            let (index, place) = self.take_next(self.tables().shape())?;
            self.parked.push(index, place.entry);
        }
        Ok(())
    }

    pub(crate) fn rebuild_free_list(&mut self) {
        (self.free, self.parked) = (FreeList::EMPTY, FreeList::EMPTY);
        self.mark = self.tables().first_vacant(0);
    }

    /// Releases every entry, and starts again from index 0.
    pub(crate) fn release_all(&mut self) {
        self.directory.tables.set_all_vacant();
        self.len = 0;
        self.rebuild_free_list();
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        // The list may run through the leaves that are about to go.
        self.rebuild_free_list();
        self.directory.release_empty_leaves(0);
    }

    /// Takes the head off the list, or else moves the mark on.
    ///
    /// # Safety
    ///
    /// `shape` is the pool's own. The caller claims or parks the entry.
    #[inline(always)]
    pub(crate) unsafe fn take_next(&mut self, shape: &Shape) -> Result<(usize, Place), Error> {
        // SAFETY: the caller's promise. The index comes to be below the mark, so it is near.
        unsafe {
            if let Some(listed) = self.take_listed(shape) {
                return Ok(listed);
            }
            let index = self.mark;
            // With no value above the mark, no search is needed. A parked entry could hide one.
            if self.len == index && self.parked.head().is_none() && self.next_has_leaf(shape) {
                self.mark += 1;
            } else {
                self.pass_mark_slowly()?;
            }
            Ok((index, self.tables().place(shape, index)))
        }
    }

    /// # Safety
    ///
    /// As for [`take_next`](Self::take_next).
    #[inline(always)]
    pub(crate) unsafe fn take_listed(&mut self, shape: &Shape) -> Option<(usize, Place)> {
        let index = self.free.head()?;
        // SAFETY: a listed index is near, so it is its own position.
        unsafe {
            let place = self.tables().place(shape, index);
            self.free.pop(place.entry);
            Some((index, place))
        }
    }

    /// # Safety
    ///
    /// `place` is still good. It is vacant, but is not the mark and is on no list.
    #[inline(always)]
    pub(crate) unsafe fn claim(&mut self, place: Place) {
        // SAFETY: the caller's promise.
        unsafe { self.directory.tables.set_occupied(place, true) };
        self.len += 1;
    }

    #[cold]
    #[inline(never)]
    fn pass_mark_slowly(&mut self) -> Result<(), Error> {
        self.give_mark_a_leaf()?;
        self.mark = self.tables().first_vacant(self.mark + 1);
        Ok(())
    }

    /// Claims the entry at `index`, unless it is occupied.
    pub(crate) fn claim_at(&mut self, index: usize) -> Result<NonNull<u8>, Error> {
        let place = self.directory.find_or_grow(index)?;
        if self.tables().is_set(place) {
            return Err(Error::DuplicateIndex);
        }
        if index < self.mark {
            assert!(self.parked.head().is_none(), "the entry may be parked");
            // SAFETY: a vacant entry below the mark is listed.
            unsafe { self.free.unlink(&self.directory.tables, index) };
        } else if index == self.mark {
            self.mark = self.tables().first_vacant(index + 1);
        }
        // SAFETY: the place is new, and has just left the list or the mark if it was there.
        unsafe { self.claim(place) };
        Ok(place.entry)
    }

    /// # Safety
    ///
    /// `place` is that of `index`, and is still good. It is occupied, and its bytes are unused.
    #[inline(always)]
    pub(crate) unsafe fn release(&mut self, index: usize, place: Place) {
        self.len -= 1;
        // SAFETY: the caller's promise, and an occupied entry is not listed.
        unsafe {
            self.directory.tables.set_occupied(place, false);
            if index < self.mark {
                self.free.push(index, place.entry);
            } else {
                hint::cold_path();
            }
        }
    }
}

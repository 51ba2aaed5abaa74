//! The core of every pool: owns the values and decides which index comes next.
//!
//! The *mark* is a vacant index that divides the vacant entries in two. Those below it are exactly
//! the ones on the free list. The others are known by their occupancy bits alone, and need not even
//! have a leaf. An insertion takes the head of the list, or else the mark, which then moves up to
//! the next vacant index. So placing a value far ahead lists nothing, and rebuilding is just
//! emptying the list and lowering the mark.
//!
//! An entry that must not be used can be *parked*: moved to a second list, which counts as the tail
//! of the first but is passed over by insertions.

use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::cursor::Cursor;
use super::free_list::FreeList;
use crate::repr::directory::{Directory, Position};
use crate::repr::entry::Entry;
use crate::{Error, InsertError};

/// An entry holds a `T` exactly when its occupancy bit is set.
///
/// The one exception is an entry that has been *claimed*: it counts as occupied, and whoever
/// claimed it must fill or release it before safe code can reach the pool again.
pub(crate) struct Pool<T, A: Allocator, const N: usize> {
    pub(super) directory: Directory<T, A, N>,
    pub(super) free: FreeList,
    pub(super) parked: FreeList,
    pub(super) mark: usize,
    pub(super) len: usize,
    owns: PhantomData<T>,
}

// SAFETY: the pool owns its values and its allocator, as a `Vec` does.
unsafe impl<T: Send, A: Allocator + Send, const N: usize> Send for Pool<T, A, N> {}
// SAFETY: a shared pool changes nothing, and lends only `&T` and `&A`.
unsafe impl<T: Sync, A: Allocator + Sync, const N: usize> Sync for Pool<T, A, N> {}
// Moving a pool moves no value.
impl<T, A: Allocator, const N: usize> Unpin for Pool<T, A, N> {}

impl<T, A: Allocator, const N: usize> Pool<T, A, N> {
    pub(crate) const fn new(alloc: A) -> Self {
        Self {
            directory: Directory::new(alloc),
            free: FreeList::EMPTY,
            parked: FreeList::EMPTY,
            mark: 0,
            len: 0,
            owns: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn directory(&self) -> &Directory<T, A, N> {
        &self.directory
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<NonNull<T>> {
        Some(self.directory.find_occupied(index)?.1.cast())
    }

    #[inline]
    pub(crate) fn cursor(&self) -> Cursor<T, N> {
        Cursor::new(&self.directory, self.len)
    }

    /// The free list, from its head.
    pub(crate) fn listed(&self) -> impl Iterator<Item = usize> {
        // SAFETY: the lists run through this directory.
        unsafe { (self.free.iter(&self.directory)).chain(self.parked.iter(&self.directory)) }
    }

    #[inline]
    pub(crate) fn next_index(&self) -> usize {
        self.free.head().unwrap_or(self.mark)
    }

    /// Makes sure that the next insertion succeeds.
    #[inline]
    pub(crate) fn reserve_next(&mut self) -> Result<(), Error> {
        self.directory.find_or_grow(self.next_index()).map(drop)
    }

    /// Gives a leaf to each of the next `additional` vacant entries, parked ones included.
    pub(crate) fn reserve(&mut self, additional: usize) -> Result<(), Error> {
        let directory = &mut self.directory;
        if additional > Directory::<T, A, N>::MAX_CAPACITY - self.len {
            return Err(Error::TooLarge);
        }
        let capacity = directory.capacity();
        if capacity == directory.index_bound() {
            // No leaf is missing, so every vacant entry is used before a new leaf is.
            return directory.add_leaves(capacity..self.len + additional);
        }
        // Listed entries have their leaves. The others are taken from the mark upward.
        let unlisted = additional - self.listed().take(additional).count();
        let Some(skip) = unlisted.checked_sub(1) else {
            return Ok(());
        };
        let last = self.directory.nth_vacant(self.mark, skip);
        self.directory.add_leaves(self.mark..last + 1)
    }

    /// Gives a new pool `N` entries for good.
    pub(crate) fn fix(&mut self) -> Result<(), Error> {
        self.directory.fix()
    }

    /// Parks the entry that the next insertion would get, until the free list is rebuilt.
    #[cold]
    pub(crate) fn park_next(&mut self) -> Result<(), Error> {
        let (index, _, entry) = self.take_next()?;
        // SAFETY: the entry is vacant, and on no list.
        unsafe { self.parked.push(index, entry) };
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, value: T) -> Result<usize, InsertError<T>> {
        // SAFETY: the claimed entry is filled at once.
        unsafe {
            match self.claim_next() {
                Ok((index, place)) => {
                    place.write(value);
                    Ok(index)
                }
                Err(error) => Err(InsertError { value, error }),
            }
        }
    }

    /// Lets `init` build the next value where it will stay. If it panics, nothing is inserted.
    ///
    /// # Safety
    ///
    /// If `init` returns, it has initialised the place.
    #[inline]
    pub(crate) unsafe fn insert_in_place(
        &mut self,
        init: impl FnOnce(usize, &mut MaybeUninit<T>),
    ) -> Result<(usize, NonNull<T>), Error> {
        // SAFETY: either `init` fills the claimed entry or the guard releases it.
        let (index, place) = unsafe { self.claim_next() }?;
        let guard = ReleaseOnDrop { pool: self, index };
        // SAFETY: nothing else refers to an entry that was vacant.
        init(index, unsafe { place.cast().as_mut() });
        mem::forget(guard);
        Ok((index, place))
    }

    pub(crate) fn insert_at(
        &mut self,
        index: usize,
        value: T,
    ) -> Result<Option<T>, InsertError<T>> {
        if let Some(place) = self.get(index) {
            // SAFETY: the entry is occupied, and `self` is borrowed exclusively.
            return Ok(Some(unsafe { place.replace(value) }));
        }
        // SAFETY: the entry is vacant, and is filled as soon as it is claimed.
        unsafe {
            match self.claim_at(index) {
                Ok(place) => place.write(value),
                Err(error) => return Err(InsertError { value, error }),
            }
        }
        Ok(None)
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: usize) -> Option<T> {
        self.remove_if(index, |_| true)
    }

    /// Takes out the value at `index` if `wanted`, which is given its place, agrees.
    #[inline]
    pub(crate) fn remove_if(
        &mut self,
        index: usize,
        wanted: impl FnOnce(NonNull<T>) -> bool,
    ) -> Option<T> {
        let (position, entry) = self.directory.find_occupied(index)?;
        if !wanted(entry.cast()) {
            return None;
        }
        // SAFETY: the entry is occupied, and is released as soon as its value has moved out.
        unsafe {
            let value = entry.cast().read();
            self.release_found(index, position, entry);
            Some(value)
        }
    }

    /// Drops the value at `index` without moving it, and tells whether there was one.
    #[inline]
    pub(crate) fn discard(&mut self, index: usize) -> bool {
        let Some(place) = self.get(index) else {
            return false;
        };
        let _guard = ReleaseOnDrop { pool: self, index };
        // SAFETY: the entry is occupied, and the guard releases it even if the drop panics.
        unsafe { place.drop_in_place() };
        true
    }

    /// Drops in place each value that `keep` refuses.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(usize, &mut T) -> bool) {
        let mut cursor = self.cursor();
        // SAFETY: the only change to the pool is to vacate entries that the cursor has passed.
        while let Some((index, place)) = unsafe { cursor.next() } {
            // SAFETY: the entry is occupied, and `self` is borrowed exclusively.
            if !keep(index, unsafe { &mut *place }) {
                self.discard(index);
            }
        }
    }

    /// Drops every value in place. If one drop panics the rest still run, as pinning requires.
    pub(crate) fn clear(&mut self) {
        struct Clearing<'a, T, A: Allocator, const N: usize> {
            pool: &'a mut Pool<T, A, N>,
            rest: Cursor<T, N>,
        }

        impl<T, A: Allocator, const N: usize> Clearing<'_, T, A, N> {
            fn drop_rest(&mut self) {
                // SAFETY: the cursor yields each value once, and the directory does not change
                // until all are dropped. Then every entry is made vacant.
                unsafe {
                    while mem::needs_drop::<T>()
                        && let Some((_, place)) = self.rest.next()
                    {
                        place.drop_in_place();
                    }
                }
            }
        }

        impl<T, A: Allocator, const N: usize> Drop for Clearing<'_, T, A, N> {
            fn drop(&mut self) {
                // Values are left only while unwinding, when a second panic aborts.
                self.drop_rest();
                self.pool.directory.set_all_vacant();
                self.pool.len = 0;
                self.pool.rebuild_free_list();
            }
        }

        let rest = self.cursor();
        Clearing { pool: self, rest }.drop_rest();
    }

    pub(crate) fn rebuild_free_list(&mut self) {
        self.free = FreeList::EMPTY;
        self.parked = FreeList::EMPTY;
        self.mark = self.directory.nth_vacant(0, 0);
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        // The list may run through the leaves that are about to go.
        self.rebuild_free_list();
        self.directory.release_empty_leaves(0);
    }

    /// # Safety
    ///
    /// The caller fills or releases the entry.
    #[inline(always)]
    unsafe fn claim_next(&mut self) -> Result<(usize, NonNull<T>), Error> {
        let (index, position, entry) = self.take_next()?;
        self.len += 1;
        // SAFETY: the entry was just found in its leaf.
        unsafe { self.directory.set_occupied(position, true) };
        Ok((index, entry.cast()))
    }

    /// Takes the head off the list, or else moves the mark on. The caller claims or parks the entry.
    #[inline(always)]
    fn take_next(&mut self) -> Result<(usize, Position, NonNull<Entry<T>>), Error> {
        // SAFETY: the list runs through this directory.
        if let Some(listed) = unsafe { self.free.pop(&self.directory) } {
            return Ok(listed);
        }
        let index = self.mark;
        // With no value above the mark, no search is needed. A parked entry could hide one.
        let is_packed = self.len == index && self.parked.head().is_none();
        let (position, entry) = match self.directory.find(index) {
            Some(found) if is_packed => {
                self.mark += 1;
                found
            }
            _ => self.pass_mark_slowly()?,
        };
        Ok((index, position, entry))
    }

    #[cold]
    #[inline(never)]
    fn pass_mark_slowly(&mut self) -> Result<(Position, NonNull<Entry<T>>), Error> {
        let found = self.directory.find_or_grow(self.mark)?;
        self.mark = self.directory.nth_vacant(self.mark + 1, 0);
        Ok(found)
    }

    /// # Safety
    ///
    /// The entry at `index` is vacant, and the caller fills or releases it.
    pub(super) unsafe fn claim_at(&mut self, index: usize) -> Result<NonNull<T>, Error> {
        let (position, entry) = self.directory.find_or_grow(index)?;
        if index < self.mark {
            assert!(self.parked.head().is_none(), "the entry may be parked");
            // SAFETY: a vacant entry below the mark is listed.
            unsafe { self.free.unlink(&self.directory, index) };
        } else if index == self.mark {
            self.mark = self.directory.nth_vacant(index + 1, 0);
        }
        self.len += 1;
        // SAFETY: the entry was just found in its leaf.
        unsafe { self.directory.set_occupied(position, true) };
        Ok(entry.cast())
    }

    /// # Safety
    ///
    /// The entry at `index` counts as occupied, but holds no value any more.
    #[inline]
    pub(super) unsafe fn release(&mut self, index: usize) {
        // SAFETY: the caller's promise, and an occupied entry has a leaf.
        unsafe {
            let (position, entry) = self.directory.find_unchecked(index);
            self.release_found(index, position, entry);
        }
    }

    /// # Safety
    ///
    /// As for [`Self::release`], and the directory has just found the entry.
    #[inline]
    unsafe fn release_found(&mut self, index: usize, position: Position, entry: NonNull<Entry<T>>) {
        self.len -= 1;
        // SAFETY: an occupied entry is not listed, and its bytes are now unused.
        unsafe {
            self.directory.set_occupied(position, false);
            if index < self.mark {
                self.free.push(index, entry);
            }
        }
    }
}

impl<T, A: Allocator, const N: usize> Drop for Pool<T, A, N> {
    fn drop(&mut self) {
        if mem::needs_drop::<T>() {
            self.clear();
        }
    }
}

/// Releases an occupied entry that will hold no value by the time the guard is dropped.
struct ReleaseOnDrop<'a, T, A: Allocator, const N: usize> {
    pool: &'a mut Pool<T, A, N>,
    index: usize,
}

impl<T, A: Allocator, const N: usize> Drop for ReleaseOnDrop<'_, T, A, N> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the entry's value has been dropped, or its construction has panicked.
        unsafe { self.pool.release(self.index) };
    }
}

//! The directory: owns the leaves, and maps indices and addresses to entries.
//!
//! Any leaf may be absent, and an occupancy bit is set only in a leaf that is present. The
//! directory frees memory but never reads or drops a value.

use core::alloc::Layout;
use core::mem;
use core::ops::Range;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::address_table;
use super::entry::{Entry, INDEX_LIMIT, Leaf};
use super::occupancy::{self, Occupancy};
use super::tables::Tables;
use crate::Error;

/// The least number of leaves that a growing directory makes room for.
const MIN_ROOM: usize = 4;

pub(crate) struct Directory<T, A: Allocator, const N: usize> {
    tables: Tables<T, N>,
    /// One more than the highest leaf that is present; at most the tables' room.
    span: usize,
    /// How many leaves are present.
    present: usize,
    alloc: A,
}

impl<T, A: Allocator, const N: usize> Directory<T, A, N> {
    pub(crate) const MAX_LEAVES: usize = INDEX_LIMIT / N;
    const WORDS: usize = Occupancy::<N>::WORDS_PER_LEAF;
    const LEAF_BYTES: usize = size_of::<Entry<T>>() * N;
    const LEAF_LAYOUT: Layout = match Layout::array::<Entry<T>>(N) {
        Ok(layout) => layout,
        Err(_) => panic!("a leaf of this length does not fit in the address space"),
    };

    pub(crate) const fn new(alloc: A) -> Self {
        const { assert!(N >= 1 && N <= INDEX_LIMIT, "leaf length out of range") };
        Self {
            tables: Tables::EMPTY,
            span: 0,
            present: 0,
            alloc,
        }
    }

    pub(crate) fn allocator(&self) -> &A {
        &self.alloc
    }

    pub(crate) fn tables(&self) -> &Tables<T, N> {
        &self.tables
    }

    pub(crate) fn span(&self) -> usize {
        self.span
    }

    pub(crate) fn present(&self) -> usize {
        self.present
    }

    /// The bytes taken from the allocator.
    pub(crate) fn bytes(&self) -> usize {
        self.present * Self::LEAF_BYTES + self.tables.bytes()
    }

    #[inline]
    pub(crate) fn leaf(&self, leaf: usize) -> Leaf<T> {
        *self.tables.leaves().get(leaf)?
    }

    /// # Safety
    ///
    /// The leaf of `index` is present.
    #[inline]
    pub(crate) unsafe fn entry(&self, index: usize) -> NonNull<Entry<T>> {
        // SAFETY: a present leaf has a pointer in the tables, to `N` entries.
        unsafe {
            let leaf = self.tables.leaves().get_unchecked(index / N);
            leaf.unwrap_unchecked().add(index % N)
        }
    }

    #[inline]
    pub(crate) fn is_occupied(&self, index: usize) -> bool {
        if index / N >= self.tables.room() {
            return false;
        }
        let (word, bit) = Occupancy::<N>::locate(index);
        // SAFETY: the tables have words for every leaf below their room.
        let word = unsafe { *self.tables.words().get_unchecked(word) };
        word & (1 << bit) != 0
    }

    /// # Safety
    ///
    /// The leaf of `index` is present.
    #[inline]
    pub(crate) unsafe fn set_occupied(&mut self, index: usize, occupied: bool) {
        let (word, bit) = Occupancy::<N>::locate(index);
        // SAFETY: the tables have words for every leaf that is present.
        let word = unsafe { self.tables.words_mut().get_unchecked_mut(word) };
        if occupied {
            *word |= 1 << bit;
        } else {
            *word &= !(1 << bit);
        }
    }

    pub(crate) fn set_all_vacant(&mut self) {
        self.tables.words_mut()[..self.span * Self::WORDS].fill(0);
    }

    /// The occupancy bits of a leaf below the span, padding included.
    pub(crate) fn bits(&self, leaf: usize) -> &[usize] {
        &self.tables.words()[leaf * Self::WORDS..][..Self::WORDS]
    }

    /// The lowest vacant index that is not below `from`.
    pub(crate) fn first_vacant(&self, mut from: usize) -> usize {
        while self.is_occupied(from) {
            let (word, bit) = Occupancy::<N>::locate(from);
            from += (self.tables.words()[word] >> bit).trailing_ones() as usize;
        }
        from
    }

    /// The index of the entry that starts at `address`, occupied or not.
    pub(crate) fn index_of(&self, address: usize) -> Option<usize> {
        let search = |frame| {
            address_table::candidates(self.tables.buckets(), frame).find_map(|leaf| {
                let offset = address.wrapping_sub(self.leaf(leaf)?.addr().get());
                (offset < Self::LEAF_BYTES).then_some((leaf, offset))
            })
        };
        let frame = address / Self::LEAF_BYTES;
        let (leaf, offset) = search(frame).or_else(|| search(frame.wrapping_sub(1)))?;
        let stride = size_of::<Entry<T>>();
        (offset % stride == 0).then_some(leaf * N + offset / stride)
    }

    /// The entry at `index`, after allocating its leaf if that is absent.
    #[inline]
    pub(crate) fn entry_or_grow(&mut self, index: usize) -> Result<NonNull<Entry<T>>, Error> {
        let first = match self.leaf(index / N) {
            Some(first) => first,
            None => self.add_leaf(index / N)?,
        };
        // SAFETY: a leaf has `N` entries.
        Ok(unsafe { first.add(index % N) })
    }

    /// Makes all of `leaves` present. A failure gives back those that went beyond the span.
    pub(crate) fn add_leaves(&mut self, leaves: Range<usize>) -> Result<(), Error> {
        let span = self.span;
        self.make_room(leaves.end)?;
        for leaf in leaves {
            if let Err(error) = self.entry_or_grow(leaf * N) {
                self.release_empty_leaves(span);
                return Err(error);
            }
        }
        Ok(())
    }

    /// Allocates an absent leaf.
    #[cold]
    #[inline(never)]
    fn add_leaf(&mut self, leaf: usize) -> Result<NonNull<Entry<T>>, Error> {
        self.make_room(leaf.saturating_add(1))?;
        let block = self.alloc.allocate(Self::LEAF_LAYOUT);
        let first = block.map_err(|_| Error::OutOfMemory)?.cast();
        self.tables.leaves_mut()[leaf] = Some(first);
        self.span = self.span.max(leaf + 1);
        self.present += 1;
        self.file_address(leaf);
        Ok(first)
    }

    /// Frees every leaf from number `from` on that holds no value, and fits the tables to the rest.
    pub(crate) fn release_empty_leaves(&mut self, from: usize) {
        for leaf in from..self.span {
            if occupancy::count(self.bits(leaf)) == 0 {
                self.free_leaf(leaf);
            }
        }
        let last = self.tables.leaves().iter().rposition(Option::is_some);
        self.span = last.map_or(0, |leaf| leaf + 1);
        // If there is no memory for smaller tables, the present ones serve as well.
        if self.span == self.tables.room() || self.move_tables(self.span).is_err() {
            self.tables.buckets_mut().fill(0);
            self.file_addresses();
        }
    }

    fn free_leaf(&mut self, leaf: usize) {
        if let Some(first) = self.tables.leaves_mut()[leaf].take() {
            self.present -= 1;
            // SAFETY: `add_leaf` allocated it so, and the tables no longer point to it.
            unsafe { self.alloc.deallocate(first.cast(), Self::LEAF_LAYOUT) };
        }
    }

    fn make_room(&mut self, leaves: usize) -> Result<(), Error> {
        let room = self.tables.room();
        if leaves <= room {
            return Ok(());
        }
        if leaves > Self::MAX_LEAVES {
            return Err(Error::TooLarge);
        }
        // Growing by half, where doubling is usual, bounds the tables' cost per value more tightly.
        let grown = (room + room / 2).max(MIN_ROOM).min(Self::MAX_LEAVES);
        self.move_tables(grown.max(leaves))
    }

    /// Replaces the tables by ones with room for `room` leaves, which is at least the span.
    fn move_tables(&mut self, room: usize) -> Result<(), Error> {
        let (leaves, words) = (..self.span, ..self.span * Self::WORDS);
        let mut new = Tables::allocate(room, &self.alloc)?;
        new.words_mut()[words].copy_from_slice(&self.tables.words()[words]);
        new.leaves_mut()[leaves].copy_from_slice(&self.tables.leaves()[leaves]);
        let old = mem::replace(&mut self.tables, new);
        self.file_addresses();
        // SAFETY: all tables come from this allocator.
        unsafe { old.free(&self.alloc) };
        Ok(())
    }

    /// Fills an empty address table.
    fn file_addresses(&mut self) {
        (0..self.span).for_each(|leaf| self.file_address(leaf));
    }

    fn file_address(&mut self, leaf: usize) {
        if let Some(first) = self.leaf(leaf) {
            let frame = first.addr().get() / Self::LEAF_BYTES;
            address_table::insert(self.tables.buckets_mut(), frame, leaf);
        }
    }
}

impl<T, A: Allocator, const N: usize> Drop for Directory<T, A, N> {
    fn drop(&mut self) {
        (0..self.span).for_each(|leaf| self.free_leaf(leaf));
        // SAFETY: all tables come from this allocator.
        unsafe { mem::replace(&mut self.tables, Tables::EMPTY).free(&self.alloc) };
    }
}

//! The directory: owns the leaves, and maps indices and addresses to entries.
//!
//! Any leaf may be absent, and an occupancy bit is set only in a leaf that is present. The
//! directory frees memory but never reads or drops a value.

mod resize;

use core::ops::Range;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::address_table;
use super::entry::{Entry, INDEX_LIMIT, Leaf};
use super::geometry::{Geometry, WORD_BITS};
use super::tables::Tables;
use crate::Error;

pub(crate) struct Directory<T, A: Allocator, const N: usize> {
    tables: Tables<T, N>,
    /// The rows from here on are empty. Those between the near rows and here are the far rows.
    span: usize,
    /// How many leaves are present.
    present: u32,
    /// No leaf may come or go.
    fixed: bool,
    alloc: A,
}

/// Where an index stands in the tables: in a near row, the index itself. It is good until a leaf
/// is added or freed.
#[derive(Clone, Copy)]
pub(crate) struct Position(usize);

impl<T, A: Allocator, const N: usize> Directory<T, A, N> {
    pub(crate) const LEAF_LEN: usize = Geometry::<T, N>::LEAF_LEN;
    pub(crate) const MAX_CAPACITY: usize = Geometry::<T, N>::MAX_LEAVES * Self::LEAF_LEN;
    const LEAF_BYTES: usize = size_of::<Entry<T>>() * Self::LEAF_LEN;
    const ROW_LEN: usize = Geometry::<T, N>::ROW_LEN;
    const LEAVES_PER_ROW: usize = Geometry::<T, N>::LEAVES_PER_ROW;

    pub(crate) const fn new(alloc: A) -> Self {
        const { assert!(N >= 1 && N <= INDEX_LIMIT, "leaf length out of range") };
        Self {
            tables: Tables::EMPTY,
            span: 0,
            present: 0,
            fixed: false,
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

    /// The number of entries in the leaves that are present.
    pub(crate) fn capacity(&self) -> usize {
        self.present as usize * Self::LEAF_LEN
    }

    /// The bytes taken from the allocator.
    pub(crate) fn bytes(&self) -> usize {
        self.present as usize * Self::LEAF_BYTES + self.tables.bytes()
    }

    /// The index just past the highest leaf that is present.
    pub(crate) fn index_bound(&self) -> usize {
        let last = self.leaves().next_back();
        last.map_or(0, |(start, _)| start + Self::LEAF_LEN)
    }

    /// The first index and entry of each leaf that is present, ascending.
    pub(crate) fn leaves(&self) -> impl DoubleEndedIterator<Item = (usize, NonNull<Entry<T>>)> {
        let leaves = &self.tables.leaves()[..self.span * Self::LEAVES_PER_ROW];
        (leaves.iter().enumerate()).filter_map(|(at, &first)| Some((self.start_of(at), first?)))
    }

    /// The first index of the leaf whose pointer is the tables' `at`th.
    fn start_of(&self, at: usize) -> usize {
        let number = self.tables.number(at / Self::LEAVES_PER_ROW);
        number * Self::ROW_LEN + at % Self::LEAVES_PER_ROW * Self::LEAF_LEN
    }

    /// Where `index` stands, if the tables have its row.
    #[inline]
    pub(crate) fn position(&self, index: usize) -> Option<Position> {
        if index / Self::ROW_LEN < self.tables.near() {
            return Some(Position(index));
        }
        self.far_position(index)
    }

    #[cold]
    #[inline(never)]
    fn far_position(&self, index: usize) -> Option<Position> {
        let number = u32::try_from(index / Self::ROW_LEN).ok()?;
        let row = self.tables.near() + self.far_rows().binary_search(&number).ok()?;
        Some(Position(row * Self::ROW_LEN + index % Self::ROW_LEN))
    }

    /// The numbers of the far rows, ascending.
    fn far_rows(&self) -> &[u32] {
        let len = self.span.saturating_sub(self.tables.near());
        self.tables.numbers().get(..len).unwrap_or_default()
    }

    /// The entry at `index`, if its leaf is present.
    #[inline]
    pub(crate) fn find(&self, index: usize) -> Option<(Position, NonNull<Entry<T>>)> {
        let position = self.position(index)?;
        // SAFETY: the position is new, and a leaf has `LEAF_LEN` entries.
        let entry = unsafe { self.leaf(position)?.add(position.0 % Self::LEAF_LEN) };
        Some((position, entry))
    }

    /// The entry at `index`, if it is occupied.
    #[inline]
    pub(crate) fn find_occupied(&self, index: usize) -> Option<(Position, NonNull<Entry<T>>)> {
        let position = self.position(index)?;
        let (word, bit) = Geometry::<T, N>::locate(position.0);
        // SAFETY: the tables have the position's row, and a bit is set only in a present leaf.
        unsafe {
            if self.tables.words().get_unchecked(word) & (1 << bit) == 0 {
                return None;
            }
            let first = self.leaf(position).unwrap_unchecked();
            Some((position, first.add(position.0 % Self::LEAF_LEN)))
        }
    }

    /// # Safety
    ///
    /// The leaf of `index` is present.
    #[inline]
    pub(crate) unsafe fn find_unchecked(&self, index: usize) -> (Position, NonNull<Entry<T>>) {
        // SAFETY: the caller's promise.
        unsafe { self.find(index).unwrap_unchecked() }
    }

    /// The indices below this are in near rows.
    #[inline]
    pub(crate) fn near_len(&self) -> usize {
        self.tables.near() * Self::ROW_LEN
    }

    /// # Safety
    ///
    /// `index` is in a near row, and its leaf is present.
    #[inline]
    pub(crate) unsafe fn near_entry(&self, index: usize) -> NonNull<Entry<T>> {
        // SAFETY: a near index is its own position, and a leaf has `LEAF_LEN` entries.
        unsafe { (self.leaf(Position(index)).unwrap_unchecked()).add(index % Self::LEAF_LEN) }
    }

    /// The entry at `index`, after allocating its leaf if that is absent.
    #[inline]
    pub(crate) fn find_or_grow(
        &mut self,
        index: usize,
    ) -> Result<(Position, NonNull<Entry<T>>), Error> {
        self.find(index).map_or_else(|| self.add_leaf(index), Ok)
    }

    /// # Safety
    ///
    /// `position` is still good.
    #[inline]
    unsafe fn leaf(&self, position: Position) -> Leaf<T> {
        // SAFETY: the tables have the position's row.
        unsafe { *(self.tables.leaves()).get_unchecked(position.0 / Self::LEAF_LEN) }
    }

    #[inline]
    pub(crate) fn is_occupied(&self, index: usize) -> bool {
        self.find_occupied(index).is_some()
    }

    /// # Safety
    ///
    /// `position` is still good, and its leaf is present.
    #[inline]
    pub(crate) unsafe fn set_occupied(&mut self, position: Position, occupied: bool) {
        let (word, bit) = Geometry::<T, N>::locate(position.0);
        // SAFETY: the tables have the position's row.
        let word = unsafe { self.tables.words_mut().get_unchecked_mut(word) };
        if occupied {
            *word |= 1 << bit;
        } else {
            *word &= !(1 << bit);
        }
    }

    pub(crate) fn set_all_vacant(&mut self) {
        self.tables.words_mut()[..self.span * Geometry::<T, N>::WORDS_PER_ROW].fill(0);
    }

    /// The occupancy bits from `index` to the end of their word or row, and how many they are.
    fn bits_from(&self, index: usize) -> (usize, usize) {
        let offset = index % Self::ROW_LEN;
        let bits = self.position(index).map_or(0, |position| {
            let (word, bit) = Geometry::<T, N>::locate(position.0);
            self.tables.words()[word] >> bit
        });
        let in_word = WORD_BITS - offset % WORD_BITS;
        (bits, in_word.min(Self::ROW_LEN - offset))
    }

    /// The vacant index that has `skip` other vacant ones between `from` and itself.
    pub(crate) fn nth_vacant(&self, mut from: usize, mut skip: usize) -> usize {
        loop {
            let (bits, len) = self.bits_from(from);
            let vacant = len - bits.count_ones() as usize;
            if skip < vacant {
                let filled = (0..skip).fold(bits, |bits, _| bits | (bits + 1));
                return from + filled.trailing_ones() as usize;
            }
            (from, skip) = (from + len, skip - vacant);
        }
    }

    /// The number of occupied entries among `indices`.
    pub(crate) fn count_occupied(&self, mut indices: Range<usize>) -> usize {
        let mut count = 0;
        while !indices.is_empty() {
            let (bits, len) = self.bits_from(indices.start);
            let len = len.min(indices.len());
            count += (bits << (WORD_BITS - len)).count_ones() as usize;
            indices.start += len;
        }
        count
    }

    /// The index of the entry that starts at `address`, occupied or not.
    pub(crate) fn index_of(&self, address: usize) -> Option<usize> {
        let search = |frame| {
            address_table::candidates(self.tables.buckets(), frame).find_map(|leaf| {
                let start = leaf * Self::LEAF_LEN;
                let offset = address.wrapping_sub(self.find(start)?.1.addr().get());
                (offset < Self::LEAF_BYTES).then_some((start, offset))
            })
        };
        let frame = address / Self::LEAF_BYTES;
        let (start, offset) = search(frame).or_else(|| search(frame.wrapping_sub(1)))?;
        let stride = size_of::<Entry<T>>();
        (offset % stride == 0).then_some(start + offset / stride)
    }
}

//! The directory's block: occupancy words, leaf pointers, address table and far rows' numbers.
//!
//! Row number `n` describes the indices from `n * ROW_LEN`. The *near* rows come first, and each
//! stands at its own number, so they are found without a search. The *far* rows follow by ascending
//! number, without the empty ones between them, so a lone high index costs one row.
//!
//! All-zero bytes describe a pool without leaves.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::address_table::{BUCKETS_PER_LEAF, Bucket};
use super::entry::Leaf;
use super::geometry::Geometry;
use crate::Error;

/// Four initialised arrays with room for `room` rows, of which the first `near` are near.
pub(crate) struct Tables<T, const N: usize> {
    words: NonNull<usize>,
    leaves: NonNull<Leaf<T>>,
    near: usize,
    room: usize,
}

/// Lends one of the block's arrays, for as long as the tables are borrowed.
macro_rules! lend {
    ($array:ident: $element:ty => $shared:ident, $exclusive:ident) => {
        #[inline]
        pub(crate) fn $shared(&self) -> &[$element] {
            // SAFETY: the array is initialised, and borrowed with `self`.
            unsafe { self.$array().as_ref() }
        }

        #[inline]
        pub(super) fn $exclusive(&mut self) -> &mut [$element] {
            // SAFETY: the array is initialised, and borrowed exclusively with `self`.
            unsafe { self.$array().as_mut() }
        }
    };
}

impl<T, const N: usize> Tables<T, N> {
    pub(super) const EMPTY: Self = Self {
        words: NonNull::dangling(),
        leaves: NonNull::dangling(),
        near: 0,
        room: 0,
    };

    const WORDS: usize = Geometry::<T, N>::WORDS_PER_ROW;
    const LEAVES: usize = Geometry::<T, N>::LEAVES_PER_ROW;

    /// No array is aligned more strictly than the one before it, so there is no padding.
    const ROW_BYTES: usize = {
        assert!(align_of::<usize>() == align_of::<Leaf<T>>());
        assert!(align_of::<usize>() >= align_of::<Bucket>());
        assert!(align_of::<Bucket>() >= align_of::<u32>());
        Geometry::<T, N>::SHAPE.row_bytes()
    };

    fn layout(near: usize, room: usize) -> Result<Layout, Error> {
        let numbers = (room - near).saturating_mul(size_of::<u32>());
        let size = room.saturating_mul(Self::ROW_BYTES).saturating_add(numbers);
        Layout::from_size_align(size, align_of::<usize>()).map_err(|_| Error::TooLarge)
    }

    pub(super) fn allocate(near: usize, far: usize, alloc: &impl Allocator) -> Result<Self, Error> {
        let room = near.checked_add(far).ok_or(Error::TooLarge)?;
        if room == 0 {
            return Ok(Self::EMPTY);
        }
        let block = alloc.allocate_zeroed(Self::layout(near, room)?);
        let words = block.map_err(|_| Error::OutOfMemory)?.cast::<usize>();
        // SAFETY: the block starts with this many words.
        let leaves = unsafe { words.add(room * Self::WORDS) }.cast();
        Ok(Self {
            words,
            leaves,
            near,
            room,
        })
    }

    /// # Safety
    ///
    /// `alloc` is the allocator that was given to [`Self::allocate`].
    pub(super) unsafe fn free(self, alloc: &impl Allocator) {
        if self.room > 0
            && let Ok(layout) = Self::layout(self.near, self.room)
        {
            // SAFETY: `words` is the start of a block of this layout, and `self` is consumed.
            unsafe { alloc.deallocate(self.words.cast(), layout) };
        }
    }

    #[inline]
    pub(crate) fn near(&self) -> usize {
        self.near
    }

    pub(super) fn far_room(&self) -> usize {
        self.room - self.near
    }

    pub(super) fn bytes(&self) -> usize {
        self.room * Self::ROW_BYTES + self.far_room() * size_of::<u32>()
    }

    lend!(word_array: usize => words, words_mut);
    lend!(leaf_array: Leaf<T> => leaves, leaves_mut);
    lend!(bucket_array: Bucket => buckets, buckets_mut);
    lend!(number_array: u32 => numbers, numbers_mut);

    #[inline]
    pub(crate) fn word_array(&self) -> NonNull<[usize]> {
        NonNull::slice_from_raw_parts(self.words, self.room * Self::WORDS)
    }

    /// Zero bytes are `None`.
    #[inline]
    pub(crate) fn leaf_array(&self) -> NonNull<[Leaf<T>]> {
        NonNull::slice_from_raw_parts(self.leaves, self.room * Self::LEAVES)
    }

    #[inline]
    fn bucket_array(&self) -> NonNull<[Bucket]> {
        let leaves = self.leaf_array().len();
        // SAFETY: the buckets follow the leaf pointers in the same block.
        let first = unsafe { self.leaves.add(leaves) }.cast();
        NonNull::slice_from_raw_parts(first, leaves * BUCKETS_PER_LEAF)
    }

    #[inline]
    pub(crate) fn number_array(&self) -> NonNull<[u32]> {
        let buckets = self.bucket_array();
        // SAFETY: the numbers follow the buckets in the same block.
        let first = unsafe { buckets.cast::<Bucket>().add(buckets.len()) }.cast();
        NonNull::slice_from_raw_parts(first, self.far_room())
    }

    /// The number of the row that stands at `row`.
    pub(crate) fn number(&self, row: usize) -> usize {
        (row.checked_sub(self.near)).map_or(row, |far| self.numbers()[far] as usize)
    }

    pub(super) fn has_leaves(&self, row: usize) -> bool {
        let leaves = &self.leaves()[scaled(row..row + 1, Self::LEAVES)];
        leaves.iter().any(Option::is_some)
    }

    /// Copies the words and leaf pointers of `source`'s `rows` to the rows from `to` on.
    pub(super) fn copy_rows(&mut self, to: usize, source: &Self, rows: Range<usize>) {
        let to = to..to + rows.len();
        self.words_mut()[scaled(to.clone(), Self::WORDS)]
            .copy_from_slice(&source.words()[scaled(rows.clone(), Self::WORDS)]);
        self.leaves_mut()[scaled(to, Self::LEAVES)]
            .copy_from_slice(&source.leaves()[scaled(rows, Self::LEAVES)]);
    }

    /// Moves the far `rows` up by one, and leaves an empty row called `number` in their place.
    pub(super) fn insert_far_row(&mut self, rows: Range<usize>, number: usize) {
        fn open<E: Copy>(array: &mut [E], rows: Range<usize>, width: usize, blank: E) {
            let moved = scaled(rows, width);
            array.copy_within(moved.clone(), moved.start + width);
            array[moved.start..][..width].fill(blank);
        }
        let far = rows.start - self.near..rows.end - self.near;
        open(self.numbers_mut(), far, 1, number as u32);
        open(self.words_mut(), rows.clone(), Self::WORDS, 0);
        open(self.leaves_mut(), rows, Self::LEAVES, None);
    }
}

/// The part of an array that belongs to `rows`, where each has `width` elements.
fn scaled(rows: Range<usize>, width: usize) -> Range<usize> {
    rows.start * width..rows.end * width
}

//! How long a pool's leaves are, and where each entry's occupancy bit is.
//!
//! The directory describes indices a *row* at a time. A row owns a whole number of occupancy words
//! and of leaves: usually one leaf, but a word's worth where the default length has been cut short.
//! The bits that pad a row's last word are zero.

use core::marker::PhantomData;

use super::address_table::{BUCKETS_PER_LEAF, Bucket};
use super::entry::{Entry, INDEX_LIMIT, Leaf};
use crate::DEFAULT_LEAF_LEN;

pub(crate) const WORD_BITS: usize = usize::BITS as usize;

/// What a default pool's first leaf and tables may take: 4 KiB, less a few keys' generations.
const SMALL_POOL_BYTES: usize = 4096 - 64;

/// A pool's first tables have room for at least this many leaves.
const MIN_LEAVES: usize = 4;

/// The arithmetic for a pool of `T` whose leaf length is given as `N`.
pub(crate) struct Geometry<T, const N: usize>(PhantomData<T>);

impl<T, const N: usize> Geometry<T, N> {
    pub(crate) const SHAPE: Shape = Shape::new::<T>(N);
    pub(crate) const LEAF_LEN: usize = Self::SHAPE.leaf_len;
    pub(crate) const LEAVES_PER_ROW: usize = Self::SHAPE.leaves_per_row;
    pub(crate) const ROW_LEN: usize = Self::LEAF_LEN * Self::LEAVES_PER_ROW;
    pub(crate) const WORDS_PER_ROW: usize = Self::SHAPE.words_per_row();
    pub(crate) const MAX_LEAVES: usize = INDEX_LIMIT / Self::LEAF_LEN;

    /// Without padding, bit `i` of the whole map belongs to position `i`.
    pub(crate) const UNPADDED: bool = Self::ROW_LEN.is_multiple_of(WORD_BITS);

    /// The word that holds the bit of `position`, and the bit's place in it.
    #[inline]
    pub(crate) fn locate(position: usize) -> (usize, usize) {
        if Self::UNPADDED {
            return (position / WORD_BITS, position % WORD_BITS);
        }
        let (row, offset) = (position / Self::ROW_LEN, position % Self::ROW_LEN);
        let word = row * Self::WORDS_PER_ROW + offset / WORD_BITS;
        (word, offset % WORD_BITS)
    }

    /// The row that `word` belongs to, and the offset in it of the word's lowest bit.
    #[inline]
    pub(crate) fn origin(word: usize) -> (usize, usize) {
        let row = word / Self::WORDS_PER_ROW;
        (row, word % Self::WORDS_PER_ROW * WORD_BITS)
    }
}

/// The lengths behind a [`Geometry`].
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    leaf_len: usize,
    leaves_per_row: usize,
}

impl Shape {
    /// Takes `leaf_len` as it is, unless it is the default. That is halved until a pool with one
    /// leaf is small.
    pub(crate) const fn new<T>(leaf_len: usize) -> Self {
        let mut shape = Self {
            leaf_len,
            leaves_per_row: 1,
        };
        while leaf_len == DEFAULT_LEAF_LEN && shape.leaf_len > 1 {
            let budget = SMALL_POOL_BYTES - shape.min_rows() * shape.row_bytes();
            if size_of::<Entry<T>>() <= budget / shape.leaf_len {
                break;
            }
            shape.leaf_len /= 2;
            shape.leaves_per_row = WORD_BITS.div_ceil(shape.leaf_len);
        }
        shape
    }

    const fn words_per_row(self) -> usize {
        (self.leaf_len * self.leaves_per_row).div_ceil(WORD_BITS)
    }

    /// The rows of a pool's first tables.
    pub(crate) const fn min_rows(self) -> usize {
        MIN_LEAVES.div_ceil(self.leaves_per_row)
    }

    /// What the tables take for exactly `entries`.
    pub(crate) const fn tables_bytes(self, entries: usize) -> usize {
        match entries {
            0 => 0,
            _ => entries.div_ceil(self.leaf_len * self.leaves_per_row) * self.row_bytes(),
        }
    }

    /// What a row takes in the tables.
    pub(crate) const fn row_bytes(self) -> usize {
        let per_leaf = size_of::<Leaf<()>>() + BUCKETS_PER_LEAF * size_of::<Bucket>();
        self.words_per_row() * size_of::<usize>() + self.leaves_per_row * per_leaf
    }
}

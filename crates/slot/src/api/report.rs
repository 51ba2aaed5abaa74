//! [`Slot`]: what a pool can tell about itself.

use core::fmt;

use allocator_api2::alloc::Allocator;
#[cfg(feature = "bitvec")]
use bitvec::slice::BitSlice;

use crate::{Error, Slot};

/// How full a pool is, and how much memory it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The number of values that the allocated leaves can hold. It is `used + free`.
    pub capacity: usize,
    /// The number of values.
    pub used: usize,
    /// The number of vacant entries in the allocated leaves.
    pub free: usize,
    /// The bytes taken from the allocator, for the leaves and their directory.
    pub bytes: usize,
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (used, capacity, bytes) = (self.used, self.capacity, self.bytes);
        write!(f, "{used} of {capacity} entries used, in {bytes} bytes")
    }
}

impl<T, A: Allocator, const N: usize> Slot<T, A, N> {
    /// How full the pool is, and how much memory it holds, in constant time.
    ///
    /// ```
    /// let mut pool = slot::Slot::with_leaf_len::<100>();
    /// pool.extend(0..30_u64);
    /// assert_eq!((pool.stats().used, pool.stats().free), (30, 70));
    /// ```
    pub fn stats(&self) -> Stats {
        Stats {
            capacity: self.capacity(),
            used: self.len(),
            free: self.capacity() - self.len(),
            bytes: self.pool.directory().bytes(),
        }
    }

    /// The occupancy bits, set where there is a value, as ascending stretches that together cover
    /// every value. Each comes with the index of its first bit. Nothing is copied.
    ///
    /// With the default leaf length there is one stretch, from index 0, unless a few values lie far
    /// above the rest.
    ///
    /// ```
    /// let pool: slot::Slot<_> = [(1, 'a'), (70, 'b')].into_iter().collect();
    /// let (first, bits) = pool.occupancy().next().unwrap();
    /// assert!(first == 0 && bits.iter_ones().eq([1, 70]));
    /// ```
    #[cfg(feature = "bitvec")]
    pub fn occupancy(&self) -> impl Iterator<Item = (usize, &BitSlice)> {
        use crate::repr::geometry::Geometry;

        let (tables, span) = (self.pool.directory().tables(), self.pool.directory().span());
        let (words, len) = (Geometry::<T, N>::WORDS_PER_ROW, Geometry::<T, N>::ROW_LEN);
        // A stretch is a row, except that near rows without padding make one together.
        let mut row = 0;
        core::iter::from_fn(move || {
            let rest = span.checked_sub(row).filter(|&rest| rest > 0)?;
            let joined = row < tables.near() && Geometry::<T, N>::UNPADDED;
            let rows = if joined {
                rest.min(tables.near() - row)
            } else {
                1
            };
            let rows = rows.min(BitSlice::<usize>::MAX_BITS / len).max(1);
            let bits = BitSlice::from_slice(&tables.words()[row * words..][..rows * words]);
            let first = tables.number(row) * len;
            row += rows;
            Some((first, &bits[..rows * len]))
        })
    }

    /// Checks the occupancy bits, the free list and the directory against each other, in time
    /// proportional to the highest index.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`]. Safe code cannot cause it; a write through the pointer of a removed
    /// value can.
    pub fn validate(&self) -> Result<(), Error> {
        self.pool.validate()
    }
}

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

    /// The occupancy bits of each allocated leaf, with the index of its first entry.
    ///
    /// A bit is set where there is a value. Nothing is copied.
    ///
    /// ```
    /// let pool: slot::Slot<_> = [(1, 'a'), (1000, 'b')].into_iter().collect();
    /// let set = (pool.occupancy()).flat_map(|(first, bits)| bits.iter_ones().map(move |i| first + i));
    /// assert!(set.eq([1, 1000]));
    /// ```
    #[cfg(feature = "bitvec")]
    pub fn occupancy(&self) -> impl Iterator<Item = (usize, &BitSlice)> {
        let directory = self.pool.directory();
        (0..directory.span())
            .filter(|&leaf| directory.leaf(leaf).is_some())
            .map(|leaf| (leaf * N, &BitSlice::from_slice(directory.bits(leaf))[..N]))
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

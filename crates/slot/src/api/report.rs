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
            bytes: self.pool.tables().bytes(),
        }
    }

    /// The occupancy bits, set where there is a value, as ascending stretches that together cover
    /// every value. Each comes with the index of its first bit. Nothing is copied.
    ///
    /// There is one stretch, from index 0, unless a few values lie far above the rest.
    ///
    /// ```
    /// let pool: slot::Slot<_> = [(1, 'a'), (70, 'b')].into_iter().collect();
    /// let (first, bits) = pool.occupancy().next().unwrap();
    /// assert!(first == 0 && bits.iter_ones().eq([1, 70]));
    /// ```
    #[cfg(feature = "bitvec")]
    pub fn occupancy(&self) -> impl Iterator<Item = (usize, &BitSlice)> {
        use crate::repr::shape::WORD_BITS;

        self.pool.tables().spans().flat_map(|(index, positions)| {
            // A slice of bits has a greatest length, which a 32-bit target can reach.
            let (words, most) = (self.pool.tables().words(), <BitSlice>::MAX_BITS / 2);
            positions.clone().step_by(most).map(move |start| {
                let end = positions.end.min(start.saturating_add(most));
                let bits = BitSlice::from_slice(&words[start / WORD_BITS..end.div_ceil(WORD_BITS)]);
                let bits = &bits[start % WORD_BITS..][..end - start];
                (index + (start - positions.start), bits)
            })
        })
    }

    /// Checks the occupancy bits, the free list and the directory against each other, in time
    /// proportional to the capacity.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`]. Safe code cannot cause it; a write through the pointer of a removed
    /// value can.
    pub fn validate(&self) -> Result<(), Error> {
        self.pool.validate()
    }
}

//! Statistics, iteration and validation.
//!
//! There are no shared counters: they would cost a contended write in every call, and a kill would
//! leave them wrong. Everything here is read from the tree.

use core::fmt;
use core::iter::FusedIterator;

use super::{Heap, read_header};
use crate::buddy::Extent;
use crate::format::Header;
use crate::{DamageKind, Error, Offset};

/// How a heap is used. Sizes are in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// What blocks can take in all: `used + free`.
    pub capacity: usize,
    /// What blocks take after rounding, with any that a killed caller had in flight.
    pub used: usize,
    /// What is left.
    pub free: usize,
    /// The largest request that would succeed.
    pub largest_free: usize,
    /// The number of live blocks.
    pub blocks: usize,
    /// What the segment takes on top of its capacity.
    pub metadata: usize,
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} of {} bytes used, blocks: {}, largest free: {}, metadata: {}",
            self.used, self.capacity, self.blocks, self.largest_free, self.metadata
        )
    }
}

/// A live block, as [`Heap::blocks`] found it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Block {
    /// Where it starts.
    pub offset: Offset,
    /// Its usable size in bytes.
    pub size: usize,
}

/// The iterator of [`Heap::blocks`].
#[derive(Clone, Debug)]
pub struct Blocks<'h> {
    heap: &'h Heap<'h>,
    unit: usize,
}

impl Iterator for Blocks<'_> {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        let units = self.heap.buddy.blocks_from(self.unit).next();
        self.unit = units.as_ref().map_or(usize::MAX, |units| units.end);
        units.map(|units| Block {
            offset: self.heap.layout.offset_of(units.start),
            size: units.len() * self.heap.min_block(),
        })
    }
}

impl FusedIterator for Blocks<'_> {}

impl Heap<'_> {
    /// Iterates over the live blocks in order of offset.
    ///
    /// While others allocate and free, it yields at least every block that lives throughout.
    pub fn blocks(&self) -> Blocks<'_> {
        Blocks {
            heap: self,
            unit: 0,
        }
    }

    /// Measures the heap. The figures are exact if nobody allocates or frees meanwhile.
    ///
    /// # Time complexity
    ///
    /// Linear in the live blocks, and in the free ones that have not been merged yet.
    pub fn stats(&self) -> Stats {
        let (mut used, mut blocks, mut largest) = (0, 0, 0);
        let mut gap = 0..0;
        while let Some((extent, units)) = self.buddy.extent_at(gap.end) {
            if extent == Extent::Free {
                gap.end = units.end;
            } else {
                used += units.len() * self.min_block();
                blocks += usize::from(extent == Extent::Block);
                largest = self.buddy.largest_block_in(gap).max(largest);
                gap = units.end..units.end;
            }
        }
        Stats {
            capacity: self.capacity(),
            used,
            free: self.capacity() - used,
            largest_free: self.buddy.largest_block_in(gap).max(largest) * self.min_block(),
            blocks,
            metadata: self.layout.data,
        }
    }

    /// Checks the metadata. Others may go on working, and a block that a kill has lost is no damage.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`], with the first fault. One kind is left by kills and can be mended:
    /// [`DamageKind::UnfinishedRoot`]. A caller that is stopped while it fills the last vacant root
    /// can look the same.
    ///
    /// # Time complexity
    ///
    /// It reads all the metadata, which in a sparse segment brings those pages into memory.
    pub fn validate(&self) -> Result<(), Error> {
        if read_header(self.cells) != Header::new(&self.layout) {
            return Err(DamageKind::Header.at(0));
        }
        self.validate_roots()?;
        self.buddy.validate()?;
        self.owners().validate()
    }
}

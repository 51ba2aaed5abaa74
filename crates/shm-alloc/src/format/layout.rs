//! Where each section of a segment lies. All of it follows from the [`Geometry`].
//!
//! ```text
//! header | roots | owners | lanes | summaries | upper tree | records | tags | holds | fates | blocks
//! ```
//!
//! A chunk's record holds its 16 words of level 1, its 256 of level 0, and a gap. Keeping them
//! together, and apart from the next chunk's, stops one core's prefetcher from taking the cache
//! lines that another is working in.

use core::ops::Range;

use super::{CHUNK_LEVEL, Node, Run};
use crate::{Error, Offset};

pub(crate) const ROOT_CELLS: usize = 16;
pub(crate) const OWNER_CELLS: usize = 2;
/// The cell that counts the steps by which roots have moved between entries.
pub(crate) const ROOT_MOVES: usize = 17;

const MAX_CAPACITY: u64 = 64 << 30;
const MAX_UNITS: u64 = 1 << 31;
const MAX_HOLDS: u32 = 256;
const MAX_LEVELS: usize = 8;
const MAX_ALIGN_SHIFT: u32 = 12;
/// Sections start on 128 bytes, the pair of cache lines that some processors fetch together.
const SECTION_CELLS: usize = 32;
/// From one chunk's record to the next: 21 cache lines, an odd number so that all sets are used.
const RECORD_CELLS: usize = 21 * 16;

/// The settings that a segment stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub(crate) capacity: u64,
    /// An odd number. The least and greatest blocks are this, shifted by the next two fields.
    pub(crate) factor: u32,
    pub(crate) min_shift: u32,
    pub(crate) max_shift: u32,
    pub(crate) roots: u32,
    pub(crate) owners: u32,
    /// For each owner.
    pub(crate) holds: u32,
}

impl Geometry {
    /// The number of least blocks in the capacity.
    fn units(&self) -> u64 {
        (self.capacity >> self.min_shift) / u64::from(self.factor)
    }

    /// Only processes can hold a block, so firmware is spared the code.
    #[inline]
    pub(crate) fn has_holds(&self) -> bool {
        cfg!(feature = "std") && self.holds > 0
    }

    /// From one owner's holds to the next's, in cells: whole cache lines.
    pub(crate) fn holds_stride(&self) -> usize {
        (self.holds as usize).next_multiple_of(16)
    }

    fn check(&self) -> Result<(), Error> {
        let broken = if self.capacity == 0 {
            "the capacity must not be zero"
        } else if self.min_shift < 3 || self.factor.is_multiple_of(2) {
            "the least block must be at least 8 bytes"
        } else if self.max_shift < self.min_shift {
            "the greatest block must not be below the least"
        } else if self.capacity.unbounded_shr(self.max_shift) < self.factor.into() {
            "the greatest block must not be above the capacity"
        } else if (self.units() * u64::from(self.factor)) << self.min_shift != self.capacity {
            "the capacity must be a multiple of the least block"
        } else if self.roots.max(self.owners) > u16::MAX.into() {
            "there can be at most 65,535 roots and as many owners"
        } else if self.has_holds() && self.holds > MAX_HOLDS {
            "an owner can have at most 256 holds"
        } else if self.has_holds() && self.owners == 0 {
            "holds need owners"
        } else if self.capacity > MAX_CAPACITY.min(isize::MAX as u64) || self.units() > MAX_UNITS {
            return Err(Error::TooLarge);
        } else {
            return Ok(());
        };
        Err(Error::InvalidConfig(broken))
    }
}

/// Where the words of one level are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Row {
    start: usize,
    /// The number of other cells between one chunk's words and the next's.
    gap: usize,
}

impl Row {
    fn in_records(start: usize, words_per_chunk: usize) -> Self {
        let gap = RECORD_CELLS - words_per_chunk;
        Self { start, gap }
    }

    /// The cell of the word with `index`, which covers `unit`.
    #[inline]
    pub(crate) fn cell(self, index: usize, unit: usize) -> usize {
        self.start + index + Node::covering(CHUNK_LEVEL, unit).index * self.gap
    }
}

/// The size of the tree, and the cells that hold it and its hints.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// The capacity, counted in least blocks.
    pub(crate) units: usize,
    pub(crate) max_order: u32,
    pub(crate) root: Node,
    lanes: usize,
    summaries: [usize; MAX_LEVELS],
    rows: [Row; MAX_LEVELS],
}

impl Shape {
    /// The cell that counts the callers who have taken a lane.
    pub(crate) const LANE_COUNTER: usize = 16;

    /// The number of nodes at `level`.
    pub(crate) fn width(&self, level: u32) -> usize {
        Node::covering(level, self.units - 1).index + 1
    }

    pub(crate) fn nodes(&self, level: u32) -> impl Iterator<Item = Node> {
        (0..self.width(level)).map(move |index| Node { level, index })
    }

    /// Whether `run` lies within the capacity.
    #[inline]
    pub(crate) fn holds(&self, run: Run) -> bool {
        run.end() <= self.units
    }

    #[inline]
    pub(crate) fn word(&self, node: Node) -> usize {
        self.row(node.level).cell(node.index, node.unit(0))
    }

    #[inline]
    pub(crate) fn row(&self, level: u32) -> Row {
        self.rows[level as usize]
    }

    /// The cells of the two nodes of levels 0 and 1 that cover `unit`.
    #[inline]
    pub(crate) fn low_words(&self, unit: usize) -> [usize; 2] {
        let record = self.rows[1].start + Node::covering(CHUNK_LEVEL, unit).index * RECORD_CELLS;
        [record + 16 + unit / 16 % 256, record + unit / 256 % 16]
    }

    #[inline]
    pub(crate) fn summary(&self, node: Node) -> usize {
        self.summaries[node.level as usize] + node.index
    }

    #[inline]
    pub(crate) fn lane(&self, chunk: Node) -> usize {
        self.lanes + chunk.index
    }
}

/// A checked geometry, and the sections that follow from it. Ranges count cells.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) geometry: Geometry,
    pub(crate) shape: Shape,
    /// The size of the least block, in bytes.
    pub(crate) unit_len: usize,
    pub(crate) roots: Range<usize>,
    pub(crate) owners: Range<usize>,
    pub(crate) tags: Range<usize>,
    pub(crate) holds: Range<usize>,
    pub(crate) fates: Range<usize>,
    /// The alignment of the segment and of `data`.
    pub(crate) align: usize,
    /// The offset of the first block, in bytes.
    pub(crate) data: usize,
    /// The size of the segment, in bytes.
    pub(crate) len: usize,
}

impl Layout {
    pub(crate) fn new(geometry: Geometry) -> Result<Self, Error> {
        geometry.check()?;
        // The capacity fits an `isize` and the metadata is under a third of it plus 70 MiB, so nothing
        // below overflows.
        let capacity = geometry.capacity as usize;
        let units = geometry.units() as usize;
        let top = Run::level_of(units.next_power_of_two().ilog2()).max(CHUNK_LEVEL);
        let mut shape = Shape {
            units,
            max_order: geometry.max_shift - geometry.min_shift,
            root: Node::covering(top, 0),
            lanes: 0,
            summaries: [0; MAX_LEVELS],
            rows: [Row::default(); MAX_LEVELS],
        };

        let mut next = SECTION_CELLS;
        let mut section = |cells: usize| {
            let start = next;
            next += cells.next_multiple_of(SECTION_CELLS);
            start..start + cells
        };
        let roots = section(geometry.roots as usize * ROOT_CELLS);
        let owners = section(geometry.owners as usize * OWNER_CELLS);
        shape.lanes = section(shape.width(CHUNK_LEVEL)).start;
        for level in (CHUNK_LEVEL..=top).rev() {
            shape.summaries[level as usize] = section(shape.width(level)).start;
        }
        for level in (CHUNK_LEVEL..=top).rev() {
            shape.rows[level as usize].start = section(shape.width(level)).start;
        }
        // The last record stops at its last word.
        let records = section(shape.low_words(units - 1)[0] + 1).start;
        shape.rows[1] = Row::in_records(records, 16);
        shape.rows[0] = Row::in_records(records + 16, 256);
        let tagged_units = if owners.is_empty() { 0 } else { units };
        let tags = section(tagged_units.div_ceil(2));
        let (mut holds, mut fates) = (0..0, 0..0);
        if geometry.has_holds() {
            holds = section(geometry.owners as usize * geometry.holds_stride());
            fates = section(units.div_ceil(16));
        }

        let align = 1 << geometry.max_shift.min(MAX_ALIGN_SHIFT);
        let data = (next * 4).next_multiple_of(align);
        let len = data + capacity;
        if len > isize::MAX as usize {
            return Err(Error::TooLarge);
        }
        Ok(Self {
            geometry,
            shape,
            unit_len: (geometry.factor as usize) << geometry.min_shift,
            roots,
            owners,
            tags,
            holds,
            fates,
            align,
            data,
            len,
        })
    }

    /// The cells that announce transfers: the rest of the section of the root's word.
    pub(crate) fn deliveries(&self) -> Range<usize> {
        let root = self.shape.word(self.shape.root);
        root + 1..root + SECTION_CELLS
    }

    /// The distance of `offset` from the first block, if it is within the capacity.
    #[inline]
    pub(crate) fn position_of(&self, offset: Offset) -> Option<usize> {
        let position = offset.get().wrapping_sub(self.data as u64);
        (position < self.geometry.capacity).then_some(position as usize)
    }

    /// The unit that starts at `offset`.
    #[inline]
    pub(crate) fn unit_of(&self, offset: Offset) -> Result<usize, Error> {
        self.unit_at(offset, self.geometry.factor)
    }

    /// Does as `unit_of`, for a caller that knows the `factor`.
    #[inline]
    pub(crate) fn unit_at(&self, offset: Offset, factor: u32) -> Result<usize, Error> {
        // Rotating puts the bits of a misaligned offset on top, where they fail the range check.
        let position = offset.get().wrapping_sub(self.data as u64);
        let mut unit = position.rotate_right(self.geometry.min_shift);
        if factor > 1 {
            let position = self.position_of(offset).ok_or(Error::NotAllocated)?;
            if position % self.unit_len != 0 {
                return Err(Error::NotAllocated);
            }
            unit = (position / self.unit_len) as u64;
        }
        if unit < self.shape.units as u64 {
            Ok(unit as usize)
        } else {
            Err(Error::NotAllocated)
        }
    }

    #[inline]
    pub(crate) fn offset_of(&self, unit: usize) -> Offset {
        Offset::new((self.data + unit * self.unit_len) as u64)
    }
}

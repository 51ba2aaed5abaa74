//! Where a store lies on a chip, and the sizes that follow from that.

use core::cmp::Reverse;
use core::ops::Range;

use super::error::FlashError;
use super::format::{Header, MARK, MAX_SIZE, Mark};

/// The longest word that a chip may read or program.
pub(super) const MAX_WORD: u32 = 256;
/// Erase units are joined into sectors of this many bytes, and of `SECTOR_WORDS` words.
const SECTOR_BYTES: u32 = 256;
const SECTOR_WORDS: u32 = 8;
/// Room for a snapshot, of which three quarters make the smallest store.
const MIN_ROOM: u32 = 56;

/// A range of a chip with its word and sector size, for [`Flash::open_with`](super::Flash::open_with).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlashLayout {
    /// The addresses that the store may use.
    pub range: Range<u32>,
    /// The bytes that are programmed at once, and that a power cut can spoil together.
    pub write_size: u32,
    /// The bytes that are erased at once.
    pub erase_size: u32,
}

impl FlashLayout {
    /// Names a layout. Opening checks it.
    pub const fn new(range: Range<u32>, write_size: u32, erase_size: u32) -> Self {
        Self {
            range,
            write_size,
            erase_size,
        }
    }

    /// The layout of the store in `dump`, which may be its range alone or a whole chip.
    ///
    /// Of several stores this finds the largest, and of equals the first. If the dump was cut
    /// short, the range reaches past its end.
    pub fn find(dump: &[u8]) -> Option<Self> {
        let layouts = (dump.array_windows().zip(0..=u32::MAX))
            .filter_map(|(bytes, at)| Self::around(&Header::parse(bytes)?, at));
        // A record may hold an image too, which is smaller, or a piece of one, which may not fit.
        layouts.min_by_key(|it| (it.range.end as usize > dump.len(), Reverse(it.range.len())))
    }

    /// The layout in which `header` has the address `at`.
    pub(super) fn around(header: &Header, at: u32) -> Option<Self> {
        let mut layout = Self::new(0..header.length, header.write_size, header.erase_size);
        let sector = Ring::new::<()>(&layout).ok()?.sector;
        let start = at.checked_sub(header.first.checked_mul(sector)?)?;
        layout.range = start..start.checked_add(header.length)?;
        Some(layout)
    }
}

/// A checked layout: a ring of sectors.
///
/// A generation takes a run of them. It is addressed as one *stream*, which leaves out the start
/// of each sector, so that no stored data can pass for a header.
#[derive(Clone, Debug)]
pub(super) struct Ring {
    pub(super) layout: FlashLayout,
    pub(super) sector: u32,
    pub(super) sectors: u32,
    /// The length of a mark in whole words, which is also what a stream leaves out of a sector.
    pub(super) mark: u32,
    /// The position of the snapshot in a stream. A generation's marks come just before it.
    pub(super) snapshot: u32,
    /// The size of the medium.
    pub(super) size: u32,
}

impl Ring {
    /// For a constant layout, this leaves no code.
    #[inline(always)]
    pub(super) fn new<E>(layout: &FlashLayout) -> Result<Self, FlashError<E>> {
        let (word, unit) = (layout.write_size, layout.erase_size);
        let length = layout.range.len() as u32;
        let sizes_fit = (1..=MAX_WORD).contains(&word) && (1..1 << 30).contains(&unit);
        if !(sizes_fit && unit.is_multiple_of(word) && length.is_multiple_of(unit)) {
            return Err(FlashError::Geometry);
        }
        let wanted = SECTOR_BYTES.max(SECTOR_WORDS * word);
        let sector = wanted.div_ceil(unit).min(length / unit / 2) * unit;
        let mark = MARK.next_multiple_of(word);
        let snapshot = (Header::LEN as u32).next_multiple_of(word) + mark;
        let least = mark + snapshot + MIN_ROOM;
        if sector < least {
            let needed = 2 * least.next_multiple_of(unit);
            return Err(FlashError::TooSmall { needed });
        }
        let sectors = length / sector;
        // The last quarter is for the log, so that even a full store spreads many writes over
        // each erase.
        let room = sectors / 2 * (sector - mark) - snapshot;
        Ok(Self {
            layout: layout.clone(),
            sector,
            sectors,
            mark,
            snapshot,
            size: (room / 4 * 3).min(MAX_SIZE) / 8 * 8,
        })
    }

    pub(super) fn length(&self) -> u32 {
        self.layout.range.end - self.layout.range.start
    }

    #[inline(never)]
    pub(super) fn whole_words(&self, len: u32) -> u32 {
        len.div_ceil(self.layout.write_size) * self.layout.write_size
    }

    /// The most sectors of a generation. Its successor must fit beside it.
    pub(super) fn max_span(&self) -> u32 {
        self.sectors / 2
    }

    /// The bytes of a stream in one sector.
    pub(super) fn payload(&self) -> u32 {
        self.sector - self.mark
    }

    /// The position of the log in the stream of `header`.
    pub(super) fn log_start(&self, header: &Header) -> u32 {
        self.whole_words(self.snapshot + self.size - (header.hole_end - header.hole_start))
    }

    /// The chip's address of a sector, counted round the ring.
    #[inline(never)]
    pub(super) fn sector_address(&self, index: u32) -> u32 {
        self.layout.range.start + index % self.sectors * self.sector
    }

    /// The chip's address of `mark` in the generation that starts in `sector`.
    pub(super) fn mark_address(&self, sector: u32, mark: Mark) -> u32 {
        self.sector_address(sector) + self.snapshot - self.mark + mark as u32 * self.mark
    }

    /// The chip's address of `position` in the stream that starts in sector `first`, and how many
    /// bytes of the stream follow it in the same sector.
    pub(super) fn locate(&self, first: u32, position: u32) -> (u32, u32) {
        let (index, offset) = (position / self.payload(), position % self.payload());
        let address = self.sector_address(first + index) + self.mark + offset;
        (address, self.payload() - offset)
    }

    /// What stands for blank flash: no sectors, and all of the medium in the hole.
    pub(super) fn blank_header(&self) -> Header {
        Header {
            write_size: self.layout.write_size,
            erase_size: self.layout.erase_size,
            length: self.length(),
            hole_end: self.size,
            ..Header::default()
        }
    }

    /// Whether `header` was written for this ring, into sector `index`.
    pub(super) fn is_home_of(&self, header: &Header, index: u32) -> bool {
        (header.write_size, header.erase_size) == (self.layout.write_size, self.layout.erase_size)
            && (header.length, header.first) == (self.length(), index)
    }

    /// Whether everything that `header` describes lies within bounds.
    pub(super) fn admits(&self, header: &Header) -> bool {
        header.sequence > 0
            && header.span.max(header.parent_span) <= self.max_span()
            && header.hole_start <= header.hole_end
            && header.hole_end <= self.size
            && self.log_start(header) <= header.span * self.payload()
    }
}

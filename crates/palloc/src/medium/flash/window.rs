//! Which patch holds each byte, for as much of the medium as fits in a fixed table.
//!
//! The table is only a cache. A read outside it walks the log again.

use core::ops::Range;

const CAPACITY: usize = 32;

/// The bytes `start..end` of the medium, which lie in a row in the stream or are not stored at all.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    pub(super) start: u32,
    pub(super) end: u32,
    /// What to add to a place in the medium to get its position in the stream.
    shift: u32,
}

impl Extent {
    /// No stream is long enough for this shift.
    const UNSTORED: u32 = 1 << 31;

    pub(super) fn stored(Range { start, end }: Range<u32>, position: u32) -> Self {
        let shift = position.wrapping_sub(start);
        Self { start, end, shift }
    }

    pub(super) fn unstored(Range { start, end }: Range<u32>) -> Self {
        let shift = Self::UNSTORED;
        Self { start, end, shift }
    }

    /// The position of its first byte in the stream.
    pub(super) fn position(self) -> Option<u32> {
        (self.shift != Self::UNSTORED).then_some(self.start.wrapping_add(self.shift))
    }

    /// Lays `newer` over this, and keeps the first extent of the result.
    #[inline(never)]
    pub(super) fn overlay(&mut self, newer: Self) {
        if self.start < newer.start {
            self.end = self.end.min(newer.start);
        } else if self.start < newer.end {
            (self.end, self.shift) = (newer.end, newer.shift);
        }
    }
}

pub(super) struct Window {
    /// Every patched byte in this part of the medium has an extent.
    range: Range<u32>,
    /// Oldest first. Two overlap only where the newer lies within the older.
    extents: [Extent; CAPACITY + 1],
    len: usize,
}

impl Window {
    pub(super) fn new() -> Self {
        Self {
            range: 0..0,
            extents: [Extent::default(); _],
            len: 0,
        }
    }

    /// Starts again, knowing of no patch in `range`.
    pub(super) fn reset(&mut self, range: Range<u32>) {
        (self.range, self.len) = (range, 0);
    }

    pub(super) fn covers(&self, at: u32) -> bool {
        self.range.contains(&at)
    }

    /// Lays the patches over `extent`, which starts within the window.
    pub(super) fn overlay(&self, extent: &mut Extent) {
        (self.extents.iter().take(self.len)).for_each(|&patch| extent.overlay(patch));
        extent.end = extent.end.min(self.range.end);
    }

    /// Notes the newest patch. If the table overflows, the window loses its upper end.
    pub(super) fn insert(&mut self, mut new: Extent) {
        new.start = new.start.max(self.range.start);
        if new.start >= new.end.min(self.range.end) {
            return;
        }
        let (mut kept, mut highest) = (0, new.start);
        for index in 0..self.len {
            let mut old = self.extents[index];
            if new.start <= old.start {
                old.start = old.start.max(new.end);
            } else if old.end <= new.end {
                old.end = old.end.min(new.start);
            }
            if old.start < old.end.min(self.range.end) {
                self.extents[kept] = old;
                (kept, highest) = (kept + 1, highest.max(old.start));
            }
        }
        self.extents[kept] = new;
        self.len = kept + 1;
        if self.len > CAPACITY {
            // That puts an extent outside, which the next insertion drops.
            self.range.end = highest;
        }
    }
}

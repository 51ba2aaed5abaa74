//! Which patch holds each byte, for as much of the medium as fits in a fixed table.
//!
//! The table is only a cache. A read outside it walks the log again.

use core::ops::Range;

const CAPACITY: usize = 32;

/// The bytes `start..end` of the medium, which are at `position` in the stream.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    pub(super) start: u32,
    pub(super) end: u32,
    pub(super) position: u32,
}

impl Extent {
    fn within(self, start: u32, end: u32) -> Option<Self> {
        let (start, end) = (start.max(self.start), end.min(self.end));
        (start < end).then(|| Self {
            start,
            end,
            position: self.position + (start - self.start),
        })
    }
}

pub(super) struct Window {
    /// Every patched byte in this part of the medium has an extent.
    range: Range<u32>,
    /// In order and without overlaps. An insertion may need two more for a moment.
    extents: [Extent; CAPACITY + 2],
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

    /// The position of the byte `at` if it is patched, and where the bytes of its kind end.
    pub(super) fn find(&self, at: u32) -> (Option<u32>, u32) {
        match self.extents[..self.len].iter().find(|it| it.end > at) {
            Some(next) if next.start > at => (None, next.start),
            Some(it) => (Some(it.position + (at - it.start)), it.end),
            None => (None, self.range.end),
        }
    }

    /// Notes the newest patch. If the table overflows, the window loses its upper end.
    pub(super) fn insert(&mut self, new: Extent) {
        let Some(new) = new.within(self.range.start, self.range.end) else {
            return;
        };
        let known = &self.extents[..self.len];
        let from = known.iter().take_while(|it| it.end <= new.start).count();
        let to = known.iter().take_while(|it| it.start < new.end).count();
        let overlapped = &known[from..to];
        let before = overlapped.first().and_then(|it| it.within(0, new.start));
        let after = (overlapped.last()).and_then(|it| it.within(new.end, u32::MAX));

        let count = 1 + usize::from(before.is_some()) + usize::from(after.is_some());
        self.extents.copy_within(to..self.len, from + count);
        for (extent, index) in [before, Some(new), after].into_iter().flatten().zip(from..) {
            self.extents[index] = extent;
        }
        self.len = self.len + count - (to - from);
        if self.len > CAPACITY {
            (self.range.end, self.len) = (self.extents[CAPACITY].start, CAPACITY);
        }
    }
}

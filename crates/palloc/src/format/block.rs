//! Where the parts of a block lie, and how a free block is divided.

use super::marker::Marker;
use super::sizes::{LIMIT, MAX_LEFTOVER, OVERHEAD, WORD};

/// A block as it stands once the tags of the committed batch are applied and all others ignored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    /// The position of its marker.
    pub(crate) start: u64,
    /// The marker and footer that it will have when its tags are gone.
    pub(crate) marker: Marker,
    /// The marker on the medium.
    pub(crate) stored: Marker,
}

impl Block {
    pub(crate) fn plain(start: u64, free: bool, size: u64) -> Self {
        let marker = Marker::plain(free, size);
        Self {
            start,
            marker,
            stored: marker,
        }
    }

    /// The endless free block at the end of an open dynamic store. It has no footer.
    pub(crate) fn seal(start: u64) -> Self {
        Self::plain(start, true, Marker::seal_size(start))
    }

    pub(crate) fn size(self) -> u64 {
        self.marker.size()
    }

    pub(crate) fn is_free(self) -> bool {
        self.marker.is_free()
    }

    pub(crate) fn is_seal(self) -> bool {
        self.size() >= LIMIT
    }

    /// Whether a batch may allocate from it. What a batch frees stays intact until it commits.
    pub(crate) fn is_available(self) -> bool {
        self.is_free() && !self.stored.is_doomed() && !self.is_seal()
    }

    /// Whether a commit may have been merging it with a free block behind it.
    pub(crate) fn is_open_to_merging(self) -> bool {
        self.is_free() || self.stored.is_doomed()
    }

    /// The position of its data, which is a blob's offset.
    pub(crate) fn data(self) -> u64 {
        self.start + WORD
    }

    pub(crate) fn footer(self) -> u64 {
        self.data() + self.size()
    }

    /// The position of the next marker. For a seal it is past every medium's end.
    pub(crate) fn end(self) -> u64 {
        self.footer() + WORD
    }

    /// The marker that it will have if its batch is undone.
    pub(crate) fn uncommitted_marker(self) -> Marker {
        Marker::plain(self.stored.is_free(), self.stored.size())
    }

    /// The one free block that reaches from position `start` to the end of this.
    pub(crate) fn freed_from(self, start: u64) -> Self {
        match self.is_seal() {
            true => Self::seal(start),
            false => Self::plain(start, true, self.start - start + self.size()),
        }
    }

    /// Whether `size` bytes fit in it, and leave too little for a free block.
    pub(crate) fn is_filled_by(self, size: u64) -> bool {
        size <= self.size() && self.split(size).1.is_none()
    }

    /// Divides it into a used block of at least `size` bytes and, if worth keeping, a free rest.
    pub(crate) fn split(self, size: u64) -> (Self, Option<Self>) {
        // An aligned marker never straddles a sector.
        let size = ((self.data() + size + (WORD - 1)) & !(WORD - 1)) - self.data();
        let block = Self::plain(self.start, false, size);
        if self.is_seal() {
            (block, Some(Self::seal(block.end())))
        } else if self.size() > size + MAX_LEFTOVER {
            let rest = Self::plain(block.end(), true, self.size() - size - OVERHEAD);
            (block, Some(rest))
        } else {
            (Self::plain(self.start, false, self.size()), None)
        }
    }
}

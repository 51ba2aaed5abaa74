//! The stored bytes. Nothing here does I/O, and every integer is big-endian.
//!
//! ```text
//! generation | header 56 | ready | confirmed | snapshot | frame | frame | ... | erased |
//! frame      | ready | confirmed | patch | patch | ... |
//! patch      | at 3 | last, length 2 | check 3 | data |
//! ```
//!
//! Each part of a generation or frame, other than a patch, starts on a word of the chip.

use crate::format::Crc;

pub(super) const ERASED: u8 = 0xff;
/// The bytes of a mark that count.
pub(super) const MARK: u32 = 4;
/// The value of both marks of a frame.
pub(super) const FRAME_MARK: [u8; 4] = [0; 4];
/// A patch's position has 24 bits. All ones is out of bounds, so no patch reads as erased.
pub(super) const MAX_SIZE: u32 = (1 << 24) - 8;

/// The two marks that commit a generation or a frame, in the order of their places and writes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Mark {
    /// Any trace of this proves that what it marks was programmed in full.
    Ready,
    /// Any trace of this proves that `Ready` was, so that every later boot will see it.
    Confirmed,
}

impl Mark {
    /// Its value in a generation, which a cut erase is not going to hit upon.
    pub(super) fn value(self, sequence: u32) -> [u8; 4] {
        let named = u64::from(sequence) << 32 | self as u64;
        // Neither erased nor zero.
        (Crc::of(&named.to_be_bytes()) >> 1 | 1).to_be_bytes()
    }
}

/// What starts a generation. With a `sequence` and `span` of 0 it stands for blank flash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) sequence: u32,
    pub(super) write_size: u32,
    pub(super) erase_size: u32,
    /// The length of the whole range.
    pub(super) length: u32,
    /// The sector that holds this header, and the number of sectors from there on.
    pub(super) first: u32,
    pub(super) span: u32,
    /// The part of the medium that was never written, and that the snapshot leaves out.
    pub(super) hole_start: u32,
    pub(super) hole_end: u32,
    /// The checksum of the snapshot.
    pub(super) sum: u32,
    /// The generation before: its span, the end of its log, and the checksum of all it held.
    pub(super) parent_span: u32,
    pub(super) parent_end: u32,
    pub(super) parent_sum: u32,
}

impl Header {
    pub(super) const LEN: usize = 56;
    pub(super) const MAGIC: [u8; 4] = *b"PBF1";

    pub(super) fn parse(bytes: &[u8; Self::LEN]) -> Option<Self> {
        let (fields, check) = bytes.split_last_chunk()?;
        if !fields.starts_with(&Self::MAGIC) || Crc::of(fields) != u32::from_be_bytes(*check) {
            return None;
        }
        let field = |index: usize| u32::from_be_bytes(fields.as_chunks().0[index]);
        Some(Self {
            sequence: field(1),
            write_size: field(2),
            erase_size: field(3),
            length: field(4),
            first: field(5),
            span: field(6),
            hole_start: field(7),
            hole_end: field(8),
            sum: field(9),
            parent_span: field(10),
            parent_end: field(11),
            parent_sum: field(12),
        })
    }

    pub(super) fn to_bytes(self) -> [u8; Self::LEN] {
        let fields = [
            u32::from_be_bytes(Self::MAGIC),
            self.sequence,
            self.write_size,
            self.erase_size,
            self.length,
            self.first,
            self.span,
            self.hole_start,
            self.hole_end,
            self.sum,
            self.parent_span,
            self.parent_end,
            self.parent_sum,
        ];
        let mut bytes = [0; Self::LEN];
        for (place, field) in bytes.as_chunks_mut().0.iter_mut().zip(fields) {
            *place = field.to_be_bytes();
        }
        let (fields, check) = bytes.split_at_mut(Self::LEN - 4);
        check.copy_from_slice(&Crc::of(fields).to_be_bytes());
        bytes
    }

    /// Shrinks the hole to the larger part that a write of `start..end` leaves of it.
    pub(super) fn cover(&mut self, start: u32, end: u32) {
        if start < end && start < self.hole_end && self.hole_start < end {
            if start.saturating_sub(self.hole_start) >= self.hole_end.saturating_sub(end) {
                self.hole_end = start.max(self.hole_start);
            } else {
                self.hole_start = end;
            }
        }
    }
}

/// The head of one write in the log.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Patch {
    /// The position of this head in the stream. It is not stored, but the check covers it.
    pub(super) position: u32,
    /// Where the data belongs in the medium.
    pub(super) at: u32,
    pub(super) len: u32,
    /// Whether it ends its frame.
    pub(super) last: bool,
}

impl Patch {
    pub(super) const HEAD: u32 = 8;
    pub(super) const MAX_LEN: u32 = 0x7fff;

    pub(super) fn parse(bytes: [u8; 8], position: u32) -> Option<Self> {
        let head = u64::from_be_bytes(bytes);
        let patch = Self {
            position,
            at: (head >> 40) as u32,
            len: (head >> 24) as u32 & Self::MAX_LEN,
            last: head >> 39 & 1 == 1,
        };
        (patch.to_bytes() == bytes).then_some(patch)
    }

    pub(super) fn to_bytes(self) -> [u8; 8] {
        let fields = u64::from(self.at) << 16 | u64::from(self.last) << 15 | u64::from(self.len);
        let mut crc = Crc::default();
        crc.update(&self.position.to_be_bytes());
        crc.update(&fields.to_be_bytes()[3..]);
        (fields << 24 | u64::from(crc.get() & 0xff_ffff)).to_be_bytes()
    }

    /// The position of the data in the stream.
    pub(super) fn data(self) -> u32 {
        self.position + Self::HEAD
    }
}

//! The stored bytes. Nothing here does I/O, and every integer is big-endian.
//!
//! ```text
//! generation | header 56 | ready | confirmed | snapshot | frames -> | erased | <- begun | open |
//! frame      | ready | confirmed | patch | patch | ... |
//! patch      | at 3 | last, length 2 | check 3 | data |
//! ```
//!
//! Each part of a generation or frame, other than a patch, starts on a word of the chip.

use crate::format::Crc;

pub(super) const ERASED: u8 = 0xff;
/// The bytes of a mark that count.
pub(super) const MARK: u32 = 4;
/// What both marks of a frame start with.
pub(super) const FRAME_MARK: [u8; 4] = [0; 4];
/// A patch's position has 24 bits. All ones is out of bounds, so no patch reads as erased.
pub(super) const MAX_SIZE: u32 = (1 << 24) - 8;

/// The marks of a generation, in the order of their writes. A frame has the first two.
#[derive(Clone, Copy, Debug)]
pub(super) enum Mark {
    /// Any trace of this proves that what it marks was programmed in full.
    Ready,
    /// Any trace of this proves that `Ready` was, so that every later boot will see it.
    Confirmed,
    /// Each frame is announced by a *begun* mark, so a later boot may go on with the log.
    Open,
}

impl Mark {
    /// Its value in the generation that `key` names. A cut erase is not going to hit upon it.
    pub(super) fn value(self, key: u32) -> [u8; 4] {
        let named = [key.to_be_bytes(), [0, 0, 0, self as u8]];
        // Neither erased nor zero.
        (Crc::of(named.as_flattened()) >> 1 | 1).to_be_bytes()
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
    /// A part of the medium that reads as erased, and that the snapshot leaves out.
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
}

/// The head of one write in the log.
///
/// One with no data that does not end its frame starts a *discard*, which reaches to the `at` of
/// the head after it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Head {
    /// Its position in the stream. That is not stored, but the check covers it.
    pub(super) position: u32,
    /// Where the data belongs in the medium.
    pub(super) at: u32,
    pub(super) len: u32,
    /// Whether it ends its frame.
    pub(super) last: bool,
}

impl Head {
    pub(super) const LEN: u32 = 8;
    pub(super) const MAX_DATA: u32 = 0x7fff;

    pub(super) fn parse(bytes: [u8; 8], position: u32) -> Option<Self> {
        let [a, b, c, high, low, ..] = bytes;
        let head = Self {
            position,
            at: u32::from_be_bytes([0, a, b, c]),
            len: u32::from_be_bytes([0, 0, high, low]) & Self::MAX_DATA,
            last: high >> 7 == 1,
        };
        (head.to_bytes() == bytes).then_some(head)
    }

    pub(super) fn to_bytes(self) -> [u8; 8] {
        let [p, q, r, s] = self.position.to_be_bytes();
        let [_, a, b, c] = self.at.to_be_bytes();
        let [.., high, low] = (u32::from(self.last) << 15 | self.len).to_be_bytes();
        let [_, x, y, z] = Crc::of(&[p, q, r, s, a, b, c, high, low]).to_be_bytes();
        [a, b, c, high, low, x, y, z]
    }

    /// The position of the data in the stream.
    pub(super) fn data(self) -> u32 {
        self.position + Self::LEN
    }

    /// Where the data ends in the stream.
    pub(super) fn end(self) -> u32 {
        self.data() + self.len
    }
}

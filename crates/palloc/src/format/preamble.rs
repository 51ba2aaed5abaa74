//! The first 16 bytes of a new block: `slack 1 | size 7 | check 4 | sum 4`.
//!
//! A commit reads the block's size from here when it cannot trust the marker. A record keeps its
//! preamble for good, as its header; a raw blob's owner may overwrite it.

use super::digest::check;
use super::label::Key;
use super::marker::Marker;
use super::sizes::{MAX_LEFTOVER, MIN_SIZE, WORD};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Preamble {
    /// The slack and the `NAMED` bit in the first byte, and the block's size.
    shape: u64,
    /// Ties `shape` to one offset, so that a copy of a record is not a record.
    check: u32,
    /// The value's CRC-32, xor `check`, xor the hash of any name.
    sum: u32,
}

static_assertions::assert_eq_size!(Preamble, [u8; Preamble::LEN as usize]);
static_assertions::const_assert!(Preamble::LEN <= MIN_SIZE);

impl Preamble {
    pub(crate) const LEN: u64 = 16;
    /// Alignment padding, and a leftover too small to split off.
    pub(crate) const MAX_SLACK: u64 = WORD - 1 + MAX_LEFTOVER;
    /// The slack of a block that is not a record.
    const RAW: u64 = 0xff;
    /// Added to the slack of a named record, which release 1.0 then takes for a raw blob.
    const NAMED: u64 = 0x40;

    /// For a raw blob or a free block of `size` bytes at `offset`.
    pub(crate) fn raw(offset: u64, size: u64) -> Self {
        Self::new(offset, Self::RAW << 56 | size, 0)
    }

    /// For a record that leaves `slack` bytes of a blob of `size` bytes at `offset`.
    pub(crate) fn record(offset: u64, size: u64, slack: u64, crc: u32, key: Option<Key>) -> Self {
        debug_assert!(slack <= Self::MAX_SLACK);
        let (named, hash) = key.map_or((0, 0), |key| (Self::NAMED, key.hash()));
        Self::new(offset, (named | slack) << 56 | size, crc ^ hash)
    }

    fn new(offset: u64, shape: u64, crc: u32) -> Self {
        let check = check(offset, shape);
        let sum = crc ^ check;
        Self { shape, check, sum }
    }

    pub(crate) fn from_words([shape, rest]: [[u8; 8]; 2]) -> Self {
        let rest = u64::from_be_bytes(rest);
        Self {
            shape: u64::from_be_bytes(shape),
            check: (rest >> 32) as u32,
            sum: rest as u32,
        }
    }

    pub(crate) fn to_words(self) -> [[u8; 8]; 2] {
        let rest = u64::from(self.check) << 32 | u64::from(self.sum);
        [self.shape.to_be_bytes(), rest.to_be_bytes()]
    }

    /// The block's size, if this preamble was written for `offset`.
    pub(crate) fn size(self, offset: u64) -> Option<u64> {
        (self.check == check(offset, self.shape)).then_some(self.shape & Marker::SIZE_MASK)
    }

    pub(crate) fn is_named(self) -> bool {
        (self.shape >> 56).wrapping_sub(Self::NAMED) <= Self::MAX_SLACK
    }

    /// The length of all that follows the preamble, and the sum less the check, going by the shape
    /// alone, if that fits a record in a blob of `size` bytes.
    pub(crate) fn payload(self, offset: u64, size: u64) -> Option<(u64, u32)> {
        let slack = self.shape >> 56 & !Self::NAMED;
        let len = size.checked_sub(Self::LEN + slack)?;
        (slack <= Self::MAX_SLACK && self.shape & Marker::SIZE_MASK == size)
            .then(|| (len, self.sum ^ check(offset, self.shape)))
    }

    /// Whether the check, taken alone, is that of some unnamed record in this blob.
    pub(crate) fn has_record_check(self, offset: u64, size: u64) -> bool {
        self.has_check(offset, size, 0, Self::MAX_SLACK)
    }

    /// Whether the shape or the check, taken alone, is that of some named record in this blob.
    #[cold]
    pub(crate) fn was_named(self, offset: u64, size: u64) -> bool {
        let has_shape = self.is_named() && self.shape & Marker::SIZE_MASK == size;
        let was_raw = self.has_check(offset, size, Self::RAW, Self::RAW);
        (has_shape && !was_raw)
            || self.has_check(offset, size, Self::NAMED, Self::NAMED + Self::MAX_SLACK)
    }

    /// Whether the check fits a shape whose first byte is from `least` to `most`.
    fn has_check(self, offset: u64, size: u64, least: u64, most: u64) -> bool {
        let fits = |byte| self.check == check(offset, u64::from(byte) << 56 | size);
        (least as u32..most as u32 + 1).any(fits)
    }
}

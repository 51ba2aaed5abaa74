//! What a new block holds, and the bytes that it is made of.

use super::block::Block;
use super::crc::Crc;
use super::label::Key;
use super::marker::Marker;
use super::preamble::Preamble;
use super::record::HEAD;
use super::sizes::MIN_SIZE;
use crate::Error;

/// A name that is short enough, and its key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Name<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) key: Key,
}

impl<'a> Name<'a> {
    pub(crate) fn new<E>(bytes: &'a [u8]) -> Result<Self, Error<E>> {
        let key = Key::of(bytes).ok_or(Error::NameTooLong)?;
        Ok(Self { bytes, key })
    }

    /// The least size of a block that holds this name.
    pub(crate) fn size(self) -> u64 {
        HEAD + self.bytes.len() as u64
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Contents<'a> {
    /// The least size of a block that holds this.
    pub(crate) size: u64,
    /// The checksum of a record's value. A raw blob has none.
    crc: Option<u32>,
    pub(crate) key: Option<Key>,
    /// As much of the name and the value as is still to be written.
    name: &'a [u8],
    value: &'a [u8],
}

impl<'a> Contents<'a> {
    /// At least `size` unspecified bytes.
    pub(crate) fn raw(size: u64) -> Self {
        Self {
            crc: None,
            ..Self::in_place(size.max(MIN_SIZE), 0, None)
        }
    }

    #[inline]
    pub(crate) fn record(name: Option<Name<'a>>, value: &'a [u8]) -> Self {
        Self {
            size: name.map_or(Preamble::LEN, Name::size) + value.len() as u64,
            crc: Some(Crc::of(value)),
            key: name.map(|name| name.key),
            name: name.map_or(&[], |name| name.bytes),
            value,
        }
    }

    /// A record of `size` bytes that lacks only its preamble and any label.
    pub(crate) fn in_place(size: u64, crc: u32, key: Option<Key>) -> Self {
        Self {
            size,
            crc: Some(crc),
            key,
            name: &[],
            value: &[],
        }
    }

    pub(crate) fn is_raw(&self) -> bool {
        self.crc.is_none()
    }

    /// What `block` starts with: `marker`, the preamble, and any label.
    #[inline]
    pub(crate) fn head(&self, block: Block, marker: Marker) -> [[u8; 8]; 4] {
        let (offset, size) = (block.data(), block.size());
        let [shape, sums] = match self.crc {
            Some(crc) => Preamble::record(offset, size, size - self.size, crc, self.key),
            None => Preamble::raw(offset, size),
        }
        .to_words();
        let label = self.key.map_or([0; 8], |key| key.label(offset));
        [marker.to_bytes(), shape, sums, label]
    }

    /// The [`head`](Self::head), the name and the value, which follow each other from the start of
    /// the block. The last two may be empty.
    #[inline]
    pub(crate) fn parts<'b>(&'b self, head: &'b [[u8; 8]; 4]) -> [&'b [u8]; 3] {
        let words = if self.key.is_some() { 4 } else { 3 };
        [head[..words].as_flattened(), self.name, self.value]
    }

    /// The zeros that fill `block` from the end of this up to its footer.
    #[inline]
    pub(crate) fn slack(&self, block: Block) -> &'static [u8] {
        &[0; Preamble::MAX_SLACK as usize][..(block.size() - self.size) as usize]
    }
}

//! What the first bytes of a blob say about the record in it.

use super::label::Key;
use super::preamble::Preamble;
use super::sizes::WORD;
use crate::{DamageKind, Error};

/// The length of a named record's preamble and label.
pub(crate) const HEAD: u64 = Preamble::LEN + WORD;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Record {
    pub(crate) offset: u64,
    /// The length and checksum of its value, which for an unnamed record is all of its payload.
    pub(crate) len: u64,
    pub(crate) crc: u32,
    pub(crate) key: Option<Key>,
}

impl Record {
    /// The unnamed record in the blob of `size` bytes at `offset`, going by the shape alone.
    #[inline]
    pub(crate) fn unnamed(preamble: Preamble, offset: u64, size: u64) -> Option<Self> {
        let (len, crc) = preamble.payload(offset, size)?;
        (!preamble.is_named()).then_some(Self {
            offset,
            len,
            crc,
            key: None,
        })
    }

    /// The named record that an intact preamble and label describe, if its name fits in it.
    fn named(preamble: Preamble, key: Key, offset: u64, size: u64) -> Option<Self> {
        let (len, sum) = preamble.payload(offset, size)?;
        Some(Self {
            offset,
            len: len.checked_sub(WORD + key.name_len() as u64)?,
            crc: sum ^ key.hash(),
            key: Some(key),
        })
    }

    /// The position of its value.
    pub(crate) fn value(self) -> u64 {
        self.offset + (self.key).map_or(Preamble::LEN, |key| HEAD + key.name_len() as u64)
    }

    /// The least size of a block that holds it.
    pub(crate) fn size(self) -> u64 {
        self.value() + self.len - self.offset
    }
}

/// What a blob's preamble and label say about its name.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Head {
    Unnamed,
    Named(Key, Record),
    /// Part of the preamble is damaged, or with [`Key::LOST`] the label.
    Damaged(Key),
}

impl Head {
    /// Reads the first [`HEAD`] bytes of the blob of `size` bytes at `offset`.
    #[inline]
    pub(crate) fn parse([shape, sums, label]: [[u8; 8]; 3], offset: u64, size: u64) -> Self {
        let preamble = Preamble::from_words([shape, sums]);
        let is_intact = preamble.size(offset) == Some(size);
        if size < HEAD || (is_intact && !preamble.is_named()) {
            return Self::Unnamed;
        }
        let key = Key::from_label(label, offset);
        if is_intact {
            let named = |key| {
                Some(Self::Named(
                    key,
                    Record::named(preamble, key, offset, size)?,
                ))
            };
            key.and_then(named).unwrap_or(Self::Damaged(Key::LOST))
        } else {
            // A raw blob can have a freed record's label, so half of the preamble must fit too.
            (key.filter(|_| preamble.was_named(offset, size))).map_or(Self::Unnamed, Self::Damaged)
        }
    }

    pub(crate) fn key(self) -> Option<Key> {
        match self {
            Self::Unnamed => None,
            Self::Named(key, _) | Self::Damaged(key) => Some(key),
        }
    }

    /// The error for a [`Head::Damaged`] at `offset`.
    pub(crate) fn damage<E>(key: Key, offset: u64) -> Error<E> {
        let kind = match key {
            Key::LOST => DamageKind::Name,
            _ => DamageKind::RecordHeader,
        };
        Error::damaged(offset, kind)
    }
}

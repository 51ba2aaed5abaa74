//! The word between a named record's preamble and its name: `length 1 | hash 4 | guard 3`.
//!
//! It lets a search pass over other records without reading their names. The hash exposes a
//! damaged name, and the guard a damaged label.

use super::digest::{Digest, check};

/// The length of the longest name.
pub(crate) const MAX_NAME: usize = u8::MAX as usize;

/// A name's length and hash. Different names may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key {
    hash: u32,
    len: u16,
}

impl Key {
    /// Stands for the name of a record whose label is damaged, which could be any.
    pub(crate) const LOST: Self = Self { hash: 0, len: 256 };

    /// The key of `name`, unless it is too long.
    pub(crate) fn of(name: &[u8]) -> Option<Self> {
        let len = u8::try_from(name.len()).ok()?.into();
        let hash = (Digest::new(u64::from(len)).update(name).get() >> 32) as u32;
        Some(Self { hash, len })
    }

    /// The key in `label`, if that was written for the record at `offset`.
    pub(crate) fn from_label(label: [u8; 8], offset: u64) -> Option<Self> {
        let (len, hash) = (label[0].into(), (u64::from_be_bytes(label) >> 24) as u32);
        Some(Self { hash, len }).filter(|key| key.label(offset) == label)
    }

    pub(crate) fn label(self, offset: u64) -> [u8; 8] {
        let key = u64::from(self.len) << 32 | u64::from(self.hash);
        (key << 24 | u64::from(check(offset, key) >> 8)).to_be_bytes()
    }

    pub(crate) fn name_len(self) -> usize {
        usize::from(self.len as u8)
    }

    pub(crate) fn hash(self) -> u32 {
        self.hash
    }
}

//! The word between a named record's preamble and its name: `length 1 | hash 4 | guard 3`.
//!
//! It lets a search pass over other records without reading their names. The hash exposes a
//! damaged name, and the guard a damaged label.

use super::Digest;
use super::preamble::check;

/// The length of the longest name.
pub(crate) const MAX_NAME: usize = u8::MAX as usize;

/// A name's length and hash. Different names may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key(u64);

impl Key {
    /// Stands for the name of a record whose label is damaged, which could be any.
    pub(crate) const LOST: Self = Self(u64::MAX);

    /// The key of `name`, unless it is too long.
    #[inline]
    pub(crate) fn of(name: &[u8]) -> Option<Self> {
        let len = u64::from(u8::try_from(name.len()).ok()?);
        Some(Self(len << 32 | Digest::new(len).update(name).get() >> 32))
    }

    /// The key in `label`, if that was written for the record at `offset`.
    #[inline]
    pub(crate) fn from_label(label: [u8; 8], offset: u64) -> Option<Self> {
        let key = Self(u64::from_be_bytes(label) >> 24);
        (key.label(offset) == label).then_some(key)
    }

    #[inline]
    pub(crate) fn label(self, offset: u64) -> [u8; 8] {
        (self.0 << 24 | u64::from(check(offset, self.0) >> 8)).to_be_bytes()
    }

    #[inline]
    pub(crate) fn name_len(self) -> usize {
        usize::from((self.0 >> 32) as u8)
    }

    #[inline]
    pub(crate) fn hash(self) -> u32 {
        self.0 as u32
    }
}

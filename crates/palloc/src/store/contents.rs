//! What a new block holds, and how that is written.

use core::ops::Range;

use super::Store;
use super::lookup::Name;
use crate::chain::Block;
use crate::format::{Crc, Key, MIN_SIZE, Marker, Preamble, WORD};
use crate::{Error, Medium};

#[derive(Clone, Copy)]
pub(super) enum Contents<'a> {
    /// At least this many unspecified bytes.
    Raw(u64),
    Record(&'a [u8]),
    Named(Name<'a>, &'a [u8]),
    /// A record of `size` bytes that lacks only its preamble and any label.
    InPlace {
        size: u64,
        crc: u32,
        key: Option<Key>,
    },
}

impl<'a> Contents<'a> {
    /// The least size of a block that holds this.
    #[inline]
    pub(super) fn size(self) -> u64 {
        match self {
            Self::Raw(size) => size.max(MIN_SIZE),
            Self::Record(bytes) => Preamble::LEN + bytes.len() as u64,
            Self::Named(name, value) => name.size_with(value),
            Self::InPlace { size, .. } => size,
        }
    }

    #[inline]
    pub(super) fn key(self) -> Option<Key> {
        match self {
            Self::Raw(_) | Self::Record(_) => None,
            Self::Named(name, _) => Some(name.key),
            Self::InPlace { key, .. } => key,
        }
    }

    #[inline]
    fn preamble(self, block: Block) -> Preamble {
        let crc = match self {
            Self::Raw(_) => return Preamble::raw(block.data(), block.size),
            Self::Record(value) | Self::Named(_, value) => Crc::of(value),
            Self::InPlace { crc, .. } => crc,
        };
        let slack = block.size - self.size();
        Preamble::record(block.data(), block.size, slack, crc, self.key())
    }

    /// What `block` starts with: `marker`, the preamble, and any label.
    #[inline]
    pub(super) fn head(self, block: Block, marker: Marker) -> Piece {
        let mut bytes = [0; _];
        bytes[..8].copy_from_slice(&marker.to_bytes());
        bytes[8..24].copy_from_slice(&self.preamble(block).to_bytes());
        let end = self.key().map_or(24, |key| {
            bytes[24..32].copy_from_slice(&key.label(block.data()));
            32
        });
        Piece {
            at: block.start,
            bytes,
            range: 0..end,
        }
    }

    /// The name and the value, each with its position in `block`. Either may be empty.
    #[inline]
    pub(super) fn body(self, block: Block) -> [(u64, &'a [u8]); 2] {
        let (name, value): (&[u8], &[u8]) = match self {
            Self::Raw(_) | Self::InPlace { .. } => (&[], &[]),
            Self::Record(value) => (&[], value),
            Self::Named(name, value) => (name.bytes, value),
        };
        let at = block.data() + self.size() - value.len() as u64;
        [(at - name.len() as u64, name), (at, value)]
    }

    /// What `block` ends with: its slack, its footer, and the `next` marker if one is given.
    #[inline]
    pub(super) fn tail(self, block: Block, next: Option<Marker>) -> Piece {
        const FOOTER: usize = Preamble::MAX_SLACK as usize;
        let mut bytes = [0; _];
        bytes[FOOTER..][..8].copy_from_slice(&block.marker().to_bytes());
        let end = next.map_or(FOOTER + 8, |next| {
            bytes[FOOTER + 8..].copy_from_slice(&next.to_bytes());
            FOOTER + 16
        });
        Piece {
            at: block.data() + self.size(),
            bytes,
            range: FOOTER - (block.size - self.size()) as usize..end,
        }
    }
}

/// A few bytes, and where they belong.
pub(super) struct Piece {
    at: u64,
    bytes: [u8; (Preamble::MAX_SLACK + 2 * WORD) as usize],
    range: Range<usize>,
}

impl Piece {
    #[inline]
    pub(super) fn get(&self) -> (u64, &[u8]) {
        (self.at, &self.bytes[self.range.clone()])
    }
}

impl<M: Medium> Store<M> {
    /// Writes `marker` and then `contents` at the start of `block`.
    #[inline]
    pub(super) fn fill(
        &mut self,
        block: Block,
        marker: Marker,
        contents: Contents<'_>,
    ) -> Result<(), Error<M::Error>> {
        let [name, value] = contents.body(block);
        self.write_piece(contents.head(block, marker).get())?;
        self.write_piece(name)?;
        self.write_piece(value)
    }

    #[inline]
    pub(super) fn write_piece(&mut self, piece: (u64, &[u8])) -> Result<(), Error<M::Error>> {
        match piece {
            (_, []) => Ok(()),
            (at, bytes) => self.write_medium(at, bytes),
        }
    }
}

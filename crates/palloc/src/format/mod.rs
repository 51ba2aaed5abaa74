//! The stored bytes. Nothing here does I/O, and every integer is big-endian.
//!
//! ```text
//! store   | header 8 | block | block | ...
//! block   | marker 8 | data, at least 16 | footer 8 |
//! free    | marker 8 | previous 8 | next 8 | ... | footer 8 |
//! record  | marker 8 | slack 1 | size 7 | check 4 | sum 4 | payload | slack | footer 8 |
//! named   | marker 8 | preamble 16 | label 8 | name | value | slack | footer 8 |
//! ```

mod crc;
mod digest;
mod header;
mod journal;
mod label;
mod marker;
mod preamble;

pub(crate) use crc::Crc;
pub(crate) use digest::Digest;
pub(crate) use header::Header;
pub(crate) use journal::{Change, Journal};
pub(crate) use label::{Key, MAX_NAME};
pub(crate) use marker::{Marker, Phase, State};
pub(crate) use preamble::Preamble;

/// The length of the header, a marker, a footer and a link.
pub(crate) const WORD: u64 = 8;
/// The position of the first marker.
pub(crate) const FIRST: u64 = WORD;
/// What a block takes beyond its data.
pub(crate) const OVERHEAD: u64 = 2 * WORD;
/// The least size of a block's data: room for two links, or a preamble.
pub(crate) const MIN_SIZE: u64 = 2 * WORD;
/// A free block is split only when more than this would be left over.
pub(crate) const MAX_LEFTOVER: u64 = 32;
/// No size or position reaches this, so sums of a few of them cannot overflow.
pub(crate) const LIMIT: u64 = 1 << 55;

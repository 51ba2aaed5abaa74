//! The stored bytes. Nothing here does I/O, and every integer is big-endian.
//!
//! ```text
//! store   | header 8 | block | block | ...
//! block   | marker 8 | data, at least 16 | footer 8 |
//! free    | marker 8 | previous 8 | next 8 | ... | footer 8 |
//! record  | marker 8 | slack 1 | size 7 | check 4 | sum 4 | payload | slack | footer 8 |
//! named   | marker 8 | preamble 16 | label 8 | name | value | slack | footer 8 |
//! ```

mod block;
mod contents;
mod crc;
mod digest;
mod header;
mod journal;
mod label;
mod marker;
mod preamble;
mod record;
mod sizes;

pub(crate) use block::Block;
pub(crate) use contents::{Contents, Name};
pub(crate) use crc::Crc;
pub(crate) use digest::Digest;
pub(crate) use header::Header;
pub(crate) use journal::{Change, Journal};
pub(crate) use label::{Key, MAX_NAME};
pub(crate) use marker::{Marker, Phase, Tag};
pub(crate) use preamble::Preamble;
pub(crate) use record::{HEAD, Head, Record};
pub(crate) use sizes::{FIRST, LIMIT, MIN_SIZE, OVERHEAD, WORD};

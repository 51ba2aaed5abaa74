//! Reading a store as it is, or as recovery will leave it. Nothing here writes.
//!
//! | File | Reads |
//! |---|---|
//! | `blocks` | the markers, with the tags of one batch applied |
//! | `overlay` | the words that recovery will write, in place of those on the medium |
//! | `examine` | a whole store, to check it and to find that batch and those words |
//! | `tail` | what lies behind a break in the chain |
//! | `records`, `search` | one record, and the record of a name |

mod blocks;
mod chunks;
mod examine;
mod overlay;
#[cfg(feature = "std")]
mod read_ahead;
mod records;
mod search;
mod tail;

pub(crate) use blocks::{Chain, View, Walk};
#[cfg(feature = "alloc")]
pub(crate) use chunks::has_sectors;
pub(crate) use chunks::{CHUNK, SMALL_CHUNK, chunks, is_zero};
pub(crate) use examine::{Census, read_header};
pub(crate) use overlay::{Overlay, digest, read_journal};
pub(crate) use search::Found;

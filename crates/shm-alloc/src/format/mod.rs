//! The representation: what the shared bytes mean. `docs/formats/shm-alloc.md` is its manual.
//!
//! A segment is an array of 32-bit *cells*. Apart from the header, all zeros is an empty heap.

mod cell;
mod header;
mod layout;
mod node;
mod summary;
mod word;

pub(crate) use cell::{Cell, persists};
pub(crate) use header::Header;
pub(crate) use layout::{Geometry, Layout, OWNER_CELLS, ROOT_CELLS, ROOT_MOVES, Row, Shape};
pub(crate) use node::{CHUNK_LEVEL, Node, Run};
pub(crate) use summary::Summary;
pub(crate) use word::{Slots, Word};

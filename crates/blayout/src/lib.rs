#![doc = include_str!("../README.md")]
#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "alloc")]
extern crate alloc;

#[cfg(feature = "alloc")]
mod block;
mod cursor;
mod error;
mod fill;
mod header;
#[cfg(feature = "alloc")]
pub mod init;
#[cfg(feature = "alloc")]
mod owned;
mod region;
mod request;
mod shape;
mod size;

#[cfg(feature = "alloc")]
pub use block::{Block, CloneContents, Contents};
pub use error::Error;
pub use fill::fill;
pub use header::header_of;
pub use region::{Backward, Direction, Forward, Region};
pub use request::Request;
pub use shape::{Array, Shape, Value};
pub use size::{DEFAULT_ALIGN, Sizer, size_for};

mod sealed {
    /// Keeps other crates from implementing the traits that unsafe code here relies on.
    pub trait Sealed {}
}

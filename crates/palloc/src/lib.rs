#![doc = include_str!("../README.md")]
#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![deny(unsafe_code)]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

// The representation.
mod chain;
mod format;

// The algorithm.
mod commit;
mod directory;
#[cfg(feature = "alloc")]
mod index;
mod salvage;
mod store;

// Back ends and adapters.
#[cfg(feature = "std")]
mod io;
pub mod medium;
#[cfg(feature = "std")]
mod path;

mod config;
mod error;
mod types;

pub use config::Config;
pub use error::{BackupError, Damage, DamageKind, Error};
#[cfg(feature = "std")]
pub use io::Cursor;
pub use medium::Medium;
#[cfg(feature = "std")]
pub use path::FileStore;
pub use salvage::{Salvaged, salvage};
pub use store::{
    Batch, Blobs, Finding, Named, NamedWriter, Names, RecordReader, RecordWriter, Store,
};
pub use types::{Blob, Offset, Stats};

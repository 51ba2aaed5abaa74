#![doc = include_str!("../README.md")]
#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

// The representation, then the algorithm, then what users hold.
mod repr;

mod arena;

pub mod bytes;
pub mod c;
mod error;
pub mod lock;
mod page_map;
mod pager;
mod report;
mod shared;
pub mod source;

pub use error::{Damage, DamageKind, Error};
#[cfg(feature = "bitvec")]
pub use page_map::MapRow;
pub use page_map::PageMap;
pub use pager::{Buffers, DEFAULT_PARKING, Pager};
pub use report::{Block, Blocks, Stats};
#[cfg(feature = "std")]
pub use shared::SystemHeap;
#[cfg(target_arch = "wasm32")]
pub use shared::WasmHeap;
pub use shared::{AssumeSingleThreaded, Heap, LocalHeap, SharedHeap, StaticHeap, Tiered};

#[cfg(feature = "allocator-api2")]
pub use allocator_api2;
#[cfg(feature = "allocator-api2-04")]
pub use allocator_api2_04;
#[cfg(feature = "bitvec")]
pub use bitvec;

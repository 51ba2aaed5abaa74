//! The safe types over the core, and the adapters to allocators and to `serde`.

mod fixed;
pub(crate) mod global;
pub(crate) mod iter;
pub(crate) mod keyed;
pub(crate) mod pinned;
mod pointers;
pub(crate) mod report;
pub(crate) mod secondary;
#[cfg(feature = "serde")]
pub(crate) mod serde;
pub(crate) mod slot;
mod traits;
pub(crate) mod vacant;
mod values;

//! slot's promises, checked through its public API.

#![cfg(feature = "alloc")]

mod damage;
#[cfg(feature = "serde")]
mod deserializers;
mod everyday;
mod far;
mod fixed;
mod iteration;
mod keyed;
#[cfg(feature = "serde")]
mod loading;
mod memory;
mod model;
mod panics;
mod pinned;
mod placement;
mod pointers;
mod report;
mod secondary;
#[cfg(feature = "serde")]
mod serde;
#[cfg(feature = "serde")]
mod serde_keys;
mod shapes;
mod small;
mod support;
mod threads;

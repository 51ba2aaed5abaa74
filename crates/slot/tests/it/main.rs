//! slot's promises, checked through its public API.

#![cfg(feature = "alloc")]

mod damage;
mod everyday;
mod iteration;
mod keyed;
mod memory;
mod model;
mod panics;
mod pinned;
mod placement;
mod pointers;
mod report;
#[cfg(feature = "serde")]
mod serde;
mod shapes;
mod support;
mod threads;

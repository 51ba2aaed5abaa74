//! Heaps that work through `&self`: a [`Pager`](crate::Pager) behind a lock.
//!
//! None of them lends out its `Pager`. Safe code could replace it while blocks are live, and
//! foreign code that ran under the lock could allocate.

#[cfg(any(feature = "allocator-api2", feature = "allocator-api2-04"))]
mod allocator;
mod any;
mod global;
mod heap;
mod single_threaded;
mod static_heap;
mod tiered;

use any::ByAddress;
pub use any::SharedHeap;
#[cfg(feature = "std")]
pub use heap::SystemHeap;
#[cfg(target_arch = "wasm32")]
pub use heap::WasmHeap;
pub use heap::{Heap, LocalHeap};
pub use single_threaded::AssumeSingleThreaded;
pub use static_heap::StaticHeap;
pub use tiered::Tiered;

const REENTERED: &str = "a heap's source must not use the heap";

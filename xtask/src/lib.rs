//! What the workspace's commands share with the benchmarks: paths, running cargo and QEMU, pager's
//! workloads, and its figures on a microcontroller.

pub mod count;
pub mod cross;
pub mod process;
pub mod qemu;
pub mod workload;

use std::path::Path;

/// A step's outcome. The error is a message for the person who ran the command.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The five allocators' crates.
pub const ALLOCATORS: [&str; 5] = ["blayout", "pager", "slot", "palloc", "shm-alloc"];

/// Every published crate.
pub fn crates() -> impl Iterator<Item = &'static str> {
    ALLOCATORS.into_iter().chain(["allocs"])
}

/// The workspace's top folder.
pub fn root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().expect("xtask is inside the workspace")
}

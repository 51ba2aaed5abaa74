//! What the workspace's commands share with the benchmarks: paths, running cargo and QEMU, pager's
//! workloads, and its figures on a microcontroller.

pub mod count;
pub mod cross;
pub mod flash;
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

/// The features of the crate in the folder `dir`.
pub fn features(dir: &Path) -> Result<Vec<String>> {
    let manifest = std::fs::read_to_string(dir.join("Cargo.toml"))?;
    let table = manifest.lines().skip_while(|&line| line != "[features]");
    let features: Vec<_> = table
        .skip(1)
        .take_while(|line| !line.starts_with('['))
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| Some(line.split_once(" = [")?.0.to_owned()))
        .collect();
    if features.is_empty() {
        return Err(format!("cannot read the features of {}", dir.display()).into());
    }
    Ok(features)
}

/// The workspace's top folder.
pub fn root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().expect("xtask is inside the workspace")
}

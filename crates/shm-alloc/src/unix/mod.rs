//! The back end for Unix processes: a heap in a mapped file.

#[cfg(target_os = "linux")]
mod departures;
mod descriptor;
mod file;
pub mod global;
#[cfg(target_os = "linux")]
mod keeper;
#[cfg(target_os = "linux")]
mod liveness;
mod mapping;
#[cfg(target_os = "linux")]
mod owner;
mod path;
mod read_only;
#[cfg(target_os = "linux")]
mod reclaim;
mod segment;
mod space;
mod threads;

pub(crate) use file::FileOptions;
#[cfg(target_os = "linux")]
pub use owner::{Owner, OwnerId};
pub use read_only::ReadOnlySegment;
#[cfg(target_os = "linux")]
pub use reclaim::Reclaimed;
pub use segment::Segment;
pub(crate) use threads::ThreadCursors;

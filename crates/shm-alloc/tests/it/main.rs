//! The crate's integration tests. Miri has no files or processes, and only Linux is forked.

mod copies;
#[cfg(all(target_os = "linux", not(miri)))]
mod creating;
#[cfg(all(target_os = "linux", not(miri)))]
mod descriptors;
#[cfg(all(target_os = "linux", not(miri)))]
mod example;
#[cfg(all(target_os = "linux", not(miri)))]
mod fork;
#[cfg(target_endian = "little")]
mod format;
#[cfg(all(target_os = "linux", not(miri)))]
mod fragmentation;
#[cfg(not(miri))]
mod global;
mod heap;
#[cfg(all(target_os = "linux", not(miri)))]
mod holds;
#[cfg(all(target_os = "linux", not(miri)))]
mod kills;
#[cfg(all(target_os = "linux", not(miri)))]
mod liveness;
mod model;
#[cfg(not(miri))]
mod opening;
#[cfg(all(target_os = "linux", not(miri)))]
mod owners;
#[cfg(not(miri))]
mod peers;
#[cfg(not(miri))]
mod process;
mod roots;
#[cfg(all(target_os = "linux", not(miri)))]
mod signals;
mod sizes;
#[cfg(all(target_os = "linux", not(miri)))]
mod strangers;
mod support;
#[cfg(all(target_os = "linux", not(miri)))]
mod system;

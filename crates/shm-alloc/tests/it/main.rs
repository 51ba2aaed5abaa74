//! The crate's integration tests. Those that need files or processes run on Linux, and not in Miri.

mod copies;
#[cfg(all(target_os = "linux", not(miri)))]
mod creating;
#[cfg(all(target_os = "linux", not(miri)))]
mod descriptors;
#[cfg(all(target_os = "linux", not(miri)))]
mod example;
#[cfg(target_endian = "little")]
mod format;
#[cfg(all(target_os = "linux", not(miri)))]
mod fragmentation;
#[cfg(all(target_os = "linux", not(miri)))]
mod global;
mod heap;
#[cfg(all(target_os = "linux", not(miri)))]
mod kills;
#[cfg(all(target_os = "linux", not(miri)))]
mod liveness;
mod model;
#[cfg(all(target_os = "linux", not(miri)))]
mod opening;
#[cfg(all(target_os = "linux", not(miri)))]
mod owners;
#[cfg(all(target_os = "linux", not(miri)))]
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

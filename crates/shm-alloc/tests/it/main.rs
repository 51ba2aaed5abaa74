//! The crate's integration tests.

#[cfg(target_os = "linux")]
mod example;
#[cfg(all(target_os = "linux", target_endian = "little"))]
mod format;
#[cfg(target_os = "linux")]
mod fragmentation;
#[cfg(target_os = "linux")]
mod global;
mod heap;
#[cfg(target_os = "linux")]
mod kills;
mod model;
#[cfg(target_os = "linux")]
mod opening;
#[cfg(target_os = "linux")]
mod owners;
#[cfg(target_os = "linux")]
mod process;
mod roots;
#[cfg(target_os = "linux")]
mod signals;
mod support;

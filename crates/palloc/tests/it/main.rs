//! The store, tested through its public API against bytes built from the format table.

#![cfg(feature = "std")]

mod backup;
mod blobs;
mod c_library;
mod compact;
mod crash;
mod damage;
#[cfg(feature = "embedded-storage")]
mod device;
mod disk;
mod enlarged;
mod failure;
#[cfg(not(miri))]
mod files;
#[cfg(feature = "flash")]
mod flash;
mod format;
mod journal;
#[cfg(not(miri))]
mod kill;
#[cfg(all(target_os = "linux", not(miri)))]
mod mapping;
mod model;
mod named;
mod named_model;
mod ordered;
mod reads;
mod records;
mod salvage;
#[cfg(all(target_os = "linux", not(miri)))]
mod sandbox;
mod support;
#[cfg(all(target_os = "linux", not(miri)))]
mod system;
#[cfg(all(feature = "cli", not(miri)))]
mod tool;
mod truncation;

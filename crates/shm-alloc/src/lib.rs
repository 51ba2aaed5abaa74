#![cfg_attr(all(feature = "std", any(unix, windows)), doc = include_str!("../README.md"))]
#![cfg_attr(
    not(all(feature = "std", any(unix, windows))),
    doc = "A lock-free buddy allocator for memory that several cores share. Start at `Heap`."
)]
#![no_std]
#![cfg_attr(
    not(all(feature = "std", target_os = "linux")),
    allow(
        dead_code,
        reason = "some steps of the algorithms serve only owners, which need Linux"
    )
)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(docsrs, doc(auto_cfg(hide(target_has_atomic = "32"))))]

#[cfg(not(target_has_atomic = "32"))]
compile_error!(
    "shm-alloc needs 32-bit compare-and-swap, which this target lacks. Masking interrupts is no \
     substitute, because it does not stop the other core. For one core's heap, use `pager`."
);

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

// Without compare-and-swap, the message above is the only error.
core::cfg_select! {
    target_has_atomic = "32" => {
        pub use config::Config;
        pub use error::{Damage, DamageKind, Error};
        pub use heap::{Block, Blocks, Heap, Owned, Region, Stats};
        pub use offset::{Offset, SliceOffset, TypedOffset};
        #[cfg(all(feature = "std", target_os = "linux"))]
        pub use segment::{Hold, Owner};
        #[cfg(all(feature = "std", target_os = "linux"))]
        pub use owners::{OwnerId, Reclaimed};
        #[cfg(all(feature = "std", any(unix, windows)))]
        pub use segment::{ReadOnlySegment, Segment, global};
    }
    _ => {}
}

#[cfg(target_has_atomic = "32")]
mod buddy;
#[cfg(target_has_atomic = "32")]
mod config;
#[cfg(target_has_atomic = "32")]
mod error;
#[cfg(target_has_atomic = "32")]
mod format;
#[cfg(target_has_atomic = "32")]
mod heap;
#[cfg(target_has_atomic = "32")]
mod offset;
#[cfg(target_has_atomic = "32")]
mod owners;
#[cfg(target_has_atomic = "32")]
mod roots;
#[cfg(all(feature = "std", any(unix, windows)))]
mod segment;
#[cfg(all(feature = "std", any(unix, windows)))]
#[warn(dead_code)]
mod sys;
#[cfg(all(test, not(miri)))]
mod tripwire;

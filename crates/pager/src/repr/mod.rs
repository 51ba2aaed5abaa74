//! The representation: what a heap stores, and where. Nothing here chooses a block's place.
//!
//! Firmware is built for size, where the compiler leaves even a three-line function as a call.
//! So the small functions on the path of an allocation are `#[inline(always)]`.

pub(crate) mod bank;
pub(crate) mod lists;
pub(crate) mod map;
pub(crate) mod parked;
pub(crate) mod run;

const WORD: usize = size_of::<usize>();

//! The representation: what a heap stores, and where. Nothing here chooses a block's place.
//!
//! Firmware is built for size, where the compiler leaves even a three-line function as a call.
//! So the small functions on the path of an allocation are `#[inline(always)]`.

pub(crate) mod bank;
pub(crate) mod copy;
pub(crate) mod lists;
pub(crate) mod map;
pub(crate) mod parked;
pub(crate) mod run;

use core::ptr::NonNull;

const WORD: usize = size_of::<usize>();

/// The same address, with the rights of any pointer that was exposed: its bank's, and now its own.
///
/// A `Box` that is a function's argument stays protected until that function returns, even once it
/// is freed. Only the `Box`'s own pointer may touch its bytes until then, and only the bank's may
/// touch the bytes around them. A global allocator needs both.
#[inline(always)]
pub(crate) fn exposed(pointer: NonNull<u8>) -> NonNull<u8> {
    NonNull::with_exposed_provenance(pointer.expose_provenance())
}

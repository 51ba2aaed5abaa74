//! `Allocator`, of each version of `allocator-api2` that is switched on.
//!
//! A zero-sized request takes no page. Other blocks have exactly the size asked for.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::{Heap, StaticHeap};
use crate::lock::Lock;
use crate::pager::Calls;
use crate::source::Source;

/// Gives `block` the layout `new`. A block of no bytes stands for none, so this also allocates and
/// frees.
///
/// # Safety
///
/// `old` has no bytes, or is the layout of the live `block`.
#[inline(always)]
unsafe fn reshape<'a, const PAGE: usize>(
    heap: &impl Calls<'a, PAGE>,
    block: NonNull<u8>,
    old: Layout,
    new: Layout,
) -> Option<NonNull<[u8]>> {
    // SAFETY: a block that has bytes is live.
    let block = unsafe {
        match (old.size(), new.size()) {
            (0, 0) => new.dangling_ptr(),
            (0, _) => heap.take(new)?,
            (size, 0) => {
                heap.give_back(block, size);
                new.dangling_ptr()
            }
            (size, _) => heap.relayout(block, size, new)?,
        }
    };
    Some(NonNull::slice_from_raw_parts(block, new.size()))
}

const NOTHING: Layout = Layout::new::<()>();

/// The versions' traits have the same text, but are different traits.
macro_rules! allocator {
    ($api:ident, [$($parameters:tt)*] $ty:ty, |$this:ident| $calls:expr) => {
        // SAFETY: blocks lie in banks. A `Heap`'s stay valid when it moves and until it is dropped,
        // and a `StaticHeap` that is borrowed for ever can do neither.
        unsafe impl<$($parameters)*> $api::alloc::Allocator for $ty {
            #[inline]
            fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, $api::alloc::AllocError> {
                // SAFETY: the old layout has no bytes.
                unsafe { self.grow(NonNull::dangling(), NOTHING, layout) }
            }

            #[inline]
            unsafe fn deallocate(&self, ptr: NonNull<u8>, layout: Layout) {
                // SAFETY: the caller gives up a block of this heap, with its layout.
                let _ = unsafe { self.grow(ptr, layout, NOTHING) };
            }

            #[inline(always)]
            unsafe fn grow(
                &self,
                ptr: NonNull<u8>,
                old: Layout,
                new: Layout,
            ) -> Result<NonNull<[u8]>, $api::alloc::AllocError> {
                let $this = self;
                // SAFETY: the caller passes a block of this heap, with its layout.
                unsafe { reshape($calls, ptr, old, new) }.ok_or($api::alloc::AllocError)
            }

            unsafe fn grow_zeroed(
                &self,
                ptr: NonNull<u8>,
                old: Layout,
                new: Layout,
            ) -> Result<NonNull<[u8]>, $api::alloc::AllocError> {
                // SAFETY: the contract is that of `grow`, and the new bytes lie in the new block.
                unsafe {
                    let block = self.grow(ptr, old, new)?;
                    let added = block.cast::<u8>().add(old.size());
                    added.write_bytes(0, new.size() - old.size());
                    Ok(block)
                }
            }

            #[inline]
            unsafe fn shrink(
                &self,
                ptr: NonNull<u8>,
                old: Layout,
                new: Layout,
            ) -> Result<NonNull<[u8]>, $api::alloc::AllocError> {
                // SAFETY: our `grow` accepts any size.
                unsafe { self.grow(ptr, old, new) }
            }
        }
    };
    ($api:ident) => {
        allocator!($api, [L: Lock, S: Source, const PAGE: usize] Heap<'_, L, S, PAGE>, |heap| heap);
        allocator!(
            $api,
            [const N: usize, L: Lock, const PAGE: usize, const PARKING: usize]
            &'static StaticHeap<N, L, PAGE, PARKING>,
            |heap| *heap
        );
    };
}

#[cfg(feature = "allocator-api2")]
allocator!(allocator_api2);
#[cfg(feature = "allocator-api2-04")]
allocator!(allocator_api2_04);

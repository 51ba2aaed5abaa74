//! [`SharedHeap`]: any of the heaps that work through `&self`, whatever its type.

use core::alloc::GlobalAlloc;
use core::ptr::NonNull;

use super::{Heap, StaticHeap};
use crate::Error;
use crate::lock::Lock;
use crate::pager::Calls;
use crate::source::Source;

/// What a [`Tiered`](crate::Tiered) and the functions of [`c`](crate::c) accept: a [`Heap`], a
/// [`StaticHeap`], a `Tiered`, or an [`AssumeSingleThreaded`](crate::AssumeSingleThreaded) around
/// one. No other type can implement it.
pub trait SharedHeap: GlobalAlloc + ByAddress {}

impl<H: GlobalAlloc + ByAddress> SharedHeap for H {}

/// The calls of someone who keeps no layouts.
///
/// Its types' `GlobalAlloc` methods accept any layout that [fits](crate::Pager::free) a block.
pub trait ByAddress {
    /// Whether `block`, which is live in some heap, is this one's.
    #[doc(hidden)]
    fn holds(&self, block: NonNull<u8>) -> bool;

    /// Allocates a block that is likely to be freed by its address. `align` is a power of two.
    #[doc(hidden)]
    fn alloc_by_address(&self, size: usize, align: usize) -> Option<NonNull<u8>>;

    /// [`Heap::usable_size`].
    #[doc(hidden)]
    fn size_by_address(&self, block: NonNull<u8>) -> Result<usize, Error>;

    /// [`Heap::free_ptr`].
    ///
    /// # Safety
    ///
    /// As for that method.
    #[doc(hidden)]
    unsafe fn free_by_address(&self, block: NonNull<u8>) -> Result<(), Error>;

    /// Those three of the [`Stats`](crate::Stats), or zeros if the heap is reentered.
    #[doc(hidden)]
    fn capacity_used_peak(&self) -> [usize; 3];

    /// [`Heap::trim`], or 0 if the heap is reentered or has no source.
    #[doc(hidden)]
    fn trim_for_c(&self) -> usize {
        0
    }
}

impl<L: Lock, S: Source, const PAGE: usize> ByAddress for Heap<'_, L, S, PAGE> {
    fn holds(&self, block: NonNull<u8>) -> bool {
        self.is_mapped(block)
    }

    #[inline(always)]
    fn alloc_by_address(&self, size: usize, align: usize) -> Option<NonNull<u8>> {
        self.take_by_address(size, align)
    }

    fn size_by_address(&self, block: NonNull<u8>) -> Result<usize, Error> {
        self.size_at(block)
    }

    #[inline(always)]
    unsafe fn free_by_address(&self, block: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.give_back_checked(block) }
    }

    fn capacity_used_peak(&self) -> [usize; 3] {
        self.step(|pager| pager.arena().capacity_used_peak())
            .unwrap_or_default()
    }

    fn trim_for_c(&self) -> usize {
        match S::GROWS {
            true => self.release_empty_banks().unwrap_or(0),
            false => 0,
        }
    }
}

impl<const N: usize, L: Lock, const PAGE: usize, const PARKING: usize> ByAddress
    for StaticHeap<N, L, PAGE, PARKING>
{
    fn holds(&self, block: NonNull<u8>) -> bool {
        self.is_mapped(block)
    }

    #[inline(always)]
    fn alloc_by_address(&self, size: usize, align: usize) -> Option<NonNull<u8>> {
        self.take_by_address(size, align)
    }

    fn size_by_address(&self, block: NonNull<u8>) -> Result<usize, Error> {
        self.size_at(block)
    }

    #[inline(always)]
    unsafe fn free_by_address(&self, block: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.give_back_checked(block) }
    }

    fn capacity_used_peak(&self) -> [usize; 3] {
        self.step(|pager| pager.arena().capacity_used_peak())
            .unwrap_or_default()
    }
}

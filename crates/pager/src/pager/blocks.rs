//! Allocating, resizing and freeing the blocks of a [`Pager`].

use core::alloc::Layout;
use core::ptr::NonNull;

use super::{Calls, Pager, finish};
use crate::Error;
use crate::arena::{Arena, Walk};
use crate::source::Source;

impl<const PAGE: usize, S: Source> Pager<'_, PAGE, S> {
    /// Allocates an uninitialised block of whole pages; one page if the size is 0.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] if no free space fits and the source does not help.
    ///
    /// # Time complexity
    ///
    /// A pop if a block of this size is parked, and otherwise a constant number of operations on
    /// the lists and the map. The [crate's front page](crate#costs) has the worst case.
    #[inline]
    pub fn alloc(&mut self, layout: Layout) -> Result<NonNull<u8>, Error> {
        let block = match layout.size() {
            0 => self.alloc_for_nothing(layout),
            _ => self.calls().take(layout),
        };
        block.ok_or(Error::OutOfMemory)
    }

    /// Finds a page for a `layout` of no bytes. The source hears of the request as it was made.
    #[cold]
    fn alloc_for_nothing(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let (arena, mut walk) = (self.arena(), Walk::default());
        let byte = Layout::from_size_align(1, layout.align()).ok();
        byte.and_then(|byte| {
            arena
                .alloc(byte)
                .or_else(|| finish(|| arena.search(byte, &mut walk)))
        })
        .or_else(|| self.alloc_from_source(layout))
    }

    /// Like [`alloc`](Self::alloc), with the whole [usable size](Self::usable_size) set to zero.
    ///
    /// # Errors
    ///
    /// As for `alloc`.
    ///
    /// # Time complexity
    ///
    /// An `alloc`, and the zeroing.
    #[inline]
    pub fn alloc_zeroed(&mut self, layout: Layout) -> Result<NonNull<u8>, Error> {
        let block = self.alloc(layout)?;
        // SAFETY: the block is new and has this size.
        unsafe { block.write_bytes(0, Arena::<PAGE>::size_for(layout)) };
        Ok(block)
    }

    /// Frees a block, trusting `layout`. [`free_ptr`](Self::free_ptr) is the checked form.
    ///
    /// # Safety
    ///
    /// `ptr` is a live block of this heap and is not used again. `layout` *fits* it: its size lies
    /// between the size last asked for and the usable size.
    ///
    /// # Time complexity
    ///
    /// A push if the block can be parked, and otherwise a merge. If blocks of other sizes have used
    /// up the parking, one of them is merged as well.
    #[inline]
    pub unsafe fn free(&mut self, ptr: NonNull<u8>, layout: Layout) {
        // SAFETY: the contracts are the same.
        unsafe { self.calls().give_back(ptr, layout.size().max(1)) }
    }

    /// Gives a block the size `new_size`, keeping its alignment and as many bytes as both sizes
    /// have. It shrinks in place. It grows in place if the pages after it are free, and otherwise
    /// moves, if need be into the free pages before it. A parked neighbour counts as free when space
    /// is short, and may before that; [`realloc_in_place`](Self::realloc_in_place) always finds it.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] or [`Error::TooLarge`]. The block is then unchanged and still live.
    ///
    /// # Safety
    ///
    /// `ptr` is a live block of this heap, and `layout` [fits](Self::free) it. After success, only
    /// the returned pointer is used.
    ///
    /// # Time complexity
    ///
    /// In place, like an `alloc` or `free` of the difference. Otherwise both, and the copy.
    #[inline]
    pub unsafe fn realloc(
        &mut self,
        ptr: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, Error> {
        let new =
            Layout::from_size_align(new_size.max(1), layout.align()).or(Err(Error::TooLarge))?;
        // SAFETY: the contracts are the same.
        unsafe {
            match layout.size() {
                0 => self.realloc_ptr(ptr, new),
                size => self
                    .calls()
                    .relayout(ptr, size, new)
                    .ok_or(Error::OutOfMemory),
            }
        }
    }

    /// Like [`realloc`](Self::realloc), but the block never moves. Shrinking cannot fail.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] if too few pages after the block are free, which is not counted as
    /// a failure of the heap, or [`Error::TooLarge`].
    ///
    /// # Safety
    ///
    /// As for `realloc`.
    ///
    /// # Time complexity
    ///
    /// Like an `alloc` or `free` of the difference. Before it fails, it merges the parked blocks.
    pub unsafe fn realloc_in_place(
        &mut self,
        ptr: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.calls().resize_in_place(ptr, layout, new_size) }
    }

    /// The size of the live block at `ptr`, read from the map: its request, rounded up to pages.
    /// Any pointer may be passed; it is never read through.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] for a freed block, a pointer into a block, or a foreign pointer.
    ///
    /// # Time complexity
    ///
    /// Reads two words of the map at most. Blocks of the same size that [`free`](Self::free) has
    /// parked are first marked there or merged, which happens to each only once.
    pub fn usable_size(&self, ptr: NonNull<u8>) -> Result<usize, Error> {
        let size = finish(|| self.arena.borrow_mut().check_live(ptr.addr().get()));
        size.ok_or(Error::NotAllocated)
    }

    /// Frees a block by its pointer alone, after the checks of [`usable_size`](Self::usable_size).
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`], and nothing is freed.
    ///
    /// # Safety
    ///
    /// If a live block starts at `ptr`, it is not used again. That includes a newer block that
    /// was given the address of a freed one, which no check can tell from it.
    pub unsafe fn free_ptr(&mut self, ptr: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.calls().give_back_checked(ptr) }
    }

    /// Reallocates a block by its pointer alone, after the checks of
    /// [`usable_size`](Self::usable_size). The map does not record alignment, so `new` names it.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] or [`Error::OutOfMemory`], and nothing is changed.
    ///
    /// # Safety
    ///
    /// If a live block starts at `ptr` and the call succeeds, only the returned pointer is used.
    pub unsafe fn realloc_ptr(
        &mut self,
        ptr: NonNull<u8>,
        new: Layout,
    ) -> Result<NonNull<u8>, Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.calls().relayout_checked(ptr, new) }
    }
}

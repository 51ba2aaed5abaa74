//! How banks join a [`Pager`] and leave it.

use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use super::{Calls, Pager};
use crate::Error;
use crate::repr::bank::{Bank, Owner};
use crate::repr::exposed;
use crate::source::Source;

impl<'a, const PAGE: usize, S: Source> Pager<'a, PAGE, S> {
    /// Adds `buffer` as one more bank. A block never spans two banks, even if they touch.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`] if there is no room for one page, or [`Error::Overlap`] if the buffer
    /// is a block of this heap.
    ///
    /// # Time complexity
    ///
    /// Clears the bank's map, and touches a few words of its pages.
    pub fn add_bank(&mut self, buffer: &'a mut [MaybeUninit<u8>]) -> Result<(), Error> {
        let len = buffer.len();
        // SAFETY: the buffer is borrowed exclusively for `'a`.
        unsafe { self.add_region(buffer.as_mut_ptr().cast(), len) }
    }

    /// Adds the `len` bytes at `start` as one more bank, such as the RAM between two linker
    /// symbols. The region may end at the top of the address space.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`] if `start` is null or there is no room for one page, or
    /// [`Error::Overlap`] if the region shares a byte with a bank of this heap.
    ///
    /// # Safety
    ///
    /// The region is valid for reads and writes, and nothing else uses it during `'a`.
    #[inline]
    pub unsafe fn add_region(&mut self, start: *mut u8, len: usize) -> Result<(), Error> {
        let start = NonNull::new(start).ok_or(Error::TooSmall)?;
        let len = len.min(!start.addr().get()).min(isize::MAX as usize);
        let buffer = NonNull::slice_from_raw_parts(start, len);
        // SAFETY: the caller gives us the region.
        unsafe { self.adopt(buffer, Owner::Caller) }
    }

    /// The one way in for a bank.
    ///
    /// # Safety
    ///
    /// As for `Arena::add_bank`.
    #[inline(always)]
    pub(super) unsafe fn adopt(
        &mut self,
        buffer: NonNull<[u8]>,
        owner: Owner,
    ) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.arena.get_mut().add_bank(buffer, owner, self.is_shared) }
    }

    /// The one way back to the source for a bank. The source may write to all of it, and a `Box`
    /// that was freed there may still be protected, so a shared heap passes an [`exposed`] pointer.
    ///
    /// # Safety
    ///
    /// The buffer came from the source, and the arena has forgotten it.
    pub(super) unsafe fn release(&mut self, mut buffer: NonNull<[u8]>) {
        if self.is_shared {
            buffer = NonNull::slice_from_raw_parts(exposed(buffer.cast()), buffer.len());
        }
        // SAFETY: the contracts are the same.
        unsafe { self.source.release(buffer) }
    }

    /// Gives each bank that came from the source and holds no block back to the source.
    /// Returns the bytes given back.
    ///
    /// # Time complexity
    ///
    /// Merges the parked blocks, then reads each bank's header once per bank given back.
    pub fn trim(&mut self) -> usize {
        self.calls().release_empty_banks().unwrap_or(0)
    }

    /// Ends the heap and all its blocks. The source gets its banks back, and the caller the
    /// buffers that were added, in the order in which they were added.
    ///
    /// ```
    /// let mut buffer = [core::mem::MaybeUninit::uninit(); 512];
    /// let heap = pager::Pager::<16>::fixed(&mut buffer)?;
    /// assert_eq!(heap.shutdown().next().map(|buffer| buffer.len()), Some(512));
    /// # Ok::<(), pager::Error>(())
    /// ```
    pub fn shutdown(mut self) -> Buffers<'a, PAGE> {
        self.dismantle()
    }

    fn dismantle(&mut self) -> Buffers<'a, PAGE> {
        let mut rest = self.arena.get_mut().take_banks();
        let mut lent = None;
        while let Some(bank) = rest {
            rest = bank.older();
            if bank.owner() != Owner::Caller {
                // SAFETY: the buffer came from the source, and this was the last handle to it.
                unsafe { self.release(bank.buffer()) };
            } else {
                bank.set_older(lent.replace(bank));
            }
        }
        Buffers {
            next: lent,
            buffers: PhantomData,
        }
    }
}

impl<const PAGE: usize, S: Source> Drop for Pager<'_, PAGE, S> {
    fn drop(&mut self) {
        if self.acquired != 0 {
            self.dismantle();
        }
    }
}

/// The buffers that a heap had borrowed. Made by [`Pager::shutdown`].
pub struct Buffers<'a, const PAGE: usize = 16> {
    next: Option<Bank<PAGE>>,
    buffers: PhantomData<&'a mut [MaybeUninit<u8>]>,
}

impl<'a, const PAGE: usize> Iterator for Buffers<'a, PAGE> {
    type Item = &'a mut [MaybeUninit<u8>];

    fn next(&mut self) -> Option<Self::Item> {
        let bank = self.next?;
        self.next = bank.older();
        let buffer = bank.buffer();
        // SAFETY: the buffer was lent for `'a`, and its header has been read for the last time.
        Some(unsafe { core::slice::from_raw_parts_mut(buffer.as_ptr().cast(), buffer.len()) })
    }
}

impl<const PAGE: usize> FusedIterator for Buffers<'_, PAGE> {}

impl<const PAGE: usize> fmt::Debug for Buffers<'_, PAGE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Buffers").finish_non_exhaustive()
    }
}

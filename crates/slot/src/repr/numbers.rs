//! A growable array of `u32` that lives on a pool's allocator without owning it.

use core::alloc::Layout;
use core::mem;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use crate::Error;

/// The least that an array grows by, once it has any room.
const MIN_STEP: usize = 7;

/// The methods that take an allocator are unsafe for one shared reason: it must be the same one
/// each time. Dropping the array without [`free`](Self::free) leaks it.
#[derive(Debug)]
pub(crate) struct Numbers {
    first: NonNull<u32>,
    len: usize,
    room: usize,
}

// SAFETY: it owns its integers, as a `Vec` does.
unsafe impl Send for Numbers {}
// SAFETY: a shared array only lends them.
unsafe impl Sync for Numbers {}

impl Numbers {
    pub(crate) const EMPTY: Self = Self {
        first: NonNull::dangling(),
        len: 0,
        room: 0,
    };

    pub(crate) fn bytes(&self) -> usize {
        self.room * size_of::<u32>()
    }

    fn layout(room: usize) -> Result<Layout, Error> {
        Layout::array::<u32>(room).map_err(|_| Error::TooLarge)
    }

    /// Makes room for `len` numbers in all.
    ///
    /// # Safety
    ///
    /// See [`Numbers`].
    pub(crate) unsafe fn reserve(
        &mut self,
        len: usize,
        alloc: &impl Allocator,
    ) -> Result<(), Error> {
        if len <= self.room {
            return Ok(());
        }
        // Spare room counts against every value of a pool, so there is little of it.
        let step = if self.room == 0 {
            0
        } else {
            MIN_STEP.max(self.room / 4)
        };
        let room = len.max(self.room + step);
        // If `grow` unwound, there would be no telling whether the old block is still there.
        let block = alloc.allocate(Self::layout(room)?);
        let first = block.map_err(|_| Error::OutOfMemory)?.cast();
        let len = self.len;
        let mut old = mem::replace(self, Self { first, len, room });
        // SAFETY: the new block is another and a larger one. The old one came from `alloc`.
        unsafe {
            first.copy_from_nonoverlapping(old.first, len);
            old.free(alloc);
        }
        Ok(())
    }

    /// # Safety
    ///
    /// See [`Numbers`].
    #[inline]
    pub(crate) unsafe fn push(&mut self, number: u32, alloc: &impl Allocator) -> Result<(), Error> {
        // SAFETY: the caller's promise, and then there is room for one more.
        unsafe {
            if self.len == self.room {
                self.reserve(self.len + 1, alloc)?;
            }
            self.first.add(self.len).write(number);
        }
        self.len += 1;
        Ok(())
    }

    /// Adds `number` `count` times, or as often as there is room for.
    pub(crate) fn extend(&mut self, count: usize, number: u32) {
        let count = count.min(self.room - self.len);
        for at in self.len..self.len + count {
            // SAFETY: there is room for it.
            unsafe { self.first.add(at).write(number) };
        }
        self.len += count;
    }

    #[cfg(feature = "serde")]
    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    /// Empties the array and gives its memory back.
    ///
    /// # Safety
    ///
    /// See [`Numbers`].
    pub(crate) unsafe fn free(&mut self, alloc: &impl Allocator) {
        let Self { first, room, .. } = mem::replace(self, Self::EMPTY);
        if room > 0
            && let Ok(layout) = Self::layout(room)
        {
            // SAFETY: the block came from `alloc` with this layout, and nothing points to it now.
            unsafe { alloc.deallocate(first.cast(), layout) };
        }
    }
}

impl Deref for Numbers {
    type Target = [u32];

    #[inline]
    fn deref(&self) -> &[u32] {
        // SAFETY: the first `len` numbers are initialised, and borrowed with `self`.
        unsafe { NonNull::slice_from_raw_parts(self.first, self.len).as_ref() }
    }
}

impl DerefMut for Numbers {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u32] {
        // SAFETY: the first `len` numbers are initialised, and borrowed exclusively with `self`.
        unsafe { NonNull::slice_from_raw_parts(self.first, self.len).as_mut() }
    }
}

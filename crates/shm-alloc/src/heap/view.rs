//! Blocks as plain slices, for callers who know that nobody else is using them.

use core::ptr::NonNull;

use bytemuck::Pod;

use super::Heap;
use super::copy::check_range;
use crate::{Error, Offset, SliceOffset};

impl Heap<'_> {
    /// Returns the whole of the live block at `offset`, to read in place.
    ///
    /// ```
    /// # use shm_alloc::{Config, Heap, Region};
    /// # let region = Region::<4096>::new();
    /// # let heap = Heap::create(&region, Config::new(8192))?;
    /// let row = heap.alloc(1024)?;
    /// // SAFETY: the block is new, and nobody else has its offset.
    /// unsafe { heap.bytes_mut(row) }?.fill(7);
    /// // SAFETY: as above, and the mutable view has ended.
    /// assert_eq!(unsafe { heap.bytes(row) }?, [7; 1024]);
    /// # Ok::<(), shm_alloc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] if no live block starts there.
    ///
    /// # Safety
    ///
    /// All four views have one rule, which is Rust's own applied to every process: **while a view is
    /// in use, nobody else writes, frees or reclaims its block; and if it is mutable, nobody else
    /// reads it either.** The heap's copying methods and other views count as somebody else.
    ///
    /// Handing the offset over through a root, a socket, or an atomic with release and acquire
    /// ordering ends one process's turn and begins the next one's. A `Hold` rules out the freeing and
    /// the reclaiming, and leaves only the writing to agree on.
    ///
    /// Whatever can free another's block is `unsafe`: `free`, `Owned::from_offset` and
    /// `Owner::adopt`. `reclaim` is safe, because a block is under an owner only by its user's
    /// choice. The caller must also know that nobody resets the heap with [`create`](Self::create)
    /// or stores to its region directly.
    pub unsafe fn bytes(&self, offset: Offset) -> Result<&[u8], Error> {
        // SAFETY: the caller keeps the same rule.
        unsafe { self.slice(SliceOffset::new(offset, self.usable_size(offset)?)) }
    }

    /// Returns the whole of the live block at `offset`, to write in place.
    ///
    /// # Errors
    ///
    /// As for [`bytes`](Self::bytes).
    ///
    /// # Safety
    ///
    /// The rule of [`bytes`](Self::bytes).
    #[expect(clippy::mut_from_ref, reason = "the rule makes it exclusive")]
    pub unsafe fn bytes_mut(&self, offset: Offset) -> Result<&mut [u8], Error> {
        // SAFETY: the caller keeps the same rule.
        unsafe { self.slice_mut(SliceOffset::new(offset, self.usable_size(offset)?)) }
    }

    /// Returns the values of `slice`, to read in place.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`], [`Error::OutOfBounds`] if they pass the end of the block, or
    /// [`Error::Misaligned`] if it is not aligned for them.
    ///
    /// # Safety
    ///
    /// The rule of [`bytes`](Self::bytes).
    pub unsafe fn slice<T: Pod>(&self, slice: SliceOffset<T>) -> Result<&[T], Error> {
        // SAFETY: the values are aligned and in the region, any bytes are valid for them, and the
        // caller rules out writes.
        Ok(unsafe { self.locate(slice)?.as_ref() })
    }

    /// Returns the values of `slice`, to write in place.
    ///
    /// # Errors
    ///
    /// As for [`slice`](Self::slice).
    ///
    /// # Safety
    ///
    /// The rule of [`bytes`](Self::bytes).
    #[expect(clippy::mut_from_ref, reason = "the rule makes it exclusive")]
    pub unsafe fn slice_mut<T: Pod>(&self, slice: SliceOffset<T>) -> Result<&mut [T], Error> {
        // SAFETY: as in `slice`. Atomics may be written through a shared borrow, a `Pod` leaves no
        // byte uninitialized, and the caller rules out every other access.
        Ok(unsafe { self.locate(slice)?.as_mut() })
    }

    /// The address of `slice`, if it is aligned and within a live block.
    fn locate<T>(&self, slice: SliceOffset<T>) -> Result<NonNull<[T]>, Error> {
        let block = self.atomics(slice.into())?;
        let len = slice.len().checked_mul(size_of::<T>());
        check_range(0, len.ok_or(Error::OutOfBounds)?, size_of_val(block))?;
        let start = NonNull::from(block).cast::<T>();
        if !start.is_aligned() {
            return Err(Error::Misaligned {
                required: align_of::<T>(),
            });
        }
        Ok(NonNull::slice_from_raw_parts(start, slice.len()))
    }
}

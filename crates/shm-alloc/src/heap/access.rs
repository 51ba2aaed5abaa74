//! Safe access to the bytes of blocks.
//!
//! Another process may write any byte at any time, so there are no safe references to plain data,
//! only copies. Every copy acts as aligned 32-bit atomic accesses: a race can mix old and new
//! bytes, and nothing worse. Accesses of one width matter, because a race between atomics of
//! different widths is undefined too.

use core::sync::atomic::AtomicU32;

use bytemuck::Pod;

use super::Heap;
use super::copy::{self, check_range};
use crate::{Error, Offset, SliceOffset, TypedOffset};

impl Heap<'_> {
    /// Returns the live block at `offset` as atomics, for counters, flags and queues.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] if no live block starts there.
    #[inline(always)]
    pub fn atomics(&self, offset: Offset) -> Result<&[AtomicU32], Error> {
        let size = self.usable_size(offset)?;
        Ok(&self.cells[offset.get() as usize / 4..][..size / 4])
    }

    /// Fills `buffer` from the block at `offset`, starting `at` bytes into it.
    ///
    /// A copy orders nothing by itself. It sees what was written before the offset was handed over
    /// through a root, a pipe, or an atomic with release and acquire ordering.
    ///
    /// It costs a look at the tree and, from 64 bytes up, the C library's `memcpy`. Without an
    /// operating system it is a loop of 32-bit words.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`], or [`Error::OutOfBounds`] past the end of the block.
    pub fn read(&self, offset: Offset, at: usize, buffer: &mut [u8]) -> Result<(), Error> {
        copy::load(self.atomics(offset)?, at, buffer)
    }

    /// Copies `bytes` to the block at `offset`, starting `at` bytes into it.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`], or [`Error::OutOfBounds`] past the end of the block.
    pub fn write(&self, offset: Offset, at: usize, bytes: &[u8]) -> Result<(), Error> {
        copy::store(self.atomics(offset)?, at, bytes)
    }

    pub(crate) fn zero(&self, offset: Offset) -> Result<(), Error> {
        self.atomics(offset).map(copy::zero)
    }

    /// Returns a copy of the value at `offset`.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn load<T: Pod>(&self, offset: TypedOffset<T>) -> Result<T, Error> {
        let mut value = T::zeroed();
        self.read(offset.into(), 0, bytemuck::bytes_of_mut(&mut value))?;
        Ok(value)
    }

    /// Overwrites the value at `offset`.
    ///
    /// # Errors
    ///
    /// As for [`write`](Self::write).
    pub fn store<T: Pod>(&self, offset: TypedOffset<T>, value: &T) -> Result<(), Error> {
        self.write(offset.into(), 0, bytemuck::bytes_of(value))
    }

    /// Fills `buffer` with the values of `slice` from index `first` on.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`], or [`Error::OutOfBounds`] past the end of the slice or its block.
    pub fn load_slice<T: Pod>(
        &self,
        slice: SliceOffset<T>,
        first: usize,
        buffer: &mut [T],
    ) -> Result<(), Error> {
        let at = byte_position(slice, first, buffer.len())?;
        self.read(slice.into(), at, bytemuck::cast_slice_mut(buffer))
    }

    /// Overwrites the values of `slice` from index `first` on.
    ///
    /// # Errors
    ///
    /// As for [`load_slice`](Self::load_slice).
    pub fn store_slice<T: Pod>(
        &self,
        slice: SliceOffset<T>,
        first: usize,
        values: &[T],
    ) -> Result<(), Error> {
        let at = byte_position(slice, first, values.len())?;
        self.write(slice.into(), at, bytemuck::cast_slice(values))
    }

    /// Returns a copy of all the values of `slice`.
    ///
    /// # Errors
    ///
    /// As for [`load_slice`](Self::load_slice). The length is checked before anything is allocated.
    #[cfg(feature = "alloc")]
    pub fn to_vec<T: Pod>(&self, slice: SliceOffset<T>) -> Result<alloc::vec::Vec<T>, Error> {
        const {
            assert!(
                size_of::<T>() != 0,
                "no block bounds a number of zero-sized values"
            )
        };
        let end = byte_position(slice, slice.len(), 0)?;
        check_range(0, end, self.usable_size(slice.into())?)?;
        let mut values = alloc::vec![T::zeroed(); slice.len()];
        self.load_slice(slice, 0, &mut values)?;
        Ok(values)
    }
}

/// Where `count` values from index `first` start in the block of `slice`.
fn byte_position<T>(slice: SliceOffset<T>, first: usize, count: usize) -> Result<usize, Error> {
    check_range(first, count, slice.len())?;
    first.checked_mul(size_of::<T>()).ok_or(Error::OutOfBounds)
}

//! A segment for a process that only looks.

use core::ptr::NonNull;
#[cfg(unix)]
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::string::String;
use std::vec::Vec;

use bytemuck::Pod;

use super::Segment;
use crate::sys::Access;
use crate::{Blocks, Error, Offset, SliceOffset, Stats, TypedOffset};

/// A [`Segment`] that is mapped for reading only, and needs no permission to write.
///
/// It has the methods that change nothing. It cannot free, own or hold a block, so the writer must keep
/// each one until it hears that the reader is done.
///
/// ```
/// use shm_alloc::{Config, ReadOnlySegment, Segment, TypedOffset};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = &dir.path().join("sensor");
/// let writer = Segment::create(path, Config::new(1 << 20))?;
/// writer.publish("celsius", writer.alloc_value(&21.5_f32)?.into_offset().into())?;
///
/// let reader = ReadOnlySegment::open(path)?;
/// let celsius = TypedOffset::<f32>::new(reader.find("celsius").unwrap());
/// assert_eq!(reader.load(celsius)?, 21.5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
// Rust allows only relaxed loads on read-only memory. Whatever is forwarded must keep to those.
#[derive(Debug)]
pub struct ReadOnlySegment(Segment);

impl ReadOnlySegment {
    /// Opens the segment at `path`.
    ///
    /// # Errors
    ///
    /// As for [`Segment::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Segment::open_with(path.as_ref(), Access::ReadOnly, None).map(Self)
    }

    /// Opens the segment that `descriptor` can read.
    ///
    /// # Errors
    ///
    /// As for [`Segment::from_fd`].
    #[cfg(unix)]
    pub fn from_fd(descriptor: OwnedFd) -> Result<Self, Error> {
        Segment::from_file(descriptor.into(), Access::ReadOnly).map(Self)
    }

    /// Returns whether the path still names this segment.
    ///
    /// # Errors
    ///
    /// See [`Segment::is_at_path`].
    pub fn is_at_path(&self) -> Result<bool, Error> {
        self.0.is_at_path()
    }

    /// Returns the offset that is published under `name`.
    pub fn find(&self, name: &str) -> Option<Offset> {
        self.0.find(name)
    }

    /// Returns every published name and its offset. See [`Heap::names`](crate::Heap::names).
    pub fn names(&self) -> Vec<(String, Offset)> {
        self.0.names()
    }

    /// Returns the real size of the live block at `offset`.
    ///
    /// # Errors
    ///
    /// See [`Heap::usable_size`](crate::Heap::usable_size).
    pub fn usable_size(&self, offset: Offset) -> Result<usize, Error> {
        self.0.usable_size(offset)
    }

    /// Fills `buffer` from the block at `offset`, starting `at` bytes into it.
    ///
    /// # Errors
    ///
    /// See [`Heap::read`](crate::Heap::read).
    pub fn read(&self, offset: Offset, at: usize, buffer: &mut [u8]) -> Result<(), Error> {
        self.0.read(offset, at, buffer)
    }

    /// Returns a copy of the value at `offset`.
    ///
    /// A `u32` is one relaxed atomic load. Follow it with an acquire fence to wait on a flag.
    ///
    /// # Errors
    ///
    /// See [`Heap::load`](crate::Heap::load).
    pub fn load<T: Pod>(&self, offset: TypedOffset<T>) -> Result<T, Error> {
        self.0.load(offset)
    }

    /// Fills `buffer` with the values of `slice` from index `first` on.
    ///
    /// # Errors
    ///
    /// See [`Heap::load_slice`](crate::Heap::load_slice).
    pub fn load_slice<T: Pod>(
        &self,
        slice: SliceOffset<T>,
        first: usize,
        buffer: &mut [T],
    ) -> Result<(), Error> {
        self.0.load_slice(slice, first, buffer)
    }

    /// Returns a copy of all the values of `slice`.
    ///
    /// # Errors
    ///
    /// See [`Heap::to_vec`](crate::Heap::to_vec).
    pub fn to_vec<T: Pod>(&self, slice: SliceOffset<T>) -> Result<Vec<T>, Error> {
        self.0.to_vec(slice)
    }

    /// Returns the whole of the live block at `offset`, to read in place.
    ///
    /// # Errors
    ///
    /// See [`Heap::bytes`](crate::Heap::bytes).
    ///
    /// # Safety
    ///
    /// The rule of [`Heap::bytes`](crate::Heap::bytes).
    pub unsafe fn bytes(&self, offset: Offset) -> Result<&[u8], Error> {
        // SAFETY: the caller keeps the same rule.
        unsafe { self.0.bytes(offset) }
    }

    /// Returns the values of `slice`, to read in place.
    ///
    /// # Errors
    ///
    /// See [`Heap::slice`](crate::Heap::slice).
    ///
    /// # Safety
    ///
    /// The rule of [`Heap::bytes`](crate::Heap::bytes).
    pub unsafe fn slice<T: Pod>(&self, slice: SliceOffset<T>) -> Result<&[T], Error> {
        // SAFETY: the caller keeps the same rule.
        unsafe { self.0.slice(slice) }
    }

    /// Returns the address of `offset`, for reading only. See [`Heap::ptr`](crate::Heap::ptr).
    pub fn ptr(&self, offset: Offset) -> Option<NonNull<u8>> {
        self.0.ptr(offset)
    }

    /// Iterates over the live blocks. See [`Heap::blocks`](crate::Heap::blocks).
    pub fn blocks(&self) -> Blocks<'_> {
        self.0.blocks()
    }

    /// Measures the heap. See [`Heap::stats`](crate::Heap::stats).
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    /// Checks the metadata.
    ///
    /// # Errors
    ///
    /// See [`Heap::validate`](crate::Heap::validate).
    pub fn validate(&self) -> Result<(), Error> {
        self.0.validate()
    }
}

#[cfg(unix)]
impl AsFd for ReadOnlySegment {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

//! The unused part of a buffer, given out from one end.
//!
//! A region has the only access to its bytes, and a byte that it gives out leaves it.

use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use crate::cursor::Cursor;
use crate::sealed::Sealed;
use crate::{Error, Shape};

/// The end of its buffer from which a [`Region`] places objects.
pub trait Direction: Sealed {
    #[doc(hidden)]
    const FORWARD: bool;
}

/// From the buffer's start toward its end.
#[derive(Debug)]
pub enum Forward {}

/// From the buffer's end toward its start.
#[derive(Debug)]
pub enum Backward {}

impl Sealed for Forward {}
impl Direction for Forward {
    const FORWARD: bool = true;
}

impl Sealed for Backward {}
impl Direction for Backward {
    const FORWARD: bool = false;
}

/// A buffer in which objects are placed one after another, in one direction.
///
/// ```
/// use blayout::{Array, Region, Value};
/// use core::mem::MaybeUninit;
///
/// let mut buffer = [MaybeUninit::uninit(); 64];
/// let mut region = Region::forward(&mut buffer);
/// let len = region.place(Value::<usize>::new())?.write(3);
/// let bytes = region.place(Array::<u8>::new(*len))?.write_copy_of_slice(b"abc");
/// assert_eq!(bytes, b"abc");
/// # Ok::<(), blayout::Error>(())
/// ```
///
/// The direction is part of the type, and the region borrows its buffer, so the two directions
/// cannot be mixed:
///
/// ```compile_fail,E0499
/// # use blayout::{Region, Value};
/// let mut buffer = [core::mem::MaybeUninit::uninit(); 64];
/// let first = Region::forward(&mut buffer).place(Value::<u8>::new());
/// let last = Region::backward(&mut buffer).place(Value::<u8>::new());
/// drop((first, last));
/// ```
#[derive(Debug)]
pub struct Region<'a, D: Direction = Forward> {
    rest: NonNull<[MaybeUninit<u8>]>,
    marker: PhantomData<(&'a mut [MaybeUninit<u8>], D)>,
}

// SAFETY: a region stands for a `&mut [MaybeUninit<u8>]`, which is `Send`.
unsafe impl<D: Direction> Send for Region<'_, D> {}
// SAFETY: a shared region gives no access to its bytes.
unsafe impl<D: Direction> Sync for Region<'_, D> {}

impl<'a> Region<'a, Forward> {
    /// Places objects from the start of `buffer`.
    #[inline]
    pub const fn forward(buffer: &'a mut [MaybeUninit<u8>]) -> Self {
        Self::new(buffer)
    }
}

impl<'a> Region<'a, Backward> {
    /// Places objects from the end of `buffer`: each call's below the last call's.
    ///
    /// If [`size_for`](crate::size_for) sized the buffer, place its requests last to first.
    #[inline]
    pub const fn backward(buffer: &'a mut [MaybeUninit<u8>]) -> Self {
        Self::new(buffer)
    }
}

impl<'a, D: Direction> Region<'a, D> {
    const fn new(buffer: &'a mut [MaybeUninit<u8>]) -> Self {
        Self {
            rest: NonNull::from_mut(buffer),
            marker: PhantomData,
        }
    }

    /// The bytes that are left.
    #[inline]
    pub const fn remaining(&self) -> usize {
        self.rest.len()
    }

    /// Places the parts of `shape`. In either direction they lie in the shape's order.
    ///
    /// # Errors
    /// [`Error::TooSmall`] if they do not fit. The region is then as it was.
    #[inline]
    pub fn place<S: Shape + 'a>(&mut self, shape: S) -> Result<S::Uninit<'a>, Error> {
        self.all_or_nothing(shape.strictest_align(), |cursor| shape.carve(cursor))
    }

    /// Runs `placements`, which must keep nothing that it took when it fails, on a cursor for
    /// parts aligned to at most `align`.
    #[inline]
    pub(crate) fn all_or_nothing<T>(
        &mut self,
        align: usize,
        placements: impl FnOnce(&mut Cursor<'a, D>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // SAFETY: the bytes are the region's for `'a`, and those that stay taken leave it below.
        let mut cursor = Cursor::new(unsafe { self.rest.as_mut() }, align);
        let parts = placements(&mut cursor)?;
        let skipped = if D::FORWARD { cursor.taken() } else { 0 };
        // SAFETY: a cursor takes no more than its buffer has.
        let start = unsafe { self.rest.cast().add(skipped) };
        self.rest = NonNull::slice_from_raw_parts(start, self.rest.len() - cursor.taken());
        Ok(parts)
    }
}

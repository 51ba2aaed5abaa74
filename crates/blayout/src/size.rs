//! The least size that holds a sequence of objects wherever the block lies.
//!
//! Only the block's alignment is known, not its address. An object aligned no more strictly than
//! that has a known padding. A stricter one is given its worst padding, and from there on its own
//! alignment is the known one. Each such worst case depends on different bits of the address, so
//! one address suffers them all and the sum is exact.
//!
//! Backward placement, last object first, needs the same size: either direction fits whenever any
//! arrangement in this order does.

use crate::error::const_try;
use crate::request::{MAX_SIZE, padding, round_up};
use crate::{Error, Request};

/// The alignment of a block from C's `malloc`: two machine words, so 16 on a 64-bit target.
///
/// A Rust allocator promises only the alignment that it is asked for, so ask it for this one.
pub const DEFAULT_ALIGN: usize = 2 * align_of::<usize>();

/// The least number of bytes that hold `requests`, in order, from `offset` bytes into any block
/// aligned to `base_align`.
///
/// The result leaves `offset` out, and has no trailing padding. To add objects in several steps,
/// use a [`Sizer`].
///
/// ```
/// use blayout::{Request, size_for};
///
/// let (word, line) = (Request::new(1, 8, 8)?, Request::new(1, 64, 64)?);
/// assert_eq!(size_for(16, 0, &[word, line])?, 128);
/// assert_eq!(size_for(64, 0, &[line, word])?, 72);
/// # Ok::<(), blayout::Error>(())
/// ```
///
/// The order is that of rising addresses. So in a [`Region::backward`](crate::Region::backward),
/// **place the requests last to first**, or all at once as a tuple. Another order may need more.
///
/// ```
/// # use blayout::{Error, Region, Request, size_for};
/// # use core::mem::MaybeUninit;
/// # let (word, line) = (Request::new(1, 8, 8)?, Request::new(1, 64, 64)?);
/// #[repr(align(64))]
/// struct Buffer([MaybeUninit<u8>; 128]);
/// let mut buffer = Buffer([MaybeUninit::uninit(); 128]);
/// let buffer = &mut buffer.0[16..][..size_for(64, 16, &[word, line])?];
///
/// let mut region = Region::backward(buffer);
/// assert!(region.place(line).is_ok() && region.place(word).is_ok());
/// assert!(Region::backward(buffer).place((word, line)).is_ok());
///
/// let mut region = Region::backward(buffer);
/// region.place(word)?;
/// assert_eq!(region.place(line).err(), Some(Error::TooSmall));
/// # Ok::<(), blayout::Error>(())
/// ```
///
/// # Errors
/// [`Error::BadAlignment`] unless `base_align` is a power of two, and [`Error::TooLarge`] if
/// `offset` and the result together exceed `isize::MAX`.
#[inline]
pub const fn size_for(
    base_align: usize,
    offset: usize,
    requests: &[Request],
) -> Result<usize, Error> {
    let sizer = const_try!(Sizer::new(base_align, offset));
    Ok(const_try!(sizer.extend(requests)).size())
}

/// [`size_for`], one object at a time.
///
/// ```
/// use blayout::{Request, Sizer};
///
/// let so_far = Sizer::new(16, 0)?.push(Request::new(3, 1, 1)?)?;
/// assert_eq!(so_far.size(), 3);
/// assert_eq!(so_far.push(Request::new(2, 4, 4)?)?.size(), 12);
/// # Ok::<(), blayout::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Sizer {
    offset: usize,
    /// The alignment of the anchor: the block's start, or the most strictly aligned object.
    align: usize,
    /// The most bytes between the block's start and the anchor.
    anchor: usize,
    /// The bytes from the anchor to the last object's end. With `anchor`, at most `isize::MAX`.
    position: usize,
}

impl Sizer {
    /// No objects yet, `offset` bytes into a block aligned to `base_align`.
    ///
    /// # Errors
    /// [`Error::BadAlignment`] unless `base_align` is a power of two, and [`Error::TooLarge`] if
    /// `offset` exceeds `isize::MAX`.
    #[inline]
    pub const fn new(base_align: usize, offset: usize) -> Result<Self, Error> {
        if !base_align.is_power_of_two() {
            return Err(Error::BadAlignment);
        }
        if offset > MAX_SIZE {
            return Err(Error::TooLarge);
        }
        Ok(Self {
            offset,
            align: base_align,
            anchor: 0,
            position: offset,
        })
    }

    /// A sizer for a block aligned to `align`, a power of two, that keeps back room for trailing
    /// padding. Its one check per object then also proves that the size suits a `Layout`.
    #[inline]
    pub(crate) const fn for_layout(align: usize) -> Self {
        Self {
            offset: align - 1,
            align,
            anchor: align - 1,
            position: 0,
        }
    }

    /// Adds one object.
    ///
    /// # Errors
    /// [`Error::TooLarge`] if the offset and the size together would exceed `isize::MAX`.
    #[inline]
    pub const fn push(mut self, request: Request) -> Result<Self, Error> {
        // No sum here overflows: the total so far, a padding and a size each fit an `isize`, and
        // rounding such a position up gives at most `isize::MAX + 1`.
        if request.align() > self.align {
            let worst = padding(self.position, self.align) + (request.align() - self.align);
            self.anchor += self.position + worst;
            if self.anchor > MAX_SIZE {
                return Err(Error::TooLarge);
            }
            self.align = request.align();
            self.position = 0;
        }
        self.position = round_up(self.position, request.align()) + request.size();
        if self.position > MAX_SIZE - self.anchor {
            return Err(Error::TooLarge);
        }
        Ok(self)
    }

    /// Adds several objects, in order.
    ///
    /// # Errors
    /// As [`push`](Self::push).
    #[inline]
    pub const fn extend(mut self, mut requests: &[Request]) -> Result<Self, Error> {
        while let [first, rest @ ..] = requests {
            self = const_try!(self.push(*first));
            requests = rest;
        }
        Ok(self)
    }

    /// The bytes that the objects so far need after the offset.
    #[inline]
    pub const fn size(self) -> usize {
        self.anchor + self.position - self.offset
    }
}

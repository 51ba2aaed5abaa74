//! Why a request, a size or a placement was refused.

use core::fmt;

/// Why a request, a size or a placement was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// An alignment is zero or not a power of two.
    BadAlignment,
    /// A size exceeds `isize::MAX`, or an object would leave the address space.
    TooLarge,
    /// The buffer has no room for the objects.
    TooSmall,
    /// The global allocator refused the block.
    OutOfMemory,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadAlignment => "an alignment must be a power of two",
            Self::TooLarge => "the objects exceed the largest possible allocation",
            Self::TooSmall => "the buffer is too small for the objects; size it with `size_for`",
            Self::OutOfMemory => "the global allocator has no room for the block",
        })
    }
}

impl core::error::Error for Error {}

/// The `?` operator, for a `const fn`.
macro_rules! const_try {
    ($result:expr) => {
        match $result {
            Ok(value) => value,
            Err(error) => return Err(error),
        }
    };
}
pub(crate) use const_try;

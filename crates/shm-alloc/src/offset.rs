//! Names for blocks that mean the same in every process.

use core::fmt;
use core::hash::{Hash, Hasher};
use core::marker::PhantomData;

use bytemuck::{Pod, Zeroable};
use static_assertions::{assert_eq_size, const_assert_eq};

/// A position in a segment, in bytes from its start.
///
/// It is plain data: store it in a block or send it through a pipe. Every call that takes one
/// checks it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[repr(C, align(8))]
pub struct Offset(u64);

impl Offset {
    /// Offset 0, which no block has.
    pub const NULL: Self = Self(0);

    /// Wraps a number that came from [`get`](Self::get).
    pub const fn new(offset: u64) -> Self {
        Self(offset)
    }

    /// Returns the offset as a number.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// Returns whether this is [`NULL`](Self::NULL).
    pub const fn is_null(self) -> bool {
        self.0 == 0
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The offset of a block that holds a `T`.
///
/// The type guards against slips only. Any bytes are a valid [`Pod`] value, so a wrong type reads
/// nonsense and does no harm.
#[repr(transparent)]
pub struct TypedOffset<T> {
    offset: Offset,
    value: PhantomData<fn() -> T>,
}

impl<T> TypedOffset<T> {
    /// Says that the block at `offset` holds a `T`.
    pub const fn new(offset: Offset) -> Self {
        Self {
            offset,
            value: PhantomData,
        }
    }
}

/// The offset of a block that holds a number of `T`s, together with that number.
#[repr(C)]
pub struct SliceOffset<T> {
    offset: Offset,
    len: u64,
    values: PhantomData<fn() -> T>,
}

impl<T> SliceOffset<T> {
    /// Says that the block at `offset` holds `len` values.
    pub const fn new(offset: Offset, len: usize) -> Self {
        Self {
            offset,
            len: len as u64,
            values: PhantomData,
        }
    }

    /// Returns the number of values, or `usize::MAX` if this program cannot count that far.
    pub fn len(self) -> usize {
        usize::try_from(self.len).unwrap_or(usize::MAX)
    }

    /// Returns whether there are no values.
    pub const fn is_empty(self) -> bool {
        self.len == 0
    }
}

assert_eq_size!(TypedOffset<u8>, Offset, u64);
assert_eq_size!(SliceOffset<u8>, [u64; 2]);
const_assert_eq!(align_of::<Offset>(), 8);

// SAFETY: it is one `u64`.
unsafe impl Zeroable for Offset {}
// SAFETY: it is one `u64`, with no padding.
unsafe impl Pod for Offset {}

/// What `derive` would write, without its bounds on `T`.
macro_rules! plain_data {
    ($name:ident { $($field:ident),+ }) => {
        impl<T> Clone for $name<T> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<T> Copy for $name<T> {}

        impl<T> PartialEq for $name<T> {
            fn eq(&self, other: &Self) -> bool {
                $(self.$field == other.$field)&&+
            }
        }

        impl<T> Eq for $name<T> {}

        impl<T> Hash for $name<T> {
            fn hash<H: Hasher>(&self, state: &mut H) {
                $(self.$field.hash(state);)+
            }
        }

        impl<T> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name))$(.field(&self.$field))+.finish()
            }
        }

        impl<T> From<$name<T>> for Offset {
            fn from(typed: $name<T>) -> Self {
                typed.offset
            }
        }

        // SAFETY: it holds only `u64`s, and no `T`.
        unsafe impl<T> Zeroable for $name<T> {}
        // SAFETY: it holds only `u64`s, and the assertions above rule out padding.
        unsafe impl<T: 'static> Pod for $name<T> {}
    };
}

plain_data!(TypedOffset { offset });
plain_data!(SliceOffset { offset, len });

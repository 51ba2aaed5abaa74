//! One place in a leaf: a value, a link of the free list, or nothing yet.

use core::mem::ManuallyDrop;

use static_assertions::{assert_eq_size, const_assert};

/// Every index is below this, so it fits a [`Link`] and sums of two cannot overflow.
pub(crate) const INDEX_LIMIT: usize = 1 << 31;

/// Both fields start at offset 0, so a pointer to an entry is cast to either.
#[repr(C)]
pub(crate) union Entry<T> {
    value: ManuallyDrop<T>,
    link: Link,
}

/// A vacant entry's neighbours on the free list.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Link {
    pub(crate) next: u32,
    pub(crate) prev: u32,
}

impl Link {
    /// There is no neighbour on this side.
    pub(crate) const END: u32 = u32::MAX;
    /// The back link has not been worked out yet.
    pub(crate) const UNKNOWN: u32 = u32::MAX - 1;
}

const_assert!(usize::BITS >= u32::BITS);
const_assert!(INDEX_LIMIT < Link::UNKNOWN as usize);
assert_eq_size!(Entry<()>, Entry<u64>, u64);

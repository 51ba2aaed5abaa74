//! What can go wrong.

use core::fmt;

/// Why a pool refused a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// The allocator has no room for another leaf, or for the directory of leaves.
    OutOfMemory,
    /// The request goes past [`Slot::MAX_CAPACITY`](crate::Slot::MAX_CAPACITY) or the address
    /// space.
    TooLarge,
    /// An index or key names no value.
    NotAllocated,
    /// The same index or key was given twice.
    DuplicateIndex,
    /// The pool's own records disagree, which takes a stray write by unsafe code.
    Damaged(Damage),
}

impl Error {
    /// Panics on behalf of the infallible twin of a `try_*` method.
    #[cold]
    #[track_caller]
    pub(crate) fn raise(self) -> ! {
        panic!("{self}")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OutOfMemory => {
                "the pool's allocator is out of memory; remove values or use shorter leaves"
            }
            Self::TooLarge => "the request is past the pool's greatest capacity; ask for less",
            Self::NotAllocated => "the pool holds no value there; it may have been removed",
            Self::DuplicateIndex => "the same index was given twice; name each value once",
            Self::Damaged(damage) => return damage.fmt(f),
        })
    }
}

impl core::error::Error for Error {}

/// The first inconsistency that [`Slot::validate`](crate::Slot::validate) found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage {
    /// The index at which it was found.
    pub index: usize,
    /// What is wrong there.
    pub kind: DamageKind,
}

/// The record that is wrong in a [`Damage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum DamageKind {
    /// The occupancy bits disagree with the length or with the leaves.
    Occupancy,
    /// A link of the free list is wrong.
    FreeList,
    /// A leaf is missing from the directory, or cannot be found by its address.
    Directory,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let record = match self.kind {
            DamageKind::Occupancy => "occupancy map",
            DamageKind::FreeList => "free list",
            DamageKind::Directory => "directory",
        };
        write!(
            f,
            "the pool's {record} is damaged at index {}; look for a write through a stale pointer",
            self.index
        )
    }
}

/// A failed insertion, with the value that found no place.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct InsertError<T> {
    /// The value, untouched.
    pub value: T,
    /// Why it was refused.
    pub error: Error,
}

impl<T> fmt::Debug for InsertError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InsertError")
            .field("error", &self.error)
            .finish_non_exhaustive()
    }
}

#[cfg(feature = "defmt")]
impl<T> defmt::Format for InsertError<T> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "InsertError {{ error: {}, .. }}", self.error);
    }
}

impl<T> fmt::Display for InsertError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<T> core::error::Error for InsertError<T> {}

impl<T> From<InsertError<T>> for Error {
    fn from(refused: InsertError<T>) -> Self {
        refused.error
    }
}

/// Why an index in a saved pool was refused.
#[cfg(feature = "serde")]
pub(crate) enum Refusal {
    PastLimit { index: u64, limit: usize },
    ByPool { index: usize, error: Error },
    Gap(usize),
    Generation(u32),
}

#[cfg(feature = "serde")]
impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PastLimit { index, limit } => write!(
                f,
                "index {index} is not below the limit of {limit}; `slot::Loader` can raise it"
            ),
            Self::ByPool { index, error } => write!(f, "index {index}: {error}"),
            Self::Generation(number) => write!(f, "generation {number} is past the last, 2^31 - 1"),
            Self::Gap(index) => write!(
                f,
                "index {index} is below a free index, but is neither free nor a value's"
            ),
        }
    }
}

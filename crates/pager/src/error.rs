//! What can go wrong.

use core::fmt;

/// Why a call was refused. Every live block is as it was before the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// No free run fits the request, and the source gave no bank that does.
    OutOfMemory,
    /// The size, rounded up to its alignment, exceeds `isize::MAX`.
    TooLarge,
    /// The buffer cannot hold a bank's header, its map and one page, or is shorter than the
    /// range that a function of [`bytes`](crate::bytes) was given.
    TooSmall,
    /// The pointer is not the start of a live block of this heap.
    NotAllocated,
    /// A shared heap was called from inside one of its own calls, for instance by its source.
    Reentered,
    /// The heap's own records contradict each other.
    Damaged(Damage),
    /// The buffer shares bytes with a bank of this heap, for instance because it is one of its
    /// blocks.
    Overlap,
}

/// The first contradiction that [`Pager::validate`](crate::Pager::validate) found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage {
    /// Which record is wrong.
    pub kind: DamageKind,
    /// The address that the record has or names, or 0 if it concerns the whole heap.
    pub address: usize,
}

/// The records that a heap keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum DamageKind {
    /// A bank's header does not describe its buffer, or the chain of banks is too long or short.
    Bank,
    /// The page map holds a sequence of codes that is neither a block nor a free run.
    Map,
    /// The size written in a free run differs from the map.
    FreeRun,
    /// A list of free runs has a wrong link or member.
    FreeList,
    /// A stack of parked blocks has a wrong link or member.
    Parked,
    /// The statistics differ from the map.
    Counters,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OutOfMemory => "no free run fits the request; free some blocks or add a bank",
            Self::TooLarge => "the request exceeds isize::MAX bytes; ask for less",
            Self::TooSmall => "the buffer is too small; pass a larger one",
            Self::NotAllocated => "the pointer is not the start of a live block of this heap",
            Self::Reentered => "the heap is in the middle of a call; its source must not use it",
            Self::Overlap => "the buffer overlaps a bank of this heap; take it from elsewhere",
            Self::Damaged(damage) => return damage.fmt(f),
        })
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let record = match self.kind {
            DamageKind::Bank => "a bank's header",
            DamageKind::Map => "the page map",
            DamageKind::FreeRun => "a free run",
            DamageKind::FreeList => "a free list",
            DamageKind::Parked => "a stack of parked blocks",
            DamageKind::Counters => "a counter",
        };
        write!(f, "{record} is damaged")?;
        if self.address != 0 {
            write!(f, " at {:#x}", self.address)?;
        }
        f.write_str("; look for a write outside a block or after its free")
    }
}

impl core::error::Error for Error {}

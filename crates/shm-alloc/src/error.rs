//! What can go wrong.

use core::fmt;

use crate::Offset;

/// Why a call failed. A failed call changes no block.
#[derive(Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// No free block is large enough.
    OutOfMemory,
    /// The request is above the greatest block size or the greatest capacity, or it overflows.
    ///
    /// The greatest block is the least times a power of two, so it can be little over half of the
    /// capacity. With [`Config::min_block`](crate::Config::min_block) it can be all of it.
    TooLarge,
    /// The region cannot hold the heap.
    TooSmall,
    /// The offset or pointer is not the start of a live block.
    NotAllocated,
    /// A read or write would pass the end of its block or slice.
    OutOfBounds,
    /// The address of the region, or of a block that is viewed as a slice, is not a multiple
    /// of `required`.
    Misaligned {
        /// The alignment that is needed, in bytes.
        required: usize,
    },
    /// The configuration breaks the rule that is given.
    InvalidConfig(&'static str),
    /// The segment exists, and was made with another value of the setting that is named.
    ConfigMismatch(&'static str),
    /// The file or region holds something else.
    NotASegment,
    /// The segment has a format version that this release cannot read, or has holds and this build
    /// lacks `std`.
    UnsupportedVersion(u32),
    /// The file is empty, or its creator died before it was ready.
    Unfinished,
    /// The metadata is inconsistent.
    Damaged(Damage),
    /// Something else is mapped at the address that was asked for.
    AddressInUse,
    /// A root's name is empty or longer than [`Heap::MAX_NAME_LEN`](crate::Heap::MAX_NAME_LEN).
    InvalidName,
    /// A root of that name exists.
    NameTaken,
    /// The table of roots is full.
    TooManyRoots,
    /// The table of owners is full, or the segment has none.
    TooManyOwners,
    /// The block does not have the owner that the call needs.
    WrongOwner,
    /// The owner has been reclaimed, or belongs to the process that forked this one.
    OwnerGone,
    /// The process-wide segment is not open.
    NotInitialized,
    /// No path was given, and `SHM_FILE` is not set.
    NoPath,
    /// The operating system refused.
    #[cfg(feature = "std")]
    Io(#[cfg_attr(feature = "defmt", defmt(Display2Format))] std::io::Error),
    /// The root does not have the offset that the caller expected.
    RootChanged {
        /// The offset that it has, if the name exists.
        found: Option<Offset>,
    },
    /// The owner has as many holds as it can, or the segment has none.
    TooManyHolds,
    /// The segment has 31 transfers under way, counting those of killed senders until `reclaim`.
    TooManyTransfers,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OutOfMemory => "no free block is large enough; free some or raise the capacity",
            Self::TooLarge => {
                "the size is above the greatest block or capacity; a block is the least one times \
                 a power of two, so choose `Config::min_block` to suit large requests"
            }
            Self::TooSmall => "the region cannot hold the heap; see `Config::fit`",
            Self::NotAllocated => "no live block starts there; it may have been freed already",
            Self::OutOfBounds => "the access would pass the end of the block or slice",
            Self::Misaligned { required } => {
                return write!(f, "the region or block must be aligned to {required} bytes");
            }
            Self::InvalidConfig(rule) => return write!(f, "invalid configuration: {rule}"),
            Self::ConfigMismatch(setting) => {
                return write!(
                    f,
                    "the segment exists with a different `{setting}`; \
                     match it, or use `open` to take the segment as it is"
                );
            }
            Self::NotASegment => "this is not a shm-alloc segment; check the path or address",
            Self::UnsupportedVersion(version) => {
                return write!(f, "segment format {version} needs a newer shm-alloc");
            }
            Self::Unfinished => "nobody has finished creating the segment; use `open_or_create`",
            Self::Damaged(damage) => {
                let remedy = match damage.kind {
                    DamageKind::UnfinishedRoot => "see `recover_roots`",
                    _ => "create a new one",
                };
                return write!(f, "the segment is damaged: {damage}; {remedy}");
            }
            Self::AddressInUse => "something else is mapped at that address; choose another",
            Self::InvalidName => "a root's name must be 1 to 48 bytes long",
            Self::NameTaken => "a root of that name exists; unpublish it first",
            Self::RootChanged { .. } => "the root has changed meanwhile; find it again and retry",
            Self::TooManyRoots => "no root is vacant; unpublish one, raise `Config::roots` or, after kills, see `reclaim` and `recover_roots`",
            Self::TooManyOwners => "no owner is vacant; call `reclaim` or raise `Config::owners`",
            Self::TooManyHolds => "the owner has no hold left; drop one or raise `Config::holds`",
            Self::TooManyTransfers => "31 other transfers are under way; try again, after `reclaim` if senders were killed",
            Self::WrongOwner => "the block does not have the owner that this call needs",
            Self::OwnerGone => "the owner was reclaimed or belongs to the parent process",
            Self::NotInitialized => "the process-wide segment is not open; call `global::init`",
            Self::NoPath => "no segment was named; pass a path or set SHM_FILE",
            #[cfg(feature = "std")]
            Self::Io(error) => return write!(f, "cannot use the segment's file: {error}"),
        })
    }
}

impl core::error::Error for Error {}

#[cfg(feature = "std")]
impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error)
    }
}

/// Where a segment is damaged, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage {
    /// The position of the fault, in bytes from the start of the segment.
    pub offset: u64,
    /// What is wrong there.
    pub kind: DamageKind,
}

/// The kinds of [`Damage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum DamageKind {
    /// The header fails its checksum or describes an impossible segment.
    Header,
    /// The file or region is shorter than its header says.
    Truncated,
    /// A word of the tree describes an impossible block.
    Block,
    /// A word of the tree is in use although its parent does not lead to it.
    Orphan,
    /// A search hint has an impossible value.
    Hint,
    /// A named root has an impossible name or offset.
    Root,
    /// An owner's record or hold is impossible, or is on no live block.
    Owner,
    /// The table of roots is full, and has an entry that a killed caller never finished.
    /// [`Heap::recover_roots`](crate::Heap::recover_roots) mends this.
    UnfinishedRoot,
}

impl DamageKind {
    pub(crate) fn at(self, offset: u64) -> Error {
        Error::Damaged(Damage { offset, kind: self })
    }

    pub(crate) fn at_cell(self, cell: usize) -> Error {
        self.at(cell as u64 * 4)
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.kind {
            DamageKind::Header => "a bad header",
            DamageKind::Truncated => "it is cut short",
            DamageKind::Block => "an impossible block",
            DamageKind::Orphan => "blocks that the tree does not lead to",
            DamageKind::Hint => "an impossible search hint",
            DamageKind::Root => "an impossible root",
            DamageKind::Owner => "an impossible owner",
            DamageKind::UnfinishedRoot => "an unfinished root",
        };
        write!(f, "{what} at byte {}", self.offset)
    }
}

//! What can go wrong.

use core::fmt;

use crate::{Medium, Offset};

/// What a call on the medium `M` returns. Public signatures spell this out.
pub(crate) type Outcome<M, T = ()> = Result<T, Error<<M as Medium>::Error>>;

/// Why a call failed. `E` is the error of the [`Medium`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// No free run is large enough, or the heap cannot hold the record being read.
    OutOfMemory,
    /// The request would take the store past its limit of 2<sup>55</sup> bytes.
    TooLarge,
    /// The medium cannot hold a store, or the buffer cannot hold the record.
    TooSmall {
        /// The least number of bytes that would do.
        needed: u64,
    },
    /// No live blob starts at this offset.
    NotAllocated(Offset),
    /// The blob at this offset is not a record.
    NotARecord(Offset),
    /// A read or write reaches past the end of its blob.
    OutOfBounds,
    /// The medium does not start with a store's header.
    NotAStore,
    /// The store has the `EXTENDED` flag, which is reserved for a later format.
    Unsupported,
    /// The medium would have to change its size, and cannot.
    NotResizable,
    /// The store was opened read-only.
    ReadOnly,
    /// Another handle has the file open, and one of the two is a writer.
    Locked,
    /// A flush or a commit failed earlier, so this handle no longer writes.
    Poisoned,
    /// An earlier write of this batch failed, and the whole batch was undone.
    Aborted,
    /// The stored bytes are not what this library or the C library would have left.
    Damaged(Damage),
    /// The medium failed.
    Io(E),
    /// The name is longer than 255 bytes.
    NameTooLong,
    /// The medium for a backup holds something already.
    NotBlank,
    /// The system cannot lock this file; see [`Config::require_lock`](crate::Config::require_lock).
    NoLocks,
}

/// Where a store is damaged, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage {
    /// The position of the marker at fault or, for a record, the record's offset.
    pub offset: u64,
    /// What is wrong there.
    pub kind: DamageKind,
}

/// The kinds of [`Damage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum DamageKind {
    /// The block runs past the end of the medium.
    Truncated,
    /// The marker holds an impossible size or state.
    Marker,
    /// The markers before and after the block disagree.
    Footer,
    /// The free list leads backwards, so the C library could follow it for ever.
    LinkCycle,
    /// Part of the record's header has changed.
    RecordHeader,
    /// The record's bytes do not match their checksum.
    Checksum,
    /// The record's name has changed.
    Name,
    /// The journal of a store that was not closed has changed.
    Journal,
}

/// Which medium failed in a [`backup`](crate::Store::backup), and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum BackupError<S, T> {
    /// The store could not be read.
    Source(S),
    /// The copy could not be written.
    Target(T),
}

impl<S: fmt::Display, T: fmt::Display> fmt::Display for BackupError<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Source(error) => write!(f, "reading the store failed: {error}"),
            Self::Target(error) => write!(f, "writing the backup failed: {error}"),
        }
    }
}

impl<S: core::error::Error, T: core::error::Error> core::error::Error for BackupError<S, T> {}

impl<E> Error<E> {
    pub(crate) const fn damaged(offset: u64, kind: DamageKind) -> Self {
        Self::Damaged(Damage { offset, kind })
    }

    /// Converts the medium's error and keeps any other.
    pub(crate) fn map_io<F>(self, convert: impl FnOnce(E) -> F) -> Error<F> {
        match self {
            Self::OutOfMemory => Error::OutOfMemory,
            Self::TooLarge => Error::TooLarge,
            Self::TooSmall { needed } => Error::TooSmall { needed },
            Self::NotAllocated(offset) => Error::NotAllocated(offset),
            Self::NotARecord(offset) => Error::NotARecord(offset),
            Self::OutOfBounds => Error::OutOfBounds,
            Self::NotAStore => Error::NotAStore,
            Self::Unsupported => Error::Unsupported,
            Self::NotResizable => Error::NotResizable,
            Self::ReadOnly => Error::ReadOnly,
            Self::Locked => Error::Locked,
            Self::NoLocks => Error::NoLocks,
            Self::Poisoned => Error::Poisoned,
            Self::Aborted => Error::Aborted,
            Self::Damaged(damage) => Error::Damaged(damage),
            Self::Io(error) => Error::Io(convert(error)),
            Self::NameTooLong => Error::NameTooLong,
            Self::NotBlank => Error::NotBlank,
        }
    }
}

impl<E: fmt::Display> fmt::Display for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = match self {
            Self::OutOfMemory => "no room for that many bytes; free some space or ask for less",
            Self::TooLarge => "the request is too large: a store holds at most 2^55 bytes",
            Self::TooSmall { needed } => {
                return write!(f, "too small: at least {needed} bytes are needed");
            }
            Self::NotAllocated(offset) => return write!(f, "no blob starts at offset {offset}"),
            Self::NotARecord(offset) => {
                return write!(f, "the blob at offset {offset} is raw, not a record");
            }
            Self::OutOfBounds => "the range reaches past the end of the blob",
            Self::NotAStore => "not a palloc store: the PBA header is missing",
            Self::Unsupported => "the store has the EXTENDED flag, which this version cannot read",
            Self::NotResizable => "the medium cannot change its size; use a file or a Vec",
            Self::ReadOnly => "the store is open read-only",
            Self::Locked => "the store is in use by another process or handle",
            Self::NoLocks => {
                "this system cannot lock the file; use Config::require_lock(false) to go on without"
            }
            Self::Poisoned => "an earlier write or flush failed; reopen the store to recover it",
            Self::Aborted => "the batch was undone after a failed write; start a new one",
            Self::NameTooLong => "the name is too long: it may have at most 255 bytes",
            Self::NotBlank => "a backup needs a blank medium, and this one holds something",
            Self::Damaged(damage) => return damage.fmt(f),
            Self::Io(error) => return error.fmt(f),
        };
        f.write_str(message)
    }
}

impl<E: core::error::Error> core::error::Error for Error<E> {
    fn source(&self) -> Option<&(dyn core::error::Error + 'static)> {
        match self {
            Self::Io(error) => error.source(),
            _ => None,
        }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "damage at offset {}: {}", self.offset, self.kind)
    }
}

impl fmt::Display for DamageKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Truncated => "the block runs past the end (a truncated store or a wrong size)",
            Self::Marker => "the marker holds an impossible size or state",
            Self::Footer => "the block's marker and footer disagree",
            Self::LinkCycle => "a backward link can make the free list cycle (any writer mends it)",
            Self::RecordHeader => "the record's header is corrupt",
            Self::Checksum => "the record does not match its checksum",
            Self::Name => "the record's name is corrupt",
            Self::Journal => "the journal of the last two commits is corrupt",
        })
    }
}

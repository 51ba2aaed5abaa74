//! The plain values that a store hands out.

use core::{fmt, num::ParseIntError, str::FromStr};

/// Where a blob's data starts on the medium. It names the blob until the blob is freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Offset(u64);

impl Offset {
    /// Wraps a number that [`get`](Self::get) returned. A store checks every offset it is given.
    pub const fn new(offset: u64) -> Self {
        Self(offset)
    }

    /// The number of bytes from the start of the medium.
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Offset {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        text.parse().map(Self)
    }
}

/// A live blob, as [`Store::blobs`](crate::Store::blobs) lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Blob {
    /// Where its data starts.
    pub offset: Offset,
    /// Its real size in bytes. For a record this includes the header and the padding.
    pub size: u64,
}

/// How a store's space is used, as of the last commit.
///
/// What `used` and `free` leave of `capacity` is the header and the markers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The present length of the store in bytes.
    pub capacity: u64,
    /// The bytes in live blobs.
    pub used: u64,
    /// The bytes in free runs.
    pub free: u64,
    /// The size of the largest blob that fits without growing the store.
    pub largest_free: u64,
    /// The number of live blobs, records included.
    pub blobs: u64,
    /// The number of separate free runs.
    pub free_runs: u64,
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} of {} bytes used, {} free (largest run {}); blobs: {}, free runs: {}",
            self.used, self.capacity, self.free, self.largest_free, self.blobs, self.free_runs
        )
    }
}

//! The first 64 bytes of a segment, which never change once it is ready.

use bytemuck::{Pod, Zeroable};
use memoffset::offset_of;
use static_assertions::{assert_eq_size, const_assert_eq};

use super::{Geometry, Layout};
use crate::{DamageKind, Error};

const MAGIC: [u8; 8] = *b"shmalloc";
/// The version of a segment whose blocks are powers of two.
const PLAIN: u32 = 1;
/// The version of a segment with a factor.
const SCALED: u32 = 2;
/// The version of a segment with holds, and perhaps a factor.
const WITH_HOLDS: u32 = 3;
const LATEST: u32 = if cfg!(feature = "std") {
    WITH_HOLDS
} else {
    SCALED
};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 8],
    version: u32,
    min_shift: u32,
    max_shift: u32,
    roots: u32,
    owners: u32,
    /// Zero stands for 1.
    factor: u32,
    capacity: u64,
    len: u64,
    holds: u32,
    reserved: [u32; 2],
    /// Covers the bytes before it. It is stored inverted until the segment is ready.
    checksum: u32,
}

assert_eq_size!(Header, [u32; Header::CELLS]);
const_assert_eq!(offset_of!(Header, version), 8);
const_assert_eq!(offset_of!(Header, capacity), 32);
const_assert_eq!(offset_of!(Header, checksum), 60);

// SAFETY: every field is made of integers.
unsafe impl Zeroable for Header {}
// SAFETY: every field is made of integers, and their sizes add up to the 64 bytes asserted above.
unsafe impl Pod for Header {}

impl Header {
    pub(crate) const CELLS: usize = 16;

    pub(crate) fn new(layout: &Layout) -> Self {
        let geometry = layout.geometry;
        let (version, factor) = match geometry.factor {
            1 => (PLAIN, 0),
            factor => (SCALED, factor),
        };
        let mut header = Self {
            magic: MAGIC,
            version: if geometry.has_holds() {
                WITH_HOLDS
            } else {
                version
            },
            factor,
            min_shift: geometry.min_shift,
            max_shift: geometry.max_shift,
            roots: geometry.roots,
            owners: geometry.owners,
            holds: geometry.holds,
            capacity: geometry.capacity,
            len: layout.len as u64,
            ..Self::zeroed()
        };
        header.checksum = header.expected_checksum();
        header
    }

    /// The form that marks a file as ours while its space is being reserved.
    pub(crate) fn unfinished(mut self) -> Self {
        self.checksum = !self.expected_checksum();
        self
    }

    /// FNV-1a.
    fn expected_checksum(&self) -> u32 {
        bytemuck::bytes_of(self)[..offset_of!(Header, checksum)]
            .iter()
            .fold(0x811c_9dc5, |hash, &byte| {
                (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
            })
    }

    /// Checks the header of a file or region that has `available` bytes.
    pub(crate) fn layout(&self, available: u64) -> Result<Layout, Error> {
        if self.magic != MAGIC {
            return Err(Error::NotASegment);
        }
        if available < size_of::<Self>() as u64 {
            return Err(DamageKind::Truncated.at(available));
        }
        if !(PLAIN..=LATEST).contains(&self.version) {
            return Err(Error::UnsupportedVersion(self.version));
        }
        if *self == self.unfinished() {
            return Err(Error::Unfinished);
        }
        if self.checksum != self.expected_checksum() {
            return Err(DamageKind::Header.at(0));
        }
        if available < self.len {
            return Err(DamageKind::Truncated.at(available));
        }
        if self.len > isize::MAX as u64 {
            return Err(Error::TooLarge);
        }
        let geometry = Geometry {
            capacity: self.capacity,
            factor: self.factor.max(1),
            min_shift: self.min_shift,
            max_shift: self.max_shift,
            roots: self.roots,
            owners: self.owners,
            holds: if self.version == WITH_HOLDS {
                self.holds
            } else {
                0
            },
        };
        Layout::new(geometry)
            .ok()
            .filter(|layout| *self == Self::new(layout))
            .ok_or(DamageKind::Header.at(0))
    }
}

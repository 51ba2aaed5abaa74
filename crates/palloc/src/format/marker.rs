//! The word before and after a block: one byte of state, then seven of size.
//!
//! In a closed store a block is used or free, as the C library has it. The other states are
//! *tags*, which last for one commit. A state changes by a one-byte write, which cannot tear.

/// Tells the tags of one commit from those that the commit before it may have left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Even = 0x20,
    Odd = 0x40,
}

impl Phase {
    pub(crate) fn next(self) -> Self {
        match self {
            Self::Even => Self::Odd,
            Self::Odd => Self::Even,
        }
    }
}

/// A tagged marker's first byte, less its phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tag {
    /// Free. If the batch commits: used, with the size in its preamble.
    Claimed = 0x81,
    /// Used. If the batch commits: free.
    Doomed = 0x02,
    /// Free. If the batch commits: still free, but with the size in its preamble.
    ClaimedDoomed = 0x83,
    /// Free, and proof that the batch committed. [`Marker::done`] also makes a used one, `0x04`.
    DoneFree = 0x84,
    /// Used and done, but the size may be torn: the preamble has it.
    ResizingUsed = 0x0c,
    /// Free and done, but the size may be torn: the preamble has it.
    ResizingFree = 0x8c,
}

// The bits that the states are made of. The first is the C library's.
const FREE: u8 = 0x80;
const PHASES: u8 = Phase::Even as u8 | Phase::Odd as u8;
const RESIZING: u8 = 0x08;
const DONE: u8 = 0x04;
const DOOMED: u8 = 0x02;
const CLAIMED: u8 = 0x01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Marker(u64);

impl Marker {
    /// The first byte of a footer whose block is changing between used and free.
    pub(crate) const WITNESS: u8 = 0x18;
    pub(crate) const SIZE_MASK: u64 = (1 << 56) - 1;

    /// A marker as a closed store has it.
    pub(crate) fn plain(free: bool, size: u64) -> Self {
        Self(u64::from(free) << 63 | size)
    }

    /// The size field of the *seal*, the marker that ends an open dynamic store at `position`.
    ///
    /// It is past the limit of sizes, and no damage to a few bytes turns a valid size into it.
    pub(crate) fn seal_size(position: u64) -> u64 {
        0x00e5_7a11_c39d_4ba7 ^ (position & 0xffff_ffff)
    }

    pub(crate) fn from_bytes(bytes: [u8; 8]) -> Self {
        Self(u64::from_be_bytes(bytes))
    }

    pub(crate) fn to_bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub(crate) fn size(self) -> u64 {
        self.0 & Self::SIZE_MASK
    }

    pub(crate) fn first_byte(self) -> u8 {
        self.to_bytes()[0]
    }

    pub(crate) fn with_first_byte(self, byte: u8) -> Self {
        Self(u64::from(byte) << 56 | self.size())
    }

    pub(crate) fn with_size(self, size: u64) -> Self {
        Self(size).with_first_byte(self.first_byte())
    }

    /// From the first to the last byte in which the two differ.
    pub(crate) fn difference(self, other: Self) -> core::ops::Range<usize> {
        match self.0 ^ other.0 {
            0 => 0..0,
            bits => (bits.leading_zeros() / 8) as usize..8 - (bits.trailing_zeros() / 8) as usize,
        }
    }

    pub(crate) fn tagged(self, tag: Tag, phase: Phase) -> Self {
        self.with_first_byte(tag as u8 | phase as u8)
    }

    /// This plain marker, as proof that the batch of `phase` has committed.
    pub(crate) fn done(self, phase: Phase) -> Self {
        self.with_first_byte(self.first_byte() | DONE | phase as u8)
    }

    /// Whether the first byte is a state. Only then do the questions below make sense.
    pub(crate) fn is_valid(self) -> bool {
        let tag = self.first_byte() & !PHASES;
        match self.phase() {
            Some(_) => matches!(tag, 0x81 | 0x02 | 0x83 | 0x04 | 0x84 | 0x0c | 0x8c),
            None => !self.is_tagged(),
        }
    }

    /// The phase, which a marker has exactly when it is tagged.
    pub(crate) fn phase(self) -> Option<Phase> {
        match self.first_byte() & PHASES {
            0x20 => Some(Phase::Even),
            0x40 => Some(Phase::Odd),
            _ => None,
        }
    }

    fn has(self, bits: u8) -> bool {
        self.first_byte() & bits != 0
    }

    pub(crate) fn is_free(self) -> bool {
        self.has(FREE)
    }

    pub(crate) fn is_tagged(self) -> bool {
        self.has(!FREE)
    }

    pub(crate) fn is_claimed(self) -> bool {
        self.has(CLAIMED)
    }

    pub(crate) fn is_doomed(self) -> bool {
        self.has(DOOMED)
    }

    /// Whether this announces a change that happens only if its batch commits.
    pub(crate) fn is_pending(self) -> bool {
        self.has(CLAIMED | DOOMED)
    }

    /// Whether this is `Done` or `Resizing`.
    pub(crate) fn is_done(self) -> bool {
        self.has(DONE)
    }

    pub(crate) fn is_resizing(self) -> bool {
        self.has(RESIZING)
    }
}

//! The first eight bytes of a store.

use memoffset::span_of;

use crate::Error;

const MAGIC: [u8; 4] = *b"PBA\0";
const DYNAMIC: u32 = 1;
/// Set while a writer has the store open. The C library ignores it.
const UNCLEAN: u32 = 1 << 8;
/// Set, with `UNCLEAN`, while the last sector may be a journal.
const JOURNAL: u32 = 1 << 9;
const EXTENDED: u32 = 1 << 31;

#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 4],
    flags: [u8; 4],
}

static_assertions::assert_eq_size!(Header, [u8; super::sizes::WORD as usize]);

impl Header {
    /// The position of the one byte that changes, which has `UNCLEAN` and `JOURNAL`.
    pub(crate) const STATE: u64 = 6;

    pub(crate) fn new(dynamic: bool) -> Self {
        Self {
            magic: MAGIC,
            flags: if dynamic { DYNAMIC } else { 0 }.to_be_bytes(),
        }
    }

    pub(crate) fn parse<E>(bytes: [u8; 8]) -> Result<Self, Error<E>> {
        let mut header = Self::new(false);
        header.flags.copy_from_slice(&bytes[span_of!(Self, flags)]);
        if bytes[span_of!(Self, magic)] != MAGIC {
            Err(Error::NotAStore)
        } else if header.has(EXTENDED) {
            Err(Error::Unsupported)
        } else {
            Ok(header)
        }
    }

    pub(crate) fn to_bytes(self) -> [u8; 8] {
        let mut bytes = [0; 8];
        bytes[span_of!(Self, magic)].copy_from_slice(&self.magic);
        bytes[span_of!(Self, flags)].copy_from_slice(&self.flags);
        bytes
    }

    pub(crate) fn is_dynamic(self) -> bool {
        self.has(DYNAMIC)
    }

    pub(crate) fn is_unclean(self) -> bool {
        self.has(UNCLEAN)
    }

    pub(crate) fn has_journal(self) -> bool {
        self.has(UNCLEAN) && self.has(JOURNAL)
    }

    /// The byte at [`STATE`](Self::STATE), with these two flags.
    pub(crate) fn state(self, unclean: bool, journal: bool) -> u8 {
        let others = u32::from_be_bytes(self.flags) & !(UNCLEAN | JOURNAL);
        let flags = others | (u32::from(unclean) * UNCLEAN) | (u32::from(journal) * JOURNAL);
        (flags >> 8) as u8
    }

    fn has(self, flag: u32) -> bool {
        u32::from_be_bytes(self.flags) & flag != 0
    }
}

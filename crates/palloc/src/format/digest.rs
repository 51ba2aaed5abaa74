//! A 64-bit hash, for names and for the journal.
//!
//! A CRC would not do for either: all values of one length that end in their own CRC share one.

pub(super) const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// The hash of the words seen so far.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digest(u64);

impl Digest {
    #[inline]
    pub(crate) fn new(seed: u64) -> Self {
        let mut digest = Self(ODD);
        digest.add(seed);
        digest
    }

    #[inline]
    fn add(&mut self, word: u64) {
        let mixed = (self.0 ^ word).wrapping_mul(ODD);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
        self.0 = mixed ^ mixed >> 32;
    }

    /// Adds each word of `bytes`, and then any bytes left over as one shorter integer.
    #[inline]
    pub(crate) fn update(mut self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        (words.iter()).for_each(|&word| self.add(u64::from_be_bytes(word)));
        if !rest.is_empty() {
            self.add((rest.iter()).fold(0, |word, &byte| word << 8 | u64::from(byte)));
        }
        self
    }

    #[inline]
    pub(crate) fn get(self) -> u64 {
        self.0
    }
}

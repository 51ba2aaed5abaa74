//! The hashes: a digest for names and the journal, and a check that ties a word to its place.
//!
//! A CRC would not do as a digest: all values of one length that end in their own CRC share one.

const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// The hash of the words seen so far.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digest(u64);

impl Digest {
    pub(crate) fn new(seed: u64) -> Self {
        let mut digest = Self(ODD);
        digest.add(seed);
        digest
    }

    #[cfg_attr(not(feature = "std"), inline(never))]
    fn add(&mut self, word: u64) {
        let mixed = (self.0 ^ word).wrapping_mul(ODD);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
        self.0 = mixed ^ mixed >> 32;
    }

    /// Adds each word of `bytes`, and then any bytes left over as one shorter integer.
    pub(crate) fn update(mut self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        for &word in words {
            self.add(u64::from_be_bytes(word));
        }
        if !rest.is_empty() {
            self.add((rest.iter()).fold(0, |word, &byte| word << 8 | u64::from(byte)));
        }
        self
    }

    pub(crate) fn get(self) -> u64 {
        self.0
    }
}

#[cfg_attr(not(feature = "std"), inline(never))]
pub(super) fn check(offset: u64, shape: u64) -> u32 {
    let mixed = (offset.wrapping_mul(ODD) ^ shape).wrapping_mul(ODD);
    ((mixed ^ mixed >> 32).wrapping_mul(ODD) >> 32) as u32
}

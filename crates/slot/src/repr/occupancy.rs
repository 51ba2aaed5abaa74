//! Where each entry's occupancy bit is.
//!
//! A leaf of `N` entries owns a whole number of words, so a word never spans two leaves. The bits
//! that pad its last word are zero.

pub(crate) const WORD_BITS: usize = usize::BITS as usize;

/// The arithmetic for leaves of `N` entries.
pub(crate) struct Occupancy<const N: usize>;

impl<const N: usize> Occupancy<N> {
    pub(crate) const WORDS_PER_LEAF: usize = N.div_ceil(WORD_BITS);

    /// Without padding, bit `i` of the whole map belongs to index `i`.
    const UNPADDED: bool = N.is_multiple_of(WORD_BITS);

    /// The word that holds the bit of `index`, and the bit's position in it.
    #[inline]
    pub(crate) fn locate(index: usize) -> (usize, usize) {
        if Self::UNPADDED {
            return (index / WORD_BITS, index % WORD_BITS);
        }
        let (leaf, offset) = (index / N, index % N);
        let word = leaf * Self::WORDS_PER_LEAF + offset / WORD_BITS;
        (word, offset % WORD_BITS)
    }

    /// The leaf that `word` describes, and the offset in it of the word's lowest bit.
    #[inline]
    pub(crate) fn origin(word: usize) -> (usize, usize) {
        let leaf = word / Self::WORDS_PER_LEAF;
        (leaf, word % Self::WORDS_PER_LEAF * WORD_BITS)
    }
}

/// A bit for each of at most [`WORD_BITS`] words, set where the word is not zero.
#[inline]
pub(crate) fn nonzero_words(words: &[usize]) -> usize {
    (words.iter()).rfold(0, |summary, &word| summary * 2 + usize::from(word != 0))
}

/// The number of bits that are set.
pub(crate) fn count(words: &[usize]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}

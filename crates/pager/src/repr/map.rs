//! The page map: two bits for each *edge* between pages, packed into words from the low end.
//!
//! A bank of `n` pages has the edges `0..=n`. An edge's low bit says that a block ends there, and
//! its high bit that one starts there. Edges inside a block or a free run are zero, so writing a
//! block costs the same whatever its length.
//!
//! ```text
//! pages     | a   a   a | b |         | c   c |
//! ends      1   0   0   1   1    0    0   0   1      the first 1 is a guard
//! starts    1   0   0   1   0    0    1   0   1      and so is the last
//! ```
//!
//! The guards make each end of the bank look like a neighbour that is in use.
//!
//! If a whole word lies inside a block, the first such word holds the block's length. Its low bits
//! show two starts with no end between them, which no other word can.

use core::ptr::NonNull;

const BITS: usize = usize::BITS as usize;
pub(crate) const EDGES_PER_WORD: usize = BITS / 2;

const END: usize = 0b01;
const START: usize = 0b10;
const ALL_ENDS: usize = usize::MAX / 0b11;

/// The low bits of a word that holds a length. A page has at least 8 bytes and a bank at most half
/// the address space, so the length fits above them.
const LENGTH_TAG: usize = START << 2 | START;
const LENGTH_SHIFT: u32 = 4;

/// What the map says of one edge, and of those after it in the same word.
#[derive(Clone, Copy)]
pub(crate) struct Edge(usize);

impl Edge {
    /// Reads `edge` from the word that holds it.
    #[inline(always)]
    pub(crate) fn in_word(word: usize, edge: usize) -> Self {
        Self(edges_of(word) >> shift(edge))
    }

    #[inline(always)]
    pub(crate) fn ends(self) -> bool {
        self.0 & END != 0
    }

    #[inline(always)]
    pub(crate) fn starts(self) -> bool {
        self.0 & START != 0
    }

    /// The edge that lies `pages` further on in the same word.
    #[inline(always)]
    pub(crate) fn after(self, pages: usize) -> Self {
        Self(self.0 >> (2 * pages))
    }

    /// The pages from here to the next end, if that is in the same word.
    #[inline(always)]
    pub(crate) fn to_next_end(self) -> Option<usize> {
        let ends = self.0 & ALL_ENDS & !END;
        (ends != 0).then(|| ends.trailing_zeros() as usize / 2)
    }

    /// The pages from here to the nearest edge that has a block on one side only, which may be
    /// here, if that is in the same word.
    #[inline(always)]
    pub(crate) fn to_shore(self) -> Option<usize> {
        let shores = (self.0 ^ self.0 >> 1) & ALL_ENDS;
        (shores != 0).then(|| shores.trailing_zeros() as usize / 2)
    }

    /// The pages from here to the nearest start, which may be here, if that is in the same word.
    pub(crate) fn to_start(self) -> Option<usize> {
        let starts = self.0 & !ALL_ENDS;
        (starts != 0).then(|| starts.trailing_zeros() as usize / 2)
    }
}

/// The bit that says whether a block starts at an edge.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Start {
    word: *mut usize,
    mask: usize,
}

impl Start {
    /// Hides the block's start, or shows it again.
    ///
    /// # Safety
    ///
    /// The map is alive, and has not moved.
    #[inline(always)]
    pub(crate) unsafe fn toggle(self) {
        // SAFETY: the word is the map's.
        unsafe { *self.word ^= self.mask }
    }
}

/// The words of one bank's map.
///
/// # Safety
///
/// Every unsafe method requires that the map is alive and has each edge that is named.
#[derive(Clone, Copy)]
pub(crate) struct Map(NonNull<usize>);

impl Map {
    pub(crate) const fn words_for(pages: usize) -> usize {
        pages / EDGES_PER_WORD + 1
    }

    #[inline(always)]
    pub(crate) const fn at(words: NonNull<usize>) -> Self {
        Self(words)
    }

    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    /// Writes the map of an empty bank of `pages` pages.
    #[inline]
    pub(crate) unsafe fn init(self, pages: usize) {
        // SAFETY: these words hold the edges `0..=pages`.
        unsafe {
            self.0.write_bytes(0, Self::words_for(pages));
            self.0.write(END);
            *self.word(pages) |= START << shift(pages);
        }
    }

    /// Moves the map of `old` pages to `to`, which has room for `new`. The added pages read as
    /// free, but for a start where the guard was.
    pub(crate) unsafe fn extend(self, old: usize, to: Self, new: usize) {
        let kept = Self::words_for(old);
        // SAFETY: `to` has the words for `new` pages, and the two places may overlap.
        unsafe {
            to.0.copy_from(self.0, kept);
            to.0.add(kept).write_bytes(0, Self::words_for(new) - kept);
            *to.word(new) |= START << shift(new);
        }
    }

    #[inline(always)]
    pub(crate) unsafe fn word(self, edge: usize) -> *mut usize {
        // SAFETY: the map has `edge`.
        unsafe { self.0.as_ptr().add(edge / EDGES_PER_WORD) }
    }

    #[inline(always)]
    pub(crate) unsafe fn edge(self, edge: usize) -> Edge {
        // SAFETY: the map has `edge`.
        Edge::in_word(unsafe { *self.word(edge) }, edge)
    }

    /// `edge`, for one that is inside no block, and so in no word that holds a length.
    #[inline(always)]
    pub(crate) unsafe fn boundary(self, edge: usize) -> Edge {
        // SAFETY: the map has `edge`.
        Edge(unsafe { *self.word(edge) } >> shift(edge))
    }

    /// Makes a block of the free pages between two edges, each named by its first bit in the map.
    #[inline(always)]
    pub(crate) unsafe fn write(self, first: usize, last: usize) {
        // SAFETY: the map has both edges, and so every word between them.
        unsafe {
            let (head, tail) = (self.0.add(first / BITS), self.0.add(last / BITS));
            *head.as_ptr() |= START << (first % BITS);
            *tail.as_ptr() |= END << (last % BITS);
            if is_long(first, last) {
                head.add(1)
                    .write(((last - first) / 2) << LENGTH_SHIFT | LENGTH_TAG);
            }
        }
    }

    /// Undoes `write`. Returns whether a block ends at `first`, and whether one starts at `last`.
    #[inline(always)]
    pub(crate) unsafe fn erase(self, first: usize, last: usize) -> (bool, bool) {
        // SAFETY: the map has both edges, and so every word between them.
        unsafe {
            let (head, tail) = (self.0.add(first / BITS), self.0.add(last / BITS));
            if is_long(first, last) {
                core::hint::cold_path();
                head.add(1).write(0);
            }
            let (start, end) = (START << (first % BITS), END << (last % BITS));
            *head.as_ptr() &= !start;
            let below = head.read() & start >> 1 != 0;
            *tail.as_ptr() &= !end;
            (below, tail.read() & end << 1 != 0)
        }
    }

    #[inline(always)]
    pub(crate) unsafe fn start(self, edge: usize) -> Start {
        // SAFETY: the map has the edge.
        let word = unsafe { self.word(edge) };
        Start {
            word,
            mask: START << shift(edge),
        }
    }

    /// The start and the pages of the block at `first`, if there is one. It is not the last edge.
    #[inline(always)]
    pub(crate) unsafe fn block_at(self, first: usize) -> Option<(Start, usize)> {
        // SAFETY: the map has the edge.
        unsafe {
            let start = self.start(first);
            if *start.word & start.mask == 0 || holds_length(*start.word) {
                core::hint::cold_path();
                return None;
            }
            Some((start, self.length(first)))
        }
    }

    /// The pages of the block at `first`, which is not the last edge.
    #[inline(always)]
    pub(crate) unsafe fn length(self, first: usize) -> usize {
        // SAFETY: a block that does not end in its first word has a second.
        unsafe {
            if let Some(pages) = self.boundary(first).to_next_end() {
                return pages;
            }
            match *self.word(first).add(1) {
                next if holds_length(next) => next >> LENGTH_SHIFT,
                next => {
                    let rest = EDGES_PER_WORD - first % EDGES_PER_WORD;
                    rest + (next & ALL_ENDS).trailing_zeros() as usize / 2
                }
            }
        }
    }

    /// Whether the edges between `first` and `last` are as `write` leaves them in a block, or all
    /// zero if it is no `block`.
    pub(crate) unsafe fn is_clear_between(self, first: usize, last: usize, block: bool) -> bool {
        let (head, tail) = (first / EDGES_PER_WORD, last / EDGES_PER_WORD);
        (head..=tail).all(|index| {
            // SAFETY: the word lies between those of the two edges.
            let mut word = unsafe { self.0.add(index).read() };
            if block && index == head + 1 && index < tail {
                return word == (last - first) << LENGTH_SHIFT | LENGTH_TAG;
            }
            if index == head {
                word &= !0b11 << shift(first);
            }
            if index == tail {
                word &= !(usize::MAX << shift(last));
            }
            word == 0
        })
    }
}

/// Whether a whole word lies between two bits.
#[inline(always)]
const fn is_long(first: usize, last: usize) -> bool {
    last / BITS - first / BITS > 1
}

#[inline(always)]
const fn holds_length(word: usize) -> bool {
    word & 0b1110 == LENGTH_TAG
}

/// The edges that `word` stands for. Those of a length are all inside a block.
#[inline(always)]
const fn edges_of(word: usize) -> usize {
    if holds_length(word) { 0 } else { word }
}

#[inline(always)]
const fn shift(edge: usize) -> usize {
    edge % EDGES_PER_WORD * 2
}

#[cfg(test)]
mod tests {
    use std::vec;

    use super::*;

    #[test]
    fn a_block_at_any_place_has_one_start_and_one_end_and_leaves_no_trace() {
        const PAGES: usize = 4 * EDGES_PER_WORD + 3;
        let stride = if cfg!(miri) { 29 } else { 1 };
        let mut words = vec![usize::MAX; Map::words_for(PAGES)];
        let map = Map::at(NonNull::new(words.as_mut_ptr()).unwrap());
        // SAFETY: `words` is sized for `PAGES` and outlives `map`.
        unsafe {
            map.init(PAGES);
            for first in (0..PAGES).step_by(stride) {
                for last in (first + 1..=PAGES).step_by(stride) {
                    map.write(2 * first, 2 * last);
                    for edge in 0..=PAGES {
                        let ends = edge == 0 || edge == last;
                        let starts = edge == first || edge == PAGES;
                        assert_eq!(
                            (map.edge(edge).ends(), map.edge(edge).starts()),
                            (ends, starts)
                        );
                    }
                    assert_eq!(map.length(first), last - first);
                    assert!(map.is_clear_between(first, last, true));
                    assert_eq!(map.erase(2 * first, 2 * last), (first == 0, last == PAGES));
                    assert!(map.is_clear_between(0, PAGES, false));
                }
            }
        }
    }

    #[test]
    fn no_length_reads_as_a_start_or_an_end() {
        let longest = isize::MAX as usize / 8;
        for length in (0..5000).chain([longest / 3, longest]) {
            let word = length << LENGTH_SHIFT | LENGTH_TAG;
            assert_eq!((word >> LENGTH_SHIFT, edges_of(word)), (length, 0));
        }
    }
}

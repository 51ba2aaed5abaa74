//! The last sector of an open dynamic store, which lets a small commit take one flush.
//!
//! ```text
//! journal | stamp 8 | receipt 8 | sum 8 | data 8 | 10 earlier changes | 10 last changes |
//! change  | position of a marker 8 | its old value 8 | its new value 8 |
//! ```
//!
//! It is written in one piece. A change at position 0 is an unused place.

use super::block::Block;
use super::digest::Digest;
use super::marker::Marker;
use super::sizes::WORD;

/// A block that a commit makes: its marker before and after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Change {
    pub(crate) start: u64,
    pub(crate) old: Marker,
    pub(crate) new: Marker,
}

impl Change {
    pub(crate) fn block(self) -> Block {
        Block::plain(self.start, self.new.first_byte() != 0, self.new.size())
    }
}

#[derive(Debug)]
pub(crate) struct Journal(pub(crate) [u8; Self::LEN as usize]);

const STAMP: usize = 0;
const RECEIPT: usize = 1;
const SUM: usize = 2;
const DATA: usize = 3;
const EARLIER: usize = 4;
const LAST: usize = EARLIER + 3 * Journal::CHANGES;

static_assertions::const_assert_eq!((LAST + 3 * Journal::CHANGES) as u64 * WORD, Journal::LEN);

impl Journal {
    pub(crate) const LEN: u64 = 512;
    /// The most changes that one commit can have.
    pub(crate) const CHANGES: usize = 10;
    /// The most bytes that one commit can add, since each is hashed.
    pub(crate) const BYTES: u64 = 64 * 1024;
    pub(crate) const EMPTY: Self = Self([0; _]);

    /// Where the journal is in a medium of `size` bytes, if there is one.
    pub(crate) fn position(size: u64) -> u64 {
        size.saturating_sub(Self::LEN)
    }

    fn word(&self, index: usize) -> u64 {
        u64::from_be_bytes(self.0.as_chunks().0[index])
    }

    fn set_word(&mut self, index: usize, word: u64) {
        self.0.as_chunks_mut().0[index] = word.to_be_bytes();
    }

    /// The change in one of the places, of which those of the earlier commit come first.
    pub(crate) fn change(&self, place: usize) -> Option<Change> {
        let [start, old, new] = [0, 1, 2].map(|word| self.word(EARLIER + 3 * place + word));
        let [old, new] = [old, new].map(|word| Marker::from_bytes(word.to_be_bytes()));
        (start != 0).then_some(Change { start, old, new })
    }

    /// The changes of both commits.
    pub(crate) fn changes(&self) -> impl Iterator<Item = Change> {
        (0..2 * Self::CHANGES).filter_map(|place| self.change(place))
    }

    pub(crate) fn last(&self) -> impl Iterator<Item = Change> {
        (Self::CHANGES..2 * Self::CHANGES).filter_map(|place| self.change(place))
    }

    /// Makes the last commit the earlier one, to make way for the next.
    pub(crate) fn advance(&mut self) {
        let words = self.0.as_chunks_mut::<8>().0;
        words.copy_within(LAST.., EARLIER);
        words[LAST..].fill([0; 8]);
    }

    /// Adds a change to the last commit, which must have room for it.
    pub(crate) fn push(&mut self, change: Change) {
        let place = LAST + 3 * self.last().count();
        let words = [
            change.start.to_be_bytes(),
            change.old.to_bytes(),
            change.new.to_bytes(),
        ];
        self.0.as_chunks_mut().0[place..][..3].copy_from_slice(&words);
    }

    /// Makes this ready to be written at `position`, given the digest of the new blobs.
    pub(crate) fn finish(&mut self, position: u64, data: u64) {
        self.set_word(DATA, data);
        self.set_word(SUM, self.sum(position));
        self.set_word(STAMP, stamp(position));
        self.set_word(RECEIPT, 0);
    }

    fn sum(&self, position: u64) -> u64 {
        let covered = &self.0[DATA * WORD as usize..];
        Digest::new(position).update(covered).get()
    }

    pub(crate) fn is_intact(&self, position: u64) -> bool {
        self.word(SUM) == self.sum(position)
    }

    /// Whether a journal was written here, intact or not.
    pub(crate) fn is_stamped(&self, position: u64) -> bool {
        self.word(STAMP) == stamp(position)
    }

    /// The digest of the blobs that the last commit added.
    pub(crate) fn data(&self) -> u64 {
        self.word(DATA)
    }

    /// The word that says that the last commit's flush has returned, and its place in the journal.
    pub(crate) fn receipt(&self) -> (u64, [u8; 8]) {
        (RECEIPT as u64 * WORD, (!self.word(SUM)).to_be_bytes())
    }

    pub(crate) fn has_receipt(&self) -> bool {
        self.word(RECEIPT) == !self.word(SUM)
    }
}

fn stamp(position: u64) -> u64 {
    u64::from_be_bytes(*b"PBAjourn") ^ position
}

//! The markers and footers that recovery will write, so that a reader sees them without it.
//!
//! With a journal, those of the last two commits may not have reached the medium. Those of the
//! earlier always count. Those of the last count if it has its receipt or all its data.

use super::chunks::{SMALL_CHUNK, chunks};
use crate::error::Outcome;
use crate::format::{Block, Change, Digest, FIRST, Journal, Marker, OVERHEAD, WORD};
use crate::{DamageKind, Error, Medium};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlay {
    None,
    /// The journal is read again for each word that it may change, so that this stays small.
    Journal {
        /// The [`bit`] of each word that the medium has wrong.
        stale: u64,
        committed: bool,
    },
    /// A truncation has zeroed the seal at this position.
    Seal(u64),
    /// The medium has been enlarged, and is free from this position on.
    Enlarged(u64),
}

fn bit(at: u64) -> u64 {
    1 << (at / WORD % 64)
}

impl Overlay {
    /// Flash never needs one. Asking the medium leaves this module, and its buffers, out of a
    /// program that has nothing else.
    pub(crate) fn is_possible(medium: &impl Medium) -> bool {
        medium.is_resizable() || !medium.is_ordered()
    }

    /// The marker or footer at position `at`, where `medium` has `stored`.
    #[inline]
    pub(super) fn apply<M: Medium>(
        &self,
        medium: &M,
        at: u64,
        stored: Marker,
    ) -> Outcome<M, Marker> {
        match *self {
            _ if !Self::is_possible(medium) => Ok(stored),
            Self::None => Ok(stored),
            Self::Journal { stale, .. } if stale & bit(at) == 0 => Ok(stored),
            _ => self.look_up(medium, at, stored),
        }
    }

    #[cold]
    fn look_up<M: Medium>(self, medium: &M, at: u64, stored: Marker) -> Outcome<M, Marker> {
        let found = self.words(medium)?.filter(|word| word.0 == at).last();
        Ok(found.map_or(stored, |word| word.1))
    }

    /// Each word that this sets, after its position. A later one wins.
    pub(crate) fn words<M: Medium>(
        self,
        medium: &M,
    ) -> Outcome<M, impl Iterator<Item = (u64, Marker)> + use<M>> {
        let (mut journal, mut counts) = (Journal::EMPTY, true);
        let mut add = |Block { start, marker, .. }| {
            let (old, new) = (marker, marker);
            journal.push(Change { start, old, new });
        };
        match self {
            Self::None => {}
            Self::Seal(start) => add(Block::seal(start)),
            Self::Enlarged(start) => add(free_rest(medium, start)),
            Self::Journal { committed, .. } => {
                (journal, counts) = (read_journal(medium)?, committed)
            }
        }
        let words = (0..2 * Journal::CHANGES).filter_map(move |place| {
            let change = journal.change(place)?;
            let (block, counts) = (change.block(), counts || place < Journal::CHANGES);
            let marker = if counts { change.new } else { change.old };
            let footer = (counts && !block.is_seal()).then(|| (block.footer(), marker));
            Some([Some((change.start, marker)), footer])
        });
        Ok(words.flatten().flatten())
    }

    /// What the last sector of `medium` changes, if it is a journal.
    #[cold]
    pub(super) fn of_journal<M: Medium>(medium: &M) -> Outcome<M, Self> {
        let (position, journal) = (Journal::position(medium.size()), read_journal(medium)?);
        let is_within = |change: Change| {
            let end = || match change.block() {
                seal if seal.marker == Block::seal(seal.start).marker => seal.data(),
                block => block.end(),
            };
            (FIRST..position).contains(&change.start) && end() <= position
        };
        if !journal.is_intact(position) || !journal.changes().all(is_within) {
            // The flag can land before the first journal does, and release 1.0 leaves it set.
            return match journal.is_stamped(position) {
                true => Err(Error::damaged(position, DamageKind::Journal)),
                false => Ok(Self::None),
            };
        }

        let committed = journal.has_receipt() || digest(medium, &journal)? == journal.data();
        let mut stale = 0;
        for (at, word) in (Self::Journal { stale, committed }).words(medium)? {
            let mut stored = [0; 8];
            medium.read_at(at, &mut stored).map_err(Error::Io)?;
            if stored != word.to_bytes() {
                stale |= bit(at);
            }
        }
        Ok(Self::Journal { stale, committed })
    }
}

/// The free block that fills `medium` from position `start` on.
pub(super) fn free_rest(medium: &impl Medium, start: u64) -> Block {
    Block::plain(start, true, medium.size() - start - OVERHEAD)
}

pub(crate) fn read_journal<M: Medium>(medium: &M) -> Outcome<M, Journal> {
    let mut journal = Journal::EMPTY;
    (medium.read_at(Journal::position(medium.size()), &mut journal.0)).map_err(Error::Io)?;
    Ok(journal)
}

/// The digest of the blobs that the last commit of `journal` adds, as `medium` has them.
pub(crate) fn digest<M: Medium>(medium: &M, journal: &Journal) -> Outcome<M, u64> {
    let (mut digest, mut buffer) = (Digest::new(0), [0; SMALL_CHUNK]);
    for block in journal.last().map(Change::block).filter(|it| !it.is_free()) {
        for (at, len) in chunks(block.data()..block.footer(), SMALL_CHUNK) {
            medium.read_at(at, &mut buffer[..len]).map_err(Error::Io)?;
            digest = digest.update(&buffer[..len]);
        }
    }
    Ok(digest.get())
}

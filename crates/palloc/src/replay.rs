//! Reads a crashed store as its journal says that it should be, without writing to it.
//!
//! The markers and footers of the last two commits may not have reached the medium. Those of the
//! earlier always count. Those of the last count if it has its receipt or all its data.

use crate::chain::{Block, Chain};
use crate::format::{Change, Digest, FIRST, Header, Journal, Marker, WORD};
use crate::{DamageKind, Error, Medium};

/// What a journal changes. It is read again for each such word, so that this stays small.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Replay {
    /// The [`bit`] of each word that the medium has wrong.
    stale: u64,
    committed: bool,
    /// The position of a seal that a truncation has zeroed, or 0.
    pub(crate) lost_seal: u64,
}

#[inline]
fn bit(at: u64) -> u64 {
    1 << (at / WORD % 64)
}

impl Replay {
    pub(crate) fn of_lost_seal(at: u64) -> Self {
        Self {
            stale: bit(at),
            committed: false,
            lost_seal: at,
        }
    }

    pub(crate) fn is_needed(self) -> bool {
        self.stale != 0
    }

    #[inline]
    pub(crate) fn may_change(self, at: u64) -> bool {
        self.stale & bit(at) != 0
    }

    /// Shows `visit` each word that `journal` sets, and its position. A later one wins.
    pub(crate) fn for_each_word<E>(
        self,
        journal: &Journal,
        visit: &mut dyn FnMut(u64, Marker) -> Result<(), E>,
    ) -> Result<(), E> {
        let earlier = journal.earlier().map(|change| (change, true));
        let last = journal.last().map(|change| (change, self.committed));
        for (change, counts) in earlier.chain(last) {
            visit(change.start, if counts { change.new } else { change.old })?;
            if counts && !made(change).is_seal() {
                visit(made(change).footer(), change.new)?;
            }
        }
        Ok(())
    }
}

/// The block that `change` makes.
pub(crate) fn made(change: Change) -> Block {
    let free = change.new.first_byte() != 0;
    Block::plain(change.start, free, change.new.size())
}

impl<M: Medium> Chain<M> {
    /// No journal is ever written to flash. Asking the medium leaves this module, and its buffers,
    /// out of a program that has nothing else.
    #[inline]
    pub(crate) fn can_replay(&self) -> bool {
        self.medium.is_resizable() || !self.medium.is_ordered()
    }

    /// Where the journal is, if there is one.
    pub(crate) fn journal_position(&self) -> u64 {
        self.medium.size().saturating_sub(Journal::LEN)
    }

    pub(crate) fn journal(&self) -> Result<Journal, Error<M::Error>> {
        self.array(self.journal_position()).map(Journal)
    }

    /// Makes all later reads of markers and footers follow the journal, if the store has one.
    #[inline]
    pub(crate) fn find_journal(&mut self) -> Result<(), Error<M::Error>> {
        self.replay = Replay::default();
        if self.unclean && self.dynamic && self.journal_position() > FIRST {
            self.replay = self.read_replay()?;
        }
        Ok(())
    }

    #[cold]
    fn read_replay(&self) -> Result<Replay, Error<M::Error>> {
        let header = Header::parse::<()>(self.array(0)?);
        if !header.is_ok_and(Header::has_journal) {
            return Ok(Replay::default());
        }
        if !self.can_replay() {
            return Err(Error::NotResizable);
        }
        let (position, journal) = (self.journal_position(), self.journal()?);
        let is_within = |change: Change| {
            let end = || match made(change) {
                seal if seal.is_seal() => seal.data(),
                block => block.end(),
            };
            (FIRST..position).contains(&change.start) && end() <= position
        };
        if !journal.is_intact(position) || !journal.earlier().chain(journal.last()).all(is_within) {
            // The flag can land before the first journal does, and release 1.0 leaves it set.
            return match journal.is_stamped(position) {
                true => Err(Error::damaged(position, DamageKind::Journal)),
                false => Ok(Replay::default()),
            };
        }

        let committed = journal.has_receipt() || self.digest(&journal)? == journal.data();
        let mut stale = 0;
        let replay = Replay {
            committed,
            ..Replay::default()
        };
        replay.for_each_word(&journal, &mut |at, word| {
            if self.marker(at)? != word {
                stale |= bit(at);
            }
            Ok(())
        })?;
        Ok(Replay { stale, ..replay })
    }

    /// The digest of the blobs that the last commit of `journal` adds, as the medium has them.
    pub(crate) fn digest(&self, journal: &Journal) -> Result<u64, Error<M::Error>> {
        const PIECE: usize = if cfg!(feature = "std") { 4096 } else { 64 };
        let (mut digest, mut buffer) = (Digest::new(0), [0; PIECE]);
        for block in journal.last().map(made).filter(|block| !block.free) {
            for at in (block.data()..block.footer()).step_by(PIECE) {
                let piece = &mut buffer[..(block.footer() - at).min(PIECE as u64) as usize];
                self.read(at, piece)?;
                digest = digest.update(piece);
            }
        }
        Ok(digest.get())
    }

    /// The marker or footer at `at`, where the medium has `stored`.
    #[cold]
    pub(crate) fn replayed(&self, at: u64, mut stored: Marker) -> Result<Marker, Error<M::Error>> {
        match self.replay.lost_seal {
            0 => {}
            seal if seal == at => return Ok(Block::seal(at).marker()),
            _ => return Ok(stored),
        }
        (self.replay).for_each_word(&self.journal()?, &mut |position, word| {
            if position == at {
                stored = word;
            }
            Ok::<_, Error<M::Error>>(())
        })?;
        Ok(stored)
    }
}

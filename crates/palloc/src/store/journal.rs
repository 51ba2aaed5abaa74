//! The commit that takes one flush, and the space that a file grows ahead for it.
//!
//! The journal is the file's last sector. A commit writes it with the data, flushes, and only then
//! changes the markers; the next flush makes those durable. While the header's flag says that
//! there is a journal, the file keeps its length and every commit goes through it.

use super::{CHUNK, Store};
use crate::format::{Change, Journal, WORD};
use crate::{Error, Medium};

const MIN_STEP: u64 = 32 * 1024;
const MAX_STEP: u64 = 1024 * 1024;
const PAGE: u64 = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Off,
    /// The last sector is durably zero, and the flag is clear.
    Ready,
    /// The flag is set, and the last commit's receipt and markers may not be durable.
    Unflushed,
    /// The flag is set, and nothing depends on the journal.
    Flushed,
    /// The flag is cleared, but not yet durably.
    Withdrawn,
}

/// Whether there is a journal, and whether one would pay.
#[derive(Debug, Default)]
pub(super) struct Journaling {
    stage: Stage,
    /// Whether the last commit was small. One that stands alone is not worth growing for.
    was_small: bool,
    /// Whether the file has been grown ahead.
    grown: bool,
    /// The blocks that the batch under way has added or freed, and the bytes added.
    blocks: u64,
    bytes: u64,
}

impl Journaling {
    #[inline]
    pub(super) fn count(&mut self, added: u64) {
        self.blocks += 1;
        self.bytes = self.bytes.saturating_add(added);
    }

    pub(super) fn end_batch(&mut self) {
        (self.blocks, self.bytes) = (0, 0);
    }

    /// Each block makes at most two changes: itself, and the rest of its room.
    #[inline]
    fn is_small(&self) -> bool {
        2 * self.blocks <= Journal::CHANGES as u64 && self.bytes <= Journal::BYTES
    }

    pub(super) fn note_flush(&mut self) {
        self.stage = match self.stage {
            Stage::Unflushed => Stage::Flushed,
            Stage::Withdrawn => Stage::Off,
            stage => stage,
        };
    }
}

impl<M: Medium> Store<M> {
    /// Asking the medium first leaves all of this module out of a program that has only chips.
    #[inline]
    fn stage_of_journal(&self) -> Stage {
        match self.chain.medium.is_resizable() {
            true => self.journaling.stage,
            false => Stage::Off,
        }
    }

    #[inline]
    pub(super) fn is_journal_ready(&self) -> bool {
        !matches!(self.stage_of_journal(), Stage::Off | Stage::Withdrawn)
    }

    /// Whether the batch so far can commit through the journal.
    #[inline]
    pub(super) fn fits_journal(&self) -> bool {
        self.is_journal_ready() && self.journaling.is_small()
    }

    pub(super) fn commit_through_journal(&mut self) -> Result<(), Error<M::Error>> {
        let mut journal = self.next_journal()?;
        self.for_each_unsettled(|_, span| {
            journal.push(Change {
                start: span.head.start,
                old: span.head.uncommitted_marker(),
                new: span.whole.marker(),
            });
            Ok(())
        })?;
        self.write_journal(journal)?;
        // The tags are not needed now, but with them release 1.0 can recover from a kill.
        self.settle(Self::submit)?;
        self.look_ahead(self.journaling.bytes)
    }

    /// The journal for the next commit to add its changes to.
    pub(super) fn next_journal(&self) -> Result<Journal, Error<M::Error>> {
        let mut journal = Journal::EMPTY;
        if self.journaling.stage != Stage::Ready {
            journal = self.chain.journal()?;
            journal.advance();
        }
        Ok(journal)
    }

    /// Commits the last changes of `journal`, whose data is written.
    pub(super) fn write_journal(&mut self, mut journal: Journal) -> Result<(), Error<M::Error>> {
        let position = self.chain.journal_position();
        journal.finish(position, self.chain.digest(&journal)?);
        if self.journaling.stage == Stage::Ready {
            self.set_journal_flag(true)?;
        }
        (self.chain.medium.write_at(position, &journal.0)).map_err(Error::Io)?;
        self.flush_medium()?;
        self.journaling.stage = Stage::Unflushed;
        let (at, receipt) = journal.receipt();
        (self.chain.medium.write_at(position + at, &receipt)).map_err(Error::Io)
    }

    fn set_journal_flag(&mut self, set: bool) -> Result<(), Error<M::Error>> {
        let header = self.header.with_unclean(true).with_journal(set);
        self.set_word(0, header.to_bytes())
    }

    /// Gives up the journal now if another `bytes` might reach it, so that no commit pays for both
    /// that and the growth.
    pub(super) fn look_ahead(&mut self, bytes: u64) -> Result<(), Error<M::Error>> {
        if self.end + bytes + Journal::LEN > self.chain.journal_position() {
            self.withdraw_journal()?;
        }
        Ok(())
    }

    /// Makes the last commit independent of its data's digest, so that the data may change.
    pub(super) fn flush_receipt(&mut self) -> Result<(), Error<M::Error>> {
        match self.stage_of_journal() {
            Stage::Unflushed => self.or_poison(Self::flush_medium),
            _ => Ok(()),
        }
    }

    /// Sees to it that there is no journal after the next flush.
    pub(super) fn withdraw_journal(&mut self) -> Result<(), Error<M::Error>> {
        self.flush_receipt()?;
        match self.stage_of_journal() {
            Stage::Ready => self.journaling.stage = Stage::Off,
            Stage::Flushed => {
                self.set_journal_flag(false)?;
                // A failed write must not take this one with it.
                self.submit()?;
                self.journaling.stage = Stage::Withdrawn;
            }
            Stage::Off | Stage::Unflushed | Stage::Withdrawn => {}
        }
        Ok(())
    }

    /// Gives up the journal, if there is one and it lies before position `end`.
    #[inline]
    pub(super) fn make_way(&mut self, end: u64) -> Result<(), Error<M::Error>> {
        if self.stage_of_journal() != Stage::Off && end > self.chain.journal_position() {
            return self.drop_journal();
        }
        Ok(())
    }

    #[cold]
    fn drop_journal(&mut self) -> Result<(), Error<M::Error>> {
        self.or_poison(|store| {
            store.withdraw_journal()?;
            match store.journaling.stage {
                Stage::Off => Ok(()),
                _ => store.flush_medium(),
            }
        })
    }

    /// Commits in two flushes or more, and makes a journal ready if small commits keep coming.
    pub(super) fn commit_by_tags(&mut self) -> Result<(), Error<M::Error>> {
        self.withdraw_journal()?;
        self.barrier()?;
        let ready = self.wants_journal() && self.grow_ahead()?;
        self.settle(Self::barrier)?;
        if ready {
            self.journaling.stage = Stage::Ready;
        }
        Ok(())
    }

    fn wants_journal(&mut self) -> bool {
        let medium = &self.chain.medium;
        if !(medium.is_resizable() && self.chain.dynamic && self.sync) {
            return false;
        }
        let small = self.journaling.is_small() && self.journaling.bytes <= self.step() / 4;
        let was_small = core::mem::replace(&mut self.journaling.was_small, small);
        small && was_small && medium.atomic_unit().max(1).is_multiple_of(Journal::LEN)
    }

    /// How far the file grows ahead of the store.
    fn step(&self) -> u64 {
        (self.end / 2).clamp(MIN_STEP, MAX_STEP)
    }

    /// Ends the file in a zero sector some way behind the seal, and says whether it could.
    ///
    /// The zeros are really written, so that no later flush has to wait for the file system to
    /// find space and record it.
    fn grow_ahead(&mut self) -> Result<bool, Error<M::Error>> {
        let size = self.chain.medium.size();
        if size < self.end + WORD {
            // The disk was too full for the seal, which must be durable before anything follows it.
            return Ok(false);
        }
        let wanted = match self.end + self.step() / 2 < size {
            true => size.next_multiple_of(Journal::LEN),
            false => (self.end + self.step()).next_multiple_of(PAGE),
        };
        let zeros = [0; CHUNK];
        let mut starts = (size.min(wanted - Journal::LEN)..wanted).step_by(CHUNK);
        let medium = &mut self.chain.medium;
        let outcome = starts
            .try_for_each(|at| medium.write_at(at, &zeros[..CHUNK.min((wanted - at) as usize)]))
            .and_then(|()| medium.submit());
        // A disk too full for this can still take commits of two flushes.
        if outcome.is_err() {
            self.trim(size)?;
        }
        self.journaling.grown |= outcome.is_ok();
        Ok(outcome.is_ok())
    }

    /// Cuts off what lies behind the seal, unless that is little and likely to be needed again.
    pub(super) fn trim_spare(&mut self) -> Result<(), Error<M::Error>> {
        let keeps_spare = self.journaling.grown || !self.sync;
        let spare = self.chain.medium.size().saturating_sub(self.end);
        if keeps_spare && spare <= 2 * self.step() {
            return Ok(());
        }
        self.trim(self.end + WORD)
    }

    /// Writes what a crashed writer's journal holds, and clears its flag.
    pub(super) fn replay_journal(&mut self) -> Result<(), Error<M::Error>> {
        if !(self.chain.medium.is_resizable() && self.header.has_journal()) {
            return Ok(());
        }
        let replay = core::mem::take(&mut self.chain.replay);
        if replay.is_needed() {
            let journal = self.chain.journal()?;
            replay.for_each_word(&journal, &mut |at, word| self.set_word(at, word.to_bytes()))?;
            self.flush_medium()?;
        }
        self.set_journal_flag(false)?;
        self.flush_medium()
    }
}

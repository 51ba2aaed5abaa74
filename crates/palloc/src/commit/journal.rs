//! The commit that takes one flush, and the space that a file grows ahead for it.
//!
//! The journal is the file's last sector. A commit writes it with the data, flushes, and only then
//! changes the markers; the next flush makes those durable. While the header's flag says that
//! there is a journal, the file keeps its length and every commit goes through it.

use super::editor::Editor;
use super::tags;
use crate::Medium;
use crate::chain::{CHUNK, chunks, digest, read_journal};
use crate::error::Outcome;
use crate::format::{Change, Journal, WORD};

const MIN_STEP: u64 = 32 * 1024;
const MAX_STEP: u64 = 1024 * 1024;
const PAGE: u64 = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Off,
    /// The last sector is durably zero, and the flag is clear.
    Ready,
    /// The flag is set. Until a flush, the last commit depends on the journal.
    On,
    /// The flag is cleared, but perhaps not durably.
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
    blocks: u8,
    bytes: u64,
}

impl Journaling {
    /// Asking the medium first leaves all of this module out of a program that has only chips.
    fn stage(&self, editor: &Editor<impl Medium>) -> Stage {
        match editor.chain.medium.is_resizable() {
            true => self.stage,
            false => Stage::Off,
        }
    }

    pub(super) fn start_batch(&mut self) {
        (self.blocks, self.bytes) = (0, 0);
    }

    pub(super) fn count(&mut self, added: u64) {
        self.blocks = self.blocks.saturating_add(1);
        self.bytes = self.bytes.saturating_add(added);
    }

    /// Each block makes at most two changes: itself, and the rest of its room.
    fn is_small(&self) -> bool {
        2 * usize::from(self.blocks) <= Journal::CHANGES && self.bytes <= Journal::BYTES
    }

    /// Whether the batch so far can commit through the journal.
    pub(super) fn takes_batch(&self, editor: &Editor<impl Medium>) -> bool {
        matches!(self.stage(editor), Stage::Ready | Stage::On) && self.is_small()
    }

    pub(super) fn commit<M: Medium>(&mut self, editor: &mut Editor<M>) -> Outcome<M> {
        let (mut journal, position) = (Journal::EMPTY, position(editor));
        if self.stage == Stage::On {
            journal = read_journal(&editor.chain.medium)?;
            journal.advance();
        }
        editor.for_each_unsettled(|_, span| {
            journal.push(Change {
                start: span.head.start,
                old: span.head.uncommitted_marker(),
                new: span.whole.marker,
            });
            Ok(())
        })?;
        journal.finish(position, digest(&editor.chain.medium, &journal)?);
        if core::mem::replace(&mut self.stage, Stage::On) == Stage::Ready {
            editor.set_flags(true, true)?;
        }
        editor.write(position, &journal.0)?;
        editor.flush()?;
        let (at, receipt) = journal.receipt();
        editor.write(position + at, &receipt)?;
        // The tags are not needed now, but with them release 1.0 can recover from a kill.
        tags::publish(editor, Editor::submit)?;

        // If another such commit might reach the journal, it must not pay for both giving that up
        // and growing.
        if editor.end + self.bytes + Journal::LEN > position {
            self.withdraw(editor)?;
        }
        Ok(())
    }

    /// Makes the last commit independent of its data's digest, so that the data may change.
    pub(super) fn flush_receipt<M: Medium>(&self, editor: &mut Editor<M>) -> Outcome<M> {
        match self.stage(editor) == Stage::On && editor.is_dirty {
            true => editor.or_poison(Editor::flush),
            false => Ok(()),
        }
    }

    /// Sees to it that there is no journal after the next flush.
    pub(super) fn withdraw<M: Medium>(&mut self, editor: &mut Editor<M>) -> Outcome<M> {
        self.flush_receipt(editor)?;
        match self.stage(editor) {
            Stage::Ready => self.stage = Stage::Off,
            Stage::On => {
                editor.set_flags(true, false)?;
                // A failed write must not take this one with it.
                editor.submit()?;
                self.stage = Stage::Withdrawn;
            }
            Stage::Off | Stage::Withdrawn => {}
        }
        Ok(())
    }

    /// Must precede a write behind the seal that ends at `end`. Gives up a journal in its way.
    #[inline]
    pub(super) fn make_way<M: Medium>(&mut self, editor: &mut Editor<M>, end: u64) -> Outcome<M> {
        if self.stage(editor) == Stage::Off || end <= position(editor) {
            return Ok(());
        }
        editor.or_poison(|editor| {
            self.withdraw(editor)?;
            match core::mem::take(&mut self.stage) {
                Stage::Off => Ok(()),
                _ => editor.flush(),
            }
        })
    }

    /// Grows the file for a journal if small commits keep coming. It must lie between the two
    /// flushes of a commit by tags: the first ends any old journal, and the second starts the new.
    pub(super) fn get_ready<M: Medium>(&mut self, editor: &mut Editor<M>) -> Outcome<M> {
        self.stage = Stage::Off;
        if !(editor.is_dynamic() && editor.sync) {
            return Ok(());
        }
        let small = self.is_small() && self.bytes <= step(editor) / 4;
        let was_small = core::mem::replace(&mut self.was_small, small);
        let has_sectors = (editor.chain.medium.atomic_unit().max(1)).is_multiple_of(Journal::LEN);
        if small && was_small && has_sectors && grow_ahead(editor)? {
            (self.stage, self.grown) = (Stage::Ready, true);
        }
        Ok(())
    }

    /// Whether what lies behind the seal is little, and likely to be needed again.
    pub(super) fn keeps_spare(&self, editor: &Editor<impl Medium>) -> bool {
        let spare = editor.chain.medium.size().saturating_sub(editor.end);
        (self.grown || !editor.sync) && spare <= 2 * step(editor)
    }
}

fn position(editor: &Editor<impl Medium>) -> u64 {
    Journal::position(editor.chain.medium.size())
}

/// How far the file grows ahead of the store.
fn step(editor: &Editor<impl Medium>) -> u64 {
    (editor.end / 2).clamp(MIN_STEP, MAX_STEP)
}

/// Ends the file in a zero sector some way behind the seal, and says whether it could.
///
/// The zeros are really written, so that no later flush has to wait for the file system to find
/// space and record it.
fn grow_ahead<M: Medium>(editor: &mut Editor<M>) -> Outcome<M, bool> {
    let size = editor.chain.medium.size();
    if size < editor.end + WORD {
        // The disk was too full for the seal, which must be durable before anything follows it.
        return Ok(false);
    }
    let wanted = match editor.end + step(editor) / 2 < size {
        true => size.next_multiple_of(Journal::LEN),
        false => (editor.end + step(editor)).next_multiple_of(PAGE),
    };
    let zeros = [0; CHUNK];
    let outcome = chunks(size.min(wanted - Journal::LEN)..wanted, CHUNK)
        .try_for_each(|(at, len)| editor.write(at, &zeros[..len]))
        .and_then(|()| editor.submit());
    // A disk too full for this can still take commits of two flushes.
    if outcome.is_err() {
        editor.trim(size)?;
    }
    Ok(outcome.is_ok())
}

/// Ends the journal of a crashed writer, once what it holds is durable.
pub(super) fn recover<M: Medium>(editor: &mut Editor<M>) -> Outcome<M> {
    if editor.chain.medium.is_resizable() && editor.header.has_journal() {
        editor.set_flags(true, false)?;
        editor.flush()?;
    }
    Ok(())
}

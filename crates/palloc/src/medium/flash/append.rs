//! Writing: patches go into the open frame, and two marks commit it.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::change::{Change, Piece, copy_overlap, span};
use super::error::{Fault, Result};
use super::format::{ERASED, FRAME_MARK, Head};
use super::log::{CHUNK, Log, Mode};
use super::window::Extent;

impl<C: NorFlash> Log<C> {
    /// Makes `change`, or without one a flush. The log stays poisoned if that fails or panics.
    pub(super) fn make(&mut self, change: Option<&Change<'_>>) -> Result<(), C> {
        if core::mem::replace(&mut self.poisoned, true) {
            return Err(Fault::Poisoned);
        }
        let outcome = match (change, self.mode) {
            (Some(change), _) if change.pieces.is_empty() => self.discard(change),
            (Some(change), _) => self.write(change),
            (None, Mode::Unsettled | Mode::Unconfirmed) => self.renew(&Change::NONE),
            (None, _) => self.commit(),
        };
        if outcome.is_ok() {
            self.poisoned = false;
        } else {
            // Reads go on, without the open frame.
            self.end_at(self.committed);
            self.window.reset(0..0);
        }
        outcome
    }

    fn write(&mut self, change: &Change<'_>) -> Result<(), C> {
        if self.header.sequence == 0 {
            self.renew(&Change::NONE)?;
        }
        // The room for all of it is found at the first run that changes anything.
        let mut has_room = false;
        for run in change.runs() {
            let range = self.changed(run)?;
            if range.is_empty() {
                continue;
            }
            has_room = has_room || self.make_room(room_for(change));
            if !has_room {
                return self.renew(change);
            }
            self.append(run, range)?;
        }
        Ok(())
    }

    fn discard(&mut self, change: &Change<'_>) -> Result<(), C> {
        let Range { start, end } = change.dead;
        // What cannot be read needs discarding most of all.
        let written = self.first_written(&Change::NONE, start..end);
        if written.is_ok_and(|written| written.is_empty()) {
            return Ok(());
        }
        if !self.make_room(2 * Head::LEN) {
            return self.renew(change);
        }
        self.push_head(start, 0)?;
        self.push_head(end, 0)?;
        self.window.insert(Extent::unstored(start..end));
        Ok(())
    }

    /// Whether there is now an open frame with room for `len` bytes and a head to end it.
    fn make_room(&mut self, len: u32) -> bool {
        self.resume();
        let start = self.end.max(self.body(self.committed));
        let end = (start + Head::LEN).saturating_add(len);
        // A bit may have flipped since the erase, which can be many boots ago.
        if self.mode != Mode::Own
            || end > self.ceiling()
            || !self.is_erased(self.end..self.chip.ring.whole_words(end))
        {
            return false;
        }
        if self.end == self.committed {
            if self.begin_frame().is_err() {
                return false;
            }
            (self.programmed, self.end) = (start, start);
        }
        true
    }

    /// From the first to the last byte that `run` must write. That includes the bytes that are
    /// discarded, where release 1.1 still sees the old ones, and those that cannot be read.
    fn changed(&mut self, run: &[Piece<'_>]) -> Result<Range<u32>, C> {
        let (mut start, mut end) = (u32::MAX, 0);
        for piece in run {
            let (mut at, mut rest) = (span(piece).start, piece.1);
            while !rest.is_empty() {
                let extent = self.locate(at)?;
                let len = CHUNK.min(rest.len()).min((extent.end - at) as usize);
                let old = &mut [0; CHUNK][..len];
                let known = (extent.position()).is_some_and(|it| self.read_stream(it, old).is_ok());
                for (new, old) in rest.iter().zip(old) {
                    if !known || new != old {
                        (start, end) = (start.min(at), at + 1);
                    }
                    at += 1;
                }
                rest = &rest[len..];
            }
        }
        Ok(start..end)
    }

    /// Logs the part `range` of the adjoining pieces `run`.
    fn append(&mut self, run: &[Piece<'_>], range: Range<u32>) -> Result<(), C> {
        // A store rewrites its markers within one commit. Those still in RAM cost nothing.
        let extent = self.locate(range.start)?;
        if range.end <= extent.end
            && let Some(position) = extent.position()
            && let Some(place) = self.still_pending(position, range.len())
        {
            copy_overlap(run, range.start, place);
            return Ok(());
        }
        self.push_head(range.start, range.end - range.start)?;
        let extent = Extent::stored(range.clone(), self.end);
        self.push(run, range)?;
        self.window.insert(extent);
        Ok(())
    }

    /// The `len` bytes at `position` in the stream, unless they have been programmed.
    fn still_pending(&mut self, position: u32, len: usize) -> Option<&mut [u8]> {
        let offset = position.checked_sub(self.programmed)? as usize;
        self.pending.0.get_mut(offset..offset + len)
    }

    fn push_head(&mut self, at: u32, len: u32) -> Result<(), C> {
        (self.newest.position, self.newest.at, self.newest.len) = (self.end, at, len);
        self.push(&[(0, &self.newest.to_bytes())], 0..Head::LEN)
    }

    /// Adds the part `range` of `pieces` to the stream.
    fn push(&mut self, pieces: &[Piece<'_>], mut range: Range<u32>) -> Result<(), C> {
        while !range.is_empty() {
            let filled = self.end - self.programmed;
            let len = (self.chip.buffer_len() - filled).min(range.end - range.start);
            if len == 0 {
                self.program_pending()?;
            }
            let place = &mut self.pending.0[filled as usize..(filled + len) as usize];
            copy_overlap(pieces, range.start, place);
            self.end += len;
            range.start += len;
        }
        Ok(())
    }

    /// Programs what is pending, padded to whole words.
    fn program_pending(&mut self) -> Result<(), C> {
        let filled = (self.end - self.programmed) as usize;
        self.end = self.chip.ring.whole_words(self.end);
        let words = &mut self.pending.0[..(self.end - self.programmed) as usize];
        words[filled..].fill(ERASED);
        (self.chip).program_stream(self.header.first, self.programmed, words)?;
        self.programmed = self.end;
        Ok(())
    }

    /// Commits the open frame, if there is one.
    pub(super) fn commit(&mut self) -> Result<(), C> {
        if self.end == self.committed {
            return Ok(());
        }
        self.newest.last = true;
        let head = self.newest.to_bytes();
        match self.still_pending(self.newest.position, head.len()) {
            Some(place) => place.copy_from_slice(&head),
            None => self.push_head(0, 0)?,
        }
        self.newest.last = false;
        self.program_pending()?;
        self.program_mark(self.committed, FRAME_MARK)?;
        self.program_mark(self.committed + self.chip.ring.mark, FRAME_MARK)?;
        self.committed = self.end;
        Ok(())
    }
}

/// The most that `change` takes in the log. A run too long for a patch fits none.
fn room_for(change: &Change<'_>) -> u32 {
    change.runs().fold(0, |room, run| {
        match run.iter().map(|(_, bytes)| bytes.len() as u32).sum() {
            len @ ..=Head::MAX_DATA => room.saturating_add(Head::LEN + len),
            _ => u32::MAX,
        }
    })
}

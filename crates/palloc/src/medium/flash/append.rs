//! Writing: patches go into the open frame, and two marks commit it.
//!
//! Each word of a stream is programmed at most once, by the handle that erased it.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::chip::Buffer;
use super::format::{ERASED, FRAME_MARK, Mark, Patch};
use super::log::{CHUNK, Log, Mode};
use super::{FlashError, Piece, Result, copy_overlap};

impl<C: NorFlash> Log<C> {
    /// Writes `pieces`, which lie within the medium, so that no commit comes between them.
    pub(super) fn write(&mut self, pieces: &[Piece<'_>]) -> Result<(), C> {
        self.or_poison(&mut |log, mode| {
            if *mode != Mode::Own || !log.has_room_for(pieces) {
                if log.changed(pieces)?.is_empty() {
                    return Ok(());
                }
                if log.header.sequence == 0 {
                    log.format()?;
                    *mode = Mode::Own;
                }
                if *mode != Mode::Own || !log.has_room_for(pieces) {
                    log.commit()?;
                    return log.renew(core::mem::replace(mode, Mode::Own), pieces);
                }
            }
            runs(pieces).try_for_each(|run| log.append(run))
        })
    }

    pub(super) fn flush(&mut self) -> Result<(), C> {
        self.or_poison(&mut |log, mode| match mode {
            Mode::Unsettled | Mode::Unconfirmed => {
                log.renew(core::mem::replace(mode, Mode::Own), &[])
            }
            _ => log.commit(),
        })
    }

    /// Runs `step` with the mode, which stays poisoned if it fails or panics.
    fn or_poison(
        &mut self,
        step: &mut dyn FnMut(&mut Self, &mut Mode) -> Result<(), C>,
    ) -> Result<(), C> {
        let mut mode = core::mem::replace(&mut self.mode, Mode::Poisoned);
        if mode == Mode::Poisoned {
            return Err(FlashError::Poisoned);
        }
        let outcome = step(self, &mut mode);
        if outcome.is_ok() {
            self.mode = mode;
        } else {
            // Reads go on, without the open frame.
            self.end_at(self.committed);
            self.window.reset(0..0);
        }
        outcome
    }

    /// Whether the log can take `pieces`, and an empty patch to end their frame.
    fn has_room_for(&self, pieces: &[Piece<'_>]) -> bool {
        let mut end = self.end.max(self.body(self.committed)) + Patch::HEAD;
        runs(pieces).all(|run| {
            let len = run.iter().map(|(_, bytes)| bytes.len() as u32).sum::<u32>();
            end += Patch::HEAD + len;
            len <= Patch::MAX_LEN && end <= self.limit()
        })
    }

    /// From the first to the last byte that `pieces` would change.
    fn changed(&mut self, pieces: &[Piece<'_>]) -> Result<Range<u32>, C> {
        let (mut start, mut end) = (u32::MAX, 0);
        let mut buffer = [0; CHUNK];
        for &(at, bytes) in pieces {
            let mut at = at as u32;
            for new in bytes.chunks(CHUNK) {
                self.read(at, &mut buffer[..new.len()])?;
                for (new, old) in new.iter().zip(&buffer) {
                    if new != old {
                        (start, end) = (start.min(at), end.max(at + 1));
                    }
                    at += 1;
                }
            }
        }
        Ok(start..end)
    }

    /// Logs what the adjoining pieces `run` change.
    fn append(&mut self, run: &[Piece<'_>]) -> Result<(), C> {
        let Range { start, end } = self.changed(run)?;
        if start >= end {
            return Ok(());
        }
        // A store rewrites its markers within one commit. Those still in RAM cost nothing.
        if let (Some(position), extent_end) = self.locate(start)?
            && position >= self.programmed
            && end <= extent_end
        {
            let pending = &mut self.pending.0[(position - self.programmed) as usize..];
            copy_overlap(run, start, &mut pending[..(end - start) as usize]);
            return Ok(());
        }

        if self.end == self.committed {
            self.end = self.body(self.committed);
            self.programmed = self.end;
        }
        self.newest = Patch {
            position: self.end,
            at: start,
            len: end - start,
            last: false,
        };
        self.push(&[(0, &self.newest.to_bytes())], 0..Patch::HEAD)?;
        self.push(run, start..end)?;
        self.note(self.newest);
        Ok(())
    }

    /// Adds the part `range` of `pieces` to the stream.
    fn push(&mut self, pieces: &[Piece<'_>], mut range: Range<u32>) -> Result<(), C> {
        while !range.is_empty() {
            if self.end - self.programmed == self.chip.buffer_len() {
                self.program_pending()?;
            }
            let filled = self.end - self.programmed;
            let len = (self.chip.buffer_len() - filled).min(range.end - range.start);
            let place = &mut self.pending.0[filled as usize..][..len as usize];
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
    fn commit(&mut self) -> Result<(), C> {
        if self.end == self.committed {
            return Ok(());
        }
        self.newest.last = true;
        if let Some(offset) = self.newest.position.checked_sub(self.programmed) {
            let head = &mut self.pending.0[offset as usize..][..Patch::HEAD as usize];
            head.copy_from_slice(&self.newest.to_bytes());
        } else {
            (self.newest.position, self.newest.len) = (self.end, 0);
            self.push(&[(0, &self.newest.to_bytes())], 0..Patch::HEAD)?;
        }
        self.program_pending()?;

        self.pending = Buffer::erased();
        self.pending.0[..FRAME_MARK.len()].copy_from_slice(&FRAME_MARK);
        let len = self.chip.ring.mark;
        for mark in [Mark::Ready, Mark::Confirmed] {
            let position = self.committed + mark as u32 * len;
            let words = &self.pending.0[..len as usize];
            (self.chip).program_stream(self.header.first, position, words)?;
        }
        self.committed = self.end;
        Ok(())
    }
}

/// Splits `pieces` wherever one does not start at the end of the one before.
fn runs<'a, 'b>(pieces: &'a [Piece<'b>]) -> impl Iterator<Item = &'a [Piece<'b>]> {
    pieces.chunk_by(|(at, bytes), (next, _)| at + bytes.len() as u64 == *next)
}

//! The current generation, and reading the medium out of it.
//!
//! A byte is in the newest patch that covers it, or else in the snapshot, or else in the hole.

use embedded_storage::nor_flash::NorFlash;

use super::chip::{Buffer, Chip};
use super::format::{ERASED, Header, Patch};
use super::window::{Extent, Window};
use super::{FlashError, Result};
use crate::format::Crc;

/// The size of the stack buffers through which bytes are compared and summed.
pub(super) const CHUNK: usize = 32;

/// What a handle may do with the current generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// Only read it. An earlier boot wrote it, and may have been cut in a word that looks erased.
    Inherited,
    /// The same, and a later boot might judge its end otherwise, so a flush must replace it.
    Unsettled,
    /// The same, and a later boot might even prefer its parent.
    Unconfirmed,
    /// Append to it, since this handle erased its sectors.
    Own,
    Poisoned,
}

pub(super) struct Log<C> {
    pub(super) chip: Chip<C>,
    pub(super) header: Header,
    pub(super) mode: Mode,
    /// Where the committed frames end in the stream. An open frame starts here.
    pub(super) committed: u32,
    /// The stream's bytes `programmed..end` are still in `pending`.
    pub(super) programmed: u32,
    pub(super) end: u32,
    pub(super) pending: Buffer,
    /// The last patch of the open frame.
    pub(super) newest: Patch,
    pub(super) window: Window,
}

impl<C: NorFlash> Log<C> {
    /// Where the stream ends.
    pub(super) fn limit(&self) -> u32 {
        self.header.span * self.chip.ring.payload()
    }

    /// Takes the log to end at `end`, with no open frame.
    pub(super) fn end_at(&mut self, end: u32) {
        (self.committed, self.programmed, self.end) = (end, end, end);
    }

    /// Makes `header` the current generation, with an empty log.
    pub(super) fn enter(&mut self, header: Header) {
        self.header = header;
        self.end_at(self.chip.ring.log_start(&header));
        self.window.reset(0..self.chip.ring.size);
    }

    /// Where the patches of the frame at `frame` start.
    pub(super) fn body(&self, frame: u32) -> u32 {
        frame + 2 * self.chip.ring.mark
    }

    pub(super) fn damaged(&self, position: u32) -> FlashError<C::Error> {
        let (address, _) = self.chip.ring.locate(self.header.first, position);
        FlashError::Damaged { address }
    }

    pub(super) fn read_stream(&mut self, mut position: u32, mut bytes: &mut [u8]) -> Result<(), C> {
        while !bytes.is_empty() {
            let (address, mut room) = self.chip.ring.locate(self.header.first, position);
            if (self.programmed..self.end).contains(&position) {
                let pending = &self.pending.0[(position - self.programmed) as usize..];
                let pending = pending
                    .get(..bytes.len())
                    .ok_or(FlashError::Damaged { address })?;
                bytes.copy_from_slice(pending);
                break;
            } else if position < self.programmed {
                room = room.min(self.programmed - position);
            }
            let (piece, rest) = bytes.split_at_mut(bytes.len().min(room as usize));
            self.chip.read(address, piece)?;
            (position, bytes) = (position + piece.len() as u32, rest);
        }
        Ok(())
    }

    /// The patch at `position`, which lies within the stream and the medium.
    pub(super) fn patch(&mut self, position: u32) -> Result<Patch, C> {
        let mut head = [ERASED; Patch::HEAD as usize];
        if position + Patch::HEAD <= self.limit() {
            self.read_stream(position, &mut head)?;
        }
        Patch::parse(head, position)
            .filter(|it| it.at + it.len <= self.chip.ring.size)
            .filter(|it| it.data() + it.len <= self.limit())
            .ok_or_else(|| self.damaged(position))
    }

    /// Visits every patch, oldest first.
    pub(super) fn for_each_patch(
        &mut self,
        visit: &mut dyn FnMut(&mut Self, Patch) -> Result<(), C>,
    ) -> Result<(), C> {
        let mut position = self.body(self.chip.ring.log_start(&self.header));
        while position < self.end {
            let patch = self.patch(position)?;
            visit(self, patch)?;
            position = patch.data() + patch.len;
            if patch.last {
                position = self.body(self.chip.ring.whole_words(position));
            }
        }
        Ok(())
    }

    pub(super) fn note(&mut self, patch: Patch) {
        self.window.insert(Extent {
            start: patch.at,
            end: patch.at + patch.len,
            position: patch.data(),
        });
    }

    /// The position of the medium's byte `at` in the stream, unless it is in the hole, and where
    /// the bytes that follow it there end in the medium.
    pub(super) fn locate(&mut self, at: u32) -> Result<(Option<u32>, u32), C> {
        if !self.window.covers(at) {
            self.window.reset(at..self.chip.ring.size);
            let walked = self.for_each_patch(&mut |log, patch| {
                log.note(patch);
                Ok(())
            });
            walked.inspect_err(|_| self.window.reset(0..0))?;
        }
        let (hole_start, hole_end) = (self.header.hole_start, self.header.hole_end);
        let in_snapshot = self.chip.ring.snapshot_start() + at;
        Ok(match self.window.find(at) {
            (None, end) if at < hole_start => (Some(in_snapshot), end.min(hole_start)),
            (None, end) if at < hole_end => (None, end.min(hole_end)),
            (None, end) => (Some(in_snapshot - (hole_end - hole_start)), end),
            patched => patched,
        })
    }

    /// Fills `bytes` from `at`. They must lie within the medium.
    pub(super) fn read(&mut self, mut at: u32, mut bytes: &mut [u8]) -> Result<(), C> {
        while !bytes.is_empty() {
            let (position, end) = self.locate(at)?;
            let (piece, rest) = bytes.split_at_mut(bytes.len().min((end - at) as usize));
            match position {
                Some(position) => self.read_stream(position, piece)?,
                None => piece.fill(ERASED),
            }
            (at, bytes) = (at + piece.len() as u32, rest);
        }
        Ok(())
    }

    /// The checksum of the snapshot and the patches.
    pub(super) fn sum(&mut self) -> Result<u32, C> {
        let ring = &self.chip.ring;
        let (start, end) = (ring.snapshot_start(), ring.log_start(&self.header));
        let mut crc = Crc::default();
        self.add_to_sum(&mut crc, start, end)?;
        self.for_each_patch(&mut |log, patch| {
            log.add_to_sum(&mut crc, patch.position, patch.data() + patch.len)
        })?;
        Ok(crc.get())
    }

    fn add_to_sum(&mut self, crc: &mut Crc, mut position: u32, end: u32) -> Result<(), C> {
        let mut buffer = [0; CHUNK];
        while position < end {
            let chunk = &mut buffer[..(end - position).min(CHUNK as u32) as usize];
            self.read_stream(position, chunk)?;
            crc.update(chunk);
            position += chunk.len() as u32;
        }
        Ok(())
    }
}

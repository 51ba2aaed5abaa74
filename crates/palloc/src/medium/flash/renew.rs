//! Starting a generation: the whole medium is copied to the sectors that follow the current one.
//!
//! Sectors are erased in ring order and none is skipped, which is all the wear levelling there is.

use embedded_storage::nor_flash::NorFlash;

use super::chip::Buffer;
use super::format::{ERASED, FRAME_MARK, Header, Mark};
use super::log::{Log, Mode};
use super::{Piece, Result, copy_overlap};
use crate::format::Crc;

/// A log gets this many times the room of its snapshot, so that copying is a small part of the wear.
const LOG_RATIO: u32 = 8;
/// But it gets room for at least and at most this many patches, since opening reads each head.
const MIN_PATCHES: u32 = 16;
const MAX_PATCHES: u32 = 512;

impl<C: NorFlash> Log<C> {
    /// Puts an empty generation on blank flash.
    pub(super) fn format(&mut self) -> Result<(), C> {
        // A cut erase leaves anything. The claim tells that from somebody else's data.
        for mark in [Mark::Ready, Mark::Confirmed] {
            if !self.is_claimed(mark) && !self.is_claimed(Mark::Confirmed) {
                let address = self.chip.mark_address(self.chip.ring.sectors - 1, mark);
                self.chip.program_padded(address, &FRAME_MARK)?;
            }
        }
        let layout = &self.chip.ring.layout;
        let header = Header {
            sequence: 1,
            write_size: layout.write_size,
            erase_size: layout.erase_size,
            length: self.chip.ring.length(),
            span: 1,
            ..self.header
        };
        self.create(header, &[])
    }

    /// Replaces the current generation, which has no open frame, with one that includes `pieces`.
    pub(super) fn renew(&mut self, mode: Mode, pieces: &[Piece<'_>]) -> Result<(), C> {
        let (parent, sectors) = (self.header, self.chip.ring.sectors);
        if mode == Mode::Unconfirmed && parent.parent_span > 0 {
            // No later boot may go back to before the generation that this one builds on.
            (self.chip).erase(parent.first + sectors - parent.parent_span)?;
        }
        let mut header = Header {
            sequence: (parent.sequence.checked_add(1)).ok_or_else(|| self.damaged(0))?,
            first: (parent.first + parent.span) % sectors,
            parent_span: parent.span,
            parent_end: self.end,
            parent_sum: self.sum()?,
            ..parent
        };
        let mut patches = 0;
        self.for_each_patch(&mut |_, patch| {
            header.cover(patch.at, patch.at + patch.len);
            patches += 1;
            Ok(())
        })?;
        for &(at, bytes) in pieces {
            header.cover(at as u32, at as u32 + bytes.len() as u32);
        }

        let ring = &self.chip.ring;
        let (snapshot, small_frame) = (
            ring.log_start(&header),
            2 * ring.mark + ring.whole_words(64),
        );
        let log = if mode == Mode::Own {
            let logged = self.end - ring.log_start(&parent);
            let patch = (logged + small_frame) / (patches + 1);
            (LOG_RATIO * snapshot)
                .max(patch.saturating_mul(MIN_PATCHES))
                .min(patch.saturating_mul(MAX_PATCHES))
        } else {
            // Many boots write little, and the next cannot use what this one leaves.
            small_frame
        };
        header.span = (snapshot.saturating_add(log).div_ceil(ring.payload())).min(ring.max_span());
        self.create(header, pieces)
    }

    /// Erases the sectors of `header`, fills and commits them, and makes them current.
    fn create(&mut self, mut header: Header, pieces: &[Piece<'_>]) -> Result<(), C> {
        for index in 0..header.span {
            self.chip.erase(header.first + index)?;
        }
        header.sum = self.copy_snapshot(&header, pieces)?;
        let address = self.chip.ring.sector_address(header.first);
        self.chip.program_padded(address, &header.to_bytes())?;
        for mark in [Mark::Ready, Mark::Confirmed] {
            let address = self.chip.mark_address(header.first, mark);
            (self.chip).program_padded(address, &mark.value(header.sequence))?;
        }
        self.enter(header);
        Ok(())
    }

    /// Programs the medium as `pieces` leave it, less the hole, and returns the checksum.
    #[inline(never)]
    fn copy_snapshot(&mut self, header: &Header, pieces: &[Piece<'_>]) -> Result<u32, C> {
        let (size, capacity) = (self.chip.ring.size, self.chip.buffer_len());
        let (mut position, mut filled) = (self.chip.ring.snapshot_start(), 0);
        let (mut buffer, mut crc) = (Buffer::erased(), Crc::default());
        let mut at = 0;
        loop {
            if at == header.hole_start {
                at = header.hole_end;
            }
            if filled == capacity || at == size {
                let words = &mut buffer.0[..self.chip.ring.whole_words(filled) as usize];
                words[filled as usize..].fill(ERASED);
                crc.update(words);
                self.chip.program_stream(header.first, position, words)?;
                if at == size {
                    return Ok(crc.get());
                }
                (position, filled) = (position + capacity, 0);
            }
            let end = if at < header.hole_start {
                header.hole_start
            } else {
                size
            };
            let len = (capacity - filled).min(end - at);
            let chunk = &mut buffer.0[filled as usize..][..len as usize];
            self.read(at, chunk)?;
            copy_overlap(pieces, at, chunk);
            (at, filled) = (at + len, filled + len);
        }
    }
}

//! Starting a generation: the medium is copied to the sectors that follow the current one.
//!
//! Sectors are erased in ring order and none is skipped, which is all the wear levelling there is.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::change::Change;
use super::chip::Buffer;
use super::error::{Fault, Result};
use super::format::{Header, Mark};
use super::log::{Log, Mode};
use crate::format::Crc;

/// A log gets this many times the room of its snapshot, so that copying is a small part of the wear.
const LOG_RATIO: u32 = 8;
/// But it gets room for at least and at most this many patches, since opening reads each head.
const MIN_PATCHES: u32 = 16;
const MAX_PATCHES: u32 = 512;

impl<C: NorFlash> Log<C> {
    /// Replaces the current generation, or blank flash, with one that includes `change`.
    pub(super) fn renew(&mut self, change: &Change<'_>) -> Result<(), C> {
        self.commit()?;
        let hole = match self.longest_erased(change) {
            // A discard of a part can wait. The next may be for the very word that is unreadable.
            Err(_) if (1..self.chip.ring.size as usize).contains(&change.dead.len()) => {
                return Ok(());
            }
            hole => hole?,
        };
        let (parent_sum, patches) = self.sum()?;
        let (parent, sectors) = (self.header, self.chip.ring.sectors);
        let mut header = Header {
            sequence: parent.sequence.checked_add(1).ok_or(Fault::Damaged)?,
            first: (parent.first + parent.span) % sectors,
            hole_start: hole.start,
            hole_end: hole.end,
            parent_span: parent.span,
            parent_end: self.end,
            parent_sum,
            ..parent
        };
        header.span = self.choose_span(self.chip.ring.log_start(&header), patches);

        if self.mode == Mode::Unconfirmed && parent.parent_span > 0 {
            // No later boot may go back to before the generation that this one builds on.
            (self.chip).erase(parent.first + sectors - parent.parent_span)?;
        }
        self.seal();
        self.create(&mut header, change)?;
        self.leave_open()
    }

    /// About the longest run of erased bytes once `change` is made. This reads all that is live.
    fn longest_erased(&mut self, change: &Change<'_>) -> Result<Range<u32>, C> {
        let (size, mut start, mut longest) = (self.chip.ring.size, 0, 0..0);
        while start < size {
            let written = self.first_written(change, start..size)?;
            if written.start - start > longest.end - longest.start {
                longest = start..written.start;
            }
            start = written.end;
        }
        Ok(longest)
    }

    /// The sectors for a snapshot that ends at `snapshot`, going by the `patches` of the current log.
    fn choose_span(&self, snapshot: u32, patches: u32) -> u32 {
        let ring = &self.chip.ring;
        let small_frame = 2 * ring.mark + ring.whole_words(64);
        let log = if self.header.sequence == 0 {
            // On blank flash a claim excuses the first sector alone.
            0
        } else if self.strict && self.mode != Mode::Own {
            // Many boots write little, and the next will not use what this one leaves.
            small_frame
        } else {
            let patch = (self.end - self.log_start() + small_frame) / (patches + 1);
            // No patch is this long, but the compiler can now drop the panic in `clamp`.
            let patch = patch.min(u32::MAX / MAX_PATCHES / 2);
            (LOG_RATIO * snapshot).clamp(patch * MIN_PATCHES, patch * MAX_PATCHES)
        };
        ((snapshot + log).div_ceil(ring.payload())).min(ring.max_span())
    }

    /// Erases the sectors of `header`, fills and commits them, and makes them current.
    #[inline(never)]
    pub(super) fn create(&mut self, header: &mut Header, change: &Change<'_>) -> Result<(), C> {
        for index in 0..header.span {
            self.chip.erase(header.first + index)?;
        }
        let (mut buffer, mut crc) = (Buffer::new(), Crc::default());
        let ring = &self.chip.ring;
        let (start, end) = (ring.snapshot, ring.log_start(header));
        let mut at = 0;
        while start + at < end {
            let len = self.chip.buffer_len().min(end - start - at);
            let words = &mut buffer.0[..len as usize];
            let split = header.hole_start.saturating_sub(at).min(len);
            let (before, after) = words.split_at_mut(split as usize);
            self.read(change, at, before)?;
            let hole = header.hole_end - header.hole_start;
            self.read(change, at + split + hole, after)?;
            crc.update(words);
            self.chip.program_stream(header.first, start + at, words)?;
            at += len;
        }
        header.sum = crc.get();
        self.commit_generation(header, &mut buffer)
    }

    fn commit_generation(&mut self, header: &Header, buffer: &mut Buffer) -> Result<(), C> {
        let mut address = self.chip.ring.sector_address(header.first);
        address = (self.chip).program_padded(address, &header.to_bytes(), buffer)?;
        for mark in [Mark::Ready, Mark::Confirmed] {
            address = (self.chip).program_padded(address, &mark.value(header.sequence), buffer)?;
        }
        self.header = *header;
        self.enter();
        self.mode = Mode::Own;
        Ok(())
    }
}

//! Judging what lies behind a break in the chain, where the store may simply end.
//!
//! Wherever the bytes could as well be a store that has lost a live block, they count as damage.

use super::blocks::Chain;
use super::chunks::{SMALL_CHUNK, chunks, is_zero};
use super::overlay::{free_rest, read_journal};
use crate::Medium;
use crate::error::Outcome;
use crate::format::{Block, Journal, MIN_SIZE, Marker, OVERHEAD, WORD};

const SECTOR: u64 = 512;

impl<M: Medium> Chain<M> {
    /// Whether the seal stood at `start` until a truncation zeroed it, and a cut then kept the old
    /// length. Releases before 1.2 cut off the seal together with the spare space behind it.
    pub(super) fn has_lost_seal(&self, start: u64) -> Outcome<M, bool> {
        let (size, zeros_end) = (self.medium.size(), self.end_of_zeros(start)?);
        let was_grown_ahead = size.is_multiple_of(SECTOR);
        let is_cleared = zeros_end >= (start + WORD).next_multiple_of(SECTOR);
        if !is_cleared || (zeros_end == size && !was_grown_ahead) {
            return Ok(false);
        }

        // A journal that was given up still tells where the store ended after its last commit.
        let journal = read_journal(&self.medium)?;
        let (journal, end) = match Journal::position(size) {
            position if journal.is_intact(position) => (journal, position),
            _ => (Journal::EMPTY, size),
        };
        let (mut reached, mut sealed) = (0, 0);
        for change in journal.changes().filter(|change| change.start < size) {
            match change.block() {
                seal if seal.is_seal() => (reached, sealed) = (seal.start, seal.start),
                block => reached = reached.max(block.end()),
            }
        }
        // Zeros that start with a sector are what a lost sector looks like.
        let is_lost_sector = start.is_multiple_of(SECTOR);
        let leads_to_seal = self.marker(zeros_end)? == Block::seal(zeros_end).marker;
        let is_suspect = sealed != start && (is_lost_sector || leads_to_seal);
        if is_suspect || (start + 1..=zeros_end).contains(&reached) {
            return Ok(false);
        }
        let was_last = |block: Block| {
            // Release 1.1 left the footers of replaced records as they were.
            let is_stale = sealed == start && block.size() <= Journal::BYTES;
            let is_lost = block.start < zeros_end && !is_stale;
            Ok(is_lost && self.marker(block.end())?.size() == Marker::seal_size(block.end()))
        };
        Ok(!self.shows_live_block(start, end, was_last)?)
    }

    /// Whether a device ended at `start` when the store was made, and has been enlarged since.
    pub(super) fn is_enlarged(&self, start: u64) -> Outcome<M, bool> {
        let size = self.medium.size();
        if !start.is_multiple_of(SECTOR) || start + OVERHEAD + MIN_SIZE > size {
            return Ok(false);
        }
        // The recovery that was making this block may have been cut.
        let rest = free_rest(&self.medium, start);
        for word in [self.marker(start)?, self.marker(rest.footer())?] {
            if word != rest.marker && (MIN_SIZE..=rest.size()).contains(&word.size()) {
                return Ok(false);
            }
        }
        let has_preamble = self.preamble(rest.data())?.size(rest.data()).is_some();
        Ok(!has_preamble && !self.shows_live_block(start, size, |it| Ok(it.start == start))?)
    }

    /// The position of the first byte from `start` on that is not zero, or else the end.
    fn end_of_zeros(&self, start: u64) -> Outcome<M, u64> {
        let mut buffer = [0; SMALL_CHUNK];
        for (at, len) in chunks(start..self.medium.size(), SMALL_CHUNK) {
            self.read(at, &mut buffer[..len])?;
            if let Some(zeros) = buffer[..len].iter().position(|&byte| byte != 0) {
                return Ok(at + zeros as u64);
            }
        }
        Ok(self.medium.size())
    }

    /// Whether a used block within `start..end` has its footer, and either has its marker too or
    /// `counts` without.
    fn shows_live_block(
        &self,
        start: u64,
        end: u64,
        counts: impl Fn(Block) -> Outcome<M, bool>,
    ) -> Outcome<M, bool> {
        let mut buffer = [0; SMALL_CHUNK];
        // Chunks overlap, since the C library does not align its markers.
        for (at, len) in chunks(start..end, SMALL_CHUNK - 7) {
            let chunk = &mut buffer[..(end - at).min(len as u64 + 7) as usize];
            self.read(at, chunk)?;
            if is_zero(chunk) {
                continue;
            }
            for (footer, &word) in (at..).zip(chunk.array_windows()) {
                let size = u64::from_be_bytes(word);
                if (MIN_SIZE..=(footer - start).saturating_sub(WORD)).contains(&size) {
                    let block = Block::plain(footer - size - WORD, false, size);
                    if self.marker(block.start)? == block.marker || counts(block)? {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }
}

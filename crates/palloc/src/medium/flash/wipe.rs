//! Erasing a whole range so that no cut brings back an older value.
//!
//! Erasing the newest generation would uncover the one before, and half an erase can shorten a
//! log. So a header that outranks all others is written first, and is the last to go.

use embedded_storage::nor_flash::NorFlash;

use super::change::Change;
use super::chip::Chip;
use super::error::Result;
use super::format::{Header, Mark};
use super::layout::FlashLayout;
use super::log::{Log, PASSES};

/// The sequence of a *barrier*: a header that every release refuses as damaged.
const BARRIER: u32 = u32::MAX;

impl<C: NorFlash> Log<C> {
    pub(super) fn wipe(&mut self) -> Result<(), C> {
        if self.opens() {
            return self.empty();
        }
        self.wipe_other_layouts()?;
        self.erase_refused()
    }

    /// Mounts the range, and says whether it has a generation that can have a child.
    fn opens(&mut self) -> bool {
        self.mount().is_ok() && (1..BARRIER).contains(&self.header.sequence)
    }

    /// Erases all, and keeps the range refused until it is blank.
    fn erase_refused(&mut self) -> Result<(), C> {
        let last = self.raise_barrier()?;
        self.erase_all_but(last, 1)?;
        self.chip.erase(last)?;
        self.enter_blank()
    }

    /// Commits an empty generation, and erases all else.
    fn empty(&mut self) -> Result<(), C> {
        // The caller has had no chance to ask for strictness, so the new generation is not open.
        self.seal();
        self.strict = true;
        self.renew(&Change::discard(0..self.chip.ring.size))?;
        self.strict = false;
        self.erase_all_but(self.header.first, self.header.span)
    }

    fn erase_all_but(&mut self, first: u32, span: u32) -> Result<(), C> {
        let ring = &self.chip.ring;
        let (sectors, end) = (ring.sectors, ring.layout.range.end);
        let left_over = ring.length() - sectors * ring.sector;
        if left_over > 0 {
            self.chip.erase_units(end - left_over, left_over)?;
        }
        (first + span..first + sectors).try_for_each(|sector| self.chip.erase(sector))
    }

    /// Wipes each store that lies within the range, so that a firmware which still opens it in
    /// its own layout finds no older value either.
    fn wipe_other_layouts(&mut self) -> Result<(), C> {
        let outer = self.chip.ring.clone();
        let range = &outer.layout.range;
        let starts = range.start..=range.end - Header::LEN as u32;
        for at in starts.step_by(outer.layout.erase_size as usize) {
            if let Some(header) = self.chip.header_at(at)
                && let Some(layout) = FlashLayout::around(&header, at)
                && range.start <= layout.range.start
                && layout.range.end <= range.end
                && layout != self.chip.ring.layout
                && let Ok(inner) = Chip::ring_for(&self.chip.driver, &layout)
            {
                self.chip.ring = inner;
                match self.opens() {
                    true => self.empty()?,
                    false => self.erase_refused()?,
                }
            }
        }
        self.chip.ring = outer;
        Ok(())
    }

    /// Writes a barrier if there is any header to outrank. Returns the sector to erase last.
    fn raise_barrier(&mut self) -> Result<u32, C> {
        let sectors = self.chip.ring.sectors;
        // A header that a cut erase has weakened can hide from one read and show to the next boot.
        let looks = (0..PASSES).flat_map(|_| 0..sectors);
        let ranks = looks.filter_map(|first| {
            let address = self.chip.ring.sector_address(first);
            let sequence = self.chip.header_at(address)?.sequence;
            let confirmed = self.chip.has_mark(first, sequence, Mark::Confirmed);
            Some((confirmed, sequence, first))
        });
        let (sequence, newest) = match ranks.max() {
            None => return Ok(0),
            Some((true, BARRIER, first)) => return Ok(first),
            Some((_, sequence, first)) => (sequence, first),
        };
        // The sector before the newest generation is no part of it. In a ring of two, though, its
        // mark may be all that shows a successor whose header has decayed.
        let before = (newest + sectors - 1) % sectors;
        let successor = sequence.wrapping_add(1);
        let is_proof = (0..PASSES).any(|_| self.chip.has_mark(before, successor, Mark::Confirmed));
        let mut barrier = Header {
            sequence: BARRIER,
            first: if is_proof { newest } else { before },
            span: 1,
            parent_span: u32::MAX,
            ..self.chip.ring.blank_header()
        };
        self.create(&mut barrier, &Change::NONE)?;
        Ok(barrier.first)
    }
}

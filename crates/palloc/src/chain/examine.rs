//! Checking a whole store, and finding out what an interrupted writer left.

use super::blocks::Chain;
use super::overlay::Overlay;
use crate::error::Outcome;
use crate::format::{Block, FIRST, Header, Journal, LIMIT, OVERHEAD, WORD};
use crate::{DamageKind, Error, Medium, Stats};

pub(crate) fn read_header<M: Medium>(medium: &M) -> Outcome<M, Header> {
    let mut bytes = [0; WORD as usize];
    let present = medium.size().min(WORD) as usize;
    medium.will_read(0, WORD);
    (medium.read_at(0, &mut bytes[..present])).map_err(Error::Io)?;
    match (Header::parse(bytes)?, medium.size()) {
        (_, ..WORD) => Err(Error::damaged(0, DamageKind::Truncated)),
        (_, LIMIT..) => Err(Error::TooLarge),
        (header, _) => Ok(header),
    }
}

impl<M: Medium> Chain<M> {
    /// Finds the overlay and the view in which the store passes `survey`, and returns its answer:
    /// whether there is nothing to mend or merge.
    pub(crate) fn examine(
        &mut self,
        header: Header,
        mut survey: impl FnMut(&Self) -> Outcome<M, bool>,
    ) -> Outcome<M, bool> {
        self.find_journal(header)?;
        // Most stores have no tags, and then one pass is enough.
        let mut outcome = survey(self);
        if matches!(outcome, Ok(false) | Err(Error::Damaged(_))) {
            self.find_view()?;
            if self.view.is_some() {
                outcome = survey(self);
            }
        }
        let (Err(Error::Damaged(damage)), true) = (&outcome, Overlay::is_possible(&self.medium))
        else {
            return outcome;
        };

        let (medium, at) = (&self.medium, damage.offset);
        let is_disk = !medium.is_resizable() && medium.atomic_unit() >= WORD;
        let was_closing = self.unclean && !header.has_journal();
        if !self.dynamic && is_disk && self.is_enlarged(at)? {
            self.overlay = Overlay::Enlarged(at);
            return survey(self);
        } else if self.dynamic && was_closing && self.has_lost_seal(at)? {
            self.overlay = Overlay::Seal(at);
            // Closing had removed every tag.
            if survey(self)? {
                return Ok(true);
            }
        }
        outcome
    }

    /// Makes all later reads of markers and footers follow the journal, if the store has one.
    pub(crate) fn find_journal(&mut self, header: Header) -> Outcome<M> {
        self.overlay = Overlay::None;
        if header.has_journal() && self.dynamic && Journal::position(self.medium.size()) > FIRST {
            if !Overlay::is_possible(&self.medium) {
                return Err(Error::NotResizable);
            }
            self.overlay = Overlay::of_journal(&self.medium)?;
        }
        Ok(())
    }

    /// Sets the view to the batch that has left proof of its commit before any damage, if one has.
    pub(crate) fn find_view(&mut self) -> Outcome<M> {
        self.view = None;
        let (chain, mut next) = (self.buffered(), FIRST);
        // The last word may be a seal that holds anything.
        self.view = loop {
            match chain.block(next) {
                Ok(Some(block)) if !block.stored.is_done() => next = block.end(),
                Ok(Some(proof)) if proof.data() < self.medium.size() => break proof.stored.phase(),
                Err(error @ Error::Io(_)) => return Err(error),
                _ => break None,
            }
        };
        Ok(())
    }

    /// Visits, checks and counts every block. Says whether there is nothing to mend or merge.
    pub(crate) fn survey(
        &self,
        census: &mut Census,
        mut visit: impl FnMut(Block) -> Outcome<M>,
    ) -> Outcome<M, bool> {
        let (mut tidy, mut follows_free) = (true, false);
        let mut marker = self.marker(FIRST)?;
        while let Some(block) = self.block_from(self.view, census.next(), marker)? {
            tidy &= !(block.stored.is_tagged() || (block.is_free() && follows_free));
            if block.is_seal() {
                return Ok(tidy);
            }
            // Before the footer, so that a buffer never has to go back for the block's start.
            visit(block)?;
            let [footer, next] = self.words(block.footer())?;
            let footer = self.marker_from(block.footer(), footer)?;
            self.check_footer(footer, block, follows_free)?;
            tidy &= footer == block.marker;
            census.count(block);
            follows_free = block.is_open_to_merging();
            marker = self.marker_from(block.end(), next)?;
        }
        Ok(tidy && !(self.dynamic && follows_free))
    }
}

/// Adds up the first blocks of a chain, counting free neighbours as the one run that they will be.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Census {
    pub(crate) stats: Stats,
    /// The length of the free run that the last block is part of, markers included.
    run: u64,
}

impl Census {
    pub(crate) fn new() -> Self {
        let stats = Stats {
            capacity: FIRST,
            ..Stats::default()
        };
        Self { stats, run: 0 }
    }

    /// The position of the first marker that has not been counted.
    pub(crate) fn next(&self) -> u64 {
        self.stats.capacity
    }

    #[cfg_attr(not(feature = "std"), inline(never))]
    pub(crate) fn count(&mut self, block: Block) {
        let (stats, size) = (&mut self.stats, block.size());
        stats.capacity = block.end();
        if block.is_free() {
            match self.run {
                0 => stats.free_runs += 1,
                _ => stats.free += OVERHEAD,
            }
            stats.free += size;
            stats.largest_free = stats.largest_free.max(self.run + size);
            self.run += size + OVERHEAD;
        } else {
            stats.used += size;
            stats.blobs += 1;
            self.run = 0;
        }
    }
}

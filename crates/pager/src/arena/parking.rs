//! How much may be parked, and merging what is.
//!
//! Parking costs RAM. While freed blocks wait, new ones are cut from further and further out, and
//! those that live long stay there and break up the space that a large request will need. So only
//! room that the heap can spare is spent on it.

use core::task::Poll;

use super::Arena;
use crate::repr::run::Run;

/// The sixteenths of a heap that live and parked blocks may fill before requests merge first. A
/// 64-bit host has more RAM to spend on speed than a board.
const ROOMY: usize = if usize::BITS >= 64 { 11 } else { 9 };
/// A heap whose live blocks have ever filled more sixteenths than this parks nothing.
const TIGHT: usize = ROOMY + 2;
/// Parked blocks that hold less than this part of the free space are not worth a request's time.
const FEW: usize = 32;

/// How many stacks one step looks at for a block to merge.
const LOOKS_PER_STEP: usize = 32;

impl<const PAGE: usize> Arena<PAGE> {
    #[inline(always)]
    pub(super) fn is_roomy(&self) -> bool {
        self.taken <= self.sixteenth * ROOMY
    }

    #[inline(always)]
    fn has_been_tight(&self) -> bool {
        self.peak_pages * PAGE > self.sixteenth * TIGHT
    }

    /// Whether a request should merge parked blocks before it cuts a new one.
    #[inline(never)]
    pub(super) fn parks_too_much(&self) -> bool {
        !self.is_roomy()
            && (self.taken - self.used() > (self.capacity - self.taken) / FEW
                || self.has_been_tight())
    }

    /// Pauses parking if the heap has become tight, and resumes it if it has grown roomy again.
    #[inline(always)]
    pub(crate) fn review_parking(&mut self) {
        let is_tight = self.has_been_tight();
        self.add_pauses(isize::from(is_tight) - isize::from(self.is_tight));
        self.is_tight = is_tight;
    }

    /// Merges a parked block if there are too many, and returns whether there were.
    #[inline(always)]
    pub(crate) fn relieve(&mut self) -> bool {
        let is_needed = self.parked.len() != 0 && self.parks_too_much();
        if is_needed {
            self.merge_parked(LOOKS_PER_STEP);
        }
        is_needed
    }

    /// Merges a parked block, if it finds one with so many `looks` at a stack.
    #[inline(never)]
    pub(super) fn merge_parked(&mut self, looks: usize) {
        if let Some((block, stack)) = self.parked.pop_next(looks) {
            // SAFETY: the block has left its stack, whose blocks have this size.
            unsafe { self.merge(Run::new(block.as_ptr(), stack * PAGE)) };
        }
    }

    /// Is ready when nothing is parked.
    #[inline(always)]
    pub(crate) fn settle(&mut self) -> Poll<()> {
        if self.parked.len() == 0 {
            return Poll::Ready(());
        }
        self.merge_parked(LOOKS_PER_STEP);
        Poll::Pending
    }

    /// Begins a pause in parking, or with -1 ends one.
    #[inline(always)]
    pub(crate) fn add_pauses(&mut self, change: isize) {
        self.parked.add_pauses(change);
    }

    pub(crate) const fn set_parking(&mut self, limit: usize) {
        self.parked.set_limit(limit);
    }

    pub(crate) fn prospect(&self) -> usize {
        self.prospect
    }

    /// Counts on `bytes` more from the source in judging how full the heap is. Each change of
    /// the capacity is followed by this.
    pub(crate) fn set_prospect(&mut self, bytes: usize) {
        self.prospect = bytes;
        self.sixteenth = self.capacity / 16 + bytes / 16;
        self.review_parking();
    }
}

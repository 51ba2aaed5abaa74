//! How much may be parked, and merging what is.
//!
//! Parking costs RAM. While freed blocks wait, new ones are cut from further and further out, and
//! those that live long stay there and break up the space that a large request will need. So only
//! room that the heap can spare is spent on it.

use core::task::Poll;

use super::Arena;
use crate::repr::parked::LONGEST;
use crate::repr::run::Run;

/// A heap of more bytes than this on a 64-bit host is *vast*. A block short enough to be parked fits
/// almost anywhere in it, so it spends more room on parking, and merges for longer blocks instead.
const VAST: usize = 256 << 10;

/// How many stacks one step looks at for a block to merge.
const LOOKS_PER_STEP: usize = 32;

impl<const PAGE: usize> Arena<PAGE> {
    #[inline(always)]
    fn is_vast(&self) -> bool {
        usize::BITS >= 64 && self.capacity > VAST
    }

    /// A quick look that spares most requests [`parks_too_much`](Self::parks_too_much).
    #[inline(always)]
    pub(super) fn is_roomy(&self, pages: usize) -> bool {
        self.taken <= self.roomy && (pages <= LONGEST || usize::BITS < 64)
    }

    #[inline(always)]
    fn has_been_tight(&self) -> bool {
        self.peak_pages * PAGE > self.tight
    }

    /// Whether parked blocks should be merged before a new one of `pages` is cut.
    #[inline(always)]
    pub(super) fn parks_too_much(&self, pages: usize) -> bool {
        let (parked, free) = (self.taken - self.used(), self.capacity - self.taken);
        // A few parked bytes are not worth a request's time.
        let are_many = parked > free / if self.is_vast() { 64 } else { 32 };
        if self.taken > self.roomy {
            return are_many || self.has_been_tight();
        }
        // Merging may leave a hole for a long block, and so spare one of the last large runs.
        are_many
            && pages > LONGEST
            && self.is_vast()
            && self.best_run(pages * PAGE, 1).size > free / 4
    }

    /// Pauses parking if the heap has become tight, and resumes it if it has grown roomy again.
    #[inline(always)]
    pub(crate) fn review_parking(&mut self) {
        let is_tight = self.has_been_tight();
        self.add_pauses(isize::from(is_tight) - isize::from(self.is_tight));
        self.is_tight = is_tight;
    }

    /// Merges a parked block if there are too many for a request of `pages`, and returns whether
    /// there were.
    #[inline(always)]
    pub(crate) fn relieve(&mut self, pages: usize) -> bool {
        let is_needed = self.parked.len() != 0 && self.parks_too_much(pages);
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
        let sixteenth = self.capacity / 16 + bytes / 16;
        self.roomy = sixteenth * if self.is_vast() { 13 } else { 9 };
        self.tight = self.roomy + 2 * sixteenth;
        self.review_parking();
    }
}

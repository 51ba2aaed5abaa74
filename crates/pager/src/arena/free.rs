//! Giving room back: parking a block, merging it with its neighbours, and when to merge.

use core::ptr::NonNull;
use core::task::Poll;

use super::Arena;
use crate::repr::parked::Link;
use crate::repr::run::Run;

/// The work of one step, in looks at a stack. It leaves room for two merges at most.
const LOOKS_PER_STEP: isize = 14;
const LOOKS_PER_MERGE: isize = 10;

/// A request of up to this many pages fits almost anywhere.
pub(super) const SHORT: usize = 96;

impl<const PAGE: usize> Arena<PAGE> {
    /// Parks `block`, if there is a stack for it and room.
    ///
    /// # Safety
    ///
    /// The block is live, would serve a request for `size` bytes, which is not 0, and is not used
    /// again. The pointer may reach its whole bank.
    #[inline(always)]
    pub(crate) unsafe fn park(&mut self, block: NonNull<u8>, size: usize) -> bool {
        let stack = Self::stack_for(size);
        // SAFETY: the caller gives us the block.
        let parked = unsafe { self.parked.push(stack, block, false) };
        if parked {
            self.used_pages -= stack;
        }
        parked
    }

    /// Frees `block` without parking it. Returns whether blocks of other sizes have all the room to
    /// park, which [`merge_parked`](Self::merge_parked) cures.
    ///
    /// # Safety
    ///
    /// As for `park`.
    #[inline(always)]
    pub(crate) unsafe fn free_unparked(&mut self, block: NonNull<u8>, size: usize) -> bool {
        let size = Self::block_size(size);
        self.used_pages -= size / PAGE;
        // SAFETY: the caller gives us the block.
        unsafe { self.merge(Run::new(block.as_ptr(), size)) };
        self.parked.shuts_out(size / PAGE)
    }

    /// Erases a block from the map, joins its pages with the free runs on either side, and opens
    /// the result. It writes to none of those pages.
    ///
    /// # Safety
    ///
    /// `block` is taken, but is neither counted as used nor on a stack.
    #[inline(never)]
    pub(super) unsafe fn merge(&mut self, block: Run<PAGE>) {
        let (mut run, mut closed) = (block, self.open);
        self.taken -= block.size;
        // SAFETY: where no block ends, a free run does. Where none starts, a free run or a hidden
        // block does. A free run is listed unless it is the open one.
        unsafe {
            let bank = self.bank_of(block.start);
            let (first, last) = bank.edges_of(block);
            let (block_below, block_above) = bank.map.erase(first, last);
            if !block_below {
                let size = if closed.end() == block.start {
                    core::mem::take(&mut closed.size)
                } else {
                    let below = Run::ending_at(block.start);
                    self.lists.remove(below);
                    below.size
                };
                run = Run::new(block.start.wrapping_sub(size), size + block.size);
            }
            if !block_above {
                if closed.start == block.end() {
                    run.size += core::mem::take(&mut closed.size);
                } else if !Link::at(block.end()).is_hidden() {
                    let above = Run::starting_at(block.end());
                    self.lists.remove(above);
                    run.size += above.size;
                }
            }
            self.open = run;
            if closed.size != 0 {
                self.lists.insert(closed);
            }
        }
    }

    /// Whether too much is parked for a request of `size` bytes to be cut.
    ///
    /// Short blocks fit almost anywhere, so for them parked blocks may hold twice the free space.
    /// It is long ones that a fragmented heap refuses, and merging may leave a hole for one.
    #[inline(always)]
    pub(crate) fn parks_too_much(&self, size: usize) -> bool {
        let (parked, free) = (self.taken - self.used(), self.capacity - self.taken);
        parked > free / 64 && (size > SHORT * PAGE || parked / 2 > free)
    }

    /// Merges a few parked blocks.
    #[inline(never)]
    pub(crate) fn merge_parked(&mut self) {
        let mut looks = LOOKS_PER_STEP;
        while looks > 0 {
            looks -= 1;
            if let Some((block, stack)) = self.parked.pop_next() {
                // SAFETY: the block has left its stack, whose blocks have this size.
                unsafe { self.merge(Run::new(block.as_ptr(), stack * PAGE)) };
                looks -= LOOKS_PER_MERGE;
            }
        }
    }

    /// Is ready when nothing is parked.
    ///
    /// Until then it pauses parking, so that calls between its steps cannot keep it from ending.
    pub(crate) fn settle(&mut self) -> Poll<()> {
        let unsettled = self.taken != self.used();
        self.parked.pause(unsettled);
        if unsettled {
            self.merge_parked();
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    /// Ends a step of work that needs a settled arena. Its next step must start with `settle`.
    #[inline(always)]
    pub(super) fn go_on_settled<T>(&mut self) -> Poll<T> {
        self.parked.pause(true);
        Poll::Pending
    }

    pub(crate) const fn set_parking(&mut self, limit: usize) {
        self.parked.set_limit(limit);
    }
}

//! Giving room back: parking a block, or merging it with its neighbours.

use core::mem::take;
use core::ptr::NonNull;

use super::Arena;
use crate::repr::parked::{LONGEST, Link};
use crate::repr::run::Run;

/// How many stacks a `free` looks at for a block to evict.
const LOOKS_PER_FREE: usize = 4;

impl<const PAGE: usize> Arena<PAGE> {
    /// Parks `block` if there is a stack for it and room, and otherwise merges it.
    ///
    /// # Safety
    ///
    /// The block is live, would serve a request for `size` bytes, which is not 0, and is not used
    /// again. The pointer may reach its whole bank.
    #[inline(always)]
    pub(crate) unsafe fn free(&mut self, block: NonNull<u8>, size: usize) {
        let stack = Self::stack_for(size);
        self.below_peak += stack;
        // SAFETY: the caller gives us the block.
        unsafe {
            if self.parked.is_full() {
                if self.parked.is_on() {
                    return self.merge_and_evict(block, stack);
                }
            } else if self.parked.push(stack, block, false) {
                return;
            }
            self.merge(Run::new(block.as_ptr(), stack * PAGE));
        }
    }

    /// Merges a block of `stack` pages. If blocks of other sizes have all the room to park, one of
    /// them goes too.
    ///
    /// # Safety
    ///
    /// As for `merge`.
    #[cold]
    #[inline(never)]
    unsafe fn merge_and_evict(&mut self, block: NonNull<u8>, stack: usize) {
        // SAFETY: the contracts are the same.
        unsafe { self.merge(Run::new(block.as_ptr(), stack * PAGE)) };
        if stack <= LONGEST && self.parked.top(stack).block().is_none() {
            self.merge_parked(LOOKS_PER_FREE);
        }
    }

    /// Erases a block from the map, joins its pages with the free runs on either side, and opens
    /// the result. It writes to none of those pages.
    ///
    /// # Safety
    ///
    /// `block` is taken, but is neither counted as used nor on a stack.
    #[inline(never)]
    pub(super) unsafe fn merge(&mut self, block: Run<PAGE>) {
        self.taken -= block.size;
        let (mut start, mut end) = (block.start, block.end());
        // SAFETY: where no block ends, a free run does. Where none starts, a free run or a hidden
        // block does. A free run is listed unless it is the open one.
        unsafe {
            let bank = self.bank_of(start);
            let (first, last) = bank.bits_of(block);
            let (block_below, block_above) = bank.map.erase(first, last);
            if !block_below {
                if self.open.end() == start {
                    start = start.wrapping_sub(take(&mut self.open.size));
                } else {
                    let below = Run::ending_at(start);
                    self.lists.remove(below);
                    start = below.start;
                }
            }
            if !block_above {
                if self.open.start == end {
                    end = end.wrapping_add(take(&mut self.open.size));
                } else if !Link::at(end).is_hidden() {
                    let above = Run::starting_at(end);
                    self.lists.remove(above);
                    end = above.end();
                }
            }
            self.replace_open(Run::new(start, end.addr() - start.addr()));
        }
    }
}

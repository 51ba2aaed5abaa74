//! Blocks by their address alone. The map says whether one starts there and how long it is; what
//! is left is to tell a live block from a parked one.
//!
//! A block that is freed this way is parked *hidden*, so the map refuses it. Plain blocks of the
//! size in question are hidden or merged first, which happens to each only once.

use core::ptr::NonNull;
use core::task::Poll;

use super::Arena;
use crate::repr::map::Start;
use crate::repr::parked::Link;
use crate::repr::run::Run;

/// The most blocks that one step hides.
const HIDDEN_PER_STEP: usize = 6;

impl<const PAGE: usize> Arena<PAGE> {
    /// The start and the pages of the live or plain block at `address`, which may be any number.
    #[inline(always)]
    pub(crate) fn mapped(&self, address: usize) -> Option<(Start, usize)> {
        let bank = self.find_bank(address)?.view();
        if !address.is_multiple_of(PAGE) {
            return None;
        }
        // SAFETY: the edge is that of a page of the bank.
        unsafe { bank.map.block_at(bank.edge_at(address)) }
    }

    /// The size of the live block at `address`, which may be any number.
    #[inline(always)]
    pub(crate) fn check_live(&mut self, address: usize) -> Poll<Option<usize>> {
        let stack = self.mapped(address).map(|(_, pages)| pages);
        if let Some(stack) = stack
            && self.parked.top(stack).is_plain()
        {
            self.hide(stack);
            return Poll::Pending;
        }
        Poll::Ready(stack.map(|pages| pages * PAGE))
    }

    /// Hides the plain blocks of `stack`, or merges one if they are too many.
    #[inline(never)]
    fn hide(&mut self, stack: usize) {
        // Hiding only the upper ones would leave plain blocks under hidden ones.
        if self.parked.plain(stack).nth(HIDDEN_PER_STEP).is_some()
            && let Some(block) = self.parked.pop(stack, 1)
        {
            // SAFETY: the block has left its stack, whose blocks have this size.
            unsafe { self.merge(Run::new(block.as_ptr(), stack * PAGE)) };
            return;
        }
        for block in self.parked.plain(stack) {
            // SAFETY: the block is parked, and is about to be called hidden.
            unsafe { Self::hide_start(block, self.start_of(block)) };
        }
        self.parked.hide(stack);
    }

    /// Parks the block at `block`, if the map alone shows that it is live and there is room.
    ///
    /// # Safety
    ///
    /// If it is a live block, it is not used again, and the pointer may reach its whole bank.
    #[inline(always)]
    pub(crate) unsafe fn park_hidden(&mut self, block: NonNull<u8>) -> bool {
        let Some((start, stack)) = self.mapped(block.addr().get()) else {
            return false;
        };
        // SAFETY: it is parked only if its stack has no plain block, and then it is live.
        unsafe {
            if !self.parked.push(stack, block, true) {
                return false;
            }
            Self::hide_start(block, start);
        }
        self.below_peak += stack;
        true
    }

    /// Frees a block that `check_live` has found in this step.
    ///
    /// # Safety
    ///
    /// As for `free`.
    pub(crate) unsafe fn free_found(&mut self, block: NonNull<u8>, size: usize) {
        // SAFETY: the contracts are the same.
        unsafe {
            if !self.parked.has_room(size / PAGE) || !self.park_hidden(block) {
                self.free(block, size);
            }
        }
    }

    /// Allocates the top block of the stack for `size` bytes, which may be any number, if it is
    /// hidden. It is the quick way for a caller that frees by address.
    #[inline(always)]
    pub(crate) fn unpark_hidden(&mut self, size: usize) -> Option<NonNull<u8>> {
        // A sum that wraps gives stack 0.
        let stack = size.wrapping_add(PAGE - 1) / PAGE;
        self.parked.top(stack).is_hidden().then_some(())?;
        let block = self.parked.pop(stack, 1)?;
        self.count_use(stack);
        // SAFETY: the block was hidden, and is now live. A map moves only while nothing is parked.
        unsafe {
            match Self::note(block) {
                Some(note) => note.read().toggle(),
                None => self.start_of(block).toggle(),
            }
        }
        Some(block)
    }

    /// # Safety
    ///
    /// `block` is parked, `start` is its start, and its stack is about to call it hidden.
    #[inline(always)]
    unsafe fn hide_start(block: NonNull<u8>, start: Start) {
        // SAFETY: the map and the block's pages are the arena's.
        unsafe {
            start.toggle();
            if let Some(note) = Self::note(block) {
                note.write(start);
            }
        }
    }

    /// Where a hidden block notes its start, if a page has room for that after the link.
    #[inline(always)]
    pub(super) fn note(block: NonNull<u8>) -> Option<*mut Start> {
        let place = block.as_ptr().cast::<Link>().wrapping_add(1).cast();
        (PAGE >= size_of::<Link>() + size_of::<Start>()).then_some(place)
    }

    /// # Safety
    ///
    /// `block` is in a bank.
    #[inline(always)]
    pub(super) unsafe fn start_of(&self, block: NonNull<u8>) -> Start {
        // SAFETY: so the bank's map has its edge.
        unsafe {
            let bank = self.bank_of(block.as_ptr());
            bank.map.start(bank.edge_at(block.addr().get()))
        }
    }
}

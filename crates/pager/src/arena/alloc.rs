//! Finding room at once: a parked block, else the best of the list heads and the open run.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::Arena;
use crate::repr::lists::FreeLists;
use crate::repr::run::Run;

impl<const PAGE: usize> Arena<PAGE> {
    /// Allocates without a search: a parked block, or else a cut from the open run or the head of
    /// a list, whichever is shorter. It cuts nothing while [too much is parked](Self::relieve).
    ///
    /// The size is not 0, here and in the methods below.
    #[inline(always)]
    pub(crate) fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let (stack, align) = (Self::stack_for(layout.size()), layout.align());
        // A board's heap often parks nothing. On a host, asking would cost more than it saves.
        if usize::BITS >= 64 || self.parked.len() != 0 {
            if let Some(block) = self.parked.pop_plain(stack, align) {
                self.count_use(stack);
                return Some(block);
            }
            if self.parked.top(stack).block().is_some() || !self.is_roomy(stack) {
                return self.alloc_slowly(stack, align);
            }
        }
        self.carve(stack * PAGE, align)
    }

    /// `alloc`, without its shortcuts.
    #[inline(never)]
    pub(crate) fn alloc_slowly(&mut self, stack: usize, align: usize) -> Option<NonNull<u8>> {
        if self.parked.len() != 0 {
            let is_hidden = self.parked.top(stack).is_hidden();
            if let Some(block) = self.parked.pop(stack, align) {
                self.count_use(stack);
                if is_hidden {
                    // SAFETY: the block was hidden, and is now live.
                    unsafe { self.start_of(block).toggle() };
                }
                return Some(block);
            }
            if self.parks_too_much(stack) {
                return None;
            }
        }
        self.carve(stack * PAGE, align)
    }

    /// Cuts a block from the open run or the head of a list. It looks at two heads at most.
    #[inline(never)]
    pub(crate) fn carve(&mut self, size: usize, align: usize) -> Option<NonNull<u8>> {
        // SAFETY: the best head is listed. The block is taken from it, or else fits the open run.
        unsafe {
            let block = 'block: {
                if let Some((class, run)) = self.best_head(size, align) {
                    self.lists.remove_head(class, run.node().read());
                    if run.size == size {
                        break 'block run;
                    }
                    self.replace_open(run);
                }
                if !self.open.fits(size, align) {
                    return None;
                }
                self.split_open(self.open.gap(align), size)
            };
            Some(self.hand_out(block))
        }
    }

    /// The run that `carve` would cut, if the block fits it.
    pub(crate) fn best_run(&self, size: usize, align: usize) -> Run<PAGE> {
        self.best_head(size, align)
            .map_or(self.open, |(_, run)| run)
    }

    /// The lowest head of a list that has `size` bytes and the most that `align` can add, and its
    /// class, unless the open run has them and is no longer.
    #[inline(always)]
    fn best_head(&self, size: usize, align: usize) -> Option<(usize, Run<PAGE>)> {
        let size = size + ((align - 1) & !(PAGE - 1));
        let mut classes = self.lists.occupied_from(FreeLists::<PAGE>::class_of(size));
        loop {
            let class = classes.lowest()?;
            // SAFETY: an occupied class has a head, which is listed.
            let run = unsafe { Run::of(self.lists.head(class)) };
            if let Some(spare) = run.size.checked_sub(size) {
                return (self.open.size.wrapping_sub(size) > spare).then_some((class, run));
            }
            core::hint::cold_path();
            classes.next();
        }
    }

    /// Makes a block of `size` bytes of the open run, after a `gap`.
    ///
    /// # Safety
    ///
    /// As for `split_open`.
    #[inline(never)]
    pub(super) unsafe fn cut(&mut self, gap: usize, size: usize) -> NonNull<u8> {
        // SAFETY: the contracts are the same, and the pages leave the open run.
        unsafe {
            let block = self.split_open(gap, size);
            self.hand_out(block)
        }
    }

    /// Takes `size` bytes out of the open run, after a `gap` that becomes a run of its own.
    ///
    /// # Safety
    ///
    /// Both are whole pages, the block has some, and the open run has them all.
    #[inline(always)]
    unsafe fn split_open(&mut self, gap: usize, size: usize) -> Run<PAGE> {
        let (below, rest) = self.open.split_at(gap);
        let block;
        (block, self.open) = rest.split_at(size);
        if gap != 0 {
            // SAFETY: the pages are free, and have left the open run.
            unsafe { self.lists.insert(below) };
        }
        block
    }

    /// Counts `block` as live, and writes it into the map.
    ///
    /// # Safety
    ///
    /// Its pages are free, and have left their run.
    #[inline(always)]
    unsafe fn hand_out(&mut self, block: Run<PAGE>) -> NonNull<u8> {
        self.taken += block.size;
        self.count_use(block.size / PAGE);
        // SAFETY: the block is in a bank, so it is not at address 0.
        unsafe {
            let bank = self.bank_of(block.start);
            let (first, last) = bank.bits_of(block);
            bank.map.write(first, last);
            NonNull::new_unchecked(block.start)
        }
    }

    #[inline(always)]
    pub(super) fn count_use(&mut self, pages: usize) {
        let is_new_peak;
        (self.below_peak, is_new_peak) = self.below_peak.overflowing_sub(pages);
        if is_new_peak {
            self.peak_pages += core::mem::take(&mut self.below_peak).wrapping_neg();
        }
    }
}

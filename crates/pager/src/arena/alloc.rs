//! Finding room at once: a parked block, else the best of the list heads and the open run.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::Arena;
use super::free::SHORT;
use crate::repr::lists::FreeLists;
use crate::repr::run::Run;

impl<const PAGE: usize> Arena<PAGE> {
    /// The quickest way to allocate: a plain parked block.
    #[inline(always)]
    pub(crate) fn unpark(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let stack = Self::stack_for(layout.size());
        let block = self.parked.pop_plain(stack, layout.align())?;
        self.count_use(stack);
        Some(block)
    }

    /// Allocates without a search: any parked block that is on top, or else a cut from the open
    /// run or the head of a list, whichever is shorter. It looks at two heads at most.
    ///
    /// Unless it is `forced`, it cuts nothing while [too much is parked](Self::should_merge_first).
    #[inline(always)]
    pub(crate) fn alloc(&mut self, layout: Layout, forced: bool) -> Option<NonNull<u8>> {
        let (size, align) = (Self::size_for(layout), layout.align());
        let block = match self.parked.pop(size / PAGE, align) {
            Some(block) => Run::new(block.as_ptr(), size),
            None => {
                self.open_best(size + ((align - 1) & !(PAGE - 1)));
                let gap = self.open.gap(align);
                if gap + size > self.open.size || (self.should_merge_first(size) && !forced) {
                    return None;
                }
                // SAFETY: the block fits.
                unsafe { self.cut(gap, size) }
            }
        };
        // SAFETY: the block is ours. A parked one may have been hidden, so it is written again.
        Some(unsafe { self.hand_out(block) })
    }

    /// Opens the lowest head of a list that has `size` bytes, unless the open run has them and is
    /// no longer.
    #[inline(always)]
    fn open_best(&mut self, size: usize) {
        let mut from = FreeLists::<PAGE>::class_of(size);
        while let Some(class) = self.lists.next_occupied(from) {
            // SAFETY: an occupied class has a head, which is listed.
            unsafe {
                let run = Run::of(self.lists.head(class));
                if let Some(spare) = run.size.checked_sub(size) {
                    if self.open.size.wrapping_sub(size) > spare {
                        self.open_up(run);
                    }
                    return;
                }
            }
            from = class + 1;
        }
    }

    /// Whether merging should come before `size` bytes are cut from the open run.
    #[inline(always)]
    fn should_merge_first(&self, size: usize) -> bool {
        let is_last_large_run = || self.open.size > (self.capacity - self.taken) / 4;
        self.parks_too_much(size) && (size <= SHORT * PAGE || is_last_large_run())
    }

    /// Takes `size` bytes of the open run, after a `gap` that becomes a run of its own.
    ///
    /// # Safety
    ///
    /// Both are whole pages, the block has some, and the open run has them all.
    #[inline(always)]
    unsafe fn cut(&mut self, gap: usize, size: usize) -> Run<PAGE> {
        let (below, rest) = self.open.split_at(gap);
        let block;
        (block, self.open) = rest.split_at(size);
        self.taken += size;
        if gap != 0 {
            // SAFETY: the pages are free, and have left the open run.
            unsafe { self.lists.insert(below) };
        }
        block
    }

    /// `cut` and `hand_out`, as one call for the paths that are rarely taken.
    ///
    /// # Safety
    ///
    /// As for `cut`.
    #[inline(never)]
    pub(super) unsafe fn cut_live(&mut self, gap: usize, size: usize) -> NonNull<u8> {
        // SAFETY: the contracts are the same, and `cut` takes the pages.
        unsafe {
            let block = self.cut(gap, size);
            self.hand_out(block)
        }
    }

    /// Counts `block` as live, and writes it into the map.
    ///
    /// # Safety
    ///
    /// Its pages are taken, but are neither counted as used nor on a stack.
    #[inline(always)]
    unsafe fn hand_out(&mut self, block: Run<PAGE>) -> NonNull<u8> {
        self.count_use(block.size / PAGE);
        // SAFETY: the block is in a bank, so it is not at address 0.
        unsafe {
            let bank = self.bank_of(block.start);
            let (first, last) = bank.edges_of(block);
            bank.map.write(first, last);
            NonNull::new_unchecked(block.start)
        }
    }

    #[inline(always)]
    pub(super) fn count_use(&mut self, pages: usize) {
        self.used_pages += pages;
        self.peak_pages = self.peak_pages.max(self.used_pages);
    }
}

//! Changing a block's size with the pages around it. Nothing is written in the open run, so a
//! block can be merged into it and cut from it again with its bytes intact.

use core::alloc::Layout;
use core::task::Poll;

use super::Arena;
use crate::repr::bank::View;
use crate::repr::run::Run;

/// While no more blocks than this are parked, a growing block looks for its neighbour among them.
pub(crate) const FEW_PARKED: usize = 16;

impl<const PAGE: usize> Arena<PAGE> {
    /// Gives `block` the `size` where it stands, if the pages after it are free. Shrinking always
    /// works.
    ///
    /// # Safety
    ///
    /// The block is live, and its bytes past the new size, which is not 0, are not used again.
    #[inline(never)]
    pub(crate) unsafe fn stretch(&mut self, block: Run<PAGE>, size: usize) -> Poll<bool> {
        // SAFETY: the block is live. It is cut again at once, from the same place.
        unsafe {
            let bank = self.bank_of(block.start);
            let above = self.run_from(bank, block.end());
            if size > block.size + above.size {
                return self.clear_the_way(bank, above.end().addr()).map(|()| false);
            }
            let below = self.dissolve(block);
            self.cut(below, size);
        }
        Poll::Ready(true)
    }

    /// Makes `block` one for `layout` with the free pages on both sides of it. The result starts at
    /// its new place, and covers the old one too. The caller moves the bytes, and then shrinks it.
    ///
    /// It fails if the pages before the block would do alone. The result would then hold pages of
    /// neither place, which other calls could not have and the peak would count.
    ///
    /// # Safety
    ///
    /// As for `stretch`.
    #[inline(always)]
    pub(crate) unsafe fn widen(&mut self, block: Run<PAGE>, layout: Layout) -> Option<Run<PAGE>> {
        let size = Self::block_size(layout.size());
        // SAFETY: the block is cut again at once, from a place that keeps its bytes.
        unsafe {
            if block.gap(layout.align()) == 0 && self.stretch(block, size) == Poll::Ready(true) {
                return Some(Run::new(block.start, size));
            }
            let below = self.dissolve(block);
            let gap = self.open.gap(layout.align());
            let fits = below.wrapping_sub(gap) < size && gap + size <= self.open.size;
            let (gap, size) = match fits {
                true => (gap, size.max(below - gap + block.size)),
                false => (below, block.size),
            };
            let start = self.cut(gap, size).as_ptr();
            fits.then_some(Run::new(start, size))
        }
    }

    /// Merges a live block into the open run, and returns how far into that it lies.
    ///
    /// # Safety
    ///
    /// The block is live.
    #[inline(always)]
    unsafe fn dissolve(&mut self, block: Run<PAGE>) -> usize {
        self.below_peak += block.size / PAGE;
        // SAFETY: the block is taken, and no longer counted as used.
        unsafe { self.merge(block) };
        block.start.addr() - self.open.start.addr()
    }

    /// While few blocks are parked, merges one that starts at `wall` and ends in the same word of
    /// the map. Is ready if there is none.
    ///
    /// # Safety
    ///
    /// `wall` is an edge of `bank`, and is inside no block.
    #[inline(always)]
    unsafe fn clear_the_way(&mut self, bank: View<PAGE>, wall: usize) -> Poll<()> {
        // SAFETY: the map has the edge. The block has left its stack, whose blocks have this size.
        unsafe {
            if (1..=FEW_PARKED).contains(&self.parked.len())
                && let Some(pages) = bank.map.boundary(bank.edge_at(wall)).to_next_end()
                && let Some(block) = self.parked.remove(pages, wall)
            {
                self.merge(Run::new(block.as_ptr(), pages * PAGE));
                return Poll::Pending;
            }
        }
        Poll::Ready(())
    }
}

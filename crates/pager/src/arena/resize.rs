//! Changing a block's size with the pages around it. Nothing is written in the open run, so a
//! block can be merged into it and cut from it again with its bytes intact.

use core::alloc::Layout;
use core::task::{Poll, ready};

use super::Arena;
use crate::repr::run::Run;

/// While no more blocks than this are parked, a growing block looks for its neighbour among them.
const FEW_PARKED: usize = 16;

/// Which pages a block may grow into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// Those after it that are found at once.
    Nearby,
    /// All that are free or parked after it.
    Above,
    /// Those, and the ones before it.
    Around,
}

impl<const PAGE: usize> Arena<PAGE> {
    /// Makes `block` one for `layout` where it stands, and returns it. Shrinking always works.
    ///
    /// If it needs the pages before it, the result starts at its new place and covers the old one
    /// too. The caller moves the bytes, and then shrinks it.
    ///
    /// # Safety
    ///
    /// The block is live, and its bytes past the new size are not used again.
    #[inline(always)]
    pub(crate) unsafe fn resize(
        &mut self,
        block: Run<PAGE>,
        layout: Layout,
        reach: Reach,
    ) -> Poll<Option<Run<PAGE>>> {
        let size = Self::block_size(layout.size());
        let aligned = block.gap(layout.align()) == 0;
        if size == block.size && aligned {
            return Poll::Ready(Some(block));
        }
        if reach != Reach::Nearby {
            ready!(self.settle());
        }
        self.used_pages -= block.size / PAGE;
        // SAFETY: the block is cut again at once, from a place that keeps its bytes.
        unsafe {
            self.merge(block);
            let below = block.start.addr() - self.open.start.addr();
            let gap = self.open.gap(layout.align());
            let place = if aligned && below + size <= self.open.size {
                Some((below, size))
            } else if reach == Reach::Around && gap <= below && gap + size <= self.open.size {
                Some((gap, size.max(below - gap + block.size)))
            } else {
                None
            };
            let (gap, size) = place.unwrap_or((below, block.size));
            let start = self.cut_live(gap, size).as_ptr();
            Poll::Ready(place.map(|_| Run::new(start, size)))
        }
    }

    /// Whether what follows a block that wants to grow from `wall` to `wanted` may be free. While
    /// few blocks are parked, it merges one there that ends in the same word of the map, and
    /// moves `wall`.
    #[inline(always)]
    pub(crate) fn clear_the_way(&mut self, wall: &mut usize, wanted: usize) -> Poll<bool> {
        let (_, edge) = self.page_at(*wall);
        if edge.starts()
            && self.parked.len() <= FEW_PARKED
            && let Some(pages) = edge.to_next_end()
            && let Some(block) = self.parked.remove(pages, *wall)
        {
            // SAFETY: the block has left its stack, whose blocks have this size.
            unsafe { self.merge(Run::new(block.as_ptr(), pages * PAGE)) };
            *wall = self.open.end().addr();
            if *wall < wanted {
                return Poll::Pending;
            }
            return Poll::Ready(true);
        }
        Poll::Ready(!edge.starts())
    }
}

//! Walking the free lists, a few runs in a step, for room that is not at the head of one.
//!
//! A walk remembers only where the next run is. If that run is no longer there at the next step, it
//! starts that list again. New runs join a list at its head, so a walk sees every run that no other
//! call touches meanwhile. One that is touched moves to the head, behind the walk, so a search
//! that ends with another open run than it began with goes round once more.

use core::alloc::Layout;
use core::ptr::{self, NonNull};
use core::task::{Poll, ready};

use super::Arena;
use crate::repr::lists::FreeLists;
use crate::repr::run::Run;

const RUNS_PER_STEP: usize = 6;

/// How far a walk has come.
#[derive(Default)]
pub(crate) struct Walk {
    class: usize,
    /// The address and the size of the next run, or zeros for the head of the list.
    next: (usize, usize),
    /// Where the open run was when a search began, and whether it is going round again.
    first_open: usize,
    is_second: bool,
    /// The longest run that it has seen.
    longest: usize,
}

impl<const PAGE: usize> Arena<PAGE> {
    /// Merges all that is parked, and allocates from any run that `layout` fits.
    #[inline(always)]
    pub(crate) fn search(&mut self, layout: Layout, walk: &mut Walk) -> Poll<Option<NonNull<u8>>> {
        ready!(self.settle());
        let size = Self::size_for(layout);
        let fits = |run: Run<PAGE>| run.fits(size, layout.align());
        if !fits(self.open) {
            if walk.class == 0 {
                walk.first_open = self.open.start.addr();
            }
            let Some(run) = ready!(self.walk(walk, FreeLists::<PAGE>::class_of(size), fits)) else {
                if walk.first_open == self.open.start.addr() || walk.is_second {
                    return Poll::Ready(None);
                }
                (walk.class, walk.is_second) = (0, true);
                return Poll::Pending;
            };
            // SAFETY: the run is listed.
            unsafe { self.open_up(run) };
        }
        // SAFETY: the block fits the open run.
        Poll::Ready(Some(unsafe {
            self.cut_live(self.open.gap(layout.align()), size)
        }))
    }

    /// Whether a listed run is of a higher class than `layout` needs, and so surely fits it.
    pub(crate) fn has_longer_run(&self, layout: Layout) -> bool {
        let class = FreeLists::<PAGE>::class_of(Self::size_for(layout) + (layout.align() - 1));
        self.lists.next_occupied(class + 1).is_some()
    }

    /// The size of the longest free run.
    pub(crate) fn largest_free(&mut self, walk: &mut Walk) -> Poll<usize> {
        ready!(self.settle());
        let mut longest = walk.longest;
        let walked = self.walk(walk, self.lists.last_occupied(), |run| {
            longest = longest.max(run.size);
            false
        });
        walk.longest = longest;
        // A run that an earlier step saw may have been cut since.
        walked.map(|_| longest.max(self.open.size).min(self.capacity - self.used()))
    }

    /// Finds a `wanted` run in the classes from `lowest` up. Nothing is parked.
    #[inline(always)]
    fn walk(
        &mut self,
        walk: &mut Walk,
        lowest: usize,
        mut wanted: impl FnMut(Run<PAGE>) -> bool,
    ) -> Poll<Option<Run<PAGE>>> {
        if walk.class < lowest {
            (walk.class, walk.next) = (lowest, (0, 0));
        }
        let mut node = match self.listed_run(walk.next.0) {
            Some(run) if run.size == walk.next.1 => run.node(),
            _ => ptr::null_mut(),
        };
        let mut left = RUNS_PER_STEP;
        loop {
            if node.is_null() {
                let Some(class) = self.lists.next_occupied(walk.class) else {
                    return Poll::Ready(None);
                };
                (walk.class, node) = (class, self.lists.head(class));
            }
            // SAFETY: the node is listed.
            let (run, next) = unsafe { (Run::of(node), (*node).next) };
            if left == 0 {
                walk.next = (run.start.addr(), run.size);
                return self.go_on_settled();
            }
            if wanted(run) {
                return Poll::Ready(Some(run));
            }
            walk.class += usize::from(next.is_null());
            (node, left) = (next, left - 1);
        }
    }

    /// The listed run at the page-aligned `address`, which may be in no bank. A hidden block would
    /// pass for one.
    #[inline(always)]
    pub(super) fn listed_run(&self, address: usize) -> Option<Run<PAGE>> {
        let (start, edge) = self.page_at(address);
        let starts_run = edge.ends() && !edge.starts() && start != self.open.start;
        // SAFETY: a run starts there, and it is not the open one.
        starts_run.then(|| unsafe { Run::starting_at(start) })
    }
}

//! Looking at every free run that might do, a few in a step, when no head of a list will.
//!
//! A walk follows the lists for as long as no run leaves them. If one does between two steps, the
//! walk's place is lost, and what it wants may have moved behind it. It then goes through the maps
//! instead, where an address keeps its meaning whatever other calls do. That takes longer, but it
//! only ever goes up, so it ends. It meets each run at both ends, so it misses one only if other
//! calls move first the one end and then the other behind it.

use core::alloc::Layout;
use core::ptr::{self, NonNull};
use core::task::{Poll, ready};

use super::Arena;
use crate::repr::lists::{Classes, FreeLists};
use crate::repr::map::EDGES_PER_WORD;
use crate::repr::run::{Node, Run};

const RUNS_PER_STEP: usize = 3;

/// How far a walk has come. Its address is its ticket at the lists, so it stays in one place from
/// its first step to its last, and is not used again.
#[derive(Default)]
pub(crate) struct Walk {
    /// The lists that it has yet to enter, once it has begun, and its next node or null.
    classes: Option<Classes>,
    next: *mut Node,
    /// In the maps, the first address that it has not looked at.
    address: usize,
    /// The longest run that it has seen.
    longest: usize,
}

impl<const PAGE: usize> Arena<PAGE> {
    /// Merges all that is parked, and allocates from any run that `layout` fits.
    #[inline(always)]
    pub(crate) fn search(&mut self, layout: Layout, walk: &mut Walk) -> Poll<Option<NonNull<u8>>> {
        ready!(self.settle());
        let (size, align) = (Self::block_size(layout.size()), layout.align());
        if let Some(block) = self.carve(size, align) {
            return Poll::Ready(Some(block));
        }
        let lowest = FreeLists::<PAGE>::class_of(size);
        let found = ready!(self.walk(walk, lowest, |run| run.fits(size, align)));
        // SAFETY: the run is listed, since the open one does not fit.
        Poll::Ready(found.map(|run| unsafe {
            self.open_up(run);
            self.cut(run.gap(align), size)
        }))
    }

    /// The size of the longest free run.
    pub(crate) fn largest_free(&mut self, walk: &mut Walk) -> Poll<usize> {
        ready!(self.settle());
        let mut longest = walk.longest.max(self.open.size);
        let walked = self.walk(walk, self.lists.last_occupied(), |run| {
            longest = longest.max(run.size);
            false
        });
        walk.longest = longest;
        // A run that an earlier step saw may have been cut since.
        walked.map(|_| longest.min(self.capacity - self.used()))
    }

    /// Finds a `wanted` run, given that none is in a class below `lowest`. Nothing is parked.
    #[inline(always)]
    fn walk(
        &mut self,
        walk: &mut Walk,
        lowest: usize,
        mut wanted: impl FnMut(Run<PAGE>) -> bool,
    ) -> Poll<Option<Run<PAGE>>> {
        let ticket = ptr::from_mut(walk).addr();
        if walk.classes.is_none() {
            walk.classes = Some(self.lists.occupied_from(lowest));
            self.lists.leave_ticket(ticket);
        }
        for _ in 0..RUNS_PER_STEP {
            let is_in_lists = self.lists.has_ticket(ticket);
            let run = match is_in_lists {
                // SAFETY: no run has been removed since the walk began.
                true => unsafe { self.next_listed(walk) },
                false => self.next_mapped(&mut walk.address),
            };
            if run.is_none_or(&mut wanted) {
                return Poll::Ready(run);
            }
            // A look at the maps reads every bank's header, so one is enough for a step.
            if !is_in_lists {
                break;
            }
        }
        Poll::Pending
    }

    /// # Safety
    ///
    /// The walk's classes have members, and its next node is null or listed.
    #[inline(always)]
    unsafe fn next_listed(&self, walk: &mut Walk) -> Option<Run<PAGE>> {
        let mut node = walk.next;
        if node.is_null() {
            node = self.lists.head(walk.classes.as_mut()?.next()?);
        }
        // SAFETY: the node is listed.
        unsafe {
            walk.next = (*node).next;
            Some(Run::of(node))
        }
    }

    /// Moves `address` past the next end of a free run, and returns that run. If the word of the
    /// map shows none, it moves past that word and returns an empty run.
    #[inline(never)]
    fn next_mapped(&self, address: &mut usize) -> Option<Run<PAGE>> {
        let bank = self.lowest_bank(|bank| bank.pages.end().addr() >= *address)?;
        let from = Self::stack_for(address.saturating_sub(bank.address_of(0)));
        // SAFETY: `from` is an edge of the bank.
        let edge = unsafe { bank.map.edge(from) };
        let Some(pages) = edge.to_shore() else {
            *address = bank.address_of(bank.page_count().min(from | (EDGES_PER_WORD - 1))) + 1;
            return Some(Run::EMPTY);
        };
        let shore = bank.pointer(bank.address_of(from + pages));
        *address = shore.addr() + 1;
        // SAFETY: with nothing parked, a free run lies on the side that has no block.
        Some(unsafe {
            match edge.after(pages).ends() {
                true if shore != self.open.start => Run::starting_at(shore),
                false if shore != self.open.end() => Run::ending_at(shore),
                _ => self.open,
            }
        })
    }
}

//! The free lists: one list of runs per size class, and a bitmap of the lists that have members.
//!
//! The bitmap is one word, so there are as many classes as a word has bits. Runs of up to 7 pages
//! have a class for each length. Above that, each doubling is cut into four classes: with fewer, a
//! small heap needs more RAM. A 32-bit target cannot keep that up, so from 128 pages on it has one
//! class for each doubling. The last class takes all from 114,688 pages up, or there from 16,384.

use core::num::NonZero;
use core::ptr;

use super::run::{Node, Run};

pub(crate) const CLASSES: usize = usize::BITS as usize;

#[inline(always)]
const fn class_of_pages(pages: usize) -> usize {
    if pages < 8 {
        return pages;
    }
    let dropped = pages.ilog2() as usize - 2;
    let class = if CLASSES < 64 && dropped >= 5 {
        dropped + 19
    } else {
        4 * dropped + (pages >> dropped)
    };
    if class < CLASSES { class } else { CLASSES - 1 }
}

/// A set of classes, which yields the lowest first.
#[derive(Clone, Copy, Default)]
pub(crate) struct Classes(usize);

impl Classes {
    #[inline(always)]
    pub(crate) fn lowest(self) -> Option<usize> {
        Some(NonZero::new(self.0)?.trailing_zeros() as usize)
    }
}

impl Iterator for Classes {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        self.lowest().inspect(|_| self.0 &= self.0 - 1)
    }
}

#[repr(C)] // The heads come first, so that indexing them needs no offset.
pub(crate) struct FreeLists<const PAGE: usize> {
    heads: [*mut Node; CLASSES],
    occupied: usize,
    /// The ticket of the last walk to begin, or 0 if a run has been removed since.
    walker: usize,
}

impl<const PAGE: usize> FreeLists<PAGE> {
    pub(crate) const fn new() -> Self {
        Self {
            occupied: 0,
            walker: 0,
            heads: [ptr::null_mut(); _],
        }
    }

    /// The class of a run of `size` bytes. A longer run never has a lower class.
    #[inline(always)]
    pub(crate) fn class_of(size: usize) -> usize {
        class_of_pages(size / PAGE)
    }

    /// The classes from `lowest` up that have a member.
    #[inline(always)]
    pub(crate) fn occupied_from(&self, lowest: usize) -> Classes {
        Classes(self.occupied & usize::MAX << lowest)
    }

    /// The highest class that has a member, or 0.
    pub(crate) fn last_occupied(&self) -> usize {
        self.occupied.checked_ilog2().unwrap_or(0) as usize
    }

    /// The newest member of `class`, or null.
    #[inline(always)]
    pub(crate) fn head(&self, class: usize) -> *mut Node {
        self.heads[class]
    }

    /// Remembers `ticket`, which is not 0, until a run is removed or another ticket is left.
    #[inline(always)]
    pub(crate) fn leave_ticket(&mut self, ticket: usize) {
        self.walker = ticket;
    }

    #[inline(always)]
    pub(crate) fn has_ticket(&self, ticket: usize) -> bool {
        self.walker == ticket
    }

    /// Makes `run` the head of its class.
    ///
    /// # Safety
    ///
    /// `run` is free, not empty and not listed, and nothing else touches it until it is removed.
    #[inline(never)]
    pub(crate) unsafe fn insert(&mut self, run: Run<PAGE>) {
        let (class, node) = (Self::class_of(run.size), run.node());
        let next = core::mem::replace(&mut self.heads[class], node);
        // SAFETY: `node` lies in `run`, and `next` is listed unless it is null.
        unsafe {
            run.write_tags();
            let prev = Node::mark(class);
            node.write(Node { next, prev });
            if next.is_null() {
                self.occupied |= 1 << class;
            } else {
                (*next).prev = node;
            }
        }
    }

    /// # Safety
    ///
    /// `run` is listed here.
    #[inline(never)]
    pub(crate) unsafe fn remove(&mut self, run: Run<PAGE>) {
        // SAFETY: the links of a listed run lead to listed runs, and a head's mark is its class.
        unsafe {
            let node = run.node().read();
            if let Some(class) = node.heads() {
                return self.remove_head(class, node);
            }
            self.walker = 0;
            (*node.prev).next = node.next;
            if !node.next.is_null() {
                (*node.next).prev = node.prev;
            }
        }
    }

    /// # Safety
    ///
    /// `node` is a copy of the head of `class`.
    #[inline(always)]
    pub(crate) unsafe fn remove_head(&mut self, class: usize, node: Node) {
        self.walker = 0;
        // SAFETY: the class has a head, whose link is null or leads to a listed run.
        unsafe {
            core::hint::assert_unchecked(class < CLASSES);
            self.heads[class] = node.next;
            match node.next.is_null() {
                true => self.occupied ^= 1 << class,
                false => (*node.next).prev = node.prev,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_rise_one_at_a_time_and_are_exact_for_short_runs() {
        let class = |pages: usize| FreeLists::<16>::class_of(pages * 16);
        for pages in 1..if cfg!(miri) { 300 } else { 200_000 } {
            let step = class(pages) - class(pages - 1);
            assert!(step == 1 || (step == 0 && pages > 8));
        }
        let last = if usize::BITS == 64 { 114_688 } else { 16_384 };
        let classes = [last - 1, last, usize::MAX / 16].map(class);
        assert_eq!(classes, [CLASSES - 2, CLASSES - 1, CLASSES - 1]);
    }
}

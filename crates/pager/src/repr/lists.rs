//! The free lists: one list of runs per size class, and a bitmap of the lists that have members.
//!
//! Runs of up to 7 pages have a class for each length. Above that, each doubling is cut into
//! four classes, and the last class takes everything from 114,688 pages up.

use core::hint::select_unpredictable;
use core::ptr;

use super::run::{Node, Run};

pub(crate) const CLASSES: usize = 64;
const BITS: usize = usize::BITS as usize;
/// The logarithm of the number of classes in a doubling.
const STEPS_LOG: u32 = 2;

#[inline(always)]
const fn class_of_pages(pages: usize) -> usize {
    let dropped = (pages | 1 << STEPS_LOG).ilog2() - STEPS_LOG;
    let class = ((dropped as usize) << STEPS_LOG) + (pages >> dropped);
    if class < CLASSES { class } else { CLASSES - 1 }
}

/// `class_of_pages` for short runs: a load is quicker than a bit scan and a shift.
const CLASS_TABLE: &[u8] = &{
    let mut table = [0; if usize::BITS >= 64 { 2048 } else { 0 }];
    let mut pages = 0;
    while pages < table.len() {
        table[pages] = class_of_pages(pages) as u8;
        pages += 1;
    }
    table
};

#[repr(C)]
pub(crate) struct FreeLists<const PAGE: usize> {
    occupied: [usize; CLASSES / BITS],
    heads: [*mut Node; CLASSES],
}

impl<const PAGE: usize> FreeLists<PAGE> {
    pub(crate) const fn new() -> Self {
        Self {
            occupied: [0; _],
            heads: [ptr::null_mut(); _],
        }
    }

    /// The class of a run of `size` bytes. A longer run never has a lower class.
    #[inline(always)]
    pub(crate) fn class_of(size: usize) -> usize {
        match CLASS_TABLE.get(size / PAGE) {
            // The remainder changes nothing, but spares the callers a bounds check.
            Some(&class) => usize::from(class) % CLASSES,
            None => class_of_pages(size / PAGE),
        }
    }

    /// The lowest class at or above `from` that has a member.
    #[inline(always)]
    pub(crate) fn next_occupied(&self, from: usize) -> Option<usize> {
        let lowest = |bits: usize, from| (bits != 0).then(|| from + bits.trailing_zeros() as usize);
        let class = match self.occupied[..] {
            [low, high] if from < BITS => lowest(low >> from, from).or_else(|| lowest(high, BITS)),
            [.., last] if from < CLASSES => lowest(last >> (from % BITS), from),
            _ => None,
        };
        // The remainder changes nothing, but spares the callers a bounds check.
        Some(class? % CLASSES)
    }

    /// The highest class that has a member, or 0.
    pub(crate) fn last_occupied(&self) -> usize {
        let mut words = self.occupied.iter().enumerate().rev();
        let last =
            words.find_map(|(index, word)| Some(index * BITS + word.checked_ilog2()? as usize));
        last.unwrap_or(0)
    }

    /// The newest member of `class`, or null.
    #[inline(always)]
    pub(crate) fn head(&self, class: usize) -> *mut Node {
        self.heads[class]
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
        self.occupied[class / BITS] |= 1 << (class % BITS);
        // SAFETY: `node` lies in `run`, and `next` is listed unless it is null.
        unsafe {
            run.write_tags();
            node.write(Node { next, prev: node });
            // With no successor, a harmless write to the node itself saves a branch.
            (*select_unpredictable(next.is_null(), node, next)).prev = node;
        }
    }

    /// # Safety
    ///
    /// `run` is listed here.
    pub(crate) unsafe fn remove(&mut self, run: Run<PAGE>) {
        let (class, node) = (Self::class_of(run.size), run.node());
        // SAFETY: a listed run is in the list of its class, and so is the `prev` of any but a head.
        unsafe {
            let Node { next, prev } = node.read();
            if self.heads[class] == node {
                self.heads[class] = next;
                self.occupied[class / BITS] ^= usize::from(next.is_null()) << (class % BITS);
                return;
            }
            (*prev).next = next;
            (*select_unpredictable(next.is_null(), node, next)).prev = prev;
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
        assert_eq!([114_687, 114_688, usize::MAX / 16].map(class), [62, 63, 63]);
    }
}

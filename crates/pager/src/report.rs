//! What a heap tells about itself: its totals and its blocks.

use core::fmt;
use core::iter::{FusedIterator, successors};
use core::ops::Range;
use core::ptr::NonNull;
use core::task::Poll;

use crate::arena::Reading;

/// A heap's totals. Sizes are in bytes, and count whole pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// The pages of all banks, without their headers and maps. It is `used + free`.
    pub capacity: usize,
    /// The pages of live blocks.
    pub used: usize,
    /// All other pages, parked ones included.
    pub free: usize,
    /// The largest request, aligned to a page or less, that succeeds without a new bank.
    pub largest_free: usize,
    /// The highest that `used` has been. A block that moves counts twice while it is copied.
    pub peak: usize,
    /// How many requests ended in [`Error::OutOfMemory`](crate::Error::OutOfMemory), apart
    /// from those to grow a block in place.
    pub failures: u64,
    /// How many banks the heap has.
    pub banks: usize,
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} of {} bytes used, peak {}, largest free {}, banks {}, failures {}",
            self.used, self.capacity, self.peak, self.largest_free, self.banks, self.failures
        )
    }
}

/// A live block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block {
    /// Its first byte.
    pub ptr: NonNull<u8>,
    /// Its usable size in bytes.
    pub size: usize,
}

/// A heap that can be read a step at a time. Steps go by address and hold no lock between them,
/// so the code that reads a heap may also allocate from it.
pub(crate) trait Survey {
    /// Repeats `step` until it is ready.
    fn survey(&self, step: &mut dyn FnMut(&mut dyn Reading) -> Poll<()>);
}

impl dyn Survey + '_ {
    pub(crate) fn read<T>(
        &self,
        mut step: impl FnMut(&mut dyn Reading) -> Poll<Option<T>>,
    ) -> Option<T> {
        let mut result = None;
        self.survey(&mut |arena| step(arena).map(|found| result = found));
        result
    }

    fn span_above(&self, address: usize) -> Option<Range<usize>> {
        self.read(|arena| arena.span_above(address))
    }
}

/// The live blocks of a heap, by rising address. Made by [`Pager::blocks`](crate::Pager::blocks).
#[derive(Clone)]
pub struct Blocks<'h> {
    heap: &'h dyn Survey,
    /// What is left of the current bank, and where the highest bank starts. Both ends are fixed in
    /// advance, or a loop that allocates would chase its own blocks until the heap was full.
    span: Range<usize>,
    last_bank: usize,
}

impl<'h> Blocks<'h> {
    pub(crate) fn new(heap: &'h dyn Survey) -> Self {
        let spans = successors(heap.span_above(0), |span| heap.span_above(span.end));
        Self {
            heap,
            span: 0..0,
            last_bank: spans.last().map_or(0, |span| span.start),
        }
    }
}

impl Iterator for Blocks<'_> {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        loop {
            if !self.span.is_empty()
                && let Some(block) = self.heap.read(|arena| arena.next_block(&mut self.span))
            {
                return Some(block);
            }
            match self.heap.span_above(self.span.end) {
                Some(span) if span.start <= self.last_bank => self.span = span,
                _ => {
                    self.span = usize::MAX..usize::MAX;
                    return None;
                }
            }
        }
    }
}

impl FusedIterator for Blocks<'_> {}

impl fmt::Debug for Blocks<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

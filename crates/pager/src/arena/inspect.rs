//! Reading a settled arena: the totals, the next block, a row of the map.

use core::ops::Range;
use core::ptr::NonNull;
use core::task::{Poll, ready};

use super::{Arena, Walk};
use crate::repr::bank::Bank;
use crate::repr::map::{EDGES_PER_WORD, Edge};
use crate::{Block, Stats};

/// How many words of the map one step reads in search of a block.
const WORDS_PER_STEP: usize = 12;

/// A copy of the map of up to [`Row::PAGES`] consecutive pages of one bank.
pub(crate) struct Row {
    pub(crate) addresses: Range<usize>,
    pub(crate) pages: usize,
    /// Whether its first page continues a block of an earlier row.
    pub(crate) starts_inside: bool,
    words: [usize; Self::PAGES / EDGES_PER_WORD + 1],
}

impl Row {
    pub(crate) const PAGES: usize = 64;

    pub(crate) fn address_of(&self, page: usize) -> usize {
        self.addresses.start + self.addresses.len() / self.pages * page
    }

    /// The edge before the row's page `page`, or after its last.
    pub(crate) fn edge(&self, page: usize) -> Edge {
        Edge::in_word(self.words[page / EDGES_PER_WORD], page)
    }
}

/// What a report asks of an arena of any page size. Each method starts by settling it.
pub(crate) trait Reading {
    /// The lowest bank that starts above `address`, from its first page to its last live one.
    fn span_above(&mut self, address: usize) -> Poll<Option<Range<usize>>>;

    /// Takes the lowest live block that starts in `span` out of it.
    fn next_block(&mut self, span: &mut Range<usize>) -> Poll<Option<Block>>;

    /// The row that holds the lowest page at or above `address`. The last block that
    /// began in an earlier row did so at `last_start`.
    fn row_from(&mut self, address: usize, last_start: usize) -> Poll<Option<Row>>;
}

impl<const PAGE: usize> Reading for Arena<PAGE> {
    fn span_above(&mut self, address: usize) -> Poll<Option<Range<usize>>> {
        ready!(self.settle());
        let bank = self.lowest_bank(|bank| bank.pages.start.addr() > address);
        Poll::Ready(bank.map(|bank| {
            // SAFETY: the bank ends there.
            let top = unsafe { self.run_up_to(bank, bank.pages.end()) };
            bank.pages.start.addr()..top.start.addr()
        }))
    }

    fn next_block(&mut self, span: &mut Range<usize>) -> Poll<Option<Block>> {
        ready!(self.settle());
        let Some(bank) = self.find_bank(span.start).map(Bank::view) else {
            return Poll::Ready(None);
        };
        let last = bank.edge_at(span.end.clamp(bank.address_of(0), bank.pages.end().addr()));
        let mut from = bank.edge_at(span.start);
        for _ in 0..WORDS_PER_STEP {
            if from >= last {
                break;
            }
            // SAFETY: the edges below `last` are those of pages of the bank.
            if let Some((_, pages)) = unsafe { bank.map.block_at(from) } {
                let (address, size) = (bank.address_of(from), pages * PAGE);
                span.start = address + size;
                let ptr = NonNull::new(bank.pointer(address));
                return Poll::Ready(ptr.map(|ptr| Block { ptr, size }));
            }
            // SAFETY: as above.
            from = match unsafe { bank.map.edge(from) }.to_start() {
                Some(pages) => from + pages,
                None => (from + 1).next_multiple_of(EDGES_PER_WORD),
            };
        }
        if from >= last {
            return Poll::Ready(None);
        }
        span.start = bank.address_of(from);
        Poll::Pending
    }

    fn row_from(&mut self, address: usize, last_start: usize) -> Poll<Option<Row>> {
        ready!(self.settle());
        let bank = self.lowest_bank(|bank| bank.pages.end().addr() > address);
        Poll::Ready(bank.map(|bank| {
            let first = bank.edge_at(address.max(bank.address_of(0))) / Row::PAGES * Row::PAGES;
            let last = bank.page_count().min(first + Row::PAGES);
            Row {
                addresses: bank.address_of(first)..bank.address_of(last),
                pages: last - first,
                starts_inside: self
                    .mapped(last_start)
                    .is_some_and(|(_, pages)| last_start + pages * PAGE > bank.address_of(first)),
                // SAFETY: no edge past the bank's last is read.
                words: core::array::from_fn(|index| unsafe {
                    *bank.map.word(last.min(first + index * EDGES_PER_WORD))
                }),
            }
        }))
    }
}

impl<const PAGE: usize> Arena<PAGE> {
    /// The totals that are at hand even if the arena has not settled.
    pub(crate) fn capacity_used_peak(&self) -> [usize; 3] {
        [self.capacity, self.used(), self.peak_pages * PAGE]
    }

    /// The totals, with the count of `failures` that the caller keeps.
    pub(crate) fn stats(&mut self, walk: &mut Walk, failures: u64) -> Poll<Stats> {
        self.largest_free(walk).map(|largest_free| Stats {
            capacity: self.capacity,
            used: self.used(),
            free: self.capacity - self.used(),
            largest_free,
            peak: self.peak_pages * PAGE,
            failures,
            banks: self.banks().count(),
        })
    }
}

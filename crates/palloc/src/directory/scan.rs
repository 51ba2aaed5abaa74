//! The directory that needs no heap.
//!
//! It walks the chain, and remembers how far it came. So appending reads only the last blocks, and
//! reading all blobs in order takes one pass.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::chain::{Census, Chain, Found, View};
use crate::error::Outcome;
use crate::format::{Block, FIRST, Name};
#[cfg(not(feature = "alloc"))]
use crate::format::{Key, Record};
use crate::{Error, Medium, Offset, Stats};

const UNTOUCHED: (u64, u64) = (u64::MAX, 0);

#[derive(Debug)]
pub(crate) struct Scan {
    pub(super) stats: Stats,
    /// The blocks that the last search for room passed over, until one of them changes.
    passed: Census,
    /// The first and last marker that the batch must come back to. All between them are visited.
    touched: (u64, u64),
    /// The marker of the blob that was located last, or 0.
    place: AtomicUsize,
}

impl Scan {
    pub(crate) fn new() -> Self {
        Self {
            stats: Stats::default(),
            passed: Census::new(),
            touched: UNTOUCHED,
            place: AtomicUsize::new(0),
        }
    }

    /// Forgets all but the statistics.
    #[cfg_attr(not(feature = "std"), inline(never))]
    pub(crate) fn reset(&mut self) {
        (self.passed, self.touched, *self.place.get_mut()) = (Census::new(), UNTOUCHED, 0);
    }

    /// As of the last commit.
    pub(crate) fn stats(&self) -> Stats {
        self.stats
    }

    /// Starts afresh with a [survey](Chain::survey), and returns its answer.
    pub(crate) fn survey<M: Medium>(
        &mut self,
        chain: &Chain<M>,
        _indexed: bool,
    ) -> Outcome<M, bool> {
        self.reset();
        let mut census = Census::new();
        let tidy = chain.buffered().survey(&mut census, |block| {
            // The first search for room need not walk the blocks before the first free one again.
            if !block.is_free() && block.start == self.passed.next() {
                self.passed.count(block);
            }
            Ok(())
        });
        self.stats = census.stats;
        tidy
    }

    /// The live block in `view` whose data starts at `offset`.
    pub(crate) fn locate<M: Medium>(&self, view: View<'_, M>, offset: Offset) -> Outcome<M, Block> {
        let place = self.place.load(Relaxed) as u64;
        let from = if place < offset.get() { place } else { 0 };
        let mut walk = view.walk(from.max(FIRST));
        let block = walk.first(|block| block.data() >= offset.get())?;
        let block = (block.filter(|block| block.data() == offset.get() && !block.is_free()))
            .ok_or(Error::NotAllocated(offset))?;
        // A block that a batch has added is not in every view.
        if !self.is_touched() {
            (self.place).store(usize::try_from(block.start).unwrap_or(0), Relaxed);
        }
        Ok(block)
    }

    /// What a [search](View::search) finds.
    pub(crate) fn search<M: Medium>(
        &self,
        view: View<'_, M>,
        name: &Name<'_>,
        except: Option<u64>,
    ) -> Outcome<M, Found> {
        let chain = view.chain.buffered();
        chain.seen_in(view.phase).search(name, except)
    }

    /// The first available block of at least `size` bytes.
    pub(crate) fn first_fit<M: Medium>(
        &mut self,
        chain: &Chain<M>,
        size: u64,
    ) -> Outcome<M, Option<Block>> {
        if self.passed.stats.largest_free >= size {
            self.passed = Census::new();
        }
        count_up_to_fit(chain, &mut self.passed, size)
    }

    /// The size of the largest available block.
    pub(crate) fn largest_available<M: Medium>(&self, chain: &Chain<M>) -> Outcome<M, u64> {
        chain.staged().walk(FIRST).try_fold(0, |largest, block| {
            let available = Some(block?).filter(|block| block.is_available());
            Ok(largest.max(available.map_or(0, Block::size)))
        })
    }

    /// The first available block at or after the marker at `from`.
    pub(crate) fn next_free<M: Medium>(
        &self,
        chain: &Chain<M>,
        mut from: u64,
    ) -> Outcome<M, Option<Block>> {
        loop {
            match chain.block(from)? {
                Some(block) if !block.is_available() => from = block.end(),
                found => return Ok(found),
            }
        }
    }

    /// Notes `block` in place of those that started within it.
    pub(crate) fn note(&mut self, block: Block) {
        *self.place.get_mut() = 0;
        if block.start < self.passed.next() {
            self.passed = Census::new();
        }
    }

    /// Notes a marker that the batch must come back to.
    pub(crate) fn touch(&mut self, start: u64) {
        let (first, last) = self.touched;
        self.touched = (first.min(start), last.max(start));
    }

    pub(crate) fn is_touched(&self) -> bool {
        self.touched != UNTOUCHED
    }

    /// The next marker to come back to, given that one stands at `from`.
    pub(crate) fn next_touched(&mut self, from: u64) -> Option<u64> {
        let (first, last) = self.touched;
        (from <= last).then_some(from.max(first))
    }

    /// Ends a change that has committed, and left the last block ending at `_end`.
    pub(crate) fn commit<M: Medium>(&mut self, chain: &Chain<M>, _end: u64) -> Outcome<M> {
        let mut census = self.passed;
        count_up_to_fit(chain, &mut census, u64::MAX)?;
        (self.stats, self.touched) = (census.stats, UNTOUCHED);
        Ok(())
    }

    /// Ends a batch that has been undone.
    pub(crate) fn undo(&mut self) {
        self.touched = UNTOUCHED;
    }
}

/// What only an index has a use for.
#[cfg(not(feature = "alloc"))]
impl Scan {
    pub(crate) fn note_new(&mut self, block: Block) {
        self.note(block);
    }

    pub(crate) fn plain_record<M>(&self, _: View<'_, M>, _: u64) -> Option<Record> {
        None
    }

    pub(crate) fn untouch(&mut self, _: u64) {}

    pub(crate) fn expect_name(&self, _: Key) {}

    pub(crate) fn add_name(&mut self, _: Option<Key>, _: Block) {}

    pub(crate) fn remove_name<M: Medium>(&mut self, _: &Chain<M>, _: Block) -> Outcome<M> {
        Ok(())
    }

    pub(crate) fn has_names(&self) -> bool {
        false
    }
}

/// Adds blocks to `census` until the next is available and has `size` bytes, and returns that one.
fn count_up_to_fit<M: Medium>(
    chain: &Chain<M>,
    census: &mut Census,
    size: u64,
) -> Outcome<M, Option<Block>> {
    while let Some(block) = chain.block(census.next())?
        && !block.is_seal()
    {
        if block.is_available() && block.size() >= size {
            return Ok(Some(block));
        }
        census.count(block);
    }
    Ok(None)
}

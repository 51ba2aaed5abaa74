//! The directory that needs no heap.
//!
//! It walks the chain, and remembers how far it came. So appending reads only the last blocks, and
//! reading all blobs in order takes one pass.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::chain::{Census, Chain, Found};
use crate::format::{Block, FIRST, Name, Phase, Record};
use crate::{Error, Medium, Offset, Stats};

#[derive(Debug)]
pub(crate) struct Scan {
    pub(super) stats: Stats,
    /// The blocks that the last search for room passed over, until one of them changes.
    passed: Census,
    /// The first and last marker that the batch must come back to. All between them are visited.
    touched: Option<(u64, u64)>,
    /// The marker of the blob that was located last, or 0.
    place: AtomicUsize,
}

impl Scan {
    pub(crate) fn new() -> Self {
        Self {
            stats: Stats::default(),
            passed: Census::new(),
            touched: None,
            place: AtomicUsize::new(0),
        }
    }

    /// Forgets all but the statistics.
    #[cfg_attr(not(feature = "std"), inline(never))]
    pub(crate) fn reset(&mut self) {
        (self.passed, self.touched, *self.place.get_mut()) = (Census::new(), None, 0);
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
    ) -> Result<bool, Error<M::Error>> {
        let mut census = Census::new();
        let tidy = chain.buffered().survey(&mut census, |_| Ok(()));
        self.stats = census.stats;
        self.reset();
        tidy
    }

    /// The live block in `view` whose data starts at `offset`.
    pub(crate) fn locate<M: Medium>(
        &self,
        chain: &Chain<M>,
        view: Option<Phase>,
        offset: Offset,
    ) -> Result<Block, Error<M::Error>> {
        let place = self.place.load(Relaxed) as u64;
        let from = if place < offset.get() { place } else { 0 };
        let mut walk = chain.walk(view, from.max(FIRST));
        let block = walk.first(|block| block.data() >= offset.get())?;
        let block = (block.filter(|block| block.data() == offset.get() && !block.is_free()))
            .ok_or(Error::NotAllocated(offset))?;
        // A block that a batch has added is not in every view.
        if !self.is_touched() {
            (self.place).store(usize::try_from(block.start).unwrap_or(0), Relaxed);
        }
        Ok(block)
    }

    pub(crate) fn record<M: Medium>(
        &self,
        chain: &Chain<M>,
        view: Option<Phase>,
        offset: Offset,
    ) -> Result<Record, Error<M::Error>> {
        chain.record(self.locate(chain, view, offset)?)
    }

    /// What a [search](Chain::search) finds.
    pub(crate) fn search<M: Medium>(
        &self,
        chain: &Chain<M>,
        view: Option<Phase>,
        name: &Name<'_>,
        except: Option<u64>,
    ) -> Result<Found, Error<M::Error>> {
        chain.buffered().search(view, name, except)
    }

    /// The first available block of at least `size` bytes.
    pub(crate) fn first_fit<M: Medium>(
        &mut self,
        chain: &Chain<M>,
        size: u64,
    ) -> Result<Option<Block>, Error<M::Error>> {
        if self.passed.stats.largest_free >= size {
            self.passed = Census::new();
        }
        count_up_to_fit(chain, &mut self.passed, size)
    }

    /// The size of the largest available block.
    pub(crate) fn largest_available<M: Medium>(
        &self,
        chain: &Chain<M>,
    ) -> Result<u64, Error<M::Error>> {
        chain.walk(chain.view, FIRST).try_fold(0, |largest, block| {
            let block = block?;
            Ok(largest.max(if block.is_available() {
                block.size()
            } else {
                0
            }))
        })
    }

    /// The first available block at or after the marker at `from`.
    pub(crate) fn next_free<M: Medium>(
        &self,
        chain: &Chain<M>,
        mut from: u64,
    ) -> Result<Option<Block>, Error<M::Error>> {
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
        let (first, last) = self.touched.unwrap_or((start, start));
        self.touched = Some((first.min(start), last.max(start)));
    }

    pub(crate) fn is_touched(&self) -> bool {
        self.touched.is_some()
    }

    /// The next marker to come back to, given that one stands at `from`.
    pub(crate) fn next_touched(&mut self, from: u64) -> Option<u64> {
        let (first, last) = self.touched?;
        (from <= last).then_some(from.max(first))
    }

    /// Ends a change that has committed, and left the last block ending at `_end`.
    pub(crate) fn commit<M: Medium>(
        &mut self,
        chain: &Chain<M>,
        _end: u64,
    ) -> Result<(), Error<M::Error>> {
        let mut census = self.passed;
        count_up_to_fit(chain, &mut census, u64::MAX)?;
        (self.stats, self.touched) = (census.stats, None);
        Ok(())
    }

    /// Ends a batch that has been undone.
    pub(crate) fn undo(&mut self) {
        self.touched = None;
    }
}

/// What only an index has a use for.
#[cfg(not(feature = "alloc"))]
impl Scan {
    pub(crate) fn note_new(&mut self, block: Block) {
        self.note(block);
    }

    pub(crate) fn untouch(&mut self, _: u64) {}

    pub(crate) fn expect_name(&self, _: crate::format::Key) {}

    pub(crate) fn add_name(&mut self, _: Option<crate::format::Key>, _: Block) {}

    pub(crate) fn remove_name<M: Medium>(
        &mut self,
        _: &Chain<M>,
        _: Block,
    ) -> Result<(), Error<M::Error>> {
        Ok(())
    }

    pub(crate) fn has_names(&self) -> bool {
        false
    }

    pub(crate) fn keep_names(&mut self) {}
}

/// Adds blocks to `census` until the next is available and has `size` bytes, and returns that one.
fn count_up_to_fit<M: Medium>(
    chain: &Chain<M>,
    census: &mut Census,
    size: u64,
) -> Result<Option<Block>, Error<M::Error>> {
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

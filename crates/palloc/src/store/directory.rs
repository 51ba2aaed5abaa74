//! Finding blocks: through the index if there is one, and otherwise along the chain.
//!
//! Both ways give the same answers. Only this module and `lookup` know which is in use.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Status, Store};
use crate::chain::Block;
#[cfg(feature = "alloc")]
use crate::format::WORD;
use crate::format::{FIRST, Key, OVERHEAD, Phase};
#[cfg(feature = "alloc")]
use crate::index::Index;
use crate::{Error, Medium, Offset, Stats};

#[derive(Debug)]
pub(super) struct Directory {
    #[cfg(feature = "alloc")]
    index: Option<Index>,
    /// With an index, every marker that the batch must come back to.
    #[cfg(feature = "alloc")]
    touched: Vec<u64>,
    /// The first and last of those markers. Without an index, all between them are visited.
    bounds: Option<(u64, u64)>,
    /// The marker at which the last search along the chain ended, or 0. The next starts there if
    /// it can, so reading all blobs in order takes one pass.
    place: AtomicUsize,
}

#[cfg_attr(not(feature = "alloc"), allow(unused_variables))]
impl Directory {
    pub(super) fn new(indexed: bool) -> Self {
        Self {
            #[cfg(feature = "alloc")]
            index: indexed.then(Index::default),
            #[cfg(feature = "alloc")]
            touched: Vec::new(),
            bounds: None,
            place: AtomicUsize::new(0),
        }
    }

    #[cfg(feature = "alloc")]
    #[inline]
    pub(super) fn index(&self) -> Option<&Index> {
        self.index.as_ref()
    }

    #[inline]
    pub(super) fn is_indexed(&self) -> bool {
        #[cfg(feature = "alloc")]
        if self.index.is_some() {
            return true;
        }
        false
    }

    /// Whether there is an index with any name in it.
    #[inline]
    pub(super) fn has_names(&self) -> bool {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.index {
            return !index.names.is_empty();
        }
        false
    }

    #[inline]
    pub(super) fn insert_name(&mut self, key: Key, start: u64) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &mut self.index {
            index.names.insert(key, start);
        }
    }

    pub(super) fn remove_name(&mut self, key: Key, start: u64) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &mut self.index {
            index.names.remove(key, start);
        }
    }

    /// Says that `key` is about to be looked up.
    #[inline]
    pub(super) fn expect_name(&self, key: Key) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.index {
            index.names.prefetch(key);
        }
    }

    /// Makes the changes to the names final.
    #[inline]
    pub(super) fn keep_names(&mut self) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &mut self.index {
            index.names.keep_edits();
        }
    }

    /// Takes back the changes to the names that are not final.
    pub(super) fn undo_names(&mut self) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &mut self.index {
            index.names.undo_edits();
        }
    }

    /// Must be called before markers change.
    pub(super) fn forget_place(&mut self) {
        *self.place.get_mut() = 0;
    }

    /// Notes a block where none was known.
    #[inline]
    pub(super) fn insert(&mut self, block: Block) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &mut self.index {
            index.insert(block);
        }
    }

    /// Notes a block in place of those that started within it.
    pub(super) fn replace(&mut self, block: Block) {
        #[cfg(feature = "alloc")]
        if let Some(index) = &mut self.index {
            index.replace(block);
        }
    }

    #[inline]
    pub(super) fn touch(&mut self, start: u64) {
        let (first, last) = self.bounds.unwrap_or((start, start));
        self.bounds = Some((first.min(start), last.max(start)));
        #[cfg(feature = "alloc")]
        if self.index.is_some() {
            self.touched.push(start);
        }
    }

    /// Spares the commit a visit to `start`, if it was the last marker touched.
    #[inline]
    pub(super) fn untouch(&mut self, start: u64) {
        #[cfg(feature = "alloc")]
        self.touched.pop_if(|last| *last == start);
    }

    pub(super) fn is_touched(&self) -> bool {
        self.bounds.is_some()
    }

    /// Must be called between the last `touch` and the first `next_touched`.
    pub(super) fn sort_touched(&mut self) {
        #[cfg(feature = "alloc")]
        self.touched.sort_unstable();
    }

    /// The next marker to visit, given that one stands at `from`.
    pub(super) fn next_touched(&self, from: u64) -> Option<u64> {
        #[cfg(feature = "alloc")]
        if self.index.is_some() {
            let passed = self.touched.partition_point(|&start| start < from);
            return self.touched.get(passed).copied();
        }
        let (first, last) = self.bounds?;
        (from <= last).then_some(from.max(first))
    }

    pub(super) fn clear_touched(&mut self) {
        self.bounds = None;
        #[cfg(feature = "alloc")]
        self.touched.clear();
    }
}

/// Whether a batch may allocate from `block`. What it frees stays intact until it commits.
fn is_available(block: Block) -> bool {
    block.free && !block.state.is_doomed() && !block.is_seal()
}

/// `block`, if it is live and its data starts at `offset`.
#[inline]
fn live_at<E>(offset: Offset, block: Option<Block>) -> Result<Block, Error<E>> {
    (block.filter(|block| block.offset() == offset && !block.free))
        .ok_or(Error::NotAllocated(offset))
}

impl<M: Medium> Store<M> {
    /// The live block whose data starts at `offset`, as of the last commit.
    #[inline]
    pub(crate) fn locate(&self, offset: Offset) -> Result<Block, Error<M::Error>> {
        match self.status {
            Status::InBatch => self.locate_along_chain(self.committed_view(), offset),
            _ => self.locate_staged(offset),
        }
    }

    /// The same, counting the changes of the batch under way.
    #[inline]
    pub(super) fn locate_staged(&self, offset: Offset) -> Result<Block, Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.directory.index {
            let start = offset.get().wrapping_sub(WORD);
            // Read first, so that this cache miss overlaps those of the search.
            let block = self.chain.block(start);
            return match index.is_live(start) {
                true => live_at(offset, block?),
                false => Err(Error::NotAllocated(offset)),
            };
        }
        self.locate_along_chain(self.chain.view, offset)
    }

    fn locate_along_chain(
        &self,
        view: Option<Phase>,
        offset: Offset,
    ) -> Result<Block, Error<M::Error>> {
        let place = self.directory.place.load(Relaxed) as u64;
        let from = if place < offset.get() { place } else { 0 };
        let mut walk = self.chain.walk_in(view, from.max(FIRST));
        let block = live_at(offset, walk.first(|block| block.offset() >= offset)?)?;
        if self.status != Status::InBatch {
            let place = usize::try_from(block.start).unwrap_or(0);
            self.directory.place.store(place, Relaxed);
        }
        Ok(block)
    }

    /// The block whose marker is known to be at `start`, if that is given.
    #[inline]
    pub(super) fn block_at(&self, start: Option<u64>) -> Result<Option<Block>, Error<M::Error>> {
        start.map_or(Ok(None), |start| self.chain.block(start))
    }

    /// The first free block of at least `size` bytes.
    #[inline]
    pub(super) fn first_fit(&self, size: u64) -> Result<Option<Block>, Error<M::Error>> {
        let fits = |block: Block| is_available(block) && block.size >= size;
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.directory.index {
            let Some(start) = index.first_fit(size) else {
                return Ok(None);
            };
            return Ok(self.chain.block(start)?.filter(|&block| fits(block)));
        }
        self.chain.find(fits)
    }

    /// The size of the largest block that the batch can still allocate from.
    pub(super) fn largest_available(&self) -> Result<u64, Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.directory.index {
            return Ok(index.largest_free());
        }
        self.chain.walk(FIRST).try_fold(0, |largest, block| {
            let block = block?;
            Ok(largest.max(if is_available(block) { block.size } else { 0 }))
        })
    }

    /// The start of the free block that ends at `end`.
    pub(super) fn free_block_before(&self, end: u64) -> Result<Option<u64>, Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.directory.index {
            return Ok(index.run_ending_at(end));
        }
        let before = self.chain.find(|block| block.end() >= end)?;
        Ok(before.filter(|&it| is_available(it)).map(|it| it.start))
    }

    /// The first free block at or after the marker at `from`.
    pub(super) fn next_free(&self, from: u64) -> Result<Option<Block>, Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.directory.index {
            return Ok(index.run_at_or_after(from));
        }
        self.chain.walk(from).first(is_available)
    }

    /// Brings the statistics up to date after a commit.
    pub(super) fn recount(&mut self) -> Result<(), Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = &self.directory.index {
            self.stats = index.stats(self.end);
            return Ok(());
        }
        let mut census = Census::default();
        for block in self.chain.walk(FIRST) {
            census.count(block?);
        }
        self.stats = census.finish();
        Ok(())
    }
}

/// Adds up the blocks of a chain, counting free neighbours as the one run that they will become.
#[derive(Default)]
pub(super) struct Census {
    stats: Stats,
    /// The length of the free run that the last block is part of, markers included.
    run: u64,
}

impl Census {
    #[inline]
    pub(super) fn count(&mut self, block: Block) {
        if block.is_seal() {
            return;
        }
        self.stats.capacity = block.end();
        if block.free {
            self.run += block.size + OVERHEAD;
        } else {
            self.end_run();
            self.stats.used += block.size;
            self.stats.blobs += 1;
        }
    }

    #[inline]
    fn end_run(&mut self) {
        if let Some(size) = core::mem::take(&mut self.run).checked_sub(OVERHEAD) {
            self.stats.free += size;
            self.stats.free_runs += 1;
            self.stats.largest_free = self.stats.largest_free.max(size);
        }
    }

    pub(super) fn finish(mut self) -> Stats {
        self.end_run();
        self.stats.capacity = self.stats.capacity.max(FIRST);
        self.stats
    }
}

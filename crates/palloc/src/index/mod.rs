//! The in-memory index: where the live blobs, the free runs and the named records start.
//!
//! It answers what a walk of the chain would answer, in logarithmic time, and is never stored.

mod max_tree;
mod names;
mod prefetch;
mod sorted;

use crate::Stats;
use crate::format::{Block, FIRST, OVERHEAD};
use names::NameIndex;
use prefetch::prefetch;
use sorted::{Entry, Sorted};

impl Entry for u64 {
    const SIZED: bool = false;

    fn start(self) -> u64 {
        self
    }

    fn size(self) -> u64 {
        0
    }
}

#[derive(Clone, Copy, Debug)]
struct Run {
    start: u64,
    size: u64,
}

impl Entry for Run {
    const SIZED: bool = true;

    fn start(self) -> u64 {
        self.start
    }

    fn size(self) -> u64 {
        self.size
    }
}

impl Run {
    fn block(self) -> Block {
        Block::plain(self.start, true, self.size)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Index {
    live: Sorted<u64>,
    runs: Sorted<Run>,
    free: u64,
    pub(crate) names: NameIndex,
}

impl Index {
    #[inline]
    pub(crate) fn is_live(&self, start: u64) -> bool {
        self.live.at_or_before(start) == Some(start)
    }

    /// Starts fetching what freeing the blob at `start` will change.
    #[inline]
    pub(crate) fn prefetch(&self, start: u64) {
        prefetch(self.live.leaf_of(start));
        prefetch(self.runs.leaf_of(start));
    }

    /// The start of the first free run of at least `size` bytes.
    #[inline]
    pub(crate) fn first_fit(&self, size: u64) -> Option<u64> {
        self.runs.first_fit(size).map(Run::start)
    }

    pub(crate) fn largest_free(&self) -> u64 {
        self.runs.largest()
    }

    pub(crate) fn run_at_or_after(&self, start: u64) -> Option<Block> {
        self.runs.after(start - 1).map(Run::block)
    }

    /// Adds a block where the index has none.
    #[inline]
    pub(crate) fn insert(&mut self, block: Block) {
        let (start, size) = (block.start, block.size());
        if !block.is_free() {
            self.live.insert(start);
        } else if !block.is_seal() {
            self.runs.insert(Run { start, size });
            self.free += size;
        }
    }

    /// Adds a block in place of all those that start within it.
    pub(crate) fn replace(&mut self, block: Block) {
        let within = block.start..block.end();
        // Whichever starts with the block is the last to be found.
        while (self.live.pop_last_in(within.clone())).is_some_and(|start| start > block.start) {}
        while let Some(run) = self.runs.pop_last_in(within.clone()) {
            self.free -= run.size;
            if run.start == block.start {
                break;
            }
        }
        self.insert(block);
    }

    /// The statistics of a chain that ends at `end`.
    pub(crate) fn stats(&self, end: u64) -> Stats {
        let (blobs, free_runs) = (self.live.len(), self.runs.len());
        Stats {
            capacity: end,
            used: end.saturating_sub(FIRST + (blobs + free_runs) * OVERHEAD + self.free),
            free: self.free,
            largest_free: self.largest_free(),
            blobs,
            free_runs,
        }
    }
}

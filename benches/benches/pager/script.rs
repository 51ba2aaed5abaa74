//! A list of heap calls, made beforehand so that replaying it times little but the heap.

use std::alloc::Layout;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use criterion::Bencher;
use xtask::workload::{Verb, Workload};

use crate::heaps::{Block, Heap, Memory};

/// Carries the layouts, which a real program has at hand.
#[derive(Clone, Copy)]
struct Call {
    verb: Verb,
    align_log: u8,
    id: u32,
    old_size: u32,
    size: u32,
}

/// Calls that are valid by construction: each names a block that is live, or a free id.
#[derive(Default)]
pub(crate) struct Script {
    calls: Vec<Call>,
    /// How many calls at the start only set the scene, and where the clearing up starts.
    timed_from: usize,
    timed_to: Option<usize>,
    /// The size and the alignment's logarithm of each live block, by id.
    live: Vec<Option<(u32, u8)>>,
    live_bytes: usize,
    peak_bytes: usize,
}

impl From<&Workload> for Script {
    fn from(workload: &Workload) -> Self {
        let mut script = Self::default();
        for call in &workload.calls {
            match call.verb {
                Verb::Alloc => script.alloc(call.id, call.size, call.align),
                Verb::Realloc => script.realloc(call.id, call.size),
                Verb::Free => script.free(call.id),
            }
        }
        script
    }
}

impl Script {
    pub(crate) fn alloc(&mut self, id: usize, size: usize, align: usize) {
        self.live.resize(self.live.len().max(id + 1), None);
        assert!(self.live[id].is_none(), "block {id} is live");
        self.push(Verb::Alloc, id, (0, align.ilog2() as u8), size.max(1));
    }

    pub(crate) fn realloc(&mut self, id: usize, size: usize) {
        let old = self.live[id].expect("a live block");
        self.push(Verb::Realloc, id, old, size.max(1));
    }

    pub(crate) fn free(&mut self, id: usize) {
        let old = self.live[id].expect("a live block");
        self.push(Verb::Free, id, old, 0);
    }

    fn push(&mut self, verb: Verb, id: usize, (old_size, align_log): (u32, u8), size: usize) {
        assert!(size < 1 << 30 && align_log < 30);
        self.live[id] = (size != 0).then_some((size as u32, align_log));
        self.live_bytes = self.live_bytes + size - old_size as usize;
        self.peak_bytes = self.peak_bytes.max(self.live_bytes);
        self.calls.push(Call {
            verb,
            align_log,
            id: id.try_into().expect("a 32-bit id"),
            old_size,
            size: size as u32,
        });
    }

    pub(crate) fn free_the_rest(&mut self) {
        for id in 0..self.live.len() {
            if self.live[id].is_some() {
                self.free(id);
            }
        }
    }

    /// Leaves the calls so far out of the time.
    pub(crate) fn start_clock(&mut self) {
        self.timed_from = self.calls.len();
    }

    /// Frees what is left, outside the time.
    pub(crate) fn stop_clock(&mut self) {
        self.timed_to = Some(self.calls.len());
        self.free_the_rest();
    }

    pub(crate) fn timed_calls(&self) -> usize {
        self.timed_to.unwrap_or(self.calls.len()) - self.timed_from
    }

    pub(crate) fn peak_bytes(&self) -> usize {
        self.peak_bytes
    }

    /// Replays the calls on a new heap of `len` bytes. Returns `None` if it runs out.
    pub(crate) fn replay<H: Heap>(&self, memory: &mut Memory, len: usize) -> Option<Duration> {
        let mut blocks = vec![Block::dangling(); self.live.len()];
        let (before, rest) = self.calls.split_at(self.timed_from);
        let (timed, after) = rest.split_at(self.timed_calls());
        // SAFETY: the calls are made in order, from the first, on one heap.
        memory.with_heap(len, |heap: &mut H| unsafe {
            perform(heap, before, &mut blocks)?;
            let start = Instant::now();
            perform(heap, timed, &mut blocks)?;
            let time = start.elapsed();
            perform(heap, after, &mut blocks).map(|()| time)
        })
    }

    /// The time of so many replays.
    pub(crate) fn repeat<H: Heap>(&self, times: u64, memory: &mut Memory, len: usize) -> Duration {
        let times = (0..times).map(|_| self.replay::<H>(memory, len));
        times.sum::<Option<_>>().expect("enough memory")
    }

    /// Replays the calls on heaps of `len` bytes, as often as criterion asks.
    pub(crate) fn bench<H: Heap>(
        &self,
        bencher: &mut Bencher<'_>,
        memory: &mut Memory,
        len: usize,
    ) {
        bencher.iter_custom(|times| self.repeat::<H>(times, memory, len));
    }

    /// Replays the calls in `threads` threads at once, on a global allocator. The slowest counts.
    pub(crate) fn bench_threads<H: Heap>(&self, bencher: &mut Bencher<'_>, threads: usize) {
        let start = Barrier::new(threads);
        bencher.iter_custom(|times| {
            let work = || {
                start.wait();
                self.repeat::<H>(times, &mut Memory::new(0), 0)
            };
            thread::scope(|scope| {
                let threads: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
                let times = threads
                    .into_iter()
                    .map(|thread| thread.join().expect("a replay"));
                times.max().unwrap_or_default()
            })
        });
    }

    /// Peak live bytes over the smallest arena that completes the script, in percent. The arena is
    /// found by bisection, to 1/2000 of the peak, and the heap's own structure is added to it.
    pub(crate) fn efficiency<H: Heap>(&self, memory: &mut Memory) -> f64 {
        let (mut fails, mut works) = (self.peak_bytes, memory.len().min(4 * self.peak_bytes));
        assert!(self.replay::<H>(memory, works).is_some());
        while works - fails > 1 + self.peak_bytes / 2000 {
            let middle = fails.midpoint(works);
            match self.replay::<H>(memory, middle) {
                Some(_) => works = middle,
                None => fails = middle,
            }
        }
        100.0 * self.peak_bytes as f64 / (works + size_of::<H>()) as f64
    }
}

/// # Safety
///
/// `heap` and `blocks` have seen exactly the script's calls before `calls`.
#[inline(never)]
unsafe fn perform<H: Heap>(heap: &mut H, calls: &[Call], blocks: &mut [Block]) -> Option<()> {
    for call in calls {
        let block = &mut blocks[call.id as usize];
        // SAFETY: `Script` checked the layouts and that the block is live, and no size is 0.
        unsafe {
            let layout =
                |size| Layout::from_size_align_unchecked(size as usize, 1 << call.align_log);
            *block = match call.verb {
                Verb::Alloc => heap.alloc(layout(call.size))?,
                Verb::Realloc => heap.realloc(*block, layout(call.old_size), layout(call.size))?,
                Verb::Free => {
                    heap.free(*block, layout(call.old_size));
                    continue;
                }
            };
            block.write_volatile(1);
        }
    }
    Some(())
}

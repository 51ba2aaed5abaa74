//! What the tests share.

use std::ops::Deref;
use std::sync::Barrier;
use std::sync::atomic::AtomicU32;
use std::thread;

use shm_alloc::{Config, Error, Heap, Offset};

/// A zeroed, page-aligned region of any length.
pub(crate) struct Memory {
    cells: Vec<AtomicU32>,
    len: usize,
}

impl Memory {
    pub(crate) fn new(bytes: usize) -> Self {
        let len = bytes / 4;
        let cells = (0..len + 1024).map(|_| AtomicU32::new(0)).collect();
        Self { cells, len }
    }

    pub(crate) fn fitting(config: Config) -> Self {
        Self::new(config.segment_len().unwrap())
    }
}

impl Deref for Memory {
    type Target = [AtomicU32];

    fn deref(&self) -> &[AtomicU32] {
        &self.cells[self.cells.as_ptr().align_offset(4096)..][..self.len]
    }
}

/// A size or a count, and a smaller one for Miri.
pub(crate) const fn scaled(usual: usize, in_miri: usize) -> usize {
    if cfg!(miri) { in_miri } else { usual }
}

pub(crate) fn with_heap<T>(config: Config, test: impl FnOnce(&Heap<'_>) -> T) -> T {
    test(&Heap::create(&Memory::fitting(config), config).unwrap())
}

pub(crate) fn try_free(heap: &Heap<'_>, offset: Offset) -> Result<(), Error> {
    // SAFETY: the tests free only their own blocks, and keep no pointers into them.
    unsafe { heap.free(offset) }
}

#[track_caller]
pub(crate) fn free(heap: &Heap<'_>, offset: Offset) {
    try_free(heap, offset).unwrap();
}

/// Allocates blocks of `size` until there is no room.
pub(crate) fn fill(heap: &Heap<'_>, size: usize) -> Vec<Offset> {
    std::iter::from_fn(|| heap.alloc(size).ok()).collect()
}

/// Asserts that a result is an error that matches a pattern.
macro_rules! assert_err {
    ($result:expr, $pattern:pat) => {
        match $result {
            Err($pattern) => {}
            other => panic!("expected {}, got {other:?}", stringify!($pattern)),
        }
    };
}
pub(crate) use assert_err;

/// A seeded xorshift.
pub(crate) struct Random(u64);

impl Random {
    pub(crate) fn new(seed: usize) -> Self {
        Self(0x9e37_79b9_7f4a_7c15_u64.wrapping_mul(seed as u64 + 1))
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 32) as usize % limit
    }
}

/// Runs `job` in `count` threads that start together, and returns their results.
pub(crate) fn in_threads<T: Send>(count: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, job) = (&Barrier::new(count), &job);
    thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                job(index)
            })
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

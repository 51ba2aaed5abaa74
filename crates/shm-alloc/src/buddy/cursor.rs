//! One caller's private guesses about where free blocks are.
//!
//! A cursor reserves nothing: each guess is checked against the tree when it is used. So a cursor
//! may be lost with its process, copied by `fork`, shared by threads, or changed by a signal
//! handler in the middle of a call. Its fields are atomic for those last two cases only.
//!
//! Whatever the interleaving, each unit stored for an order is zero or was stored whole for that
//! order, so it is aligned and within the capacity. All zeros is an empty cursor.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Cursors serve the orders that the two lowest levels record.
pub(crate) const SMALL_ORDERS: usize = 9;

/// The first unit of a place that may be free. The sign bit, which no unit has, says that it was
/// collected: a batch lies together, where freed places can lie anywhere.
#[derive(Clone, Copy)]
pub(crate) struct Guess(u32);

impl Guess {
    #[inline]
    pub(super) fn freed(unit: usize) -> Self {
        Self(unit as u32)
    }

    pub(super) fn collected(unit: usize) -> Self {
        Self(unit as u32 | 1 << 31)
    }

    #[inline]
    pub(super) fn unit(self) -> usize {
        (self.0 & !(1 << 31)) as usize
    }

    /// Whether it was collected, or lies among the same aligned `span` of units as `home`.
    #[inline]
    pub(super) fn is_collected_or_near(self, home: usize, span: i32) -> bool {
        (self.0 ^ home as u32).cast_signed() < span
    }
}

/// Remembers up to `DEPTH` free places of each small order.
#[repr(C)]
pub(crate) struct Cursor<const DEPTH: usize> {
    lane: AtomicU32,
    /// A unit of the part of the heap where the caller last worked.
    home: AtomicU32,
    lens: [AtomicU32; SMALL_ORDERS],
    /// For levels 0 and 1, the unit from which more guesses are collected.
    frontiers: [AtomicU32; 2],
    /// How often each order has run out of guesses.
    misses: [AtomicU32; SMALL_ORDERS],
    places: [[AtomicU32; DEPTH]; SMALL_ORDERS],
}

impl<const DEPTH: usize> Cursor<DEPTH> {
    pub(crate) const fn new() -> Self {
        Self {
            lane: AtomicU32::new(0),
            home: AtomicU32::new(0),
            lens: [const { AtomicU32::new(0) }; SMALL_ORDERS],
            frontiers: [const { AtomicU32::new(0) }; 2],
            misses: [const { AtomicU32::new(0) }; SMALL_ORDERS],
            places: [const { [const { AtomicU32::new(0) }; DEPTH] }; SMALL_ORDERS],
        }
    }

    /// Remembers the place of a small block, if there is room.
    #[inline]
    pub(super) fn push(&self, order: u32, guess: Guess) {
        let order = order as usize;
        let len = self.lens[order].load(Relaxed);
        if let Some(top) = self.places[order].get(len as usize) {
            top.store(guess.0, Relaxed);
            self.lens[order].store(len + 1, Relaxed);
        }
    }

    /// Remembers a batch of places, for an order that has run out of them.
    #[inline]
    pub(super) fn refill(&self, order: u32, guesses: impl ExactSizeIterator<Item = Guess>) {
        let len = guesses.len().min(DEPTH);
        for (place, guess) in self.places[order as usize].iter().zip(guesses) {
            place.store(guess.0, Relaxed);
        }
        self.lens[order as usize].store(len as u32, Relaxed);
    }

    #[inline]
    pub(super) fn pop(&self, order: u32) -> Option<Guess> {
        let len = self.lens.get(order as usize)?;
        let top = len.load(Relaxed).wrapping_sub(1);
        let place = self.places[order as usize].get(top as usize)?.load(Relaxed);
        len.store(top, Relaxed);
        Some(Guess(place))
    }

    pub(super) fn forget_places(&self) {
        self.lens.iter().for_each(|len| len.store(0, Relaxed));
    }

    #[inline]
    pub(super) fn home(&self) -> usize {
        self.home.load(Relaxed) as usize
    }

    pub(super) fn set_home(&self, unit: usize) {
        self.home.store(unit as u32, Relaxed);
    }

    pub(super) fn frontier(&self, level: u32) -> usize {
        self.frontiers[level as usize].load(Relaxed) as usize
    }

    pub(super) fn set_frontier(&self, level: u32, unit: usize) {
        self.frontiers[level as usize].store(unit as u32, Relaxed);
    }

    /// Counts a miss for a small order, and returns the count.
    pub(super) fn miss(&self, order: u32) -> u32 {
        let count = self.misses[order as usize].load(Relaxed).saturating_add(1);
        self.misses[order as usize].store(count, Relaxed);
        count
    }

    /// The caller's lane, which is never zero. `take` is called if it has none yet.
    #[inline]
    pub(super) fn lane(&self, take: impl FnOnce() -> u32) -> u32 {
        let mut lane = self.lane.load(Relaxed);
        if lane == 0 {
            lane = take();
            self.lane.store(lane, Relaxed);
        }
        lane
    }
}

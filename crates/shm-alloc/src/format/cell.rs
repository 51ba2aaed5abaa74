//! The only way in which the algorithms touch shared memory.
//!
//! It is a trait so that the tests can run the shipped code on loom's atomics, and on cells that
//! end the caller at a chosen step.

use core::sync::atomic::{AtomicU32, Ordering, fence};

/// Of every access, here and under loom.
const ORDERING: Ordering = Ordering::SeqCst;
/// How often two cells must be seen to disagree before that is damage and not a race.
const REREADS: u32 = 256;

/// A shared 32-bit word. All accesses but `peek` and `set` are sequentially consistent.
pub(crate) trait Cell {
    fn get(&self) -> u32;

    /// An acquire load that, unlike `get`, Rust allows on read-only memory.
    ///
    /// Everything that only looks at the heap reads this way.
    #[inline]
    fn peek(&self) -> u32 {
        self.get()
    }

    /// A release store, to a cell that nobody else is writing.
    #[inline]
    fn set(&self, new: u32) {
        self.apply(|_| new);
    }

    /// Compare-and-swap. The error is the value that was found.
    fn replace(&self, current: u32, new: u32) -> Result<u32, u32>;

    /// Marks where a write to one cell must be visible before another cell is read.
    ///
    /// Sequential consistency gives that already. Loom models it only at fences.
    #[inline]
    fn write_before_read() {}

    /// Does as `write_before_read`, where the reads may be `peek`s.
    fn fence() {
        fence(ORDERING);
        Self::write_before_read();
    }

    /// Lets a moment pass.
    fn pause(&self) {
        core::hint::spin_loop();
    }

    /// Applies `change` in one atomic step unless it declines. Both results hold the old value.
    #[inline]
    fn change(&self, mut change: impl FnMut(u32) -> Option<u32>) -> Result<u32, u32> {
        let mut current = self.get();
        loop {
            let new = change(current).ok_or(current)?;
            match self.replace(current, new) {
                Ok(old) => return Ok(old),
                Err(found) => current = found,
            }
        }
    }

    /// Applies `change` in one atomic step, and returns the new value.
    #[inline]
    fn apply(&self, change: impl Fn(u32) -> u32) -> u32 {
        let (Ok(old) | Err(old)) = self.change(|old| Some(change(old)));
        change(old)
    }
}

/// Whether a `fault` that spans two cells is real, although others may be changing them.
pub(crate) fn persists(fault: impl Fn() -> bool) -> bool {
    (0..REREADS).all(|_| fault())
}

impl Cell for AtomicU32 {
    #[inline]
    fn get(&self) -> u32 {
        self.load(ORDERING)
    }

    #[inline]
    fn peek(&self) -> u32 {
        let value = self.load(Ordering::Relaxed);
        fence(Ordering::Acquire);
        value
    }

    #[inline]
    fn set(&self, new: u32) {
        self.store(new, Ordering::Release);
    }

    #[inline]
    fn replace(&self, current: u32, new: u32) -> Result<u32, u32> {
        self.compare_exchange(current, new, ORDERING, ORDERING)
    }
}

#[cfg(all(test, loom))]
impl Cell for loom::sync::atomic::AtomicU32 {
    fn get(&self) -> u32 {
        self.load(ORDERING)
    }

    fn replace(&self, current: u32, new: u32) -> Result<u32, u32> {
        self.compare_exchange(current, new, ORDERING, ORDERING)
    }

    fn peek(&self) -> u32 {
        self.load(Ordering::Acquire)
    }

    fn set(&self, new: u32) {
        self.store(new, Ordering::Release);
    }

    fn write_before_read() {
        if ORDERING == Ordering::SeqCst {
            loom::sync::atomic::fence(Ordering::SeqCst);
        }
    }
}

//! Cells for tests, which kill or stop their caller at a chosen access.

use core::sync::atomic::AtomicU32;
use std::boxed::Box;
use std::panic::{self, AssertUnwindSafe};
use std::vec::Vec;

use crate::format::Cell;

/// A cell that calls `before` ahead of every access.
pub(crate) struct Tripwire<'a> {
    pub(crate) cell: &'a AtomicU32,
    pub(crate) before: &'a dyn Fn(),
}

impl Cell for Tripwire<'_> {
    fn get(&self) -> u32 {
        (self.before)();
        self.cell.get()
    }

    fn replace(&self, current: u32, new: u32) -> Result<u32, u32> {
        (self.before)();
        self.cell.replace(current, new)
    }

    fn pause(&self) {
        (self.before)();
    }
}

/// Runs `caller`, with `event` ahead of its access number `step`. False if it made fewer accesses.
pub(crate) fn interrupt(
    cells: &[AtomicU32],
    step: usize,
    event: &dyn Fn(),
    caller: impl FnOnce(&[Tripwire<'_>]),
) -> bool {
    let steps = core::cell::Cell::new(0);
    let before = &|| {
        if steps.replace(steps.get() + 1) == step {
            event();
        }
    };
    let cells: Vec<_> = cells.iter().map(|cell| Tripwire { cell, before }).collect();
    match panic::catch_unwind(AssertUnwindSafe(|| caller(&cells))) {
        Err(cause) if !cause.is::<Killed>() => panic::resume_unwind(cause),
        _ => steps.get() > step,
    }
}

/// An event. The algorithms have no destructors, so unwinding leaves the cells as a kill would.
pub(crate) fn kill() {
    panic::resume_unwind(Box::new(Killed));
}

struct Killed;

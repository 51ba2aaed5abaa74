//! How often a block has left an owner, for each unit.
//!
//! An `Owned` must not free a block that its owner has handed on. The tag alone cannot tell: the
//! owner may since have got another block at the same place.

use core::slice;
use core::sync::atomic::AtomicU32;
use std::io;
use std::sync::OnceLock;

use crate::sys::Mapping;

/// Private counters, which take no room until the owner makes its first handle.
#[derive(Debug)]
pub(super) struct Departures {
    table: OnceLock<Mapping>,
    units: usize,
}

impl Departures {
    pub(super) fn new(units: usize) -> Self {
        let table = OnceLock::new();
        Self { table, units }
    }

    /// The counters, if any handle has needed them. It never waits.
    pub(super) fn get(&self) -> Option<&[AtomicU32]> {
        let start = self.table.get()?.start().cast();
        // SAFETY: the mapping is page-aligned, has a counter for each unit, began as zeros and
        // lives as long as `self`.
        Some(unsafe { slice::from_raw_parts(start.as_ptr(), self.units) })
    }

    pub(super) fn get_or_map(&self) -> io::Result<&[AtomicU32]> {
        loop {
            if let Some(counters) = self.get() {
                return Ok(counters);
            }
            // A unit is at least 8 bytes of the segment, so the length cannot overflow.
            let _ = self.table.set(Mapping::private(self.units * 4)?);
        }
    }
}

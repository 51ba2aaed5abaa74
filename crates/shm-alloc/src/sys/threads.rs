//! A cursor for each thread, found in a way that is safe in a signal handler.
//!
//! A `thread_local!` would not do: in a library loaded at run time, its first use can call
//! `malloc`. Instead the thread's own address is the key to a small hash table.
//! Threads that find no room share a cursor, which costs only speed.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::io;

#[cfg(target_os = "linux")]
use super::linux::Process;
use super::{Mapping, thread_key};
use crate::buddy::Cursor;

const SEATS: usize = 64;
const PROBES: usize = 8;
const DEPTH: usize = 256;

#[repr(C, align(128))]
struct Seat {
    cursor: Cursor<DEPTH>,
    /// Zero while the seat is vacant. Other threads read it, so it is far from the busy fields.
    thread: AtomicUsize,
}

/// All atomics, and empty when they are zero.
#[repr(C)]
struct Table {
    seats: [Seat; SEATS],
    #[cfg(target_os = "linux")]
    process: Process,
}

/// The table takes memory only where it is used. Where the system allows, a forked child starts
/// with an empty one, so it does not compete with its parent for the same blocks.
pub(crate) struct ThreadCursors {
    mapping: Mapping,
    #[cfg(target_os = "linux")]
    is_wiped_on_fork: bool,
}

impl ThreadCursors {
    pub(crate) fn new() -> io::Result<Self> {
        let mapping = Mapping::private(size_of::<Table>())?;
        Ok(Self {
            #[cfg(target_os = "linux")]
            is_wiped_on_fork: mapping.wipe_on_fork(),
            mapping,
        })
    }

    #[inline]
    fn table(&self) -> &Table {
        // SAFETY: the mapping is page-aligned, has the table's size and lives as long as `self`. The
        // table is all atomics, for which the zeros that it began as are valid.
        unsafe { self.mapping.start().cast().as_ref() }
    }

    /// The calling thread's cursor, if it is in one of the two seats where it is most likely to be.
    #[inline]
    pub(crate) fn seated(&self) -> Option<&Cursor<DEPTH>> {
        let (thread, seats) = (thread_key(), &self.table().seats);
        // The first thread to come, often the only one, is spared the hash.
        if seats[0].thread.load(Relaxed) == thread {
            return Some(&seats[0].cursor);
        }
        let seat = &seats[home_of(thread)];
        (seat.thread.load(Relaxed) == thread).then_some(&seat.cursor)
    }

    #[inline]
    pub(crate) fn current(&self) -> &Cursor<DEPTH> {
        self.seated().unwrap_or_else(|| self.find_seat())
    }

    #[cold]
    fn find_seat(&self) -> &Cursor<DEPTH> {
        let (thread, seats) = (thread_key(), &self.table().seats);
        let home = home_of(thread);
        let is_ours = |seat: &&Seat| match seat.thread.load(Relaxed) {
            0 => (seat.thread)
                .compare_exchange(0, thread, Relaxed, Relaxed)
                .is_ok(),
            holder => holder == thread,
        };
        let nearby = (home..home + PROBES).map(|index| index % SEATS);
        let mut nearby = [0].into_iter().chain(nearby).map(|index| &seats[index]);
        &nearby.find(is_ours).unwrap_or(&seats[home]).cursor
    }
}

#[cfg(target_os = "linux")]
impl ThreadCursors {
    /// What is known of this process, unless a forked child would take it for its own.
    #[inline]
    pub(crate) fn process(&self) -> Option<&Process> {
        self.is_wiped_on_fork.then(|| &self.table().process)
    }
}

#[cfg(target_os = "linux")]
impl Drop for ThreadCursors {
    fn drop(&mut self) {
        self.table().process.drop_signature();
    }
}

#[inline]
fn home_of(thread: usize) -> usize {
    let hash = (thread as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (hash >> (u64::BITS - SEATS.ilog2())) as usize
}

//! Telling a root that a dead process was filling from one that a stopped process is.
//!
//! Nobody may take an entry from a stopped caller, who would go on to write to it. So a process
//! *signs* the entries that it fills with a number, and has that number's lock for as long as it has
//! the segment. It takes the lock beforehand, since `publish` makes no system call. A process that
//! gets none leaves its entries unsigned.

use core::cell::LazyCell;

use super::Segment;
use crate::owners::Liveness;
use crate::sys::linux::Locks;

/// The lock of signature 0. Those before it are the owners' and the reclaimers'.
const FIRST_LOCK: usize = 2 << 16;
/// How many numbers a process tries.
const TRIES: u16 = 32;

impl Segment {
    /// Gives this process a signature, if it can write, has none and can get one.
    pub(super) fn sign(&self) {
        let process = self.threads.as_ref().and_then(|it| it.process());
        let Some(process) = process.filter(|it| it.signature().is_none()) else {
            return;
        };
        let Ok(locks) = Locks::reopen(&self.file, &self.path) else {
            return;
        };
        // The address tells apart one process's segments, and processes whose ids are the same.
        let seed = (self.base().addr().get() >> 12) as u32 ^ std::process::id();
        let first = (seed.wrapping_mul(0x9e37_79b9) >> 16) as u16;
        let mut numbers = (0..TRIES).map(|it| first.wrapping_add(it));
        if let Some(signature) = numbers.find(|&it| takes(&locks, it)) {
            self.roots()
                .recover(|author| author.is_some_and(|it| takes(&locks, it)));
            if let Ok(lock) = locks.into_mapping() {
                process.keep_signature(signature, lock);
            }
        }
    }

    /// Vacates the entries that are signed by processes that have ended.
    pub(super) fn recover_signed_roots(&self) {
        let locks = LazyCell::new(|| Locks::new(&self.file, &self.path));
        let has_ended = |signature| locks.as_ref().is_ok_and(|locks| takes(locks, signature));
        self.roots().recover(|author| author.is_some_and(has_ended));
    }
}

/// Takes the lock of `signature`, so that no living process has that or can get it.
fn takes(locks: &Locks, signature: u16) -> bool {
    locks
        .try_lock(FIRST_LOCK + usize::from(signature))
        .unwrap_or(false)
}

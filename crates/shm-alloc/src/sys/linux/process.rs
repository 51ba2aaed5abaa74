//! What a segment knows of the process that is using it.

use core::mem;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

use crate::sys::Mapping;

/// It lies in memory that starts as zeros, and is zeros again in a forked child.
pub(crate) struct Process {
    number: AtomicUsize,
    /// The signature plus one.
    signature: AtomicU32,
    /// The start of a forgotten mapping of one byte, which keeps the signature's lock.
    lock: AtomicPtr<u8>,
}

impl Process {
    /// A number that stays the same in this process and is different in every forked descendant.
    #[inline]
    pub(crate) fn number(&self) -> usize {
        // A child inherits the counter.
        static NEXT: AtomicUsize = AtomicUsize::new(1);
        if self.number.load(Relaxed) == 0 {
            let _ = (self.number).compare_exchange(0, NEXT.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
        self.number.load(Relaxed)
    }

    pub(crate) fn signature(&self) -> Option<u16> {
        Some(self.signature.load(Acquire).checked_sub(1)? as u16)
    }

    /// Takes `signature`, with its `lock` from `Locks::into_mapping`, unless it has one by now.
    pub(crate) fn keep_signature(&self, signature: u16, lock: Mapping) {
        let start = lock.start().as_ptr();
        if (self.lock)
            .compare_exchange(ptr::null_mut(), start, Relaxed, Relaxed)
            .is_ok()
        {
            mem::forget(lock);
            self.signature.store(u32::from(signature) + 1, Release);
        }
    }

    pub(in crate::sys) fn drop_signature(&self) {
        if let Some(start) = NonNull::new(self.lock.swap(ptr::null_mut(), Relaxed)) {
            // SAFETY: `keep_signature` forgot it, in this process, and the swap made it ours.
            drop(unsafe { Mapping::from_raw(start, 1) });
        }
    }
}

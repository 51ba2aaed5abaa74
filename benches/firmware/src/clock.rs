//! Counts instructions with the first timer of the board `mps2-an385`. Under QEMU's
//! `-icount shift=10` an instruction lasts 1,024 ns, and the timer falls at 25 MHz.

use core::ptr;
use core::sync::atomic::{AtomicU32, Ordering, compiler_fence};

const CONTROL: *mut u32 = ptr::without_provenance_mut(0x4000_0000);
const VALUE: *mut u32 = ptr::without_provenance_mut(0x4000_0004);
const RELOAD: *mut u32 = ptr::without_provenance_mut(0x4000_0008);

/// The most ticks for which a `TimedLock` was held.
static LONGEST_HOLD: AtomicU32 = AtomicU32::new(0);

pub fn start() {
    // SAFETY: these are the timer's registers.
    unsafe {
        RELOAD.write_volatile(u32::MAX);
        CONTROL.write_volatile(1);
    }
}

/// Runs `f`, and returns its result and the ticks that it took.
#[inline(always)]
pub fn ticks<T>(f: impl FnOnce() -> T) -> (T, u32) {
    let now = || {
        compiler_fence(Ordering::SeqCst);
        // SAFETY: this is the timer's register.
        let value = unsafe { VALUE.read_volatile() };
        compiler_fence(Ordering::SeqCst);
        value
    };
    let start = now();
    (f(), start.wrapping_sub(now()))
}

/// An instruction takes 25.6 ticks.
pub fn instructions(ticks: u32) -> u32 {
    ((u64::from(ticks) * 10 + 128) / 256) as u32
}

/// The instructions of the longest hold of a `TimedLock` since this was last called.
pub fn take_longest_hold() -> u32 {
    let ticks = LONGEST_HOLD.load(Ordering::Relaxed);
    LONGEST_HOLD.store(0, Ordering::Relaxed);
    // The second reading of the timer is no part of the hold.
    instructions(ticks).saturating_sub(1)
}

/// A critical section that times what runs inside it.
#[cfg(feature = "timed-lock")]
pub struct TimedLock;

// SAFETY: critical sections exclude each other, and are ordered like a mutex.
#[cfg(feature = "timed-lock")]
unsafe impl pager::lock::Lock for TimedLock {
    const INIT: Self = Self;

    #[inline]
    fn with<T>(&self, f: impl FnOnce() -> T) -> T {
        critical_section::with(|_| {
            let (result, held) = ticks(f);
            LONGEST_HOLD.fetch_max(held, Ordering::Relaxed);
            result
        })
    }
}

//! The locks that a [`Heap`](crate::Heap) or [`StaticHeap`](crate::StaticHeap) can have.
//!
//! | Lock | For | Feature |
//! |---|---|---|
//! | [`Auto`], the default | threads on a host, interrupts on bare metal | `critical-section` on bare metal |
//! | `CriticalSection` | interrupts, with or without compare-and-swap | `critical-section` |
//! | `LockApi<R>` | a raw mutex of `lock_api` 0.4 (`spin`, `parking_lot` 0.12) | `lock_api` |
//! | `LockApi05<R>` | a raw mutex of `lock_api` 0.5 (`parking_lot` 0.13, `spinning_top` 0.4) | `lock_api_05` |
//! | `Spin` | several cores and no operating system | |
//! | [`Local`] | one thread | |

#[cfg(target_has_atomic = "8")]
mod spin;

use core::cell::Cell;
use core::marker::PhantomData;

#[cfg(target_has_atomic = "8")]
pub use spin::Spin;

/// Mutual exclusion for a heap. It must not allocate from the heap that it guards.
///
/// # Safety
///
/// If the type is `Sync`, then while one thread or interrupt handler runs a closure in
/// [`with`](Self::with), no other runs one under the same lock, and each closure happens before
/// the next. The holder itself may be let in again: only a source can come back, and the
/// heap detects that.
#[diagnostic::on_unimplemented(
    note = "on bare metal, the default lock needs the `critical-section` feature of `pager`"
)]
pub unsafe trait Lock {
    /// The lock, not held. If its bytes are all zero, a `StaticHeap` takes no room in flash.
    const INIT: Self;

    /// Runs `f` with the lock held.
    fn with<T>(&self, f: impl FnOnce() -> T) -> T;
}

/// The lock that suits the target. The target alone decides its kind, so a feature that another
/// crate turns on cannot swap it.
///
/// - On bare metal (`target_os = "none"`), or without compare-and-swap, it is a critical section.
///   Without the `critical-section` feature it is no [`Lock`] at all, and using it does not compile.
/// - Anywhere else it excludes threads. With `std`, a waiting thread sleeps; without, it spins.
#[derive(Debug)]
pub struct Auto(#[allow(dead_code, reason = "unused where it is no lock")] Native);

core::cfg_select! {
    all(any(target_os = "none", not(target_has_atomic = "8")), feature = "critical-section") => {
        type Native = CriticalSection;
    }
    any(target_os = "none", not(target_has_atomic = "8")) => {
        type Native = ();
    }
    // Here the standard mutex is a futex. Elsewhere it may allocate.
    all(
        feature = "std",
        any(target_os = "linux", target_os = "android", target_os = "freebsd", windows)
    ) => {
        type Native = Futex;

        #[derive(Debug)]
        struct Futex(std::sync::Mutex<()>);

        // SAFETY: the guard is held while `f` runs.
        unsafe impl Lock for Futex {
            const INIT: Self = Self(std::sync::Mutex::new(()));

            #[inline]
            fn with<T>(&self, f: impl FnOnce() -> T) -> T {
                // Only a source can panic under the lock, and the heap is whole when it runs.
                let _guard = self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
                f()
            }
        }
    }
    _ => {
        type Native = Spin;
    }
}

#[cfg(any(
    feature = "critical-section",
    all(not(target_os = "none"), target_has_atomic = "8")
))]
// SAFETY: it forwards to a lock.
unsafe impl Lock for Auto {
    const INIT: Self = Self(Native::INIT);

    #[inline(always)]
    fn with<T>(&self, f: impl FnOnce() -> T) -> T {
        self.0.with(f)
    }
}

/// No lock. The heap is not `Sync`, so the compiler keeps it to one thread. To make it a global
/// allocator all the same, see [`AssumeSingleThreaded`](crate::AssumeSingleThreaded).
#[derive(Debug)]
pub struct Local(PhantomData<Cell<()>>);

// SAFETY: the type is not `Sync`.
unsafe impl Lock for Local {
    const INIT: Self = Self(PhantomData);

    #[inline]
    fn with<T>(&self, f: impl FnOnce() -> T) -> T {
        f()
    }
}

/// The program's critical section, which on one core masks interrupts. Another crate supplies
/// it, such as `cortex-m` with its feature `critical-section-single-core`.
#[cfg(feature = "critical-section")]
#[derive(Debug)]
pub struct CriticalSection(());

// SAFETY: critical sections exclude each other, and are ordered like a mutex.
#[cfg(feature = "critical-section")]
unsafe impl Lock for CriticalSection {
    const INIT: Self = Self(());

    #[inline(always)]
    fn with<T>(&self, f: impl FnOnce() -> T) -> T {
        struct Held(critical_section::RestoreState);
        impl Drop for Held {
            #[inline(always)]
            fn drop(&mut self) {
                // SAFETY: the state is that of the innermost `acquire`, since this is a local.
                unsafe { critical_section::release(self.0) }
            }
        }
        // `critical_section::with` does the same, but a build for size leaves it as a call.
        // SAFETY: `Held` releases it.
        let _held = Held(unsafe { critical_section::acquire() });
        f()
    }
}

#[cfg(any(feature = "lock_api", feature = "lock_api_05"))]
macro_rules! raw_mutex_lock {
    ($name:ident, $api:ident, $version:literal) => {
        #[doc = concat!("Any raw mutex of `lock_api` ", $version, ".")]
        ///
        /// A mutex that allocates when it is contended, as `parking_lot`'s does, cannot guard the
        /// global allocator.
        pub struct $name<R>($api::Mutex<R, ()>);

        // SAFETY: the guard is held while `f` runs.
        unsafe impl<R: $api::RawMutex> Lock for $name<R> {
            const INIT: Self = Self($api::Mutex::new(()));

            #[inline]
            fn with<T>(&self, f: impl FnOnce() -> T) -> T {
                let _guard = self.0.lock();
                f()
            }
        }

        impl<R> core::fmt::Debug for $name<R> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

#[cfg(feature = "lock_api")]
raw_mutex_lock!(LockApi, lock_api, "0.4");
#[cfg(feature = "lock_api_05")]
raw_mutex_lock!(LockApi05, lock_api_05, "0.5");

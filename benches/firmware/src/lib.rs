//! The heap that the features choose: its type `Heap`, `new`, and `set_up`, which gives one its
//! memory. Every heap takes a critical section for each call.

#![no_std]
#![allow(
    clippy::missing_safety_doc,
    reason = "each `set_up` takes over a region"
)]

pub mod clock;
#[cfg(feature = "malloc")]
mod malloc;

use core::alloc::{GlobalAlloc, Layout};
use core::ptr;

use cortex_m as _;

core::cfg_select! {
    feature = "pager" => {
        #[cfg(feature = "timed-lock")]
        use clock::TimedLock as Lock;
        #[cfg(not(feature = "timed-lock"))]
        use pager::lock::Auto as Lock;

        const PAGE: usize = if cfg!(feature = "odd-settings") { 8 } else { 16 };
        type Bare = pager::Heap<'static, Lock, pager::source::Fixed, PAGE>;

        #[cfg(not(feature = "malloc"))]
        pub type Heap = Bare;
        #[cfg(feature = "malloc")]
        pub use malloc::Heap;

        pub const fn new() -> Heap {
            Heap::new(pager::Pager::new())
        }

        pub unsafe fn set_up(heap: &Heap, start: *mut u8, len: usize) {
            // SAFETY: the caller gives up the region.
            let _ = unsafe { heap.add_region(start, len) };
            if cfg!(feature = "no-parking") {
                heap.set_parking(0);
            } else if cfg!(feature = "odd-settings") {
                heap.set_parking(16);
            }
        }
    }
    feature = "talc" => {
        use core::cell::Cell;

        use critical_section::RestoreState;
        use talc::{TalcLock, lock_api, source::Manual};

        pub type Heap = TalcLock<Masked, Manual>;

        pub const fn new() -> Heap {
            Heap::new(Manual)
        }

        pub unsafe fn set_up(heap: &Heap, start: *mut u8, len: usize) {
            // SAFETY: the caller gives up the region.
            unsafe { heap.lock().claim(start, len) };
        }

        /// talc keeps its list heads in its first region, not in its own structure.
        #[used]
        #[unsafe(no_mangle)]
        static mut BINS: [u8; BINS_SIZE] = [0; BINS_SIZE];
        const BINS_SIZE: usize =
            <talc::DefaultBinning as talc::base::binning::Binning>::BIN_COUNT as usize * 4;

        pub struct Masked(Cell<RestoreState>);

        // SAFETY: the cell is used only inside the critical section.
        unsafe impl Sync for Masked {}

        // SAFETY: on one core a critical section excludes all others, and talc does not nest.
        unsafe impl lock_api::RawMutex for Masked {
            const INIT: Self = Self(Cell::new(RestoreState::invalid()));
            type GuardMarker = lock_api::GuardNoSend;

            #[inline]
            fn lock(&self) {
                // SAFETY: `unlock` releases it.
                self.0.set(unsafe { critical_section::acquire() });
            }

            #[inline]
            fn try_lock(&self) -> bool {
                self.lock();
                true
            }

            #[inline]
            unsafe fn unlock(&self) {
                // SAFETY: the state is that of the matching `lock`.
                unsafe { critical_section::release(self.0.get()) }
            }
        }
    }
    any(feature = "llff", feature = "tlsf") => {
        #[cfg(feature = "llff")]
        pub use embedded_alloc::LlffHeap as Heap;
        #[cfg(feature = "tlsf")]
        pub use embedded_alloc::TlsfHeap as Heap;

        pub const fn new() -> Heap {
            Heap::empty()
        }

        pub unsafe fn set_up(heap: &Heap, start: *mut u8, len: usize) {
            // SAFETY: the caller gives up the region.
            unsafe { heap.init(start.expose_provenance(), len) }
        }
    }
    _ => {
        pub type Heap = Nothing;

        pub const fn new() -> Heap {
            Nothing
        }

        pub unsafe fn set_up(_: &Heap, _: *mut u8, _: usize) {}
    }
}

// talc links the `alloc` crate, which insists on a global allocator.
#[cfg_attr(feature = "talc", global_allocator)]
pub static HEAP: Heap = new();

/// A heap that does nothing, whose cost is the measurement's own.
pub struct Nothing;

// SAFETY: every request fails.
unsafe impl GlobalAlloc for Nothing {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        ptr::null_mut()
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}

    unsafe fn realloc(&self, _: *mut u8, _: Layout, _: usize) -> *mut u8 {
        ptr::null_mut()
    }
}

//! Where a growing heap gets its banks.
//!
//! [`Fixed`] gives none. `System` and `Global` are the allocators of those names, and a static
//! reference to any [`GlobalAlloc`], such as another heap, is a source too. In WebAssembly there is
//! `LinearMemory`. Anything else implements [`Source`].

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::NonNull;

/// What an exhausted heap asks of its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// The request that found no room.
    pub layout: Layout,
    /// The bytes that serve it at any address, with the bank's own header and map. For a source
    /// that [joins](Source::JOINS) buffers, those that serve it if they follow the last buffer.
    pub least: usize,
    /// The bytes that the heap would like: enough to double what it has taken so far, which
    /// keeps banks few, or an eighth more if buffers are joined. It is at least `least`, and within
    /// the heap's limit.
    pub preferred: usize,
}

/// A supplier of banks, and the place to react to exhaustion.
///
/// A heap calls [`acquire`](Self::acquire) only when no free space fits a request. If that fails
/// and the heap has empty banks, it gives them back and asks once more. A shared heap holds its
/// lock meanwhile, so the source must not use the heap that it serves, not even to print or to
/// panic: that call would fail or never return.
///
/// # Safety
///
/// A buffer from `acquire` must be valid for reads and writes, and used by nothing else, until
/// it is passed to `release` or the source is dropped. Moving the source must not change that.
/// If the source [joins](Self::JOINS) buffers, a pointer to one must also be valid for those that
/// follow it without a gap.
///
/// # Examples
///
/// ```
/// use core::{alloc::Layout, mem::MaybeUninit, ptr::NonNull, slice};
/// use pager::{Pager, source::{Demand, Source}};
///
/// /// Spends an emergency reserve when the heap runs out.
/// struct Reserve<'a>(Option<&'a mut [MaybeUninit<u8>]>);
///
/// // SAFETY: the buffer is borrowed for as long as the source lives, and has one user at a time.
/// unsafe impl Source for Reserve<'_> {
///     fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
///         let buffer = self.0.take_if(|buffer| buffer.len() >= demand.least)?;
///         let len = buffer.len();
///         Some(NonNull::slice_from_raw_parts(NonNull::from(buffer).cast(), len))
///     }
///
///     unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
///         // SAFETY: this is the reserve, and the heap has done with it.
///         self.0 = Some(unsafe { slice::from_raw_parts_mut(buffer.as_ptr().cast(), buffer.len()) });
///     }
/// }
///
/// let mut spare = [MaybeUninit::uninit(); 1024];
/// let mut heap = Pager::<16, _>::with_source(Reserve(Some(&mut spare)));
/// assert!(heap.alloc(Layout::new::<[u8; 600]>()).is_ok());
/// assert!(heap.alloc(Layout::new::<[u8; 600]>()).is_err());
/// ```
pub unsafe trait Source {
    /// Whether the source ever supplies a buffer. If not, the code that gives banks back is left
    /// out of allocation; `acquire` is still called, to hear of exhaustion.
    const GROWS: bool = true;

    /// Whether the source moves a boundary, as `sbrk` does, so that each buffer usually starts
    /// where the last one ends. Such a buffer extends that bank, and a block at its end can grow in
    /// place.
    ///
    /// The heap then asks only for what it lacks. If the buffer lies elsewhere, it asks for what
    /// that one lacks, and only if this happens twice for a whole bank. It never trims these banks,
    /// and leaves unused what passes its limit. When it ends, it releases what it used of joined
    /// buffers as one.
    const JOINS: bool = false;

    /// Only [`Fixed`] has this. A heap then neither calls it nor guards against its calls.
    #[doc(hidden)]
    const IS_FIXED: bool = false;

    /// Returns a buffer of any alignment, from `demand.least` to `demand.preferred` bytes long,
    /// or `None` to let the request fail.
    ///
    /// A longer buffer is used too, unless it passes the heap's limit. One that does and is not
    /// [joined](Self::JOINS), or that is shorter than `demand.least`, is released at once.
    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>>;

    /// Takes a buffer back. A heap may ask again afterwards, so a source should keep it on offer.
    ///
    /// # Safety
    ///
    /// `buffer` is exactly what `acquire` of this source returned, or for a source that joins
    /// buffers, consecutive bytes of those. It is not used again.
    unsafe fn release(&mut self, buffer: NonNull<[u8]>);
}

/// No source: the heap has only the banks that it is given.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fixed;

// SAFETY: it hands out nothing.
unsafe impl Source for Fixed {
    const GROWS: bool = false;
    const IS_FIXED: bool = true;

    #[inline]
    fn acquire(&mut self, _: Demand) -> Option<NonNull<[u8]>> {
        None
    }

    unsafe fn release(&mut self, _: NonNull<[u8]>) {}
}

// SAFETY: an allocation lasts until it is deallocated, and the allocator can never move.
unsafe impl<A: GlobalAlloc + ?Sized> Source for &'static A {
    /// Asks for the preferred size, then for half as much, and so on down to the least.
    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
        // The fields are public, so they may hold anything.
        let least = demand.least.max(1);
        let mut len = demand.preferred.max(least);
        loop {
            let layout = Layout::array::<u8>(len).ok()?;
            // SAFETY: the size is not zero.
            if let Some(start) = NonNull::new(unsafe { self.alloc(layout) }) {
                return Some(NonNull::slice_from_raw_parts(start, len));
            }
            if len == least {
                return None;
            }
            len = least.max(len / 2);
        }
    }

    unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
        // SAFETY: `acquire` allocated the buffer with this layout.
        unsafe {
            let layout = Layout::from_size_align_unchecked(buffer.len(), 1);
            self.dealloc(buffer.as_ptr().cast(), layout);
        }
    }
}

/// Banks from the operating system's allocator. A global allocator may grow from it.
#[cfg(feature = "std")]
#[derive(Clone, Copy, Debug, Default)]
pub struct System;

// SAFETY: it forwards to a source that has no state.
#[cfg(feature = "std")]
unsafe impl Source for System {
    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
        Source::acquire(&mut &std::alloc::System, demand)
    }

    unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
        // SAFETY: the buffer came from the same allocator.
        unsafe { Source::release(&mut &std::alloc::System, buffer) }
    }
}

/// Banks from the program's global allocator, for a heap that is not itself that allocator.
#[cfg(feature = "alloc")]
#[derive(Clone, Copy, Debug, Default)]
pub struct Global;

#[cfg(feature = "alloc")]
struct Registered;

// SAFETY: it forwards to the registered global allocator.
#[cfg(feature = "alloc")]
unsafe impl GlobalAlloc for Registered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the contracts are the same.
        unsafe { alloc::alloc::alloc(layout) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        // SAFETY: the contracts are the same.
        unsafe { alloc::alloc::dealloc(ptr, layout) }
    }
}

// SAFETY: it forwards to a source that has no state.
#[cfg(feature = "alloc")]
unsafe impl Source for Global {
    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
        Source::acquire(&mut &Registered, demand)
    }

    unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
        // SAFETY: the buffer came from the same allocator.
        unsafe { Source::release(&mut &Registered, buffer) }
    }
}

/// The linear memory of a WebAssembly module, which it grows and can never shrink. Other code may
/// grow that memory too.
#[cfg(target_arch = "wasm32")]
#[derive(Clone, Copy, Debug, Default)]
pub struct LinearMemory;

// SAFETY: `memory.grow` gives each page out once. It is no Rust allocation, so a pointer made from
// its address may reach all of it.
#[cfg(target_arch = "wasm32")]
unsafe impl Source for LinearMemory {
    const JOINS: bool = true;

    /// Asks for the preferred size, and then for the least.
    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
        const WASM_PAGE: usize = 1 << 16;
        [demand.preferred, demand.least]
            .into_iter()
            .find_map(|len| {
                let len = len.checked_next_multiple_of(WASM_PAGE)?;
                // A refusal is `usize::MAX`, so the product overflows.
                let before = core::arch::wasm32::memory_grow::<0>(len / WASM_PAGE);
                let start = core::ptr::with_exposed_provenance_mut(before.checked_mul(WASM_PAGE)?);
                Some(NonNull::slice_from_raw_parts(NonNull::new(start)?, len))
            })
    }

    unsafe fn release(&mut self, _: NonNull<[u8]>) {}
}

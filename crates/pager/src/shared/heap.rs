//! [`Heap`]: any [`Pager`] behind any lock.

use core::alloc::Layout;
use core::cell::RefCell;
use core::fmt;
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::task::Poll;

use super::REENTERED;
use crate::arena::Reading;
use crate::lock::{Auto, Local, Lock};
use crate::pager::Calls;
use crate::report::Survey;
use crate::source::{Fixed, Source};
use crate::{Blocks, Error, PageMap, Pager, Stats};

/// A [`Pager`] behind the lock `L`.
///
/// It is a [`GlobalAlloc`](core::alloc::GlobalAlloc), and with the `allocator-api2` feature an
/// `Allocator`. If its source calls it, and the lock lets that call in, an allocation fails, a
/// freed block is leaked, and other methods return [`Error::Reentered`] or panic.
///
/// # Examples
///
/// A heap over regions that are known only at run time:
///
/// ```
/// use core::mem::MaybeUninit;
/// use pager::{Heap, Pager};
///
/// static HEAP: Heap = Heap::new(Pager::new());
/// static mut INTERNAL: [MaybeUninit<u8>; 1024] = [MaybeUninit::uninit(); 1024];
/// static mut EXTERNAL: [MaybeUninit<u8>; 8192] = [MaybeUninit::uninit(); 8192];
///
/// // SAFETY: nothing else uses the two regions.
/// unsafe {
///     HEAP.add_region((&raw mut INTERNAL).cast(), 1024)?;
///     HEAP.add_region((&raw mut EXTERNAL).cast(), 8192)?;
/// }
/// assert_eq!(HEAP.stats().banks, 2);
/// # Ok::<(), pager::Error>(())
/// ```
///
/// A shared heap cannot be passed off as a shorter-lived one to take a short-lived buffer:
///
/// ```compile_fail,E0597
/// static HEAP: pager::Heap = pager::Heap::new(pager::Pager::new());
/// let mut buffer = [core::mem::MaybeUninit::uninit(); 4096];
/// HEAP.add_bank(&mut buffer).unwrap();
/// ```
pub struct Heap<'a, L = Auto, S: Source = Fixed, const PAGE: usize = 16> {
    lock: L,
    /// Borrowed only under the lock. The flag catches a holder that the lock lets in again.
    pager: RefCell<Pager<'a, PAGE, S>>,
}

/// A [`Heap`] for one thread, with no lock.
pub type LocalHeap<'a, S = Fixed, const PAGE: usize = 16> = Heap<'a, Local, S, PAGE>;

/// A [`Heap`] that grows from the operating system, for a threaded host program.
///
/// ```standalone_crate
/// use pager::{Heap, Pager, SystemHeap, source::System};
///
/// #[global_allocator]
/// static HEAP: SystemHeap = Heap::new(Pager::with_source(System).with_limit(1 << 30));
///
/// drop(vec![1_u8; 1 << 20]);
/// assert!(HEAP.trim() >= 1 << 20);
/// ```
#[cfg(feature = "std")]
pub type SystemHeap = Heap<'static, Auto, crate::source::System>;

/// A [`Heap`] that grows a WebAssembly module's linear memory.
///
/// ```
/// use pager::{Heap, Pager, WasmHeap, source::LinearMemory};
///
/// #[global_allocator]
/// static HEAP: WasmHeap = Heap::new(Pager::with_source(LinearMemory));
/// ```
#[cfg(target_arch = "wasm32")]
pub type WasmHeap = Heap<'static, crate::lock::Spin, crate::source::LinearMemory>;

// SAFETY: a `Sync` lock lets one thread at a time reach the cell, and the `Pager` is `Send`.
unsafe impl<L: Lock + Sync, S: Source + Send, const PAGE: usize> Sync for Heap<'_, L, S, PAGE> {}

static_assertions::assert_not_impl_any!(LocalHeap<'static>: Sync);

impl<'a, L: Lock, S: Source, const PAGE: usize> Heap<'a, L, S, PAGE> {
    /// Puts `pager` behind a lock.
    pub const fn new(pager: Pager<'a, PAGE, S>) -> Self {
        Self {
            lock: L::INIT,
            pager: RefCell::new(pager.into_shared()),
        }
    }

    /// Takes the `Pager` out again.
    pub fn into_inner(self) -> Pager<'a, PAGE, S> {
        self.pager.into_inner()
    }

    /// Gives empty banks back to the source: see [`Pager::trim`].
    pub fn trim(&self) -> usize {
        self.release_empty_banks().expect(REENTERED)
    }

    /// Adds `buffer` as one more bank: see [`Pager::add_bank`].
    pub fn add_bank(&self, buffer: &'a mut [MaybeUninit<u8>]) -> Result<(), Error> {
        // SAFETY: the buffer is borrowed exclusively for as long as the heap can use it.
        unsafe { self.add_region(buffer.as_mut_ptr().cast(), buffer.len()) }
    }

    /// Adds the `len` bytes at `start` as one more bank: see [`Pager::add_region`].
    ///
    /// # Safety
    ///
    /// As for that method.
    pub unsafe fn add_region(&self, start: *mut u8, len: usize) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        self.step(|pager| unsafe { pager.add_region(start, len) })
            .ok_or(Error::Reentered)?
    }

    /// The size of the live block at `ptr`: see [`Pager::usable_size`].
    pub fn usable_size(&self, ptr: NonNull<u8>) -> Result<usize, Error> {
        self.size_at(ptr)
    }

    /// Frees a block by its pointer alone, checked: see [`Pager::free_ptr`].
    ///
    /// # Safety
    ///
    /// As for that method.
    #[inline]
    pub unsafe fn free_ptr(&self, ptr: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.give_back_checked(ptr) }
    }

    /// Reallocates a block by its pointer alone, checked: see [`Pager::realloc_ptr`].
    ///
    /// # Safety
    ///
    /// As for that method.
    pub unsafe fn realloc_ptr(&self, ptr: NonNull<u8>, new: Layout) -> Result<NonNull<u8>, Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.relayout_checked(ptr, new) }
    }

    /// Resizes a block without moving it: see [`Pager::realloc_in_place`].
    ///
    /// # Safety
    ///
    /// As for that method.
    pub unsafe fn realloc_in_place(
        &self,
        ptr: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.resize_in_place(ptr, layout, new_size) }
    }

    /// Sets how many freed blocks may wait to be merged: see [`Pager::set_parking`].
    pub fn set_parking(&self, blocks: usize) {
        self.limit_parking(blocks).expect(REENTERED);
    }

    /// The heap's totals: see [`Pager::stats`]. All but `largest_free` are read under one hold of
    /// the lock; that one may be out of date if other calls come between this one's steps.
    pub fn stats(&self) -> Stats {
        self.totals().expect(REENTERED)
    }

    /// The live blocks, by rising address.
    ///
    /// Each step takes the lock anew, so the loop's body may allocate. A block that is
    /// allocated or freed meanwhile may or may not be seen; one above the last block that
    /// its bank had when the loop reached it is not, so the loop ends.
    pub fn blocks(&self) -> Blocks<'_> {
        Blocks::new(self)
    }

    /// A picture of the page map. Each line takes the lock anew, so printing may allocate.
    pub fn page_map(&self) -> PageMap<'_> {
        PageMap(self)
    }

    /// Checks every invariant, with the lock held throughout: see [`Pager::validate`].
    pub fn validate(&self) -> Result<(), Error> {
        self.step(|pager| pager.validate())
            .ok_or(Error::Reentered)?
    }
}

impl<'a, L: Lock, S: Source, const PAGE: usize> Calls<'a, PAGE> for Heap<'a, L, S, PAGE> {
    type Source = S;
    const EXPOSED: bool = true;

    #[inline(always)]
    fn step<T>(&self, f: impl FnOnce(&mut Pager<'a, PAGE, S>) -> T) -> Option<T> {
        self.lock.with(
            #[inline(always)]
            || {
                if S::IS_FIXED {
                    // SAFETY: the lock keeps others out. The holder cannot come back in, because
                    // `f` is this crate's code and never calls a source with this constant.
                    return Some(f(unsafe { &mut *self.pager.as_ptr() }));
                }
                Some(f(&mut *self.pager.try_borrow_mut().ok()?))
            },
        )
    }
}

impl<L: Lock, S: Source, const PAGE: usize> Survey for Heap<'_, L, S, PAGE> {
    fn survey(&self, step: &mut dyn FnMut(&mut dyn Reading) -> Poll<()>) {
        self.steps(|pager| step(pager.arena())).expect(REENTERED);
    }
}

impl<L, S: Source, const PAGE: usize> fmt::Debug for Heap<'_, L, S, PAGE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Heap").finish_non_exhaustive()
    }
}

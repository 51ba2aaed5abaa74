//! [`StaticHeap`]: a heap that contains its own buffer.

use core::alloc::Layout;
use core::cell::{Cell, UnsafeCell};
use core::fmt;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};
use core::task::Poll;

use super::REENTERED;
use crate::arena::Reading;
use crate::lock::{Auto, Lock};
use crate::pager::Calls;
use crate::report::Survey;
use crate::source::Fixed;
use crate::{Blocks, DEFAULT_PARKING, Error, PageMap, Pager, Stats};

/// A global allocator with `N` bytes of its own, which sets itself up on first use.
///
/// A new one is all zero or uninitialised bytes, so it lies in `.bss` and takes no flash. The
/// `N` bytes hold the pages and their map; if they are too few for one page, the heap is empty.
///
/// ```standalone_crate
/// #[global_allocator]
/// static HEAP: pager::StaticHeap<{ 64 * 1024 }> = pager::StaticHeap::new();
///
/// let before = HEAP.stats().used;
/// let words = vec![0_u32; 100];
/// assert_eq!(HEAP.stats().used - before, 400);
/// ```
///
/// `PARKING` is what [`Pager::with_parking`] takes. It is part of the type because a single byte
/// that is not zero would move the whole buffer into flash.
///
/// ```
/// use pager::{StaticHeap, lock::Auto};
///
/// static NO_PARKING: StaticHeap<4096, Auto, 16, 0> = StaticHeap::new();
/// ```
///
/// The heap points into itself, so its methods need `&'static self`, and a heap that has a new
/// address in a call through `GlobalAlloc` starts afresh. For a buffer on the stack, use
/// [`Heap`](crate::Heap).
///
/// ```compile_fail,E0597
/// let heap = pager::StaticHeap::<1024>::new();
/// heap.stats();
/// ```
#[repr(C)] // The buffer comes last, so that the other fields have short offsets.
pub struct StaticHeap<
    const N: usize,
    L = Auto,
    const PAGE: usize = 16,
    const PARKING: usize = DEFAULT_PARKING,
> {
    lock: L,
    /// The address of `buffer` when `pager` was written, or 0 if it never was.
    home: Cell<usize>,
    pager: UnsafeCell<MaybeUninit<Pager<'static, PAGE>>>,
    buffer: UnsafeCell<MaybeUninit<[u8; N]>>,
}

// SAFETY: a `Sync` lock lets one thread at a time reach the cells, and the `Pager` is `Send`.
unsafe impl<const N: usize, L: Lock + Sync, const PAGE: usize, const PARKING: usize> Sync
    for StaticHeap<N, L, PAGE, PARKING>
{
}

impl<const N: usize, L: Lock, const PAGE: usize, const PARKING: usize>
    StaticHeap<N, L, PAGE, PARKING>
{
    /// A heap that has not been used yet.
    pub const fn new() -> Self {
        Self {
            lock: L::INIT,
            home: Cell::new(0),
            pager: UnsafeCell::new(MaybeUninit::uninit()),
            buffer: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// Adds `buffer` as one more bank: see [`Pager::add_bank`].
    pub fn add_bank(&'static self, buffer: &'static mut [MaybeUninit<u8>]) -> Result<(), Error> {
        // SAFETY: the buffer is borrowed exclusively for as long as the heap can use it.
        unsafe { self.add_region(buffer.as_mut_ptr().cast(), buffer.len()) }
    }

    /// Adds the `len` bytes at `start` as one more bank: see [`Pager::add_region`].
    ///
    /// # Safety
    ///
    /// As for that method.
    pub unsafe fn add_region(&'static self, start: *mut u8, len: usize) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        self.step(|pager| unsafe { pager.add_region(start, len) })
            .ok_or(Error::Reentered)?
    }

    /// The size of the live block at `ptr`: see [`Pager::usable_size`].
    pub fn usable_size(&'static self, ptr: NonNull<u8>) -> Result<usize, Error> {
        self.size_at(ptr)
    }

    /// Frees a block by its pointer alone, checked: see [`Pager::free_ptr`].
    ///
    /// # Safety
    ///
    /// As for that method.
    #[inline]
    pub unsafe fn free_ptr(&'static self, ptr: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.give_back_checked(ptr) }
    }

    /// Reallocates a block by its pointer alone, checked: see [`Pager::realloc_ptr`].
    ///
    /// # Safety
    ///
    /// As for that method.
    pub unsafe fn realloc_ptr(
        &'static self,
        ptr: NonNull<u8>,
        new: Layout,
    ) -> Result<NonNull<u8>, Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.relayout_checked(ptr, new) }
    }

    /// Resizes a block without moving it: see [`Pager::realloc_in_place`].
    ///
    /// # Safety
    ///
    /// As for that method.
    pub unsafe fn realloc_in_place(
        &'static self,
        ptr: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, Error> {
        // SAFETY: the contracts are the same.
        unsafe { self.resize_in_place(ptr, layout, new_size) }
    }

    /// Sets how many freed blocks may wait to be merged: see [`Pager::set_parking`].
    pub fn set_parking(&'static self, blocks: usize) {
        self.limit_parking(blocks).expect(REENTERED);
    }

    /// The heap's totals: see [`Pager::stats`]. All but `largest_free` are read under one hold of
    /// the lock; that one may be out of date if other calls come between this one's steps.
    pub fn stats(&'static self) -> Stats {
        self.totals().expect(REENTERED)
    }

    /// The live blocks, by rising address.
    ///
    /// Each step takes the lock anew, so the loop's body may allocate. A block that is
    /// allocated or freed meanwhile may or may not be seen; one above the last block that
    /// its bank had when the loop reached it is not, so the loop ends.
    pub fn blocks(&'static self) -> Blocks<'static> {
        Blocks::new(self)
    }

    /// A picture of the page map. Each line takes the lock anew, so printing may allocate.
    pub fn page_map(&'static self) -> PageMap<'static> {
        PageMap(self)
    }

    /// Checks every invariant, with the lock held throughout: see [`Pager::validate`].
    pub fn validate(&'static self) -> Result<(), Error> {
        self.step(|pager| pager.validate())
            .ok_or(Error::Reentered)?
    }

    /// The address of the buffer. A heap that was moved away and back, or borrowed mutably, looks
    /// untouched, but pointers derived from an earlier `&self` have lost their right to the buffer.
    /// So each call exposes its own right, and the `Pager`'s pointers have exposed provenance.
    #[inline(always)]
    fn expose(&self) -> usize {
        self.buffer.get().expose_provenance()
    }

    /// # Safety
    ///
    /// The lock is held, and the `Pager` is not borrowed.
    #[cold]
    #[inline(never)]
    unsafe fn set_up(&self) {
        let buffer = ptr::with_exposed_provenance_mut::<u8>(self.expose());
        // SAFETY: nothing else reaches the cells, and `step` uses this `Pager` only while the
        // buffer is at this address.
        unsafe {
            let pager = (*self.pager.get()).write(Pager::new().into_shared());
            pager.arena().set_parking(PARKING);
            // A buffer that is too small leaves the heap empty.
            let _ = pager.add_region(buffer, N);
        }
        self.home.set(buffer.addr());
    }
}

impl<const N: usize, L: Lock, const PAGE: usize, const PARKING: usize> Calls<'static, PAGE>
    for StaticHeap<N, L, PAGE, PARKING>
{
    type Source = Fixed;
    const EXPOSED: bool = true;

    #[inline(always)]
    fn step<T>(&self, f: impl FnOnce(&mut Pager<'static, PAGE>) -> T) -> Option<T> {
        // SAFETY: the lock keeps others out. The holder cannot come back in, because `f` is this
        // crate's code and there is no source to call. `home` says that the `Pager` is written.
        self.lock.with(
            #[inline(always)]
            || unsafe {
                if self.home.get() != self.expose() {
                    self.set_up();
                }
                Some(f((*self.pager.get()).assume_init_mut()))
            },
        )
    }
}

impl<const N: usize, L: Lock, const PAGE: usize, const PARKING: usize> Survey
    for StaticHeap<N, L, PAGE, PARKING>
{
    fn survey(&self, step: &mut dyn FnMut(&mut dyn Reading) -> Poll<()>) {
        self.steps(|pager| step(pager.arena()));
    }
}

impl<const N: usize, L: Lock, const PAGE: usize, const PARKING: usize> Default
    for StaticHeap<N, L, PAGE, PARKING>
{
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize, L, const PAGE: usize, const PARKING: usize> fmt::Debug
    for StaticHeap<N, L, PAGE, PARKING>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StaticHeap").finish_non_exhaustive()
    }
}

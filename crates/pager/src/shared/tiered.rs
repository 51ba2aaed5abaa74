//! [`Tiered`]: several heaps, one for each kind of memory, as one allocator.

use core::alloc::{GlobalAlloc, Layout};
use core::fmt;
use core::ptr::{self, NonNull};

use super::global::without_unwinding;
use super::{ByAddress, SharedHeap};
use crate::Error;

type Tier = &'static (dyn SharedHeap + Sync);

/// An allocator that tries several heaps in order, such as fast internal RAM and then PSRAM.
///
/// Every request starts at the first heap, so blocks return there as soon as it has room. A block
/// is freed to the heap that holds its address. A reallocated block stays in its heap unless that
/// cannot serve it.
///
/// Each heap remains an allocator of its own, for a caller that needs one kind of memory. Its
/// [`failures`](crate::Stats::failures) count the requests that it had to pass on.
///
/// ```standalone_crate
/// use pager::{StaticHeap, Tiered};
///
/// static FAST: StaticHeap<{ 16 * 1024 }> = StaticHeap::new();
/// static LARGE: StaticHeap<{ 1024 * 1024 }> = StaticHeap::new();
/// #[global_allocator]
/// static HEAP: Tiered = Tiered::new(&[&FAST, &LARGE]);
///
/// let before = LARGE.stats().used;
/// let (name, frame) = (String::from("small"), vec![0_u8; 64 * 1024]);
/// assert_eq!(LARGE.stats().used - before, frame.len());
/// # core::hint::black_box((name, frame));
/// ```
#[derive(Clone, Copy)]
pub struct Tiered(&'static [Tier]);

impl Tiered {
    /// An allocator that prefers `heaps` in their order.
    pub const fn new(heaps: &'static [&'static (dyn SharedHeap + Sync)]) -> Self {
        Self(heaps)
    }

    /// Asks each heap's map rather than its bounds, since one heap may lie in a block of another.
    fn holder(&self, block: *mut u8) -> Option<usize> {
        let block = NonNull::new(block)?;
        without_unwinding(|| self.0.iter().position(|heap| heap.holds(block)))
    }

    /// The answer of the first heap that does not say `NotAllocated`.
    fn ask<T>(&self, call: impl Fn(Tier) -> Result<T, Error>) -> Result<T, Error> {
        let mut answers = self.0.iter().map(|&heap| call(heap));
        let answer = answers.find(|answer| !matches!(answer, Err(Error::NotAllocated)));
        answer.unwrap_or(Err(Error::NotAllocated))
    }
}

/// # Safety
///
/// As for `GlobalAlloc::alloc`.
unsafe fn alloc_in_first<'t>(heaps: impl IntoIterator<Item = &'t Tier>, layout: Layout) -> *mut u8 {
    // SAFETY: the contracts are the same.
    let mut blocks = heaps.into_iter().map(|heap| unsafe { heap.alloc(layout) });
    blocks
        .find(|block| !block.is_null())
        .unwrap_or(ptr::null_mut())
}

// SAFETY: each block comes from an allocator, and goes back to the same one.
unsafe impl GlobalAlloc for Tiered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the contracts are the same.
        unsafe { alloc_in_first(self.0, layout) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        if let Some(holder) = self.holder(ptr) {
            // SAFETY: the caller gives up a live block, which is that heap's.
            unsafe { self.0[holder].dealloc(ptr, layout) }
        }
    }

    unsafe fn realloc(&self, ptr: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        let split = self.holder(ptr).map(|holder| self.0.split_at(holder));
        let Some((earlier, [holder, later @ ..])) = split else {
            return ptr::null_mut();
        };
        // SAFETY: the caller passes a live block, which is `holder`'s, its layout, and a size that
        // is valid for that. Two live blocks are disjoint.
        unsafe {
            let resized = holder.realloc(ptr, layout, new_size);
            if !resized.is_null() {
                return resized;
            }
            let new = Layout::from_size_align_unchecked(new_size, layout.align());
            let moved = alloc_in_first(earlier.iter().chain(later), new);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(ptr, layout.size().min(new_size));
                holder.dealloc(ptr, layout);
            }
            moved
        }
    }
}

impl ByAddress for Tiered {
    fn holds(&self, block: NonNull<u8>) -> bool {
        self.holder(block.as_ptr()).is_some()
    }

    fn alloc_by_address(&self, size: usize, align: usize) -> Option<NonNull<u8>> {
        self.0
            .iter()
            .find_map(|heap| heap.alloc_by_address(size, align))
    }

    fn size_by_address(&self, block: NonNull<u8>) -> Result<usize, Error> {
        self.ask(|heap| heap.size_by_address(block))
    }

    unsafe fn free_by_address(&self, block: NonNull<u8>) -> Result<(), Error> {
        // SAFETY: the contracts are the same.
        self.ask(|heap| unsafe { heap.free_by_address(block) })
    }

    fn capacity_used_peak(&self) -> [usize; 3] {
        let each = self.0.iter().map(|heap| heap.capacity_used_peak());
        each.fold([0; 3], |sums: [usize; 3], totals| {
            core::array::from_fn(|index| sums[index].saturating_add(totals[index]))
        })
    }

    fn trim_for_c(&self) -> usize {
        self.0.iter().map(|heap| heap.trim_for_c()).sum()
    }
}

impl fmt::Debug for Tiered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tiered")
            .field("heaps", &self.0.len())
            .finish()
    }
}

//! The contenders behind one interface, each in its best general setting. Only the two global
//! allocators are thread-safe.

use std::alloc::{GlobalAlloc, Layout};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

pub(crate) type Block = NonNull<u8>;

/// Memory for one heap at a time: touched beforehand, and aligned so that results repeat.
pub(crate) struct Memory(Vec<MaybeUninit<u8>>);

impl Memory {
    const ALIGN: usize = 4096;

    pub(crate) fn new(len: usize) -> Self {
        Self(vec![MaybeUninit::new(1); len + Self::ALIGN])
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len() - Self::ALIGN
    }

    /// Runs `f` on a new heap in the first `len` bytes.
    pub(crate) fn with_heap<H: Heap, T>(&mut self, len: usize, f: impl FnOnce(&mut H) -> T) -> T {
        let start = self.0.as_ptr().align_offset(Self::ALIGN);
        let region = self.0[start..start + len].as_mut_ptr().cast();
        // SAFETY: the region stays borrowed until the heap is dropped.
        f(&mut unsafe { H::new(region, len) })
    }
}

/// The contracts of the unsafe methods are those of `GlobalAlloc`.
pub(crate) trait Heap {
    const NAME: &str;

    /// # Safety
    ///
    /// The region is the heap's alone for as long as the heap lives.
    unsafe fn new(region: *mut u8, len: usize) -> Self;
    unsafe fn alloc(&mut self, layout: Layout) -> Option<Block>;
    unsafe fn free(&mut self, block: Block, layout: Layout);

    unsafe fn realloc(&mut self, block: Block, old: Layout, new: Layout) -> Option<Block> {
        // SAFETY: the contracts are the same.
        unsafe { relocate(self, block, old, new) }
    }
}

#[inline]
unsafe fn relocate<H: Heap + ?Sized>(
    heap: &mut H,
    block: Block,
    old: Layout,
    new: Layout,
) -> Option<Block> {
    // SAFETY: both blocks are live while the bytes that they have in common are copied.
    unsafe {
        let moved = heap.alloc(new)?;
        moved.copy_from_nonoverlapping(block, old.size().min(new.size()));
        heap.free(block, old);
        Some(moved)
    }
}

pub(crate) struct Pager<const PARKING: bool = true>(pager::Pager<'static>);
pub(crate) type Talc = talc::base::Talc<talc::source::Manual, talc::DefaultBinning>;
/// Sixteen lists per doubling, up to 512 MiB.
pub(crate) type Rlsf = rlsf::Tlsf<'static, u32, u16, 24, 16>;
pub(crate) type LinkedList = linked_list_allocator::Heap;

/// A global allocator, called as `Box` and `Vec` call it. It finds its own memory.
pub(crate) struct Global<const PAGER: bool>;
pub(crate) type SystemHeap = Global<true>;
pub(crate) type System = Global<false>;

impl<const PAGER: bool> Global<PAGER> {
    #[inline]
    fn get() -> &'static dyn GlobalAlloc {
        static HEAP: pager::SystemHeap =
            pager::Heap::new(pager::Pager::with_source(pager::source::System));
        if PAGER { &HEAP } else { &std::alloc::System }
    }
}

#[expect(
    clippy::undocumented_unsafe_blocks,
    reason = "each method forwards its contract"
)]
mod forwarding {
    use super::*;

    impl<const PARKING: bool> Heap for Pager<PARKING> {
        const NAME: &str = if PARKING {
            "pager"
        } else {
            "pager, no parking"
        };

        unsafe fn new(region: *mut u8, len: usize) -> Self {
            let mut heap = pager::Pager::new();
            unsafe { heap.add_region(region, len) }.expect("room for a page");
            if !PARKING {
                heap.set_parking(0);
            }
            Self(heap)
        }

        #[inline]
        unsafe fn alloc(&mut self, layout: Layout) -> Option<Block> {
            self.0.alloc(layout).ok()
        }

        #[inline]
        unsafe fn free(&mut self, block: Block, layout: Layout) {
            unsafe { self.0.free(block, layout) }
        }

        #[inline]
        unsafe fn realloc(&mut self, block: Block, old: Layout, new: Layout) -> Option<Block> {
            unsafe { self.0.realloc(block, old, new.size()) }.ok()
        }
    }

    impl Heap for Talc {
        const NAME: &str = "talc";

        unsafe fn new(region: *mut u8, len: usize) -> Self {
            let mut heap = Self::new(talc::source::Manual);
            unsafe { heap.claim(region, len) }.expect("room for the bins");
            heap
        }

        #[inline]
        unsafe fn alloc(&mut self, layout: Layout) -> Option<Block> {
            unsafe { self.allocate(layout) }
        }

        #[inline]
        unsafe fn free(&mut self, block: Block, layout: Layout) {
            unsafe { self.deallocate(block.as_ptr(), layout) }
        }

        #[inline]
        unsafe fn realloc(&mut self, block: Block, old: Layout, new: Layout) -> Option<Block> {
            if unsafe { self.try_realloc_in_place(block.as_ptr(), old, new.size()) } {
                return Some(block);
            }
            unsafe { relocate(self, block, old, new) }
        }
    }

    impl Heap for Rlsf {
        const NAME: &str = "rlsf";

        unsafe fn new(region: *mut u8, len: usize) -> Self {
            let mut heap = Self::new();
            let pool = NonNull::slice_from_raw_parts(NonNull::new(region).expect("a region"), len);
            unsafe { heap.insert_free_block_ptr(pool) }.expect("room for a block");
            heap
        }

        #[inline]
        unsafe fn alloc(&mut self, layout: Layout) -> Option<Block> {
            self.allocate(layout)
        }

        #[inline]
        unsafe fn free(&mut self, block: Block, layout: Layout) {
            unsafe { self.deallocate(block, layout.align()) }
        }

        #[inline]
        unsafe fn realloc(&mut self, block: Block, _: Layout, new: Layout) -> Option<Block> {
            unsafe { self.reallocate(block, new) }
        }
    }

    impl Heap for LinkedList {
        const NAME: &str = "linked_list_allocator";

        unsafe fn new(region: *mut u8, len: usize) -> Self {
            unsafe { Self::new(region, len) }
        }

        #[inline]
        unsafe fn alloc(&mut self, layout: Layout) -> Option<Block> {
            self.allocate_first_fit(layout).ok()
        }

        #[inline]
        unsafe fn free(&mut self, block: Block, layout: Layout) {
            unsafe { self.deallocate(block, layout) }
        }
    }

    impl<const PAGER: bool> Heap for Global<PAGER> {
        const NAME: &str = if PAGER { "pager SystemHeap" } else { "system" };

        unsafe fn new(_: *mut u8, _: usize) -> Self {
            Self
        }

        #[inline]
        unsafe fn alloc(&mut self, layout: Layout) -> Option<Block> {
            NonNull::new(unsafe { Self::get().alloc(layout) })
        }

        #[inline]
        unsafe fn free(&mut self, block: Block, layout: Layout) {
            unsafe { Self::get().dealloc(block.as_ptr(), layout) }
        }

        #[inline]
        unsafe fn realloc(&mut self, block: Block, old: Layout, new: Layout) -> Option<Block> {
            NonNull::new(unsafe { Self::get().realloc(block.as_ptr(), old, new.size()) })
        }
    }
}

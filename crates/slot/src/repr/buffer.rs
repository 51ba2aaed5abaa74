//! The allocator of a fixed pool.

use core::alloc::Layout;
use core::any::TypeId;
use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};
use core::ptr::NonNull;
#[cfg(target_has_atomic = "ptr")]
use core::sync::atomic::{AtomicUsize as Used, Ordering::Relaxed};

use allocator_api2::alloc::{AllocError, Allocator};

use crate::Error;

#[cfg(not(target_has_atomic = "ptr"))]
type Used = core::cell::Cell<usize>;

/// The allocator of a pool from [`Slot::fixed`](crate::Slot::fixed). It hands out each byte of a
/// buffer once.
///
/// It is `Sync`, and so is its pool, except on a chip without compare-and-swap.
pub struct Buffer<'a> {
    bytes: NonNull<[MaybeUninit<u8>]>,
    used: Used,
    borrow: PhantomData<&'a mut [MaybeUninit<u8>]>,
}

// SAFETY: it stands for an exclusive borrow of bytes.
unsafe impl Send for Buffer<'_> {}
#[cfg(target_has_atomic = "ptr")]
// SAFETY: a shared buffer hands out a block only by an atomic change of `used`.
unsafe impl Sync for Buffer<'_> {}

impl<'a> Buffer<'a> {
    pub(super) fn new(bytes: &'a mut [MaybeUninit<u8>]) -> Self {
        Self {
            bytes: bytes.into(),
            used: Used::new(0),
            borrow: PhantomData,
        }
    }

    /// Allocates, without the code of an atomic loop.
    pub(super) fn take(&mut self, layout: Layout) -> Result<NonNull<u8>, Error> {
        let used = *self.used.get_mut();
        let (block, end) = self.block_after(used, layout).ok_or(Error::OutOfMemory)?;
        *self.used.get_mut() = end;
        Ok(block)
    }

    /// The first block that leaves out `used` bytes, and the offset of its end.
    fn block_after(&self, used: usize, layout: Layout) -> Option<(NonNull<u8>, usize)> {
        let padding = (self.bytes.addr().get() + used).wrapping_neg() & (layout.align() - 1);
        let end = used.checked_add(padding + layout.size())?;
        // SAFETY: the block lies inside the buffer.
        (end <= self.bytes.len()).then(|| (unsafe { self.bytes.cast().add(used + padding) }, end))
    }
}

// SAFETY: blocks are disjoint parts of a buffer that is borrowed exclusively for as long as the
// allocator can live, and that stays where it is when the allocator moves.
unsafe impl Allocator for Buffer<'_> {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        let end = |used| Some(self.block_after(used, layout)?.1);
        #[cfg(target_has_atomic = "ptr")]
        let used = self.used.try_update(Relaxed, Relaxed, end).ok();
        #[cfg(not(target_has_atomic = "ptr"))]
        let used = end(self.used.get()).map(|end| self.used.replace(end));
        let found = used.and_then(|used| self.block_after(used, layout));
        let (block, _) = found.ok_or(AllocError)?;
        Ok(NonNull::slice_from_raw_parts(block, layout.size()))
    }

    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

impl core::fmt::Debug for Buffer<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Buffer").finish_non_exhaustive()
    }
}

/// Whether `A` is a [`Buffer`], which only a fixed pool owns.
///
/// Unlike a flag in the pool, this folds to a constant, so a fixed pool links no code to grow.
#[inline(always)]
pub(super) fn is_buffer<A>() -> bool {
    trait Identify {
        fn id(&self) -> TypeId
        where
            Self: 'static;
    }

    impl<A> Identify for PhantomData<A> {
        #[inline(always)]
        fn id(&self) -> TypeId
        where
            Self: 'static,
        {
            TypeId::of::<A>()
        }
    }

    let marker: &dyn Identify = &PhantomData::<A>;
    // SAFETY: only a lifetime bound changes. The marker holds no data, and `id` reads none.
    let marker = unsafe { mem::transmute::<&dyn Identify, &(dyn Identify + 'static)>(marker) };
    marker.id() == TypeId::of::<Buffer<'static>>()
}

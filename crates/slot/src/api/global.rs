//! The default allocator parameter.

use core::alloc::Layout;
use core::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};

/// The global allocator, which pools use unless they are given another.
///
/// The type exists with any set of features, so `Slot<T>` always names the same type. A value of it
/// can be made, through `Default`, only with the `alloc` feature.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "alloc", derive(Default))]
#[non_exhaustive]
pub struct Global;

// SAFETY: every call goes to the program's one global allocator.
#[cfg(feature = "alloc")]
unsafe impl Allocator for Global {
    #[inline]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        allocator_api2::alloc::Global.allocate(layout)
    }

    #[inline]
    unsafe fn deallocate(&self, ptr: NonNull<u8>, layout: Layout) {
        // SAFETY: the block came from the same allocator, through the method above.
        unsafe { allocator_api2::alloc::Global.deallocate(ptr, layout) }
    }
}

// SAFETY: it hands out no memory. It only lets the type stand as the default parameter.
#[cfg(not(feature = "alloc"))]
unsafe impl Allocator for Global {
    fn allocate(&self, _: Layout) -> Result<NonNull<[u8]>, AllocError> {
        Err(AllocError)
    }

    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

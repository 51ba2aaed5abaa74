//! A block that frees itself.

use core::mem::ManuallyDrop;
#[cfg(all(feature = "std", target_os = "linux"))]
use core::sync::atomic::AtomicU32;

use bytemuck::Pod;

use super::Heap;
#[cfg(all(feature = "std", target_os = "linux"))]
use crate::owners::Lease;
use crate::{Error, Offset, SliceOffset, TypedOffset};

/// A block that is freed when this is dropped.
///
/// `O` is an [`Offset`], a [`TypedOffset`] or a [`SliceOffset`]. The handle does not dereference,
/// because another process can write the same bytes: pass [`offset`](Self::offset) to the heap's
/// copying methods. After `fork`, only one of the two processes may drop it. If an owner
/// allocated the block, a child's copy does nothing.
///
/// ```
/// # use shm_alloc::{Config, Heap, Region};
/// # let region = Region::<4096>::new();
/// # let heap = Heap::create(&region, Config::new(8192))?;
/// let point = heap.alloc_value(&[3.0_f32, 4.0])?;
/// assert_eq!(heap.load(point.offset())?, [3.0, 4.0]);
/// drop(point);
/// assert_eq!(heap.stats().used, 0);
/// # Ok::<(), shm_alloc::Error>(())
/// ```
///
/// It cannot outlive the heap that it came from:
///
/// ```compile_fail,E0505
/// # use shm_alloc::{Config, Heap, Region};
/// # let region = Region::<4096>::new();
/// # let heap = Heap::create(&region, Config::new(8192)).unwrap();
/// let block = heap.alloc_owned(100).unwrap();
/// drop(heap);
/// drop(block);
/// ```
#[derive(Debug)]
#[must_use = "dropping it frees the block"]
pub struct Owned<'h, O: Copy + Into<Offset> = Offset> {
    heap: &'h Heap<'h>,
    offset: O,
    /// If an owner allocated the block: its lease, and the process in which that counts.
    #[cfg(all(feature = "std", target_os = "linux"))]
    lease: Option<(Lease<'h, AtomicU32>, usize)>,
}

impl<'h, O: Copy + Into<Offset>> Owned<'h, O> {
    /// Takes charge of a block, such as one whose offset another process passed on.
    ///
    /// # Safety
    ///
    /// Dropping the result calls [`Heap::free`] on `offset`, and must meet its conditions.
    pub unsafe fn from_offset(heap: &'h Heap<'h>, offset: O) -> Self {
        Self {
            heap,
            offset,
            #[cfg(all(feature = "std", target_os = "linux"))]
            lease: None,
        }
    }

    /// The same block, under an offset of another type.
    fn map<P: Copy + Into<Offset>>(self, convert: impl FnOnce(O) -> P) -> Owned<'h, P> {
        #[allow(unused_mut, reason = "only Linux has leases")]
        let mut old = ManuallyDrop::new(self);
        Owned {
            heap: old.heap,
            offset: convert(old.offset),
            #[cfg(all(feature = "std", target_os = "linux"))]
            lease: old.lease.take(),
        }
    }

    /// Returns the offset, and stays in charge of the block.
    pub fn offset(&self) -> O {
        self.offset
    }

    /// Returns the offset, and leaves the block allocated for whoever gets it.
    #[must_use = "the block leaks unless its offset is kept"]
    pub fn into_offset(self) -> O {
        #[cfg(all(feature = "std", target_os = "linux"))]
        if let Some((lease, _)) = &self.lease {
            lease.cancel();
        }
        ManuallyDrop::new(self).offset
    }
}

impl<O: Copy + Into<Offset>> Drop for Owned<'_, O> {
    fn drop(&mut self) {
        // A block that has left its owner, or whose owner is a parent process's, may have been
        // reclaimed and be another's by now.
        #[cfg(all(feature = "std", target_os = "linux"))]
        if let Some((lease, process)) = &self.lease
            && !(*process == self.heap.process() && lease.end(&self.heap.owners()))
        {
            return;
        }
        // SAFETY: the handle got the block from `alloc`, or from a caller who vouched for it.
        let _ = unsafe { self.heap.free(self.offset.into()) };
    }
}

impl<'h> Owned<'h> {
    /// Keeps the block only for as long as it has this lease.
    #[cfg(all(feature = "std", target_os = "linux"))]
    pub(crate) fn with_lease(mut self, lease: Lease<'h, AtomicU32>) -> Self {
        self.lease = Some((lease, self.heap.process()));
        self
    }

    pub(crate) fn with_value<T: Pod>(self, value: &T) -> Result<Owned<'h, TypedOffset<T>>, Error> {
        self.heap.write(self.offset, 0, bytemuck::bytes_of(value))?;
        Ok(self.map(TypedOffset::new))
    }

    pub(crate) fn with_slice<T: Pod>(
        self,
        values: &[T],
    ) -> Result<Owned<'h, SliceOffset<T>>, Error> {
        self.heap
            .write(self.offset, 0, bytemuck::cast_slice(values))?;
        Ok(self.map(|offset| SliceOffset::new(offset, values.len())))
    }
}

impl Heap<'_> {
    /// Allocates as [`alloc`](Self::alloc) does, and returns a handle that frees the block.
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc).
    pub fn alloc_owned(&self, size: usize) -> Result<Owned<'_>, Error> {
        let offset = self.alloc(size)?;
        // SAFETY: the block is new.
        Ok(unsafe { Owned::from_offset(self, offset) })
    }

    /// Copies `value` into a new block, which is aligned for it up to 4,096.
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc).
    pub fn alloc_value<T: Pod>(&self, value: &T) -> Result<Owned<'_, TypedOffset<T>>, Error> {
        self.alloc_owned(self.size_for(value))?.with_value(value)
    }

    /// Copies `values` into a new block, which is aligned for them up to 4,096.
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc).
    pub fn alloc_slice<T: Pod>(&self, values: &[T]) -> Result<Owned<'_, SliceOffset<T>>, Error> {
        self.alloc_owned(self.size_for(values))?.with_slice(values)
    }

    /// The request whose block holds `value` and is aligned for it, up to 4,096.
    pub(crate) fn size_for<T: ?Sized>(&self, value: &T) -> usize {
        let factor = self.layout.geometry.factor as usize;
        size_of_val(value).max(factor.saturating_mul(align_of_val(value).min(4096)))
    }
}

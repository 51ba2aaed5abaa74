//! A block that frees itself.

use core::mem::ManuallyDrop;
use core::sync::atomic::AtomicU32;

use bytemuck::Pod;

use super::Heap;
use crate::buddy::Cell;
use crate::{Error, Offset, SliceOffset, TypedOffset};

/// A block that is freed when this is dropped.
///
/// `O` is an [`Offset`], a [`TypedOffset`] or a [`SliceOffset`]. The handle does not dereference,
/// because another process can write the same bytes: pass [`offset`](Self::offset) to the heap's
/// copying methods. After `fork`, only one of the two processes may drop it.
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
    lease: Option<Lease<'h>>,
}

/// What ties a handle to the owner that allocated its block.
#[derive(Clone, Copy, Debug)]
struct Lease<'h> {
    tag: u16,
    /// Rises whenever a block at this place leaves the owner.
    departures: &'h AtomicU32,
    departures_at_start: u32,
}

impl Lease<'_> {
    /// Takes the block at `unit` from the owner, unless it has left already.
    fn end(self, heap: &Heap<'_>, unit: usize) -> bool {
        self.departures.get() == self.departures_at_start && heap.tags().replace(unit, self.tag, 0)
    }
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
            lease: None,
        }
    }

    /// The same block, under an offset of another type.
    fn map<P: Copy + Into<Offset>>(self, convert: impl FnOnce(O) -> P) -> Owned<'h, P> {
        let Self {
            heap,
            offset,
            lease,
        } = *ManuallyDrop::new(self);
        Owned {
            heap,
            offset: convert(offset),
            lease,
        }
    }

    /// Returns the offset, and stays in charge of the block.
    pub fn offset(&self) -> O {
        self.offset
    }

    /// Returns the offset, and leaves the block allocated for whoever gets it.
    #[must_use = "the block leaks unless its offset is kept"]
    pub fn into_offset(self) -> O {
        ManuallyDrop::new(self).offset
    }
}

impl<O: Copy + Into<Offset>> Drop for Owned<'_, O> {
    fn drop(&mut self) {
        let (heap, offset) = (self.heap, self.offset.into());
        // A block that has left its owner may have been reclaimed, and be another's by now.
        let is_ours = |lease: Lease<'_>| heap.unit_of(offset).is_ok_and(|it| lease.end(heap, it));
        if self.lease.is_none_or(is_ours) {
            // SAFETY: the handle got the block from `alloc`, or from a caller who vouched for it.
            let _ = unsafe { heap.free(offset) };
        }
    }
}

impl<'h> Owned<'h> {
    /// Takes charge of a new block of the owner with `tag`, for as long as it stays with that owner.
    ///
    /// The owner must raise the unit's counter in `departures` before it hands a block on.
    #[cfg(all(feature = "std", target_os = "linux"))]
    pub(crate) fn leased(
        heap: &'h Heap<'h>,
        offset: Offset,
        tag: u16,
        departures: &'h [AtomicU32],
    ) -> Result<Self, Error> {
        let departures = &departures[heap.unit_of(offset)?];
        let lease = Some(Lease {
            tag,
            departures,
            departures_at_start: departures.get(),
        });
        Ok(Self {
            heap,
            offset,
            lease,
        })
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
        Ok(Owned {
            heap: self,
            offset,
            lease: None,
        })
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

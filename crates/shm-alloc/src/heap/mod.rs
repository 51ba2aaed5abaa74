//! The allocator over a caller's region: bytes and offsets on top of the tree's units.
//!
//! The region is a slice of atomics and is only ever accessed as one, so nothing that another core
//! writes there can cause undefined behaviour here.

mod access;
mod copy;
mod inspect;
mod owned;
mod region;
mod roots;
mod view;

use core::fmt;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU32, Ordering::SeqCst};

pub use inspect::{Block, Blocks, Stats};
pub use owned::Owned;
pub use region::Region;

use crate::buddy::{Buddy, Cursor};
use crate::format::{Cell, Header, Layout};
use crate::owners::Owners;
#[cfg(all(feature = "std", any(unix, windows)))]
use crate::sys::ThreadCursors;
use crate::{Config, Error, Offset};

/// A lock-free buddy allocator in a region of shared memory.
///
/// One core calls [`create`](Self::create) and the others [`open`](Self::open). Between processes,
/// use a `Segment`, which maps a file and dereferences to a `Heap`.
///
/// No method takes a lock, waits for another caller or makes a system call. All but `to_vec` and
/// `names` may be called from a signal or interrupt handler.
///
/// ```
/// use shm_alloc::{Config, Heap, Region};
///
/// static SHARED: Region<4096> = Region::new(); // 16 KiB
///
/// let first = Heap::create(&SHARED, Config::new(8192).roots(4))?;
/// let message = first.alloc_slice(b"ping")?.into_offset();
/// first.publish("inbox", message.into())?;
///
/// let second = Heap::open(&SHARED)?;
/// let mut text = [0; 4];
/// second.read(second.find("inbox").unwrap(), 0, &mut text)?;
/// assert_eq!(&text, b"ping");
/// # Ok::<(), shm_alloc::Error>(())
/// ```
///
/// A heap cannot outlive its region:
///
/// ```compile_fail,E0597
/// # use shm_alloc::{Config, Heap, Region};
/// let heap = {
///     let region = Region::<4096>::new();
///     Heap::create(&region, Config::new(8192)).unwrap()
/// };
/// ```
pub struct Heap<'a> {
    pub(crate) cells: &'a [AtomicU32],
    pub(crate) layout: Layout,
    pub(crate) buddy: Buddy<'a, AtomicU32>,
    /// Shared by all callers, unless `threads` gives each its own.
    cursor: Cursor<4>,
    #[cfg(all(feature = "std", any(unix, windows)))]
    pub(crate) threads: Option<ThreadCursors>,
    /// Whether blocks are powers of two, and cannot be held.
    #[cfg(all(feature = "std", any(unix, windows)))]
    is_plain: bool,
}

static_assertions::assert_impl_all!(Heap<'static>: Send, Sync);
// A `Segment` lends out a `Heap<'static>`. A clone of that would outlive the mapping.
static_assertions::assert_not_impl_any!(Heap<'static>: Clone);

impl<'a> Heap<'a> {
    /// Makes an empty heap at the start of `region`, whatever was there.
    ///
    /// The region must be aligned to the greatest block size or to 4,096, whichever is less.
    /// [`Config::segment_len`] says how long it must be, and [`Config::fit`] does the reverse.
    ///
    /// The blocks of a heap that was there are gone. Its handles must not be used any more: they
    /// would free, and give out again, the blocks of the new one.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`], [`Error::Misaligned`], or an error in the configuration. The region is
    /// then unchanged.
    pub fn create(region: &'a [AtomicU32], config: Config) -> Result<Self, Error> {
        let heap = Self::with_layout(region, config.layout()?)?;
        // The magic goes first and comes back last, so that `open` never accepts half a heap.
        for cell in &region[..heap.layout.data / 4] {
            cell.store(0, SeqCst);
        }
        let header: [u32; Header::CELLS] = bytemuck::cast(Header::new(&heap.layout));
        for (cell, value) in region.iter().zip(header).rev() {
            cell.store(value, SeqCst);
        }
        Ok(heap)
    }

    /// Joins the heap at the start of `region`, which may be at another address than its creator's.
    ///
    /// RAM can keep a heap through a reset. If a core is about to replace that one, wait until it
    /// says that it has: polling would join the old heap.
    ///
    /// # Errors
    ///
    /// [`Error::NotASegment`] until [`create`](Self::create) has finished, so a second core can
    /// poll. Otherwise [`Error::UnsupportedVersion`], [`Error::Damaged`] or [`Error::Misaligned`].
    pub fn open(region: &'a [AtomicU32]) -> Result<Self, Error> {
        let layout = read_header(region).layout(size_of_val(region) as u64)?;
        Self::with_layout(region, layout)
    }

    pub(crate) fn with_layout(region: &'a [AtomicU32], layout: Layout) -> Result<Self, Error> {
        let cells = region.get(..layout.len / 4).ok_or(Error::TooSmall)?;
        if !cells.as_ptr().addr().is_multiple_of(layout.align) {
            return Err(Error::Misaligned {
                required: layout.align,
            });
        }
        Ok(Self {
            cells,
            buddy: Buddy::new(&cells[..layout.data / 4], layout.shape.clone()),
            #[cfg(all(feature = "std", any(unix, windows)))]
            is_plain: layout.geometry.factor == 1 && !layout.geometry.has_holds(),
            layout,
            cursor: Cursor::new(),
            #[cfg(all(feature = "std", any(unix, windows)))]
            threads: None,
        })
    }

    /// Allocates a block of at least `size` bytes, with whatever its last user left in it.
    ///
    /// The size is rounded up to the least block times a power of two. The block has no header, and
    /// is aligned to the greatest power of two that divides its size, up to 4,096. It outlives this
    /// process. Freed blocks merge, and serve any size.
    ///
    /// # Errors
    ///
    /// [`Error::TooLarge`] above [`max_block`](Self::max_block), or [`Error::OutOfMemory`]. Places
    /// that other calls are competing for count as taken, even if those calls then fail too.
    ///
    /// # Time complexity
    ///
    /// One compare-and-swap to reuse a small block that the caller freed. Otherwise a search that
    /// is logarithmic in the capacity, plus the work that frees left to it: merging their blocks,
    /// and reading again the chunks of 4,096 least blocks that they changed.
    #[inline(always)]
    pub fn alloc(&self, size: usize) -> Result<Offset, Error> {
        // Only the usual case is inline, here and in `free`.
        #[cfg(all(feature = "std", any(unix, windows)))]
        if self.is_plain
            && let Some(cursor) = self.threads.as_ref().and_then(ThreadCursors::seated)
        {
            let order = self.order_of(size, 1);
            return match self.buddy.alloc_quickly(cursor, order) {
                Ok(unit) => Ok(self.layout.offset_of(unit)),
                Err(guess) => self.search(order, guess),
            };
        }
        self.alloc_in_general(size)
    }

    #[inline(never)]
    fn alloc_in_general(&self, size: usize) -> Result<Offset, Error> {
        let order = self.order_of(size, self.layout.geometry.factor);
        #[cfg(all(feature = "std", any(unix, windows)))]
        if let Some(threads) = &self.threads {
            return self.outcome(order, self.buddy.alloc(threads.current(), order));
        }
        self.outcome(order, self.buddy.alloc(&self.cursor, order))
    }

    /// Goes on where a thread's `alloc_quickly` failed.
    #[cfg(all(feature = "std", any(unix, windows)))]
    #[inline(never)]
    fn search(&self, order: u32, guess: Option<crate::buddy::Guess>) -> Result<Offset, Error> {
        let search = |threads: &ThreadCursors| self.buddy.search(threads.current(), order, guess);
        self.outcome(order, self.threads.as_ref().and_then(search))
    }

    #[inline]
    fn outcome(&self, order: u32, found: Option<usize>) -> Result<Offset, Error> {
        match found {
            Some(unit) => {
                self.owners().admit(unit);
                Ok(self.layout.offset_of(unit))
            }
            None if order > self.layout.shape.max_order => Err(Error::TooLarge),
            None => Err(Error::OutOfMemory),
        }
    }

    /// Allocates as [`alloc`](Self::alloc) does, and sets the whole block to zero.
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc).
    pub fn alloc_zeroed(&self, size: usize) -> Result<Offset, Error> {
        let offset = self.alloc(size)?;
        self.zero(offset)?;
        Ok(offset)
    }

    /// Allocates a zeroed block for `count` values of `size` bytes each.
    ///
    /// # Errors
    ///
    /// As for [`alloc`](Self::alloc). A product that overflows is [`Error::TooLarge`].
    pub fn calloc(&self, count: usize, size: usize) -> Result<Offset, Error> {
        self.alloc_zeroed(count.checked_mul(size).ok_or(Error::TooLarge)?)
    }

    /// Frees a block, whichever thread or process allocated it.
    ///
    /// A block with a `Hold` on it stays as it is until the last hold ends.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] if no live block starts at `offset`: it is null, out of range,
    /// inside a block, or freed already. Nothing is changed.
    ///
    /// # Safety
    ///
    /// If a block starts at `offset`, it must be the caller's to free: no pointer or reference into
    /// it is used afterwards except under a hold, and no [`Owned`] or `reclaim` will free it too. A
    /// second free cannot be told from a first once the place has been allocated again.
    ///
    /// # Time complexity
    ///
    /// One compare-and-swap, and one more for each level of hints that had the place as full.
    /// For a block that has ever been held, two looks at all the holds that owners can have.
    #[inline(always)]
    pub unsafe fn free(&self, offset: Offset) -> Result<(), Error> {
        #[cfg(all(feature = "std", any(unix, windows)))]
        if self.is_plain
            && self.layout.geometry.owners == 0
            && let Some(cursor) = self.threads.as_ref().and_then(ThreadCursors::seated)
        {
            return self.free_with(cursor, self.layout.unit_at(offset, 1)?);
        }
        self.free_in_general(offset)
    }

    #[inline(never)]
    fn free_in_general(&self, offset: Offset) -> Result<(), Error> {
        let unit = self.layout.unit_of(offset)?;
        if self.layout.geometry.owners > 0 {
            match self.owners().give_up(unit) {
                Some(true) => {}
                Some(false) => return Ok(()),
                None => return Err(Error::NotAllocated),
            }
        }
        #[cfg(all(feature = "std", any(unix, windows)))]
        if let Some(threads) = &self.threads {
            return self.free_with(threads.current(), unit);
        }
        self.free_with(&self.cursor, unit)
    }

    #[inline(always)]
    fn free_with<const N: usize>(&self, cursor: &Cursor<N>, unit: usize) -> Result<(), Error> {
        match self.buddy.free(cursor, unit) {
            Some(_) => Ok(()),
            None => Err(Error::NotAllocated),
        }
    }

    /// Returns the real size of the live block at `offset`.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] if no live block starts there.
    #[inline(always)]
    pub fn usable_size(&self, offset: Offset) -> Result<usize, Error> {
        match self.buddy.order_at(self.layout.unit_of(offset)?) {
            Some(order) => Ok(self.min_block() << order),
            None => Err(Error::NotAllocated),
        }
    }

    /// Returns the address of `offset` in this process, or `None` if no block could cover it.
    ///
    /// It does not check that a block is there. The pointer is valid as long as the region is.
    /// Whoever reads or writes through it must know that nobody else is writing those bytes, by
    /// pointer or through [`write`](Self::write), nor reading those being written.
    #[inline]
    pub fn ptr(&self, offset: Offset) -> Option<NonNull<u8>> {
        let position = self.layout.data + self.layout.position_of(offset)?;
        NonNull::new(self.base().as_ptr().wrapping_add(position))
    }

    /// Returns the offset of an address in this process, or `None` if no block could cover it.
    #[inline]
    pub fn offset_of(&self, ptr: NonNull<u8>) -> Option<Offset> {
        let offset = Offset::new(ptr.addr().get().checked_sub(self.base().addr().get())? as u64);
        self.layout.position_of(offset).map(|_| offset)
    }

    /// Returns the address that offsets count from in this process: that of the region.
    #[inline]
    pub fn base(&self) -> NonNull<u8> {
        NonNull::from(self.cells).cast()
    }

    /// Returns the number of bytes that blocks can take in all.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.layout.geometry.capacity as usize
    }

    /// Returns the least size of a block.
    #[inline]
    pub fn min_block(&self) -> usize {
        self.layout.unit_len
    }

    /// Returns the greatest size of a block. All of it can be requested.
    #[inline]
    pub fn max_block(&self) -> usize {
        self.layout.unit_len << self.layout.shape.max_order
    }

    /// Returns the size of the segment, metadata included.
    pub fn segment_len(&self) -> usize {
        self.layout.len
    }

    /// Makes the next searches look at the tree itself.
    ///
    /// A caller that is killed in the middle of a free can leave that one block free but unknown to
    /// searches, until a neighbour is freed. This finds it. `Segment::reclaim` does it too.
    pub fn reset_hints(&self) {
        self.buddy.reset_hints();
    }

    #[inline]
    fn order_of(&self, size: usize, factor: u32) -> u32 {
        let mut last_unit = size.saturating_sub(1) >> self.layout.geometry.min_shift;
        if factor > 1 {
            last_unit /= factor as usize;
        }
        (2 * last_unit + 1).ilog2()
    }

    #[inline]
    pub(crate) fn owners(&self) -> Owners<'_, AtomicU32> {
        Owners::new(self.cells, &self.layout, &self.buddy)
    }

    /// A number that stays the same in this process and is different in every forked descendant.
    #[cfg(all(feature = "std", target_os = "linux"))]
    #[inline]
    pub(crate) fn process(&self) -> usize {
        match self.threads.as_ref().and_then(ThreadCursors::process) {
            Some(process) => process.number(),
            None => std::process::id() as usize,
        }
    }
}

impl fmt::Debug for Heap<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Heap")
            .field("base", &self.base())
            .field("capacity", &self.capacity())
            .field("min_block", &self.min_block())
            .field("max_block", &self.max_block())
            .finish_non_exhaustive()
    }
}

/// Reads the magic first, and takes what lies past a short region as zero.
fn read_header(region: &[AtomicU32]) -> Header {
    let read = |index| region.get(index).map_or(0, AtomicU32::peek);
    bytemuck::cast(core::array::from_fn::<u32, { Header::CELLS }, _>(read))
}

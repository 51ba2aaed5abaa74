//! [`Pager`]: an arena joined to a source, behind `&mut self`. This file builds and reads one;
//! `blocks` allocates from it, and `banks` and `growth` give it memory. `calls` has the steps of
//! each call, which the shared heaps make too.

mod banks;
mod blocks;
mod calls;
mod growth;

use core::cell::{RefCell, UnsafeCell};
use core::fmt;
use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};
use core::task::Poll;

use crate::arena::{Arena, Reading, Walk};
use crate::report::Survey;
use crate::source::{Fixed, Source};
use crate::{Blocks, Error, PageMap, Stats};

pub use banks::Buffers;
pub(crate) use calls::Calls;

/// How many freed blocks a heap keeps parked at most, unless it is told otherwise. In a small heap,
/// requests merge them long before there are this many.
pub const DEFAULT_PARKING: usize = 1 << 15;

/// A heap of `PAGE`-byte pages, in buffers borrowed for `'a` and in banks from the source `S`.
///
/// It has no lock. To share it or to put collections on it, wrap it in a [`Heap`](crate::Heap).
/// Blocks never move unless they are reallocated, also when the `Pager` itself does, and they
/// end when it is dropped.
///
/// # Examples
///
/// ```
/// use core::{alloc::Layout, mem::MaybeUninit};
///
/// let mut buffer = [MaybeUninit::uninit(); 4096];
/// let mut heap = pager::Pager::<16>::fixed(&mut buffer)?;
/// let block = heap.alloc(Layout::new::<[u32; 10]>())?;
/// assert_eq!(heap.usable_size(block), Ok(48));
/// // SAFETY: the block is live, has this layout, and is not used again.
/// unsafe { heap.free(block, Layout::new::<[u32; 10]>()) };
/// assert_eq!(heap.stats().largest_free, heap.stats().capacity);
/// # Ok::<(), pager::Error>(())
/// ```
///
/// `PAGE` is a power of two that holds at least two pointers:
///
/// ```compile_fail,E0080
/// let heap = pager::Pager::<24>::new();
/// ```
///
/// A heap cannot outlive a buffer:
///
/// ```compile_fail,E0597
/// let mut heap = pager::Pager::<16>::new();
/// {
///     let mut buffer = [core::mem::MaybeUninit::uninit(); 4096];
///     heap.add_bank(&mut buffer).unwrap();
/// }
/// heap.stats();
/// ```
pub struct Pager<'a, const PAGE: usize = 16, S: Source = Fixed> {
    /// Queries take `&self` but merge parked blocks. No borrow lasts into foreign code.
    arena: RefCell<Arena<PAGE>>,
    source: S,
    /// The bytes of all buffers that are out of the source, and the most there may be.
    acquired: usize,
    limit: usize,
    failures: u64,
    /// Whether it has ever been in a shared heap, which may be the global allocator.
    is_shared: bool,
    buffers: PhantomData<&'a mut [MaybeUninit<u8>]>,
}

static_assertions::assert_impl_all!(Pager<'static>: Send);
static_assertions::assert_not_impl_any!(Pager<'static>: Sync);

impl<'a, const PAGE: usize> Pager<'a, PAGE> {
    /// A heap with no memory yet. Give it some with [`add_bank`](Self::add_bank).
    pub const fn new() -> Self {
        Self::with_source(Fixed)
    }

    /// A heap in `buffer`, which holds both the pages and their map, and may have any alignment.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`] if there is no room for one page.
    pub fn fixed(buffer: &'a mut [MaybeUninit<u8>]) -> Result<Self, Error> {
        let mut pager = Self::new();
        pager.add_bank(buffer)?;
        Ok(pager)
    }
}

impl<'a, const PAGE: usize, S: Source> Pager<'a, PAGE, S> {
    /// A heap that starts with no memory and takes banks from `source` as it needs them.
    pub const fn with_source(source: S) -> Self {
        Self {
            arena: RefCell::new(Arena::new(DEFAULT_PARKING)),
            source,
            acquired: 0,
            limit: usize::MAX,
            failures: 0,
            is_shared: false,
            buffers: PhantomData,
        }
    }

    /// Caps the bytes that the heap holds from its source at any time, headers and maps included.
    ///
    /// A request that would pass the cap first gives empty banks back, and if that is not enough
    /// it fails without a call to the source.
    #[must_use]
    pub const fn with_limit(mut self, bytes: usize) -> Self {
        self.limit = bytes;
        self
    }

    /// Lets `blocks` freed blocks wait to be merged, in place of [`DEFAULT_PARKING`].
    ///
    /// A query, or a request that finds no room, may merge that many. With 0, each `free` merges
    /// its own block at once: the average call is slower, and none does work that another left
    /// behind.
    ///
    /// ```
    /// use pager::{Heap, Pager};
    ///
    /// static HEAP: Heap = Heap::new(Pager::new().with_parking(0));
    /// ```
    #[must_use]
    pub const fn with_parking(mut self, blocks: usize) -> Self {
        // `RefCell::get_mut` is not `const`.
        let mut arena = mem::replace(&mut self.arena, RefCell::new(Arena::new(0))).into_inner();
        arena.set_parking(blocks);
        self.arena = RefCell::new(arena);
        self
    }

    /// Changes [the limit on parked blocks](Self::with_parking), and merges those that wait now.
    pub fn set_parking(&mut self, blocks: usize) {
        self.calls().limit_parking(blocks);
    }

    /// From now on, banks come and go by [exposed](crate::repr::exposed) pointers.
    #[inline(always)]
    pub(crate) const fn into_shared(mut self) -> Self {
        self.is_shared = true;
        self
    }

    #[inline(always)]
    pub(crate) fn arena(&mut self) -> &mut Arena<PAGE> {
        self.arena.get_mut()
    }

    #[inline(always)]
    fn calls(&mut self) -> &impl Calls<'a, PAGE> {
        &*UnsafeCell::from_mut(self)
    }

    /// The source.
    pub const fn source(&self) -> &S {
        &self.source
    }

    /// The heap's totals.
    ///
    /// # Time complexity
    ///
    /// Merges the parked blocks, then reads each bank's header and each run of the highest class.
    pub fn stats(&self) -> Stats {
        let mut walk = Walk::default();
        finish(|| self.stats_step(&mut walk))
    }

    fn stats_step(&self, walk: &mut Walk) -> Poll<Stats> {
        self.arena.borrow_mut().stats(walk, self.failures)
    }

    /// The live blocks, by rising address.
    ///
    /// # Time complexity
    ///
    /// Merges the parked blocks and reads every map. Each step also reads each bank's header.
    pub fn blocks(&self) -> Blocks<'_> {
        Blocks::new(self)
    }

    /// A picture of the page map, for printing.
    ///
    /// ```
    /// # use core::{alloc::Layout, mem::MaybeUninit};
    /// let mut buffer = [MaybeUninit::uninit(); 256];
    /// let mut heap = pager::Pager::<16>::fixed(&mut buffer)?;
    /// heap.alloc(Layout::new::<[u8; 64]>())?;
    /// heap.alloc(Layout::new::<u8>())?;
    /// assert!(heap.page_map().to_string().contains(" [==]]...."));
    /// # Ok::<(), pager::Error>(())
    /// ```
    pub fn page_map(&self) -> PageMap<'_> {
        PageMap(self)
    }

    /// Checks the maps, the free lists, the parked blocks and the counters against each other,
    /// and changes nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] if they disagree, which takes a stray write or a wrong `free`. A damaged
    /// heap must not be used further. Links in free pages are checked before they are followed; the
    /// link from one bank's header to the next is trusted while banks remain to be seen.
    ///
    /// # Time complexity
    ///
    /// Linear in the number of pages.
    pub fn validate(&self) -> Result<(), Error> {
        self.arena.borrow().validate().map_err(Error::Damaged)
    }
}

impl<const PAGE: usize, S: Source> Survey for Pager<'_, PAGE, S> {
    fn survey(&self, step: &mut dyn FnMut(&mut dyn Reading) -> Poll<()>) {
        finish(|| step(&mut *self.arena.borrow_mut()));
    }
}

/// Repeats a step until it is ready, where no other call can come between two.
fn finish<T>(mut step: impl FnMut() -> Poll<T>) -> T {
    loop {
        if let Poll::Ready(result) = step() {
            return result;
        }
    }
}

impl<const PAGE: usize, S: Source + Default> Default for Pager<'_, PAGE, S> {
    fn default() -> Self {
        Self::with_source(S::default())
    }
}

impl<const PAGE: usize, S: Source> fmt::Debug for Pager<'_, PAGE, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pager").field(&self.stats()).finish()
    }
}

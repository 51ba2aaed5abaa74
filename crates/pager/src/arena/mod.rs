//! The algorithm: where a block goes, and what happens to its pages afterwards. It knows nothing
//! of sources or locks.
//!
//! Each method is one *step*, of a few hundred instructions at most. Work that takes longer
//! returns [`Poll::Pending`](core::task::Poll), and is called again until it is ready. Other calls
//! may come between two steps, but the caller [pauses](Arena::add_pauses) parking for that time.
//! So an arena that has settled stays so, and no other call can keep the work from ending. Only
//! `validate` and the methods on banks do more at once.
//!
//! Between steps:
//!
//! 1. Each page belongs to exactly one live block, parked block or free run. The map shows the
//!    first two as blocks, but not the start of a hidden one.
//! 2. Free runs are maximal: no two touch.
//! 3. Each free run is on the list of its class, but for the *open* run: the one last cut or
//!    merged. It is kept aside, with nothing written in it, because the next call often wants it.
//! 4. If the open run is empty, it lies at null or where a block ends and no free run starts, so
//!    it is never mistaken for one. Every merge replaces it.
//! 5. Each pointer that is stored or handed out may reach the whole of its bank.
//!
//! Sizes are in bytes. Those of blocks and runs are multiples of `PAGE`.

mod alloc;
mod banks;
mod checked;
mod free;
mod inspect;
mod parking;
mod resize;
mod search;
mod validate;

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::repr::bank::{Bank, View};
use crate::repr::lists::FreeLists;
use crate::repr::parked::{Link, Parked};
use crate::repr::run::{Run, SHORTEST};

pub(crate) use inspect::{Reading, Row};
pub(crate) use resize::FEW_PARKED;
pub(crate) use search::Walk;

#[repr(C)] // The small fields come first, where short instructions reach them.
pub(crate) struct Arena<const PAGE: usize> {
    /// The newest bank, which is the largest if the heap has grown.
    newest: Option<Bank<PAGE>>,
    open: Run<PAGE>,
    /// The most pages that live blocks have had, and how many fewer they have now.
    peak_pages: usize,
    below_peak: usize,
    /// The bytes of live and parked blocks, and of all pages.
    taken: usize,
    capacity: usize,
    /// The bytes that the heap expects to get from its source, should it need them.
    prospect: usize,
    /// Requests merge first once more than `roomy` bytes are taken. Nothing is parked once more
    /// than `tight` have been live.
    roomy: usize,
    tight: usize,
    /// Whether parking has been paused for want of room.
    is_tight: bool,
    lists: FreeLists<PAGE>,
    parked: Parked,
}

// SAFETY: the pointers lead only to banks, which are the arena's alone and tied to no thread.
unsafe impl<const PAGE: usize> Send for Arena<PAGE> {}

impl<const PAGE: usize> Arena<PAGE> {
    pub(crate) const fn new(parking: usize) -> Self {
        const {
            assert!(
                PAGE.is_power_of_two() && PAGE >= SHORTEST && PAGE <= 1 << (usize::BITS - 8),
                "PAGE must be a power of two, from two pointers to 1/256 of the address space"
            );
        }
        Self {
            below_peak: 0,
            prospect: 0,
            roomy: 0,
            tight: 0,
            is_tight: false,
            peak_pages: 0,
            taken: 0,
            capacity: 0,
            open: Run::EMPTY,
            newest: None,
            parked: Parked::new(parking),
            lists: FreeLists::new(),
        }
    }

    /// The size of the block that serves a request for `1..=isize::MAX` bytes.
    #[inline(always)]
    pub(crate) const fn block_size(size: usize) -> usize {
        Self::stack_for(size) * PAGE
    }

    /// The size of a new block for `layout`, which may have no bytes.
    #[inline(always)]
    pub(crate) fn size_for(layout: Layout) -> usize {
        Self::block_size(layout.size().max(1))
    }

    /// The pages that hold `size` bytes. Stack 0 is always empty.
    #[inline(always)]
    #[expect(
        clippy::manual_div_ceil,
        reason = "the sum cannot overflow, and is quicker"
    )]
    const fn stack_for(size: usize) -> usize {
        (size + (PAGE - 1)) / PAGE
    }

    /// The bytes of live blocks.
    #[inline(always)]
    const fn used(&self) -> usize {
        (self.peak_pages - self.below_peak) * PAGE
    }

    /// The arena's pointer to `address`, if that is in a bank.
    #[inline(always)]
    pub(crate) fn pointer_to(&self, address: usize) -> Option<NonNull<u8>> {
        // SAFETY: no bank holds address 0.
        Some(unsafe { NonNull::new_unchecked(self.find_bank(address)?.view().pointer(address)) })
    }

    /// The free run that ends at `end`, or an empty run there.
    ///
    /// # Safety
    ///
    /// A block starts at `end`, or `bank` ends there.
    #[inline(always)]
    unsafe fn run_up_to(&self, bank: View<PAGE>, end: *mut u8) -> Run<PAGE> {
        // SAFETY: before a block comes an end, the open run or a listed run.
        unsafe {
            if bank.map.boundary(bank.edge_at(end.addr())).ends() {
                Run::new(end, 0)
            } else if self.open.end() == end {
                Run::new(end.wrapping_sub(self.open.size), self.open.size)
            } else {
                Run::ending_at(end)
            }
        }
    }

    /// The free run that starts at `start`, or an empty run there.
    ///
    /// # Safety
    ///
    /// A block ends at `start`, or `bank` starts there.
    #[inline(always)]
    unsafe fn run_from(&self, bank: View<PAGE>, start: *mut u8) -> Run<PAGE> {
        // SAFETY: after a block comes a start, the open run, a hidden block or a listed run.
        unsafe {
            if bank.map.boundary(bank.edge_at(start.addr())).starts() {
                Run::new(start, 0)
            } else if self.open.start == start {
                self.open
            } else if Link::at(start).is_hidden() {
                Run::new(start, 0)
            } else {
                Run::starting_at(start)
            }
        }
    }

    /// Makes `run` the open run.
    ///
    /// # Safety
    ///
    /// `run` is listed.
    #[inline(always)]
    unsafe fn open_up(&mut self, run: Run<PAGE>) {
        // SAFETY: the run is listed, and then is not.
        unsafe {
            self.lists.remove(run);
            self.replace_open(run);
        }
    }

    /// Opens `run`, and lists the run that was open.
    ///
    /// # Safety
    ///
    /// `run` is free, and is neither listed nor open.
    #[inline(always)]
    unsafe fn replace_open(&mut self, run: Run<PAGE>) {
        let closed = core::mem::replace(&mut self.open, run);
        if closed.size != 0 {
            // SAFETY: the open run is free and not listed.
            unsafe { self.lists.insert(closed) };
        }
    }
}

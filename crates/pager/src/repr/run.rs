//! A run of pages, and the records that a listed free run keeps in its own bytes.
//!
//! ```text
//! two words long:   | next | prev |
//! longer:           | size + 1 | next | prev | ... | size + 1 |
//! ```
//!
//! Sizes and links are even, so the word at either end of a run tells its size: an odd word is
//! a tag, and an even one is a link of the shortest possible run. Where a page is longer than two
//! words, every run has tags, and they leave out the 1.

use core::hint::select_unpredictable;
use core::ptr;

use super::WORD;

/// The links of a list of free runs.
#[repr(C)]
pub(crate) struct Node {
    pub(crate) next: *mut Node,
    /// The node before, or in the head of a list its [`Node::mark`].
    pub(crate) prev: *mut Node,
}

impl Node {
    const HEAD: usize = 0b10;

    /// What the head of the list `class` has for `prev`. It is even, and no node's address.
    #[inline(always)]
    pub(crate) fn mark(class: usize) -> *mut Self {
        ptr::without_provenance_mut(class << 2 | Self::HEAD)
    }

    /// The class of the list that this node is the head of.
    #[inline(always)]
    pub(crate) fn heads(&self) -> Option<usize> {
        (self.prev.addr() & Self::HEAD != 0).then_some(self.prev.addr() >> 2)
    }
}

/// The size of a run that has room for its node but not for tags.
pub(crate) const SHORTEST: usize = size_of::<Node>();

/// Consecutive pages of one bank.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Run<const PAGE: usize> {
    pub(crate) start: *mut u8,
    /// In bytes; a multiple of the page size.
    pub(crate) size: usize,
}

impl<const PAGE: usize> Run<PAGE> {
    /// Whether a run can be too short for tags. If not, a tag is a plain size.
    const MAY_LACK_TAGS: bool = PAGE == SHORTEST;

    pub(crate) const EMPTY: Self = Self::new(ptr::null_mut(), 0);

    #[inline(always)]
    pub(crate) const fn new(start: *mut u8, size: usize) -> Self {
        Self { start, size }
    }

    #[inline(always)]
    pub(crate) fn end(self) -> *mut u8 {
        self.start.wrapping_add(self.size)
    }

    /// The first `size` bytes, and the rest.
    #[inline(always)]
    pub(crate) fn split_at(self, size: usize) -> (Self, Self) {
        let rest = Self::new(self.start.wrapping_add(size), self.size - size);
        (Self::new(self.start, size), rest)
    }

    /// The bytes from the start to the first address that is a multiple of `align`.
    #[inline(always)]
    pub(crate) fn gap(self, align: usize) -> usize {
        self.start.addr().wrapping_neg() & (align - 1)
    }

    /// Whether a block fits. Neither number exceeds half the address space, so the sum is exact.
    #[inline(always)]
    pub(crate) fn fits(self, size: usize, align: usize) -> bool {
        self.gap(align) + size <= self.size
    }

    #[inline(always)]
    pub(crate) fn node(self) -> *mut Node {
        let offset = usize::from(!Self::MAY_LACK_TAGS || self.size != SHORTEST) * WORD;
        self.start.wrapping_add(offset).cast()
    }

    /// Writes both tags. In the shortest run, the node must then be written over them.
    ///
    /// # Safety
    ///
    /// The run is free and not empty.
    #[inline(always)]
    pub(crate) unsafe fn write_tags(self) {
        let tag = ptr::without_provenance_mut::<u8>(self.size + usize::from(Self::MAY_LACK_TAGS));
        // SAFETY: free pages are the heap's, and are aligned to and longer than a word.
        unsafe {
            self.start.cast::<*mut u8>().write(tag);
            self.end().cast::<*mut u8>().sub(1).write(tag);
        }
    }

    /// # Safety
    ///
    /// A listed run starts at `start`.
    #[inline(always)]
    pub(crate) unsafe fn starting_at(start: *mut u8) -> Self {
        // SAFETY: the first word of a listed run is a tag or a link.
        Self::new(
            start,
            Self::size_from(unsafe { start.cast::<*mut u8>().read() }),
        )
    }

    /// # Safety
    ///
    /// A listed run ends at `end`.
    #[inline(always)]
    pub(crate) unsafe fn ending_at(end: *mut u8) -> Self {
        // SAFETY: the last word of a listed run is a tag or a link.
        let size = Self::size_from(unsafe { end.cast::<*mut u8>().sub(1).read() });
        Self::new(end.wrapping_sub(size), size)
    }

    /// Where the run that holds `node` starts.
    #[inline(always)]
    pub(crate) fn start_of(node: *mut Node) -> *mut u8 {
        match Self::MAY_LACK_TAGS {
            true => node.map_addr(|address| address & !WORD).cast(),
            false => node.wrapping_byte_sub(WORD).cast(),
        }
    }

    /// # Safety
    ///
    /// `node` is on a list.
    #[inline(always)]
    pub(crate) unsafe fn of(node: *mut Node) -> Self {
        // SAFETY: the node's run is listed.
        unsafe { Self::starting_at(Self::start_of(node)) }
    }

    #[inline(always)]
    fn size_from(word: *mut u8) -> usize {
        if !Self::MAY_LACK_TAGS {
            return word.addr();
        }
        select_unpredictable(word.addr() & 1 == 1, word.addr() & !1, SHORTEST)
    }
}

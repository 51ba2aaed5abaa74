//! Parked blocks: freed, but not yet merged, so that the next request of their size is a pop.
//!
//! There is one stack per length in pages, linked through each block's first word. A *plain* block
//! is still a block in the map, so parking it touches no map at all. A *hidden* one has lost its
//! start there, so that a checked free can refuse it at once. In each stack the plain blocks lie
//! above the hidden ones.
//!
//! No byte of a live block is ever read, so no content can pass for a mark.

use core::ptr::{self, NonNull};

/// Blocks of up to this many pages are parked.
pub(crate) const LONGEST: usize = if usize::BITS >= 64 { 128 } else { 96 };
const STACKS: usize = LONGEST + 1;

/// Leads to the rest of a stack. The first word of a hidden block has the `HIDDEN` bit even at the
/// bottom, and the first word of a free run never has.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Link(*mut u8);

impl Link {
    const HIDDEN: usize = 0b10;

    #[inline(always)]
    pub(crate) fn block(self) -> Option<NonNull<u8>> {
        NonNull::new(self.0.map_addr(|address| address & !Self::HIDDEN))
    }

    #[inline(always)]
    pub(crate) fn is_hidden(self) -> bool {
        self.0.addr() & Self::HIDDEN != 0
    }

    #[inline(always)]
    pub(crate) fn is_plain(self) -> bool {
        !self.is_hidden() && !self.0.is_null()
    }

    #[inline(always)]
    fn hidden(self) -> Self {
        Self(self.0.map_addr(|address| address | Self::HIDDEN))
    }

    /// # Safety
    ///
    /// A parked block or a listed run starts at `start`.
    #[inline(always)]
    pub(crate) unsafe fn at(start: *mut u8) -> Self {
        // SAFETY: the first word of either is the heap's, and holds a pointer.
        unsafe { start.cast::<Self>().read() }
    }
}

/// Stack `n` holds blocks of `n` pages.
#[repr(C)]
pub(crate) struct Parked {
    len: usize,
    /// The `limit`, or 0 while there are `pauses`.
    most: usize,
    limit: usize,
    pauses: usize,
    /// The stack from which `pop_next` takes.
    cursor: usize,
    tops: [Link; STACKS],
}

impl Parked {
    pub(crate) const fn new(limit: usize) -> Self {
        Self {
            len: 0,
            most: limit,
            limit,
            pauses: 0,
            cursor: 0,
            tops: [Link(ptr::null_mut()); STACKS],
        }
    }

    #[inline(always)]
    pub(crate) const fn len(&self) -> usize {
        self.len
    }

    pub(crate) const fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.add_pauses(0);
    }

    /// Begins a pause, or with -1 ends one. All blocks are refused until every pause has ended.
    #[inline(never)]
    pub(crate) const fn add_pauses(&mut self, change: isize) {
        self.pauses = self.pauses.wrapping_add_signed(change);
        self.most = if self.pauses == 0 { self.limit } else { 0 };
    }

    /// The top of `stack`, which is empty if there is no such stack.
    #[inline(always)]
    pub(crate) fn top(&self, stack: usize) -> Link {
        self.tops
            .get(stack)
            .map_or(Link(ptr::null_mut()), |top| *top)
    }

    #[inline(always)]
    pub(crate) fn is_on(&self) -> bool {
        self.most != 0
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.len >= self.most
    }

    #[inline(always)]
    pub(crate) fn has_room(&self, stack: usize) -> bool {
        !self.is_full() && stack < STACKS
    }

    /// Parks `block`, unless there is no such stack or no room, or it is to be `hidden` and the
    /// stack has a plain block.
    ///
    /// # Safety
    ///
    /// If it is parked, `block` has `stack` pages, and nothing else touches it until it leaves.
    #[inline(always)]
    pub(crate) unsafe fn push(&mut self, stack: usize, block: NonNull<u8>, hidden: bool) -> bool {
        if !self.has_room(stack) {
            return false;
        }
        let (top, mut rest) = (Link(block.as_ptr()), self.tops[stack]);
        if hidden && !rest.is_hidden() {
            core::hint::cold_path();
            if rest.is_plain() {
                return false;
            }
            rest = rest.hidden();
        }
        self.len += 1;
        self.tops[stack] = if hidden { top.hidden() } else { top };
        // SAFETY: the block is ours, and a page is aligned to and longer than a word.
        unsafe { block.cast().write(rest) };
        true
    }

    /// Takes the top block of `stack`, if it is plain and its address is a multiple of `align`.
    #[inline(always)]
    pub(crate) fn pop_plain(&mut self, stack: usize, align: usize) -> Option<NonNull<u8>> {
        let top = self.tops.get_mut(stack)?;
        let block = NonNull::new(top.0)?;
        if block.addr().get() & ((align - 1) | Link::HIDDEN) != 0 {
            return None;
        }
        // SAFETY: the block is parked.
        *top = unsafe { Link::at(block.as_ptr()) };
        self.len -= 1;
        Some(block)
    }

    /// Takes the top block of `stack`, plain or hidden, if its address is a multiple of `align`.
    #[inline(always)]
    pub(crate) fn pop(&mut self, stack: usize, align: usize) -> Option<NonNull<u8>> {
        let top = self.tops.get_mut(stack)?;
        let block = top.block()?;
        if block.addr().get() & (align - 1) != 0 {
            return None;
        }
        // SAFETY: the block is parked.
        *top = unsafe { Link::at(block.as_ptr()) };
        self.len -= 1;
        Some(block)
    }

    /// Takes a block from the stack at the cursor, which moves past up to `looks` empty ones.
    #[inline(always)]
    pub(crate) fn pop_next(&mut self, looks: usize) -> Option<(NonNull<u8>, usize)> {
        let mut stack = self.cursor;
        let end = STACKS.min(stack + looks);
        while stack < end {
            if let Some(block) = self.pop(stack, 1) {
                self.cursor = stack;
                return Some((block, stack));
            }
            stack += 1;
        }
        self.cursor = if end == STACKS { 0 } else { end };
        None
    }

    /// Takes the block at `address` out of `stack`, however deep it lies.
    #[inline(always)]
    pub(crate) fn remove(&mut self, stack: usize, address: usize) -> Option<NonNull<u8>> {
        let mut link = self.tops.get_mut(stack)?;
        loop {
            let block = link.block()?;
            // SAFETY: the block is parked, so its first word is a link that nothing else reaches.
            let next = unsafe { block.cast::<Link>().as_mut() };
            if block.addr().get() == address {
                *link = *next;
                self.len -= 1;
                return Some(block);
            }
            link = next;
        }
    }

    /// The plain blocks of `stack`, from the top.
    pub(crate) fn plain(&self, stack: usize) -> impl Iterator<Item = NonNull<u8>> {
        let plain = |link: Link| link.block().filter(|_| link.is_plain());
        // SAFETY: the stacks are borrowed, so each block that is reached is parked.
        core::iter::successors(plain(self.top(stack)), move |block| unsafe {
            plain(Link::at(block.as_ptr()))
        })
    }

    /// Calls the plain blocks of `stack` hidden. The map must show the same.
    pub(crate) fn hide(&mut self, stack: usize) {
        let mut link = &mut self.tops[stack];
        while !link.is_hidden() {
            *link = link.hidden();
            let Some(block) = link.block() else { return };
            // SAFETY: the block is parked, so its first word is a link that nothing else reaches.
            link = unsafe { block.cast::<Link>().as_mut() };
        }
    }
}

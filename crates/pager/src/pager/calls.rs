//! Each call on a heap, as a series of steps. A shared heap takes its lock for one step at a time,
//! and copies bytes between steps; a [`Pager`] makes the same steps with no lock.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::hint::cold_path;
use core::ptr::NonNull;
use core::task::{Poll, ready};

use super::Pager;
use crate::arena::{Arena, FEW_PARKED, Walk};
use crate::repr::copy::copy_pages;
use crate::repr::exposed;
use crate::repr::run::Run;
use crate::source::Source;
use crate::{Error, Stats};

/// The most steps of merging that a request makes while there is still room for it. With 32, a
/// board's heap needs more RAM; with 64, a host's is slower.
const RELIEF_STEPS: usize = if usize::BITS >= 64 { 32 } else { 64 };

/// Exclusive access to a `Pager` for a moment, and the calls that are made of such moments. The
/// contracts of the unsafe ones are those of `Pager`'s methods.
pub(crate) trait Calls<'a, const PAGE: usize> {
    type Source: Source;

    /// Whether the heap can be the global allocator, and so reaches its pages by [`exposed`]
    /// pointers.
    const EXPOSED: bool;

    /// Runs one step, unless the caller is inside another.
    fn step<T>(&self, f: impl FnOnce(&mut Pager<'a, PAGE, Self::Source>) -> T) -> Option<T>;

    /// Repeats a step until it is ready, with parking paused from each step to the next. A lock that
    /// panics between two leaves it paused, which costs only speed.
    #[inline(always)]
    fn steps<T>(
        &self,
        mut f: impl FnMut(&mut Pager<'a, PAGE, Self::Source>) -> Poll<T>,
    ) -> Option<T> {
        let mut is_paused = false;
        loop {
            let poll = self.step(
                #[inline(always)]
                |pager| {
                    // A step holds no pause, so one that unwinds leaves none behind.
                    if is_paused {
                        pager.arena().add_pauses(-1);
                    }
                    let poll = f(pager);
                    if poll.is_pending() {
                        pager.arena().add_pauses(1);
                    }
                    poll
                },
            );
            match poll? {
                Poll::Ready(result) => return Some(result),
                Poll::Pending => is_paused = true,
            }
        }
    }

    /// A pointer to the caller's block that may reach its whole bank. A live block has one.
    #[inline(always)]
    fn reach(arena: &Arena<PAGE>, block: NonNull<u8>) -> Option<NonNull<u8>> {
        if Self::EXPOSED {
            return Some(exposed(block));
        }
        arena.pointer_to(block.addr().get())
    }

    /// `reach`, from outside a step.
    #[inline(always)]
    fn whole(&self, block: NonNull<u8>) -> Option<NonNull<u8>> {
        if Self::EXPOSED {
            return Some(exposed(block));
        }
        self.step(|pager| Self::reach(pager.arena(), block))?
    }

    /// Allocates: at once if it can, and otherwise with growing effort. The size is not 0.
    #[inline(always)]
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        let block = self.step(
            #[inline(always)]
            |pager| pager.arena().alloc(layout),
        );
        block?.or_else(|| self.take_slowly(layout))
    }

    #[cold]
    #[inline(never)]
    fn take_slowly(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.take_after_merging(layout)
            .or_else(|| self.take_if_at_all(layout))
    }

    /// Merges some parked blocks if there are too many, and allocates without a search.
    #[inline(never)]
    fn take_after_merging(&self, layout: Layout) -> Option<NonNull<u8>> {
        let size = Arena::<PAGE>::block_size(layout.size());
        for _ in 0..RELIEF_STEPS {
            if !self.step(|pager| pager.arena().relieve(size / PAGE))? {
                break;
            }
        }
        self.step(|pager| {
            pager.arena().review_parking();
            pager.arena().carve(size, layout.align())
        })?
    }

    /// Allocates if any free space fits, or else from the source.
    #[cold]
    #[inline(never)]
    fn take_if_at_all(&self, layout: Layout) -> Option<NonNull<u8>> {
        let mut walk = Walk::default();
        self.steps(|pager| {
            let found = ready!(pager.arena().search(layout, &mut walk));
            Poll::Ready(found.or_else(|| pager.alloc_from_source(layout)))
        })?
    }

    /// Frees a block. `size` is not 0.
    #[inline(always)]
    unsafe fn give_back(&self, block: NonNull<u8>, size: usize) {
        self.step(
            #[inline(always)]
            |pager| {
                let arena = pager.arena();
                // SAFETY: the caller gives up a live block of this size.
                unsafe { arena.free(Self::reach(arena, block).unwrap_unchecked(), size) }
            },
        );
    }

    /// `realloc` to a layout whose alignment may differ. Neither size is 0.
    unsafe fn relayout(&self, block: NonNull<u8>, old: usize, new: Layout) -> Option<NonNull<u8>> {
        let is_aligned = block.addr().get() & (new.align() - 1) == 0;
        let block = self.whole(block)?;
        let pages = Run::new(block.as_ptr(), Arena::<PAGE>::block_size(old));
        // SAFETY: the block is live and has these pages. Two live blocks are disjoint.
        unsafe {
            if is_aligned && self.stretch(pages, new.size())? {
                return Some(block);
            }
            let stack = Arena::<PAGE>::block_size(new.size()) / PAGE;
            match self.step(|pager| pager.arena().alloc_slowly(stack, new.align()))? {
                Some(moved) => Some(self.move_out(block, old.min(new.size()), old, moved)),
                None => self.relayout_slowly(pages, old, new),
            }
        }
    }

    /// `relayout`, if no room is at hand.
    #[cold]
    #[inline(never)]
    unsafe fn relayout_slowly(
        &self,
        pages: Run<PAGE>,
        old: usize,
        new: Layout,
    ) -> Option<NonNull<u8>> {
        let kept = old.min(new.size());
        // SAFETY: the block is live and has these pages. A wide block is ours and holds the old one.
        unsafe {
            let block = NonNull::new_unchecked(pages.start);
            let moved = match self.take_after_merging(new) {
                Some(moved) => moved,
                None => {
                    let wide = self.steps(|pager| {
                        ready!(pager.arena().settle());
                        Poll::Ready(pager.widen_or_extend(pages, new))
                    })?;
                    if let Some(wide) = wide {
                        let start = NonNull::new_unchecked(wide.start);
                        if start != block {
                            copy_pages::<PAGE>(block, start, kept);
                        }
                        let size = Arena::<PAGE>::block_size(new.size());
                        self.step(|pager| pager.arena().stretch(wide, size).is_ready());
                        return Some(start);
                    }
                    self.take_if_at_all(new)?
                }
            };
            Some(self.move_out(block, kept, old, moved))
        }
    }

    /// Copies the first `kept` bytes of a `block` of `size` bytes `to` a new one, and frees it.
    #[inline(never)]
    unsafe fn move_out(
        &self,
        block: NonNull<u8>,
        kept: usize,
        size: usize,
        to: NonNull<u8>,
    ) -> NonNull<u8> {
        // SAFETY: both blocks are live, and so disjoint, and have that many bytes.
        unsafe {
            copy_pages::<PAGE>(block, to, kept);
            self.give_back(block, size);
        }
        to
    }

    /// Whether the live `block` could be given `size` bytes, which is not 0, where it stands.
    #[inline(always)]
    unsafe fn stretch(&self, block: Run<PAGE>, size: usize) -> Option<bool> {
        let size = Arena::<PAGE>::block_size(size);
        if size == block.size {
            return Some(true);
        }
        for _ in 0..FEW_PARKED + 1 {
            // SAFETY: the block is live.
            let poll = self.step(|pager| unsafe { pager.arena().stretch(block, size) })?;
            if let Poll::Ready(done) = poll {
                return Some(done);
            }
        }
        Some(false)
    }

    unsafe fn resize_in_place(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: usize,
    ) -> Result<NonNull<u8>, Error> {
        Layout::from_size_align(new, old.align()).or(Err(Error::TooLarge))?;
        let block = self.whole(block).ok_or(Error::Reentered)?;
        let pages = Run::new(block.as_ptr(), Arena::<PAGE>::size_for(old));
        let size = Arena::<PAGE>::block_size(new.max(1));
        // SAFETY: the block is live and has these pages.
        let done = unsafe {
            match self.stretch(pages, size) {
                Some(false) => self.steps(|pager| {
                    ready!(pager.arena().settle());
                    pager.arena().stretch(pages, size)
                }),
                done => done,
            }
        };
        let done = done.ok_or(Error::Reentered)?;
        done.then_some(block).ok_or(Error::OutOfMemory)
    }

    /// `take`, for a caller that frees by address and may ask for any size.
    #[inline(always)]
    fn take_by_address(&self, size: usize, align: usize) -> Option<NonNull<u8>> {
        if align <= PAGE
            && let Some(block) = self.step(
                #[inline(always)]
                |pager| pager.arena().unpark_hidden(size),
            )?
        {
            return Some(block);
        }
        self.take_rarely(Layout::from_size_align(size.max(1), align).ok()?)
    }

    /// `take`, kept out of its caller.
    #[inline(never)]
    fn take_rarely(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.take(layout)
    }

    fn is_mapped(&self, block: NonNull<u8>) -> bool {
        self.step(|pager| pager.arena().mapped(block.addr().get()).is_some()) == Some(true)
    }

    fn size_at(&self, block: NonNull<u8>) -> Result<usize, Error> {
        let size = self.steps(|pager| pager.arena().check_live(block.addr().get()));
        size.ok_or(Error::Reentered)?.ok_or(Error::NotAllocated)
    }

    #[inline(always)]
    unsafe fn give_back_checked(&self, block: NonNull<u8>) -> Result<(), Error> {
        let parked = self.step(
            #[inline(always)]
            |pager| {
                let arena = pager.arena();
                // SAFETY: the caller gives up the block, if it is one.
                Self::reach(arena, block).is_some_and(
                    #[inline(always)]
                    |block| unsafe { arena.park_hidden(block) },
                )
            },
        );
        match parked {
            Some(true) => Ok(()),
            _ => {
                cold_path();
                // SAFETY: as above.
                unsafe { self.give_back_checked_slowly(block) }
            }
        }
    }

    #[inline(never)]
    unsafe fn give_back_checked_slowly(&self, block: NonNull<u8>) -> Result<(), Error> {
        let freed = self.steps(|pager| {
            let arena = pager.arena();
            let size = ready!(arena.check_live(block.addr().get()));
            let found = Self::reach(arena, block).zip(size);
            // SAFETY: the block is live and has this size, and the caller gives it up.
            Poll::Ready(found.map(|(block, size)| unsafe { arena.free_found(block, size) }))
        });
        freed.ok_or(Error::Reentered)?.ok_or(Error::NotAllocated)
    }

    unsafe fn relayout_checked(
        &self,
        block: NonNull<u8>,
        new: Layout,
    ) -> Result<NonNull<u8>, Error> {
        let size = self.size_at(block)?;
        let new =
            Layout::from_size_align(new.size().max(1), new.align()).or(Err(Error::OutOfMemory))?;
        // SAFETY: the block is live, and has this size.
        unsafe { self.relayout(block, size, new) }.ok_or(Error::OutOfMemory)
    }

    fn totals(&self) -> Option<Stats> {
        let mut walk = Walk::default();
        self.steps(|pager| pager.stats_step(&mut walk))
    }

    fn limit_parking(&self, blocks: usize) -> Option<()> {
        self.steps(|pager| {
            pager.arena().set_parking(blocks);
            pager.arena().settle()
        })
    }

    fn release_empty_banks(&self) -> Option<usize> {
        // Other calls may keep adding banks and emptying them, so the count is fixed in advance.
        let banks = self.step(|pager| pager.arena().banks().count())?;
        let release =
            |_| self.steps(|pager| pager.arena().settle().map(|()| pager.release_bank()))?;
        Some((0..banks).map_while(release).sum())
    }
}

impl<'a, const PAGE: usize, S: Source> Calls<'a, PAGE> for UnsafeCell<Pager<'a, PAGE, S>> {
    type Source = S;
    const EXPOSED: bool = false;

    #[inline(always)]
    fn step<T>(&self, f: impl FnOnce(&mut Pager<'a, PAGE, S>) -> T) -> Option<T> {
        // SAFETY: the cell is made from a `&mut Pager` for one call, and no step holds another.
        Some(f(unsafe { &mut *self.get() }))
    }
}

//! Each call on a heap, as a series of steps. A shared heap takes its lock for one step at a time,
//! and copies bytes between steps; a [`Pager`] makes the same steps with no lock.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::hint::cold_path;
use core::ptr::NonNull;
use core::task::{Poll, ready};

use super::Pager;
use crate::arena::{Arena, Reach, Walk};
use crate::repr::exposed;
use crate::repr::run::Run;
use crate::source::Source;
use crate::{Error, Stats};

/// The most steps of merging that a request makes while there is still room for it.
const RELIEF_STEPS: usize = 32;

/// How far a request goes if no room is at hand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// It cuts a block even if too much is parked, or fails.
    Cut,
    /// If too much is parked, it merges some first.
    Merge,
    /// If that is not enough, it searches everywhere and then asks the source.
    Utmost,
}

/// Exclusive access to a `Pager` for a moment, and the calls that are made of such moments. The
/// contracts of the unsafe ones are those of `Pager`'s methods.
pub(crate) trait Calls<'a, const PAGE: usize> {
    type Source: Source;

    /// Whether the heap can be the global allocator, and so reaches its pages by [`exposed`]
    /// pointers.
    const EXPOSED: bool;

    /// Runs one step, unless the caller is inside another.
    fn step<T>(&self, f: impl FnOnce(&mut Pager<'a, PAGE, Self::Source>) -> T) -> Option<T>;

    /// Repeats a step until it is ready.
    #[inline(always)]
    fn steps<T>(
        &self,
        mut f: impl FnMut(&mut Pager<'a, PAGE, Self::Source>) -> Poll<T>,
    ) -> Option<T> {
        loop {
            if let Poll::Ready(result) = self.step(&mut f)? {
                return Some(result);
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

    /// Allocates: a parked block if there is one, and otherwise with growing effort.
    #[inline(always)]
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        match self.step(
            #[inline(always)]
            |pager| pager.arena().unpark(layout),
        )? {
            Some(block) => Some(block),
            None => self.take_slowly(layout, Effort::Utmost),
        }
    }

    #[inline(never)]
    fn take_slowly(&self, layout: Layout, effort: Effort) -> Option<NonNull<u8>> {
        let forced = effort == Effort::Cut;
        match self.step(
            #[inline(always)]
            |pager| pager.arena().alloc(layout, forced),
        )? {
            None if !forced => self.take_after_merging(layout, effort),
            block => block,
        }
    }

    #[inline(never)]
    fn take_after_merging(&self, layout: Layout, effort: Effort) -> Option<NonNull<u8>> {
        for _ in 0..RELIEF_STEPS {
            let merged = self.step(|pager| {
                let arena = pager.arena();
                arena
                    .parks_too_much(layout.size())
                    .then(|| arena.merge_parked())
            });
            if merged?.is_none() {
                break;
            }
        }
        match self.take_slowly(layout, Effort::Cut) {
            None if effort == Effort::Utmost => self.take_if_at_all(layout),
            block => block,
        }
    }

    /// Allocates if any free space fits, or else from the source.
    #[cold]
    #[inline(never)]
    fn take_if_at_all(&self, layout: Layout) -> Option<NonNull<u8>> {
        let mut walk = Walk::default();
        self.steps(|pager| {
            let found = ready!(pager.arena().search(layout, &mut walk));
            Poll::Ready(found.or_else(|| pager.alloc_from_source(layout, Self::EXPOSED)))
        })?
    }

    /// Frees a block. `size` is not 0.
    #[inline(always)]
    unsafe fn give_back(&self, block: NonNull<u8>, size: usize) {
        // SAFETY: the caller gives up a live block of this size.
        unsafe {
            let parked = self.step(
                #[inline(always)]
                |pager| {
                    let arena = pager.arena();
                    arena.park(Self::reach(arena, block).unwrap_unchecked(), size)
                },
            );
            if parked == Some(false) {
                self.give_back_slowly(block, size);
            }
        }
    }

    #[inline(never)]
    unsafe fn give_back_slowly(&self, block: NonNull<u8>, size: usize) {
        let crowded = self.step(|pager| {
            let arena = pager.arena();
            // SAFETY: the caller gives up a live block of this size.
            unsafe { arena.free_unparked(Self::reach(arena, block).unwrap_unchecked(), size) }
        });
        if crowded == Some(true) {
            self.merge_parked();
        }
    }

    fn merge_parked(&self) {
        self.step(|pager| pager.arena().merge_parked());
    }

    /// `realloc` to a layout whose alignment may differ. Neither size is 0.
    #[inline]
    unsafe fn relayout(&self, block: NonNull<u8>, old: usize, new: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the block is live and has `old` bytes. Two live blocks are disjoint.
        unsafe {
            let end = |size| {
                block
                    .addr()
                    .get()
                    .wrapping_add(Arena::<PAGE>::block_size(size))
            };
            let (mut wall, wanted) = (end(old), end(new.size()));
            let may_stay = new.size() <= Arena::<PAGE>::block_size(old)
                || self.steps(
                    #[inline(always)]
                    |pager| pager.arena().clear_the_way(&mut wall, wanted),
                )?;
            if may_stay && let Some(resized) = self.resize(block, old, new, Reach::Nearby) {
                return Some(resized);
            }
            let moved = match self.take_slowly(new, Effort::Merge) {
                Some(moved) => moved,
                None => match self.resize(block, old, new, Reach::Around) {
                    Some(slid) => return Some(slid),
                    None => self.take_if_at_all(new)?,
                },
            };
            moved.copy_from_nonoverlapping(block, old.min(new.size()));
            self.give_back(block, old);
            Some(moved)
        }
    }

    /// Reallocates within the block's own pages and the free ones within `reach`. Neither size is 0.
    #[inline(never)]
    unsafe fn resize(
        &self,
        block: NonNull<u8>,
        old: usize,
        new: Layout,
        reach: Reach,
    ) -> Option<NonNull<u8>> {
        let wide = self.steps(
            #[inline(always)]
            |pager| {
                // SAFETY: the block is live and has this size.
                unsafe {
                    let start = Self::reach(pager.arena(), block).unwrap_unchecked();
                    let block = Run::new(start.as_ptr(), Arena::<PAGE>::block_size(old));
                    pager.resize_or_extend(block, new, reach, Self::EXPOSED)
                }
            },
        )??;
        let start = NonNull::new(wide.start)?;
        let distance = block.addr().get() - start.addr().get();
        if distance == 0 {
            return Some(start);
        }
        // SAFETY: the wide block is ours, holds the old one, and is no shorter than the new one.
        unsafe {
            move_down(start, distance, old.min(new.size()));
            self.resize(start, wide.size, new, Reach::Nearby)
        }
    }

    unsafe fn resize_in_place(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: usize,
    ) -> Result<NonNull<u8>, Error> {
        Layout::from_size_align(new, old.align()).or(Err(Error::TooLarge))?;
        let new = Layout::from_size_align(new.max(1), 1).or(Err(Error::TooLarge))?;
        self.step(|_| ()).ok_or(Error::Reentered)?;
        // SAFETY: the block is live and has this size.
        let resize = |reach| unsafe { self.resize(block, old.size().max(1), new, reach) };
        resize(Reach::Nearby)
            .or_else(|| resize(Reach::Above))
            .ok_or(Error::OutOfMemory)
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
        self.take_slowly(Layout::from_size_align(size, align).ok()?, Effort::Utmost)
    }

    fn is_mapped(&self, block: NonNull<u8>) -> bool {
        self.step(|pager| pager.arena().mapped(block.addr().get()).is_some()) == Some(true)
    }

    fn size_at(&self, block: NonNull<u8>) -> Result<usize, Error> {
        let mut paused = false;
        let size = self.steps(|pager| pager.arena().check_live(block.addr().get(), &mut paused));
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
        let mut paused = false;
        let crowded = self.steps(|pager| {
            let arena = pager.arena();
            let size = ready!(arena.check_live(block.addr().get(), &mut paused));
            let found = Self::reach(arena, block).zip(size);
            // SAFETY: the block is live and has this size, and the caller gives it up.
            Poll::Ready(found.map(|(block, size)| unsafe { arena.free_found(block, size) }))
        });
        let crowded = crowded.ok_or(Error::Reentered)?;
        if crowded.ok_or(Error::NotAllocated)? {
            self.merge_parked();
        }
        Ok(())
    }

    unsafe fn relayout_checked(
        &self,
        block: NonNull<u8>,
        new: Layout,
    ) -> Result<NonNull<u8>, Error> {
        let size = self.size_at(block)?;
        let new =
            Layout::from_size_align(new.size().max(1), new.align()).or(Err(Error::OutOfMemory))?;
        let whole = self
            .step(|pager| Self::reach(pager.arena(), block))
            .flatten();
        // SAFETY: the block is live, and `whole` reaches all `size` bytes of it.
        unsafe { self.relayout(whole.ok_or(Error::Reentered)?, size, new) }
            .ok_or(Error::OutOfMemory)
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
        let mut released = 0;
        while let Some(bytes) =
            self.steps(|pager| pager.arena().settle().map(|()| pager.release_bank()))?
        {
            released += bytes;
        }
        Some(released)
    }
}

/// Moves `len` bytes down by `distance`, to `to`. In firmware, `memmove` would take half as much
/// flash as the whole heap, so this copies pieces that do not overlap.
///
/// # Safety
///
/// The `distance + len` bytes at `to` are the caller's, and `distance` is not 0.
#[inline(always)]
unsafe fn move_down(mut to: NonNull<u8>, distance: usize, mut len: usize) {
    while len != 0 {
        let piece = len.min(distance);
        // SAFETY: both places are within those bytes, and at least `piece` apart.
        unsafe {
            to.copy_from_nonoverlapping(to.add(distance), piece);
            (to, len) = (to.add(piece), len - piece);
        }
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

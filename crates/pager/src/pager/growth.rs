//! What a [`Pager`] asks of its source when no free space fits, and what it gives back.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::Pager;
use crate::arena::Arena;
use crate::repr::bank::{Bank, Owner};
use crate::repr::run::Run;
use crate::source::{Demand, Source};

/// The smallest bank that a heap would like from its source.
const FIRST_BANK: usize = if usize::BITS >= 64 { 1 << 16 } else { 1 << 12 };

/// Each method needs a settled arena.
impl<const PAGE: usize, S: Source> Pager<'_, PAGE, S> {
    /// Serves a request that no free space fits, or counts it as failed.
    #[inline(always)]
    pub(super) fn alloc_from_source(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let block = if S::IS_FIXED {
            None
        } else {
            self.grow_and_alloc(layout)
        };
        self.failures += u64::from(block.is_none());
        block
    }

    #[inline]
    fn grow_and_alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let size = Arena::<PAGE>::size_for(layout);
        // A joining source is asked only for what the last bank lacks. If its buffer lies
        // elsewhere, that starts a new last bank, which lacks little or nothing.
        let held = self.acquired;
        for _ in 0..if S::JOINS { 2 } else { 0 } {
            let present = self.arena().room_at_the_top(None);
            if present == 0 {
                break;
            }
            self.grow(layout, present, held)?;
            if let Some(block) = self.arena().carve(size, layout.align()) {
                return Some(block);
            }
        }
        if self.grow(layout, 0, self.acquired).is_none() {
            let is_possible = Self::buffer_len_for(layout, 0)? <= self.limit;
            (S::GROWS && is_possible && self.release_banks()).then_some(())?;
            self.grow(layout, 0, self.acquired)?;
        }
        self.arena().carve(size, layout.align())
    }

    /// The bytes of a buffer in which `layout` fits, if it adjoins `present` free bytes.
    fn buffer_len_for(layout: Layout, present: usize) -> Option<usize> {
        let size = Arena::<PAGE>::size_for(layout) + layout.align().saturating_sub(PAGE);
        // A boundary cannot move back, so it must not move for a block that no bank can hold.
        Bank::<PAGE>::buffer_len_for(size)?;
        Bank::<PAGE>::buffer_len_for(size.saturating_sub(present))
    }

    /// [`Arena::widen`], and again after extending the bank if the block is its last and has no
    /// free run to move to.
    ///
    /// # Safety
    ///
    /// As for that method.
    #[inline(always)]
    pub(super) unsafe fn widen_or_extend(
        &mut self,
        block: Run<PAGE>,
        layout: Layout,
    ) -> Option<Run<PAGE>> {
        // SAFETY: the block is live, and stays so if this fails.
        let widen = |pager: &mut Self| unsafe { pager.arena().widen(block, layout) };
        let wide = widen(self);
        if S::JOINS && wide.is_none() {
            let present = self.arena().room_at_the_top(Some(block));
            let is_last = present != self.arena().room_at_the_top(None);
            let (size, align) = (Arena::<PAGE>::size_for(layout), layout.align());
            if is_last
                && !self.arena().best_run(size, align).fits(size, align)
                && self.grow(layout, present, self.acquired).is_some()
            {
                return widen(self);
            }
        }
        wide
    }

    /// Asks the source, once, for a buffer in which `layout` fits, if it adjoins `present` bytes.
    /// It would like more, in proportion to what it `held` before this request.
    #[inline]
    fn grow(&mut self, layout: Layout, present: usize, held: usize) -> Option<()> {
        let least = Self::buffer_len_for(layout, present)?;
        let allowance = self
            .limit
            .saturating_sub(self.acquired)
            .min(isize::MAX as usize);
        if least > allowance {
            return None;
        }
        let (step, owner) = match S::JOINS {
            true => (held / 8, Owner::JoiningSource),
            false => (held, Owner::Source),
        };
        let buffer = self.source.acquire(Demand {
            layout,
            least,
            preferred: step.max(FIRST_BANK).clamp(least, allowance),
        })?;
        // A boundary cannot move back, so what passes the limit is left unused.
        let len = if S::JOINS {
            buffer.len().min(allowance)
        } else {
            buffer.len()
        };
        // SAFETY: the source gives us the buffer, and gets it back only if the arena has not
        // taken it.
        unsafe {
            let bank = NonNull::slice_from_raw_parts(buffer.cast(), len);
            if !(least..=allowance).contains(&len) || self.adopt(bank, owner).is_err() {
                self.source.release(buffer);
                return None;
            }
        }
        self.set_acquired(self.acquired + len);
        Some(())
    }

    /// A heap counts on its source for twice the most that it has held, within its limit.
    fn set_acquired(&mut self, bytes: usize) {
        let before = self.acquired.saturating_add(self.arena().prospect());
        let expected = before.max(bytes.saturating_mul(2)).min(self.limit);
        self.acquired = bytes;
        self.arena().set_prospect(expected.saturating_sub(bytes));
    }

    /// Gives every empty bank back, and returns whether there was one.
    fn release_banks(&mut self) -> bool {
        core::iter::from_fn(|| self.release_bank()).count() != 0
    }

    /// Gives one empty bank back, and returns its bytes.
    pub(super) fn release_bank(&mut self) -> Option<usize> {
        let buffer = self.arena().remove_empty_bank()?;
        self.set_acquired(self.acquired - buffer.len());
        // SAFETY: the buffer came from the source, and the arena has forgotten it.
        unsafe { self.release(buffer) };
        Some(buffer.len())
    }
}

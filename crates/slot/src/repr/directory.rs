//! The directory: owns the tables and the leaves, and keeps the first in proportion to the second.
//!
//! It frees memory but never reads or drops a value. It is whole at every call to the allocator,
//! which may unwind.

use core::alloc::Layout;
use core::mem::{self, MaybeUninit};
use core::ops::Range;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::buffer::{Buffer, is_buffer};
use super::far_tree::Side;
use super::shape::{MIN_SLOTS, Shape, WORD_BITS};
use super::tables::{Place, Tables};
use crate::Error;

/// How many near slots each leaf pays for. A leaf beyond that reach is far.
const REACH_PER_LEAF: usize = 16;

/// Fewer near slots than this double. More grow by a quarter, which bounds their cost per value.
const DOUBLING_SLOTS: usize = 64;

pub(crate) struct Directory<A: Allocator> {
    /// The block and the leaves come from `alloc`. Others may change only the occupancy bits.
    pub(crate) tables: Tables,
    pub(crate) alloc: A,
}

impl<'a> Directory<Buffer<'a>> {
    /// Makes a directory of just these `leaves`, which never adds or frees one.
    pub(crate) fn fixed(
        shape: &'static Shape,
        leaves: usize,
        bytes: &'a mut [MaybeUninit<u8>],
    ) -> Result<Self, Error> {
        let mut alloc = Buffer::new(bytes);
        // SAFETY: the blocks are new, and the tables have an empty slot for each leaf.
        unsafe {
            let mut tables = Tables::new(shape, leaves, 0, |layout| alloc.take(layout))?;
            for number in 0..leaves {
                tables.put_leaf(number, alloc.take(shape.leaf)?);
            }
            Ok(Self { tables, alloc })
        }
    }
}

impl<A: Allocator> Directory<A> {
    pub(crate) const fn new(shape: &'static Shape, alloc: A) -> Self {
        let tables = Tables::empty(shape);
        Self { tables, alloc }
    }

    /// Refuses a leaf that the directory does not have and never can.
    #[inline(always)]
    fn check_growth(&self, number: usize) -> Result<(), Error> {
        if number >= self.tables.shape().max_leaves {
            Err(Error::TooLarge)
        } else if is_buffer::<A>() {
            Err(Error::OutOfMemory)
        } else {
            Ok(())
        }
    }

    /// Makes sure that leaf `number` is near and present.
    pub(crate) fn add_near_leaf(&mut self, number: usize) -> Result<(), Error> {
        while !self.tables.has_near_leaf(number) {
            self.check_growth(number)?;
            if number < self.tables.near() {
                // SAFETY: the number has an empty slot.
                return unsafe { self.add_leaf(number) };
            }
            self.extend_near(number + 1)?;
        }
        Ok(())
    }

    /// Gives each of `indices` a leaf. A failure gives back those that went beyond the old ones.
    pub(crate) fn add_leaves(&mut self, indices: Range<usize>) -> Result<(), Error> {
        let (len, bound) = (self.tables.leaf_len(), self.tables.index_bound());
        let mut numbers = indices.start / len..indices.end.div_ceil(len);
        if indices.is_empty() || is_buffer::<A>() && indices.end <= bound {
            return Ok(());
        }
        self.check_growth(numbers.end - 1)?;
        if numbers.end > self.tables.near() {
            self.extend_near(numbers.end)?;
        }
        let added = numbers.try_for_each(|number| self.add_near_leaf(number));
        added.inspect_err(|_| self.release_empty_leaves(bound))
    }

    /// The entry at `index`, after allocating its leaf if that is absent.
    pub(crate) fn find_or_grow(&mut self, index: usize) -> Result<Place, Error> {
        loop {
            match self.tables.find(index) {
                Some(place) => return Ok(place),
                None => self.add_leaf_anywhere(index / self.tables.leaf_len())?,
            }
        }
    }

    /// Brings the absent leaf `number` in, near or far.
    #[cold]
    fn add_leaf_anywhere(&mut self, number: usize) -> Result<(), Error> {
        self.check_growth(number)?;
        let (near, reach) = (self.tables.near(), self.reach());
        if number < near {
            return self.add_near_leaf(number);
        }
        if number == near || number < reach {
            // Far leaves that are about to be in reach come along.
            let coming = self.tables.nearest_far(2 * reach, Side::Lower);
            self.extend_near(coming.map_or(0, |far| far.number.get()).max(number) + 1)?;
            return self.add_near_leaf(number);
        }
        if self.tables.slot(number).is_none() {
            let far = self.tables.far_len();
            if far == self.tables.far_room() {
                // That can add near slots, so the caller looks again.
                return self.enlarge(near, (2 * far).max(1));
            }
            self.tables.add_far_slot(number);
        }
        // SAFETY: the number has a slot, and its leaf is absent.
        unsafe { self.add_leaf(number) }
    }

    /// # Safety
    ///
    /// `number` has an empty slot, and is not the one just past the near slots.
    unsafe fn add_leaf(&mut self, number: usize) -> Result<(), Error> {
        let first = self.allocate(self.tables.shape().leaf)?;
        // SAFETY: the caller's promise, and the block is new.
        unsafe { self.tables.put_leaf(number, first) };
        Ok(())
    }

    fn allocate(&self, layout: Layout) -> Result<NonNull<u8>, Error> {
        let block = self.alloc.allocate(layout);
        Ok(block.map_err(|_| Error::OutOfMemory)?.cast())
    }

    /// The number of near slots that the leaves pay for, with the next one.
    fn reach(&self) -> usize {
        let reach = (self.tables.present() + 1).saturating_mul(REACH_PER_LEAF);
        reach.min(usize::MAX / 2)
    }

    /// The least number of near slots, from `near` on, that far ones may follow.
    fn boundary(&self, mut near: usize) -> usize {
        let len = self.tables.leaf_len();
        while !near.wrapping_mul(len).is_multiple_of(WORD_BITS) || self.tables.has_leaf(near) {
            near += 1;
        }
        near
    }

    /// Makes at least the first `slots` near, which is more than there are.
    fn extend_near(&mut self, slots: usize) -> Result<(), Error> {
        let near = self.tables.near();
        let step = if near < DOUBLING_SLOTS {
            near
        } else {
            near / 4
        };
        let mut near = (near + step).max(MIN_SLOTS).max(slots);
        loop {
            match self.enlarge(near, self.tables.far_room()) {
                // Spare slots are not worth a refusal.
                Err(_) if near > slots => near = slots,
                result => return result,
            }
        }
    }

    /// Replaces the tables by ones with at least `near` near slots. Neither kind may become fewer.
    fn enlarge(&mut self, mut near: usize, far_room: usize) -> Result<(), Error> {
        if far_room > 0 {
            near = self.boundary(near);
        }
        let shape = self.tables.shape();
        // SAFETY: the block is new, and a leaf that does not become near keeps its far slot.
        unsafe {
            let mut new = Tables::new(shape, near, far_room, |layout| self.allocate(layout))?;
            new.copy_far_slots(&self.tables);
            self.move_to(new);
        }
        Ok(())
    }

    /// # Safety
    ///
    /// `new` is from this allocator, and may [`adopt`](Tables::adopt) the present tables.
    unsafe fn move_to(&mut self, new: Tables) {
        let old = mem::replace(&mut self.tables, new);
        // SAFETY: the caller's promise. Then nothing points to the old block.
        unsafe {
            self.tables.adopt(&old);
            old.free(&self.alloc);
        }
    }

    /// Frees every leaf from index `from` on that holds no value, and fits the tables to the rest.
    pub(crate) fn release_empty_leaves(&mut self, from: usize) {
        /// Makes the tables whole again, also if freeing a leaf unwinds.
        struct Recount<'a>(&'a mut Tables);

        impl Drop for Recount<'_> {
            fn drop(&mut self) {
                self.0.recount();
            }
        }

        if is_buffer::<A>() {
            return;
        }
        let guard = Recount(&mut self.tables);
        let (len, layout) = (guard.0.leaf_len(), guard.0.shape().leaf);
        for slot in 0..guard.0.leaves().len() {
            if guard.0.leaves()[slot].is_none() {
                continue;
            }
            let start = guard.0.number(slot) * len;
            // SAFETY: the leaf is empty. It came from this allocator, and the tables forget it.
            unsafe {
                if start >= from
                    && guard.0.count_occupied(start..start + len) == 0
                    && let Some(first) = guard.0.take_leaf(slot)
                {
                    self.alloc.deallocate(first, layout);
                }
            }
        }
        drop(guard);
        // If there is no memory for other tables, the present ones serve as well.
        let _ = self.fit_tables();
    }

    fn fit_tables(&mut self) -> Result<(), Error> {
        let tables = &self.tables;
        let numbers = || tables.present_leaves().map(|(number, _)| number);
        let within = numbers().filter(|&number| number < self.reach()).max();
        let mut near = within.map_or(0, |number| number + 1);
        if numbers().any(|number| number >= near) {
            near = self.boundary(near);
        }
        let far = || numbers().filter(|&number| number >= near);
        let (shape, far_room) = (tables.shape(), far().count());
        if (near, far_room) == (tables.near(), tables.far_room()) {
            return Ok(());
        }
        // SAFETY: the block is new, and each leaf is given a slot.
        unsafe {
            let mut new = match near + far_room {
                0 => Tables::empty(shape),
                _ => Tables::new(shape, near, far_room, |layout| self.allocate(layout))?,
            };
            far().for_each(|number| new.add_far_slot(number));
            self.move_to(new);
        }
        Ok(())
    }
}

impl<A: Allocator> Drop for Directory<A> {
    fn drop(&mut self) {
        if !is_buffer::<A>() {
            // SAFETY: each block came from this allocator with this layout, and is not used again.
            unsafe {
                for &first in self.tables.leaves().iter().flatten() {
                    self.alloc.deallocate(first, self.tables.shape().leaf);
                }
                self.tables.free(&self.alloc);
            }
        }
    }
}

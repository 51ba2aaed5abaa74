//! Adds and frees leaves, and keeps the tables in proportion to the leaves that are present.
//!
//! The directory is whole at every call to the allocator, which may unwind.

use core::alloc::Layout;
use core::mem;
use core::ops::Range;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::{Directory, Position};
use crate::Error;
use crate::repr::address_table;
use crate::repr::entry::Entry;
use crate::repr::geometry::Geometry;
use crate::repr::tables::Tables;

/// How many near rows each leaf pays for. A row beyond that reach is far.
const REACH_PER_LEAF: usize = 16;

/// With this many far rows all become near, which bounds the time to find or add one.
const MAX_FAR_ROWS: usize = 1 << 14;

/// Fewer near rows than this double. More grow by a quarter, which bounds their cost per value.
const DOUBLING_ROWS: usize = 64;

impl<T, A: Allocator, const N: usize> Directory<T, A, N> {
    const LEAF_LAYOUT: Layout = match Layout::array::<Entry<T>>(Self::LEAF_LEN) {
        Ok(layout) => layout,
        Err(_) => panic!("a leaf of this length does not fit in the address space"),
    };

    /// Gives a new directory `N` entries, and no spare rows. Then it never adds or frees a leaf.
    pub(crate) fn fix(&mut self) -> Result<(), Error> {
        assert_eq!(self.span, 0);
        self.move_tables(N.div_ceil(Self::ROW_LEN), 0)?;
        self.add_leaves(0..N)?;
        self.fixed = true;
        Ok(())
    }

    /// Gives each of `indices` a leaf. A failure gives back those that went beyond the old ones.
    pub(crate) fn add_leaves(&mut self, indices: Range<usize>) -> Result<(), Error> {
        if indices.is_empty() {
            return Ok(());
        }
        self.check_growth(indices.end - 1)?;
        let bound = self.index_bound();
        self.extend_near(indices.end.div_ceil(Self::ROW_LEN))?;
        for leaf in indices.start / Self::LEAF_LEN..indices.end.div_ceil(Self::LEAF_LEN) {
            if let Err(error) = self.find_or_grow(leaf * Self::LEAF_LEN) {
                self.release_empty_leaves(bound);
                return Err(error);
            }
        }
        Ok(())
    }

    fn check_growth(&self, index: usize) -> Result<(), Error> {
        if index >= Self::MAX_CAPACITY {
            Err(Error::TooLarge)
        } else if self.fixed && index >= self.capacity() {
            Err(Error::OutOfMemory)
        } else {
            Ok(())
        }
    }

    /// Allocates the absent leaf of `index`, and finds the entry in it.
    #[cold]
    #[inline(never)]
    pub(super) fn add_leaf(
        &mut self,
        index: usize,
    ) -> Result<(Position, NonNull<Entry<T>>), Error> {
        self.check_growth(index)?;
        let position = match self.position(index) {
            Some(Position(position)) => position,
            None => self.add_row(index / Self::ROW_LEN)? * Self::ROW_LEN + index % Self::ROW_LEN,
        };
        let block = self.alloc.allocate(Self::LEAF_LAYOUT);
        let first = block.map_err(|_| Error::OutOfMemory)?.cast();
        self.tables.leaves_mut()[position / Self::LEAF_LEN] = Some(first);
        self.span = self.span.max(position / Self::ROW_LEN + 1);
        self.present += 1;
        self.file_address(position / Self::LEAF_LEN);
        // SAFETY: a leaf has `LEAF_LEN` entries.
        let entry = unsafe { first.add(position % Self::LEAF_LEN) };
        Ok((Position(position), entry))
    }

    /// Makes a place for a row that the tables lack, and tells where it stands.
    fn add_row(&mut self, number: usize) -> Result<usize, Error> {
        let (far, reach) = (self.far_rows(), self.reach());
        let crowded = far.len() >= MAX_FAR_ROWS;
        if number < reach || crowded {
            // Far rows that are about to be in reach come along.
            let mut coming = far.iter().map(|&row| row as usize);
            let last = coming.rfind(|&row| row / 2 < reach || crowded);
            self.extend_near(number.max(last.unwrap_or(0)) + 1)?;
            return Ok(number);
        }
        let near = self.tables.near();
        if far.len() == self.tables.far_room() {
            self.move_tables(near, (2 * far.len()).max(1))?;
        }
        let far = self.far_rows();
        let below = far.partition_point(|&row| (row as usize) < number);
        let above = near + below..near + far.len();
        self.span = above.end + 1;
        self.tables.insert_far_row(above, number);
        Ok(near + below)
    }

    /// The number of near rows that the leaves pay for, with the next one.
    fn reach(&self) -> usize {
        (self.present as usize + 1).saturating_mul(REACH_PER_LEAF)
    }

    /// Makes at least the first `rows` near.
    fn extend_near(&mut self, rows: usize) -> Result<(), Error> {
        let near = self.tables.near();
        if rows <= near {
            return Ok(());
        }
        let step = if near < DOUBLING_ROWS { near } else { near / 4 };
        let ample = (near + step)
            .max(Geometry::<T, N>::SHAPE.min_rows())
            .min(Self::MAX_CAPACITY.div_ceil(Self::ROW_LEN))
            .max(rows);
        let mut extend = |near: usize| {
            let stays_far = (self.far_rows().last()).is_some_and(|&row| row as usize >= near);
            self.move_tables(near, if stays_far { self.tables.far_room() } else { 0 })
        };
        // Spare rows are not worth a refusal.
        match extend(ample) {
            Err(_) if rows < ample => extend(rows),
            result => result,
        }
    }

    /// Frees every leaf from index `from` on that holds no value, and fits the tables to the rest.
    pub(crate) fn release_empty_leaves(&mut self, from: usize) {
        /// Takes the freed leaves out of the address table, also if freeing one unwinds.
        struct Refile<'a, T, A: Allocator, const N: usize>(&'a mut Directory<T, A, N>);

        impl<T, A: Allocator, const N: usize> Drop for Refile<'_, T, A, N> {
            fn drop(&mut self) {
                let last = self.0.used_rows().next_back();
                self.0.span = last.map_or(0, |row| row + 1);
                self.0.tables.buckets_mut().fill(0);
                self.0.file_addresses();
            }
        }

        if self.fixed {
            return;
        }
        let guard = Refile(self);
        for at in 0..guard.0.span * Self::LEAVES_PER_ROW {
            let start = guard.0.start_of(at);
            if start >= from && guard.0.count_occupied(start..start + Self::LEAF_LEN) == 0 {
                guard.0.free_leaf(at);
            }
        }
        drop(guard);
        self.fit_tables();
    }

    fn fit_tables(&mut self) {
        let numbers = || self.used_rows().map(|row| self.tables.number(row));
        let beyond = numbers().filter(|&number| number >= self.reach()).count();
        let far = if beyond < MAX_FAR_ROWS { beyond } else { 0 };
        let near = numbers().nth_back(far).map_or(0, |number| number + 1);
        if (near, far) != (self.tables.near(), self.tables.far_room()) {
            // If there is no memory for other tables, the present ones serve as well.
            let _ = self.move_tables(near, far);
        }
    }

    /// Where each row that has a leaf stands.
    fn used_rows(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.span).filter(|&row| self.tables.has_leaves(row))
    }

    fn free_leaf(&mut self, at: usize) {
        if let Some(first) = self.tables.leaves_mut()[at].take() {
            self.present -= 1;
            // SAFETY: `add_leaf` allocated it so, and the tables no longer point to it.
            unsafe { self.alloc.deallocate(first.cast(), Self::LEAF_LAYOUT) };
        }
    }

    /// Replaces the tables by ones with `near` near rows, and room for `far` others, which must be
    /// enough for the rest of the leaves.
    fn move_tables(&mut self, near: usize, far: usize) -> Result<(), Error> {
        let mut new = Tables::allocate(near, far, &self.alloc)?;
        let unmoved = self.span.min(near).min(self.tables.near());
        new.copy_rows(0, &self.tables, 0..unmoved);
        let mut span = unmoved;
        for row in (unmoved..self.span).filter(|&row| self.tables.has_leaves(row)) {
            let number = self.tables.number(row);
            let to = if number < near {
                number
            } else {
                span.max(near)
            };
            if to >= near {
                new.numbers_mut()[to - near] = number as u32;
            }
            new.copy_rows(to, &self.tables, row..row + 1);
            span = to + 1;
        }
        let old = mem::replace(&mut self.tables, new);
        self.span = span;
        self.file_addresses();
        // SAFETY: all tables come from this allocator.
        unsafe { old.free(&self.alloc) };
        Ok(())
    }

    /// Fills an empty address table.
    fn file_addresses(&mut self) {
        (0..self.span * Self::LEAVES_PER_ROW).for_each(|at| self.file_address(at));
    }

    fn file_address(&mut self, at: usize) {
        if let Some(first) = self.tables.leaves()[at] {
            let frame = first.addr().get() / Self::LEAF_BYTES;
            let leaf = self.start_of(at) / Self::LEAF_LEN;
            address_table::insert(self.tables.buckets_mut(), frame, leaf);
        }
    }
}

impl<T, A: Allocator, const N: usize> Drop for Directory<T, A, N> {
    fn drop(&mut self) {
        (0..self.span * Self::LEAVES_PER_ROW).for_each(|at| self.free_leaf(at));
        // SAFETY: all tables come from this allocator.
        unsafe { mem::replace(&mut self.tables, Tables::EMPTY).free(&self.alloc) };
    }
}

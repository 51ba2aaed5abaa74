//! The tables: map indices and addresses to entries, and say which entries are occupied.
//!
//! Leaf number `n` holds the indices from `n * leaf_len`. A leaf is described in a *slot*, by a
//! pointer and a bit for each entry. The *near* slots come first, one for each number, so they are
//! found without a search. The *far* slots follow in order of arrival and are found through a tree,
//! so a lone high index costs one slot. An entry's *position* counts entries by slot, as its index
//! does by number. In a near leaf the two are equal.
//!
//! - Any leaf may be absent, and a bit is set only in a leaf that is present.
//! - The leaf just past the near ones is absent, so an unbroken row of leaves from 0 is near.
//! - Far slots start at a new word of bits.
//! - A far slot whose number has become near is empty.

mod block;
mod scan;

use core::num::NonZero;
use core::ptr::NonNull;

pub(crate) use scan::Bits;

use super::address_table;
use super::far_tree::{self, Side};
use super::shape::{Shape, WORD_BITS};

/// A leaf's first byte, or `None` where it is absent.
type Leaf = Option<NonNull<u8>>;

/// It points to its block and its leaves, but frees neither.
pub(crate) struct Tables {
    shape: &'static Shape,
    /// The start of the block.
    words: NonNull<usize>,
    leaves: NonNull<Leaf>,
    /// The number of near slots.
    near: usize,
    /// The number of far slots, and how many of them have been given a number.
    far_room: u32,
    far_len: u32,
    far_root: u32,
    /// How many leaves are present.
    present: u32,
    /// No leaf from this number on is present.
    end: u32,
}

// SAFETY: shared tables change nothing, and give out entries only as raw pointers. Whatever holds
// the values' type decides whether they may cross threads.
unsafe impl Send for Tables {}
// SAFETY: as for `Send`.
unsafe impl Sync for Tables {}

/// An entry in a leaf that is present. It is good until a leaf is added or freed.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    position: usize,
    pub(crate) entry: NonNull<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct FarSlot {
    slot: usize,
    /// Leaf 0 is never far.
    pub(super) number: NonZero<usize>,
}

impl Tables {
    pub(crate) fn shape(&self) -> &'static Shape {
        self.shape
    }

    pub(crate) fn leaf_len(&self) -> usize {
        self.shape.leaf_len.get()
    }

    /// The number of near slots.
    pub(crate) fn near(&self) -> usize {
        self.near
    }

    /// The indices below this are near.
    #[inline(always)]
    pub(crate) fn near_len(&self, shape: &Shape) -> usize {
        self.near * shape.leaf_len.get()
    }

    /// The number of leaves that are present.
    pub(super) fn present(&self) -> usize {
        self.present as usize
    }

    /// The number just past that of the highest leaf that is present.
    fn end(&self) -> usize {
        self.end as usize
    }

    /// The number of entries in the leaves that are present.
    pub(crate) fn capacity(&self) -> usize {
        self.present() * self.leaf_len()
    }

    /// The index just past the highest leaf that is present.
    pub(crate) fn index_bound(&self) -> usize {
        self.end() * self.leaf_len()
    }

    /// The number of the leaf that `slot` describes.
    pub(crate) fn number(&self, slot: usize) -> usize {
        let node = self.nodes().get(slot.wrapping_sub(self.near));
        node.map_or(slot, |node| node.number as usize)
    }

    /// The slot of leaf `number`, if there is one.
    pub(super) fn slot(&self, number: usize) -> Option<usize> {
        if number < self.near {
            return Some(number);
        }
        let far = self.nearest_far(number, Side::Higher)?;
        (far.number.get() == number).then_some(far.slot)
    }

    /// The far slot of `number`, or else the nearest on that `side`.
    pub(super) fn nearest_far(&self, number: usize, side: Side) -> Option<FarSlot> {
        let (at, number) = far_tree::nearest(self.nodes(), self.far_root, number, side)?;
        let slot = self.near + at;
        Some(FarSlot { slot, number })
    }

    /// The number and the first byte of each leaf that is present, by slot.
    pub(crate) fn present_leaves(&self) -> impl Iterator<Item = (usize, NonNull<u8>)> {
        let slots = self.leaves().iter().enumerate();
        slots.filter_map(|(slot, &first)| Some((self.number(slot), first?)))
    }

    pub(crate) fn has_leaf(&self, number: usize) -> bool {
        // SAFETY: each slot has a pointer.
        (self.slot(number)).is_some_and(|slot| unsafe { self.leaves.add(slot).read() }.is_some())
    }

    #[inline(always)]
    fn position(&self, shape: &Shape, index: usize) -> Option<usize> {
        if index / shape.leaf_len < self.near {
            return Some(index);
        }
        self.far_position(index)
    }

    #[cold]
    #[inline(never)]
    fn far_position(&self, index: usize) -> Option<usize> {
        let len = self.shape.leaf_len;
        Some(self.slot(index / len)? * len.get() + index % len)
    }

    /// The entry at `index`, if its leaf is present.
    pub(crate) fn find(&self, index: usize) -> Option<Place> {
        // SAFETY: the shape is the tables' own, and the leaf is present.
        unsafe {
            let position = self.position(self.shape, index)?;
            self.leaves()[position / self.shape.leaf_len]?;
            Some(self.place(self.shape, position))
        }
    }

    /// Whether leaf `number` is near and present.
    #[inline(always)]
    pub(crate) fn has_near_leaf(&self, number: usize) -> bool {
        // SAFETY: each near slot has a pointer.
        number < self.near && unsafe { self.leaves.add(number).read() }.is_some()
    }

    /// The entry at `index`, if it is occupied.
    ///
    /// # Safety
    ///
    /// `shape` is the tables' own.
    #[inline(always)]
    pub(crate) unsafe fn find_occupied(&self, shape: &Shape, index: usize) -> Option<Place> {
        // SAFETY: the tables have the position's bit, which is set only in a leaf that is present.
        unsafe {
            let position = self.position(shape, index)?;
            let word = self.words.add(position / WORD_BITS).read();
            (word & 1 << (position % WORD_BITS) != 0).then(|| self.place(shape, position))
        }
    }

    /// # Safety
    ///
    /// `shape` is the tables' own, and the leaf of `index` is present.
    #[inline(always)]
    pub(crate) unsafe fn find_unchecked(&self, shape: &Shape, index: usize) -> Place {
        // SAFETY: the caller's promise.
        unsafe { self.place(shape, self.position(shape, index).unwrap_unchecked()) }
    }

    /// # Safety
    ///
    /// `shape` is the tables' own, and `position` is in a slot whose leaf is present.
    #[inline(always)]
    pub(crate) unsafe fn place(&self, shape: &Shape, position: usize) -> Place {
        // SAFETY: the caller's promise, and a leaf has `leaf_len` entries.
        let entry = unsafe {
            let leaf = self.leaves.add(position / shape.leaf_len).read();
            (leaf.unwrap_unchecked()).add(position % shape.leaf_len * shape.entry_size)
        };
        Place { position, entry }
    }

    pub(crate) fn is_set(&self, Place { position, .. }: Place) -> bool {
        self.words()[position / WORD_BITS] >> (position % WORD_BITS) & 1 != 0
    }

    /// # Safety
    ///
    /// `place` is from these tables, and is still good.
    #[inline(always)]
    pub(crate) unsafe fn set_occupied(&mut self, Place { position, .. }: Place, occupied: bool) {
        // SAFETY: the tables have the position's bit.
        let word = unsafe { self.words.add(position / WORD_BITS).as_mut() };
        if occupied {
            *word |= 1 << (position % WORD_BITS);
        } else {
            // x86-64 does this in one instruction, and `!(1 << n)` in four.
            *word &= (!1_usize).rotate_left(position as u32);
        }
    }

    pub(crate) fn set_all_vacant(&mut self) {
        self.words_mut().fill(0);
    }

    /// The first index of the leaf that holds `address`, and the address's offset in it.
    pub(crate) fn locate(&self, address: usize) -> Option<(usize, usize)> {
        let search = |frame| {
            address_table::candidates(self.buckets(), frame).find_map(|slot| {
                let offset = address.wrapping_sub(self.leaves()[slot]?.addr().get());
                (offset < self.shape.leaf.size()).then_some((slot, offset))
            })
        };
        let frame = address >> self.shape.frame_bits;
        let (slot, offset) = search(frame).or_else(|| search(frame.wrapping_sub(1)))?;
        Some((self.number(slot) * self.leaf_len(), offset))
    }
}

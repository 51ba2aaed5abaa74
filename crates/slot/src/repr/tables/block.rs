//! The tables' one block: its four arrays, and entering leaves in them.

use core::alloc::Layout;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::{Leaf, Tables};
use crate::Error;
use crate::repr::address_table::{self, BUCKETS_PER_SLOT, Bucket};
use crate::repr::far_tree::{self, Node};
use crate::repr::shape::{Shape, WORD_BITS, slot_bytes, words_for};

const ALIGN: usize = align_of::<usize>();

// No array is aligned more strictly than the one before it, so there is no padding.
const _: () = assert!(ALIGN == align_of::<Leaf>());
const _: () = assert!(align_of::<Leaf>() >= align_of::<Bucket>());
const _: () = assert!(align_of::<Bucket>() >= align_of::<Node>());

/// Lends one of the block's arrays, for as long as the tables are borrowed.
macro_rules! lend {
    ($array:ident: $element:ty => $visibility:vis $shared:ident, $exclusive:ident) => {
        #[inline]
        $visibility fn $shared(&self) -> &[$element] {
            // SAFETY: the array is initialised, and borrowed with `self`.
            unsafe { self.$array().as_ref() }
        }

        #[inline]
        pub(super) fn $exclusive(&mut self) -> &mut [$element] {
            // SAFETY: the array is initialised, and borrowed exclusively with `self`.
            unsafe { self.$array().as_mut() }
        }
    };
}

impl Tables {
    #[inline]
    pub(crate) const fn empty(shape: &'static Shape) -> Self {
        Self {
            shape,
            words: NonNull::dangling(),
            leaves: NonNull::<usize>::dangling().cast(),
            near: 0,
            far_room: 0,
            far_len: 0,
            far_root: far_tree::NONE,
            present: 0,
            end: 0,
        }
    }

    /// Makes tables without leaves, in a block from `allocate`. There must be a slot.
    ///
    /// # Safety
    ///
    /// The block has the layout that is asked for, and is left to the tables.
    #[inline]
    pub(crate) unsafe fn new(
        shape: &'static Shape,
        near: usize,
        far_room: usize,
        allocate: impl FnOnce(Layout) -> Result<NonNull<u8>, Error>,
    ) -> Result<Self, Error> {
        let slots = near + far_room;
        if slots > shape.max_slots {
            return Err(Error::TooLarge);
        }
        let size = slot_bytes(slots, shape.leaf_len.get()) + far_room * size_of::<Node>();
        // SAFETY: so few slots take less than `isize::MAX` bytes. The block starts with the words,
        // and zero bytes are valid in every array.
        unsafe {
            let block = allocate(Layout::from_size_align_unchecked(size, ALIGN))?;
            block.write_bytes(0, size);
            let words = block.cast::<usize>();
            Ok(Self {
                words,
                leaves: words.add(words_for(slots * shape.leaf_len.get())).cast(),
                near,
                far_room: far_room as u32,
                ..Self::empty(shape)
            })
        }
    }

    /// Frees the block, but no leaf.
    ///
    /// # Safety
    ///
    /// The block came from `alloc`, and the tables are not used again.
    pub(crate) unsafe fn free(&self, alloc: &impl Allocator) {
        if let size @ 1.. = self.block_bytes() {
            // SAFETY: the caller's promise, and this was its layout.
            unsafe {
                alloc.deallocate(
                    self.words.cast(),
                    Layout::from_size_align_unchecked(size, ALIGN),
                )
            };
        }
    }

    #[inline]
    fn block_bytes(&self) -> usize {
        self.node_array().addr().get() - self.words.addr().get()
            + self.far_room() * size_of::<Node>()
    }

    /// The bytes of the block and of the leaves.
    pub(crate) fn bytes(&self) -> usize {
        self.present() * self.shape.leaf.size() + self.block_bytes()
    }

    pub(crate) fn far_room(&self) -> usize {
        self.far_room as usize
    }

    /// The number of far slots that have a number.
    pub(crate) fn far_len(&self) -> usize {
        self.far_len as usize
    }

    lend!(word_array: usize => pub(crate) words, words_mut);
    lend!(leaf_array: Leaf => pub(crate) leaves, leaves_mut);
    lend!(bucket_array: Bucket => pub(super) buckets, buckets_mut);
    lend!(node_array: Node => pub(super) nodes, nodes_mut);

    #[inline]
    fn word_array(&self) -> NonNull<[usize]> {
        let bits = self.leaf_array().len() * self.leaf_len();
        NonNull::slice_from_raw_parts(self.words, words_for(bits))
    }

    #[inline]
    fn leaf_array(&self) -> NonNull<[Leaf]> {
        NonNull::slice_from_raw_parts(self.leaves, self.near + self.far_room())
    }

    #[inline]
    fn bucket_array(&self) -> NonNull<[Bucket]> {
        let slots = self.leaf_array().len();
        // SAFETY: the buckets follow the leaf pointers in the same block.
        let first = unsafe { self.leaves.add(slots) }.cast();
        NonNull::slice_from_raw_parts(first, slots * BUCKETS_PER_SLOT)
    }

    #[inline]
    fn node_array(&self) -> NonNull<[Node]> {
        let buckets = self.bucket_array();
        // SAFETY: the nodes follow the buckets in the same block.
        let first = unsafe { buckets.cast::<Bucket>().add(buckets.len()) }.cast();
        NonNull::slice_from_raw_parts(first, self.far_len())
    }

    /// Gives `number`, which has no slot, the next far one.
    pub(crate) fn add_far_slot(&mut self, number: usize) {
        assert!(self.far_len < self.far_room);
        self.far_len += 1;
        let root = self.far_root;
        self.far_root = far_tree::insert(self.nodes_mut(), root, number as u32);
    }

    /// # Safety
    ///
    /// These tables are new, and have no fewer far slots than `old`.
    pub(crate) unsafe fn copy_far_slots(&mut self, old: &Self) {
        (self.far_len, self.far_root) = (old.far_len, old.far_root);
        self.nodes_mut().copy_from_slice(old.nodes());
    }

    /// Enters leaf `number` in its slot, and returns that.
    ///
    /// # Safety
    ///
    /// The number has an empty slot. `first` starts a block of the leaf's layout, which is left to
    /// the tables.
    pub(crate) unsafe fn put_leaf(&mut self, number: usize, first: NonNull<u8>) -> usize {
        // SAFETY: the caller's promise.
        let slot = unsafe { self.slot(number).unwrap_unchecked() };
        // SAFETY: each slot has a pointer.
        unsafe { self.leaves.add(slot).write(Some(first)) };
        self.present += 1;
        self.end = self.end.max(number as u32 + 1);
        let frame = first.addr().get() >> self.shape.frame_bits;
        address_table::insert(self.buckets_mut(), frame, slot);
        slot
    }

    /// Takes the leaf out of `slot`, and leaves the rest to [`recount`](Self::recount).
    ///
    /// # Safety
    ///
    /// No bit of the leaf is set.
    pub(crate) unsafe fn take_leaf(&mut self, slot: usize) -> Leaf {
        self.leaves_mut()[slot].take()
    }

    /// Works out the counts and the address table anew, after leaves have been taken.
    pub(crate) fn recount(&mut self) {
        (self.present, self.end) = (0, 0);
        self.buckets_mut().fill(0);
        for slot in 0..self.leaves().len() {
            if let Some(first) = self.leaves_mut()[slot].take() {
                // SAFETY: the leaf goes back where it was.
                unsafe { self.put_leaf(self.number(slot), first) };
            }
        }
    }

    /// Takes over the leaves of `old`, with their bits.
    ///
    /// # Safety
    ///
    /// These tables are new, have the same shape, and have a slot for each of those leaves.
    pub(crate) unsafe fn adopt(&mut self, old: &Self) {
        let (len, near) = (self.leaf_len(), self.near.min(old.near));
        let words = words_for(near * len);
        // SAFETY: both blocks have these words. Since far slots start at a new word, the last one
        // has no bits but those of the slots that are near in both.
        unsafe { self.words.copy_from_nonoverlapping(old.words, words) };
        for (from, &leaf) in old.leaves().iter().enumerate() {
            let Some(first) = leaf else { continue };
            // SAFETY: the caller's promise, and each slot has `len` bits.
            unsafe {
                let to = self.put_leaf(old.number(from), first);
                if from >= near {
                    for offset in 0..len {
                        let (from, to) = (from * len + offset, to * len + offset);
                        let bit = old.words.add(from / WORD_BITS).read() >> (from % WORD_BITS) & 1;
                        *self.words.add(to / WORD_BITS).as_ptr() |= bit << (to % WORD_BITS);
                    }
                }
            }
        }
    }
}

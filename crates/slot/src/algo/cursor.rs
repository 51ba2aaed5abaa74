//! Visits the occupied entries from either end, a word of occupancy bits at a time.
//!
//! Each word is taken by one end only. An end that finds no word left takes over what the other
//! end has not finished.
//!
//! In a sparse pool, testing words one by one is a branch that cannot be predicted. So the front
//! first sums up a batch of words without branching, and then visits only those that are not zero.
//! In a full word it does not look at bits at all, but steps a pointer through each leaf's part.

use core::ops::Range;
use core::ptr::NonNull;
use core::{hint, mem};

use allocator_api2::alloc::Allocator;

use super::lookahead::{Aim, Lookahead, distance};
use super::run::{FarRows, Run, Words, take_lowest};
use crate::repr::directory::Directory;
use crate::repr::entry::Entry;
use crate::repr::geometry::{Geometry, WORD_BITS};

/// It yields raw pointers, which are never null. An `Option` of a `NonNull` would use up that fact
/// before the caller's loop sees it, and leave a test in the loop.
///
/// A cursor borrows nothing. Advancing it is unsafe for one shared reason: since it was made, its
/// pool must not have been dropped or changed, except by vacating entries that it has yielded.
pub(crate) struct Cursor<T, const N: usize> {
    words: Words<T, N>,
    far_rows: FarRows,
    /// The words that neither end has taken or passed.
    untaken: Range<usize>,
    /// The end of the front's batch, which is `WORD_BITS` words long.
    batch_end: usize,
    /// A bit for each word of the batch that is not zero and that the front has not taken.
    batch: usize,
    front: Run<T, N>,
    /// In a part of a full word, the entry that was yielded last, and the part's last entry.
    ///
    /// Stepping before yielding shows the compiler that the result is not null.
    adjacent: (NonNull<Entry<T>>, NonNull<Entry<T>>),
    /// The index of the first of those.
    index: usize,
    /// If the front's word was full, its bits are zero and this is its first part not yet taken.
    /// Otherwise it is `PARTS`.
    part: usize,
    back: Run<T, N>,
    lookahead: Lookahead,
    aim: Aim,
    /// Only for size hints, so that a loop which asks for none does not count.
    remaining: usize,
}

// SAFETY: a cursor gives no safe access to anything. Whatever holds one also holds the borrow or
// the pool that decides whether it may cross threads.
unsafe impl<T, const N: usize> Send for Cursor<T, N> {}
// SAFETY: as for `Send`.
unsafe impl<T, const N: usize> Sync for Cursor<T, N> {}

impl<T, const N: usize> Cursor<T, N> {
    const PARTS: usize = Run::<T, N>::PARTS;
    const PART_LEN: usize = Run::<T, N>::PART_LEN;

    /// Whether `fold` gives the compiler a counted loop to unroll. With a cache line to each entry,
    /// that is slower than one load which steps through them all.
    const UNROLLS: bool = size_of::<Entry<T>>() < 64 && Self::PARTS == 1;

    /// The processor keeps ahead of smaller entries by itself.
    const PREFETCHES: bool = size_of::<Entry<T>>() > 16;

    /// `len` is the number of occupancy bits that are set.
    #[inline]
    pub(super) fn new<A: Allocator>(directory: &Directory<T, A, N>, len: usize) -> Self {
        let span = if len == 0 { 0 } else { directory.span() };
        Self {
            words: Words::new(directory.tables()),
            far_rows: FarRows::new(directory.tables()),
            untaken: 0..span * Geometry::<T, N>::WORDS_PER_ROW,
            batch_end: 0,
            batch: 0,
            front: Run::EMPTY,
            adjacent: (NonNull::dangling(), NonNull::dangling()),
            index: 0,
            part: Self::PARTS,
            back: Run::EMPTY,
            lookahead: Lookahead::new(len, directory.capacity(), directory.bytes()),
            aim: Aim::idle(directory.tables().words().as_ptr().addr()),
            remaining: len,
        }
    }

    #[inline]
    pub(crate) fn remaining(&self) -> usize {
        self.remaining
    }

    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    pub(crate) unsafe fn next(&mut self) -> Option<(usize, *mut T)> {
        // SAFETY: the caller's promise. Each bit comes from the run, and `adjacent` is in one leaf.
        unsafe {
            let item = 'found: {
                if self.adjacent.0 != self.adjacent.1 {
                    (self.index, self.adjacent.0) = (self.index + 1, self.adjacent.0.add(1));
                    break 'found (self.index, self.adjacent.0);
                }
                if Self::PARTS == 1 || self.part == Self::PARTS {
                    if self.front.bits != 0 {
                        break 'found self.front.take_lowest();
                    }
                    hint::cold_path();
                    self.advance()?;
                    if self.front.bits != usize::MAX {
                        break 'found self.front.take_lowest();
                    }
                    (self.front.bits, self.part) = (0, 0);
                }
                let (index, first) = self.front.part(self.part);
                self.part += 1;
                (self.index, self.adjacent) = (index, (first, first.add(Self::PART_LEN - 1)));
                (index, first)
            };
            self.remaining -= 1;
            Some(self.visit(item))
        }
    }

    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline]
    pub(crate) unsafe fn next_back(&mut self) -> Option<(usize, *mut T)> {
        // SAFETY: the caller's promise, and the bit comes from the run.
        unsafe {
            if self.back.bits == 0 {
                self.back = self.next_run_back()?;
            }
            self.remaining -= 1;
            let bit = self.back.bits.ilog2() as usize;
            self.back.bits ^= 1 << bit;
            let (index, entry) = self.back.at(bit);
            Some((index, entry.as_ptr().cast()))
        }
    }

    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline]
    pub(crate) unsafe fn fold<B>(
        mut self,
        mut acc: B,
        mut f: impl FnMut(B, (usize, *mut T)) -> B,
    ) -> B {
        if !Self::UNROLLS {
            // SAFETY: the caller's promise.
            while let Some(item) = unsafe { self.next() } {
                acc = f(acc, item);
            }
            return acc;
        }
        self.restore_front_bits();
        // SAFETY: the caller's promise. Each bit comes from its run, and a word lies in one leaf.
        unsafe {
            loop {
                if self.front.bits == usize::MAX {
                    let (index, first) = self.front.part(0);
                    for step in 0..WORD_BITS {
                        acc = f(acc, self.visit((index + step, first.add(step))));
                    }
                } else {
                    while self.front.bits != 0 {
                        let item = self.front.take_lowest();
                        acc = f(acc, self.visit(item));
                    }
                }
                if self.advance().is_none() {
                    return acc;
                }
            }
        }
    }

    #[inline(always)]
    fn visit(&self, (index, entry): (usize, NonNull<Entry<T>>)) -> (usize, *mut T) {
        let entry = entry.as_ptr();
        if Self::PREFETCHES {
            self.aim.prefetch(entry.addr());
        }
        (index, entry.cast())
    }

    /// Puts what is left of a full word back into the front's bits.
    #[inline]
    fn restore_front_bits(&mut self) {
        let (start, end) = self.adjacent;
        let adjacent = (end.addr().get() - start.addr().get()) / size_of::<Entry<T>>();
        self.front.bits |= usize::MAX.unbounded_shl((self.part * Self::PART_LEN - adjacent) as u32);
        (self.adjacent, self.part) = ((end, end), Self::PARTS);
    }

    /// Gives the front its next run, which is not empty.
    ///
    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    unsafe fn advance(&mut self) -> Option<()> {
        while self.batch == 0 && self.batch_end < self.untaken.end {
            let batch = self.batch_end..self.untaken.end.min(self.batch_end + WORD_BITS);
            // SAFETY: the caller's promise, and untaken words are inside the tables.
            self.batch = unsafe { self.words.summarise(batch, self.lookahead) };
            self.batch_end += WORD_BITS;
        }
        if self.batch != 0 {
            let word = self.batch_end - WORD_BITS + take_lowest(&mut self.batch);
            // The back may have taken the word since the batch was summed up.
            if word < self.untaken.end {
                self.untaken.start = word + 1;
                // SAFETY: the word was not zero, and none of its entries has been yielded.
                unsafe {
                    self.front = self.far_rows.renumber(self.words.run(word));
                    self.take_aim(word + distance::<Entry<T>>());
                }
                return Some(());
            }
        }
        self.untaken.start = self.untaken.end;
        (self.back.bits != 0).then(|| self.front = mem::replace(&mut self.back, Run::EMPTY))
    }

    /// Measures how far `word`'s entries lie from the front's, since leaves may be anywhere.
    ///
    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    unsafe fn take_aim(&mut self, word: usize) {
        if Self::PREFETCHES && self.lookahead == Lookahead::Dense && word < self.untaken.end {
            // SAFETY: the word is inside the tables, and the bit is set in both runs.
            unsafe {
                let both = self.words.bits(word) & self.front.bits;
                if both != 0 {
                    let at = |run: Run<T, N>| run.at(both.trailing_zeros() as usize).1.addr().get();
                    self.aim = Aim::between(at(self.front), at(self.words.run(word)));
                }
            }
        }
    }

    /// The back's next run, which is not empty.
    ///
    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline]
    unsafe fn next_run_back(&mut self) -> Option<Run<T, N>> {
        // SAFETY: untaken words are inside the tables.
        unsafe {
            if let Some(word) = (self.untaken).rfind(|&word| self.words.bits(word) != 0) {
                return Some(self.far_rows.renumber(self.words.run(word)));
            }
        }
        self.restore_front_bits();
        (self.front.bits != 0).then(|| mem::replace(&mut self.front, Run::EMPTY))
    }
}

impl<T, const N: usize> Clone for Cursor<T, N> {
    fn clone(&self) -> Self {
        Self {
            untaken: self.untaken.clone(),
            ..*self
        }
    }
}

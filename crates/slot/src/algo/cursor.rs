//! Visits the occupied entries from either end, a word of occupancy bits at a time.
//!
//! Each word is taken by one end only. An end that finds no word left takes over what the other
//! end has not finished.
//!
//! Two things are there for speed alone. In a full word the front does not search the bits, but
//! *steps* a pointer through each leaf's part. In a large pool it looks ahead.

use core::ops::Range;
use core::{hint, mem, ptr};

use super::FAVOURS_SPEED;
use super::lookahead::{Lookahead, MAX_SMALL_ENTRY};
use super::words::Words;
use crate::repr::shape::{Shape, WORD_BITS};
use crate::repr::tables::{Bits, Tables};

/// An index and its entry. The pointer is never null, but an `Option` of a `NonNull` would use up
/// that fact before the caller's loop sees it, and leave a test in the loop.
type Item = (usize, *mut u8);

/// A cursor borrows nothing. Advancing it is unsafe for one shared reason: it must be given the
/// tables and the shape that it was made with, unchanged except in entries that it has yielded.
#[derive(Clone)]
pub(crate) struct Cursor {
    front: Run,
    back: Run,
    /// The near words and the far indices that neither end has taken.
    near: Words,
    far: Range<usize>,
    /// While stepping, the item that was yielded last, the last entry of its part, and the bit that
    /// follows that. The front's own bits are then zero.
    stepped: Item,
    last: *mut u8,
    next_part: usize,
    lookahead: Lookahead,
    /// Only for size hints, so that a loop which asks for none does not count.
    remaining: usize,
}

// SAFETY: a cursor gives no safe access to anything. Whatever holds one also holds the borrow or
// the pool that decides whether it may cross threads.
unsafe impl Send for Cursor {}
// SAFETY: as for `Send`.
unsafe impl Sync for Cursor {}

/// Whether no word has bits of two leaves.
#[inline(always)]
fn has_whole_words(shape: &Shape) -> bool {
    shape.leaf_len.get().is_multiple_of(WORD_BITS)
}

/// Neighbouring entries whose bits lie in one word.
#[derive(Clone, Copy)]
struct Run {
    /// Those that are occupied and have not been yielded.
    bits: usize,
    /// The index and the position of bit 0, and its entry if leaves have whole words.
    index: usize,
    position: usize,
    first: *mut u8,
}

impl Run {
    const EMPTY: Self = Self {
        bits: 0,
        index: 0,
        position: 0,
        first: ptr::null_mut(),
    };

    /// # Safety
    ///
    /// See [`Cursor`]. Also, the bits are the tables', and are not all zero.
    #[inline(always)]
    unsafe fn new(tables: &Tables, shape: &Shape, found: Bits) -> Self {
        let mut first = ptr::null_mut();
        if has_whole_words(shape) {
            // SAFETY: a bit is set only in a leaf that is present.
            first = unsafe { tables.place(shape, found.position) }
                .entry
                .as_ptr();
        }
        Self {
            bits: found.bits,
            index: found.index,
            position: found.position,
            first,
        }
    }

    /// # Safety
    ///
    /// See [`Cursor`]. Also, `bit` was set in the run.
    #[inline(always)]
    unsafe fn at(&self, tables: &Tables, shape: &Shape, bit: usize) -> Item {
        // SAFETY: the caller's promise.
        let entry = unsafe {
            match has_whole_words(shape) {
                true => self.first.add(bit * shape.entry_size),
                false => tables.place(shape, self.position + bit).entry.as_ptr(),
            }
        };
        (self.index + bit, entry)
    }

    /// How many bits of a full word, from the first of a part, lie in one leaf.
    #[inline(always)]
    fn part_len(&self, shape: &Shape, bit: usize) -> usize {
        match shape.leaf_len.get() {
            _ if has_whole_words(shape) => WORD_BITS,
            len if WORD_BITS.is_multiple_of(len) => len,
            len => (WORD_BITS - bit).min(len - (self.position + bit) % len),
        }
    }
}

impl Cursor {
    /// `len` is the number of occupancy bits that are set.
    #[inline(always)]
    pub(crate) fn new(tables: &Tables, shape: &Shape, len: usize) -> Self {
        Self {
            front: Run::EMPTY,
            back: Run::EMPTY,
            near: Words::new(if len == 0 {
                0
            } else {
                tables.near_words(shape)
            }),
            far: tables.near_len(shape)..tables.index_bound(),
            stepped: (0, ptr::null_mut()),
            last: ptr::null_mut(),
            next_part: WORD_BITS,
            lookahead: Lookahead::new(tables, shape, len),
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
    pub(crate) unsafe fn next(&mut self, tables: &Tables, shape: &Shape) -> Option<Item> {
        // SAFETY: the caller's promise. Each bit comes from the run, and a part lies in one leaf.
        unsafe {
            let item = 'found: {
                if FAVOURS_SPEED && self.stepped.1 != self.last {
                    self.stepped = (self.stepped.0 + 1, self.stepped.1.add(shape.entry_size));
                    break 'found self.stepped;
                }
                if !FAVOURS_SPEED || has_whole_words(shape) || self.next_part == WORD_BITS {
                    if self.front.bits != 0 {
                        break 'found self.take_lowest(tables, shape);
                    }
                    hint::cold_path();
                    self.front = self.next_run(tables, shape)?;
                    if !FAVOURS_SPEED || self.front.bits != usize::MAX {
                        break 'found self.take_lowest(tables, shape);
                    }
                    (self.front.bits, self.next_part) = (0, 0);
                }
                let len = self.front.part_len(shape, self.next_part);
                self.stepped = self.front.at(tables, shape, self.next_part);
                self.last = self.stepped.1.add((len - 1) * shape.entry_size);
                self.next_part += len;
                self.stepped
            };
            self.lookahead.ask_beyond(shape, item.1);
            self.remaining -= 1;
            Some(item)
        }
    }

    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    pub(crate) unsafe fn next_back(&mut self, tables: &Tables, shape: &Shape) -> Option<Item> {
        // SAFETY: the caller's promise, and the bit comes from the run.
        unsafe {
            if self.back.bits == 0 {
                self.back = self.next_run_back(tables, shape)?;
            }
            let bit = self.back.bits.ilog2() as usize;
            self.back.bits ^= 1 << bit;
            self.remaining -= 1;
            Some(self.back.at(tables, shape, bit))
        }
    }

    /// Gives the compiler a counted loop for a full word of small entries, which it can unroll.
    ///
    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    pub(crate) unsafe fn fold<B>(
        mut self,
        tables: &Tables,
        shape: &Shape,
        mut acc: B,
        mut f: impl FnMut(B, Item) -> B,
    ) -> B {
        // SAFETY: the caller's promise, and each bit comes from the run.
        unsafe {
            if !FAVOURS_SPEED || shape.entry_size > MAX_SMALL_ENTRY {
                while let Some(item) = self.next(tables, shape) {
                    acc = f(acc, item);
                }
                return acc;
            }
            self.stop_stepping(shape);
            loop {
                if self.front.bits == usize::MAX {
                    for bit in 0..WORD_BITS {
                        acc = f(acc, self.front.at(tables, shape, bit));
                    }
                } else {
                    while self.front.bits != 0 {
                        acc = f(acc, self.take_lowest(tables, shape));
                    }
                }
                match self.next_run(tables, shape) {
                    Some(run) => self.front = run,
                    None => return acc,
                }
            }
        }
    }

    /// # Safety
    ///
    /// See [`Cursor`]. Also, the front is not empty.
    #[inline(always)]
    unsafe fn take_lowest(&mut self, tables: &Tables, shape: &Shape) -> Item {
        let bits = self.front.bits;
        // SAFETY: the caller's promise.
        let item = unsafe {
            hint::assert_unchecked(bits != 0);
            self.front.at(tables, shape, bits.trailing_zeros() as usize)
        };
        self.front.bits &= bits - 1;
        item
    }

    /// Puts what is left of a full word back into the front's bits.
    #[inline(always)]
    fn stop_stepping(&mut self, shape: &Shape) {
        let in_part = (self.last.addr() - self.stepped.1.addr()) / shape.entry_size;
        self.front.bits |= usize::MAX.unbounded_shl((self.next_part - in_part) as u32);
        (self.last, self.next_part) = (self.stepped.1, WORD_BITS);
    }

    /// The front's next run, which is not empty.
    ///
    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    unsafe fn next_run(&mut self, tables: &Tables, shape: &Shape) -> Option<Run> {
        // SAFETY: the caller's promise, and untaken words are near.
        unsafe {
            if let Some(word) = self.near.next(tables) {
                self.lookahead.aim(tables, shape, word);
                return Some(Run::new(tables, shape, tables.near_word(word)));
            }
            hint::cold_path();
            if let Some((found, next)) = tables.first_far(self.far.clone()) {
                self.far.start = next;
                return Some(Run::new(tables, shape, found));
            }
        }
        Some(mem::replace(&mut self.back, Run::EMPTY)).filter(|run| run.bits != 0)
    }

    /// The back's next run, which is not empty.
    ///
    /// # Safety
    ///
    /// See [`Cursor`].
    #[inline(always)]
    unsafe fn next_run_back(&mut self, tables: &Tables, shape: &Shape) -> Option<Run> {
        // SAFETY: the caller's promise, and untaken words are near.
        unsafe {
            if !self.far.is_empty() {
                let last = tables.last_far(self.far.clone());
                self.far.end = last.map_or(0, |found| found.index);
                if let Some(found) = last {
                    return Some(Run::new(tables, shape, found));
                }
            }
            if let Some(word) = self.near.next_back(tables) {
                return Some(Run::new(tables, shape, tables.near_word(word)));
            }
        }
        self.stop_stepping(shape);
        Some(mem::replace(&mut self.front, Run::EMPTY)).filter(|run| run.bits != 0)
    }
}

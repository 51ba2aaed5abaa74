//! A sorted set, kept as a list of short sorted arrays.
//!
//! No leaf is empty. Entries added in order fill their leaves, so they cost no more than their size.

use alloc::vec::Vec;
use core::ops::Range;

use super::max_tree::MaxTree;

const LEAF: usize = 128;
/// How far from its guess a search looks first.
const REACH: usize = 6;

pub(super) trait Entry: Copy {
    /// Whether the set is searched by size.
    const SIZED: bool;

    fn start(self) -> u64;
    fn size(self) -> u64;
}

#[derive(Debug)]
pub(super) struct Sorted<T> {
    leaves: Vec<Vec<T>>,
    /// The first start in each leaf.
    firsts: Vec<u64>,
    /// The largest size in each leaf.
    maxima: MaxTree,
    len: u64,
}

impl<T> Default for Sorted<T> {
    fn default() -> Self {
        Self {
            leaves: Vec::new(),
            firsts: Vec::new(),
            maxima: MaxTree::default(),
            len: 0,
        }
    }
}

impl<T: Entry> Sorted<T> {
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    /// The first entry that starts after `start`.
    pub(super) fn after(&self, start: u64) -> Option<T> {
        let (leaf, slot) = self.insertion_point(start);
        let next_leaf = || self.leaves.get(leaf + 1)?.first();
        self.leaves.get(leaf)?.get(slot).or_else(next_leaf).copied()
    }

    pub(super) fn largest(&self) -> u64 {
        self.maxima.largest()
    }

    #[inline]
    pub(super) fn first_fit(&self, size: u64) -> Option<T> {
        let leaf = &self.leaves[self.maxima.first_at_least(size)?];
        leaf.iter().copied().find(|entry| entry.size() >= size)
    }

    #[inline]
    pub(super) fn at_or_before(&self, start: u64) -> Option<T> {
        let (leaf, slot) = self.position(start)?;
        Some(self.leaves[leaf][slot])
    }

    /// The entries among which `start` belongs. Finding them reads none.
    #[inline]
    pub(super) fn leaf_of(&self, start: u64) -> &[T] {
        self.leaf_at(start).map_or(&[], |leaf| &self.leaves[leaf])
    }

    #[inline]
    fn leaf_at(&self, start: u64) -> Option<usize> {
        (self.firsts.partition_point(|&first| first <= start)).checked_sub(1)
    }

    /// The leaf and slot of the last entry that starts at or before `start`.
    #[inline]
    fn position(&self, start: u64) -> Option<(usize, usize)> {
        let leaf = self.leaf_at(start)?;
        let slots = self.slots_near(leaf, start);
        let passed = self.leaves[leaf][slots.clone()].partition_point(|it| it.start() <= start);
        Some((leaf, slots.start + passed - 1))
    }

    /// Slots of `leaf` that include the last entry to start at or before `start`.
    ///
    /// Each step of a binary search in a cold leaf waits for memory. Entries tend to be spread
    /// about evenly, so a few slots around the interpolated one are tried first.
    #[inline]
    fn slots_near(&self, leaf: usize, start: u64) -> Range<usize> {
        let (entries, first) = (&self.leaves[leaf], self.firsts[leaf]);
        if let Some(next) = self.firsts.get(leaf + 1) {
            let stride = (next - first).div_ceil(entries.len() as u64);
            let guess = ((start - first) / stride) as usize;
            let near = guess.saturating_sub(REACH)..entries.len().min(guess + REACH);
            let is_past = |entry: &T| entry.start() > start;
            if !is_past(&entries[near.start]) && entries.get(near.end).is_none_or(is_past) {
                return near;
            }
        }
        0..entries.len()
    }

    #[inline]
    pub(super) fn insert(&mut self, entry: T) {
        self.len += 1;
        let is_last = |leaf: &Vec<T>| leaf[leaf.len() - 1].start() < entry.start();
        match self.leaves.last_mut() {
            Some(leaf) if !is_last(leaf) => self.insert_within(entry),
            Some(leaf) if leaf.len() < LEAF => {
                leaf.push(entry);
                self.raise(self.leaves.len() - 1, entry);
            }
            _ => self.insert_leaf(self.leaves.len(), alloc::vec![entry]),
        }
    }

    fn insertion_point(&self, start: u64) -> (usize, usize) {
        (self.position(start)).map_or((0, 0), |(leaf, slot)| (leaf, slot + 1))
    }

    fn insert_within(&mut self, entry: T) {
        let (mut leaf, mut slot) = self.insertion_point(entry.start());
        if self.leaves[leaf].len() == LEAF {
            let upper = self.leaves[leaf].split_off(LEAF / 2);
            self.refresh(leaf);
            self.insert_leaf(leaf + 1, upper);
            if slot > LEAF / 2 {
                (leaf, slot) = (leaf + 1, slot - LEAF / 2);
            }
        }
        self.leaves[leaf].insert(slot, entry);
        self.firsts[leaf] = self.leaves[leaf][0].start();
        self.raise(leaf, entry);
    }

    /// Removes the last entry that starts in `range`.
    pub(super) fn pop_last_in(&mut self, range: Range<u64>) -> Option<T> {
        let (leaf, slot) = self.position(range.end - 1)?;
        if self.leaves[leaf][slot].start() < range.start {
            return None;
        }
        let entry = self.leaves[leaf].remove(slot);
        self.len -= 1;
        if self.leaves[leaf].is_empty() {
            self.leaves.remove(leaf);
            self.firsts.remove(leaf);
            if T::SIZED {
                self.maxima.remove(leaf);
            }
        } else if slot == 0 || (T::SIZED && entry.size() == self.maxima.get(leaf)) {
            self.refresh(leaf);
        }
        Some(entry)
    }

    fn insert_leaf(&mut self, leaf: usize, entries: Vec<T>) {
        self.firsts.insert(leaf, entries[0].start());
        if T::SIZED {
            self.maxima.insert(leaf, largest(&entries));
        }
        self.leaves.insert(leaf, entries);
    }

    fn raise(&mut self, leaf: usize, entry: T) {
        if T::SIZED && entry.size() > self.maxima.get(leaf) {
            self.maxima.set(leaf, entry.size());
        }
    }

    fn refresh(&mut self, leaf: usize) {
        self.firsts[leaf] = self.leaves[leaf][0].start();
        if T::SIZED {
            self.maxima.set(leaf, largest(&self.leaves[leaf]));
        }
    }
}

fn largest<T: Entry>(entries: &[T]) -> u64 {
    entries.iter().map(|entry| entry.size()).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::super::Run;
    use super::*;
    use std::collections::BTreeMap;

    #[test]
    fn entries_added_in_order_fill_their_leaves() {
        let mut set = Sorted::default();
        (0..3 * LEAF as u64).for_each(|start| set.insert(start));
        assert!(set.leaves.iter().map(Vec::len).eq([LEAF; 3]));
    }

    #[test]
    fn it_agrees_with_a_plain_map_while_growing_and_shrinking() {
        let (mut set, mut model) = (Sorted::<Run>::default(), BTreeMap::new());
        let mut state = 1_u64;
        let mut random = |bound: u64| {
            state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
            (state >> 33) % bound
        };
        let scale = if cfg!(miri) { 25 } else { 1000 };
        for step in 0..24 * scale {
            let start = random(1 << 20);
            if step < 10 * scale && step % 5 != 0 {
                let size = 1 + random(100_000);
                model.entry(start).or_insert_with(|| {
                    set.insert(Run { start, size });
                    size
                });
            } else {
                let range = start.saturating_sub(50_000)..start + 1;
                let expected = model.range(range.clone()).next_back().map(|(&at, _)| at);
                assert_eq!(set.pop_last_in(range).map(Run::start), expected);
                expected.and_then(|at| model.remove(&at));
            }
            if step % 8 == 0 {
                let size = 100_001 - random(300);
                let fit = model.iter().find(|run| *run.1 >= size).map(|run| *run.0);
                assert_eq!(set.first_fit(size).map(Run::start), fit);
                assert_eq!(set.largest(), model.values().copied().max().unwrap_or(0));
                let after = model.range(start + 1..).next().map(|run| *run.0);
                assert_eq!(set.after(start).map(Run::start), after);
                assert_eq!(set.len(), model.len() as u64);
            }
        }
    }
}

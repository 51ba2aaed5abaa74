//! Where the records with each key start. The names themselves stay on the medium.
//!
//! The table is one array with linear probing: no vacant slot lies between an entry and its home.
//! So a search waits for memory once, at a place that can be fetched ahead. A table with separate
//! control bytes waits twice.

use alloc::{vec, vec::Vec};

use super::prefetch::prefetch;
use super::sorted::Sorted;
use crate::format::{Key, LIMIT};

/// Few searches pass more entries than this.
const AHEAD: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, packed(4))]
struct Entry {
    hash: u32,
    /// The length of the name times [`LIMIT`], plus the position of the marker, which is never 0.
    place: u64,
}

impl Entry {
    const VACANT: Self = Self { hash: 0, place: 0 };

    #[inline]
    fn new(key: Key, start: u64) -> Self {
        let (hash, place) = (key.hash(), key.name_len() as u64 * LIMIT + start);
        Self { hash, place }
    }

    #[inline]
    fn start(self) -> u64 {
        self.place % LIMIT
    }

    #[inline]
    fn is_vacant(self) -> bool {
        self.place == 0
    }
}

/// At most four fifths full, and either without slots or with a power of two.
#[derive(Debug, Default)]
struct Table {
    slots: Vec<Entry>,
    len: usize,
}

impl Table {
    /// The high bits choose it, so growing writes the new table from start to end.
    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u128::from(hash) * self.slots.len() as u128) >> 32) as usize
    }

    #[inline]
    fn wrap(&self, slot: usize) -> usize {
        slot & self.slots.len().wrapping_sub(1)
    }

    /// The slots and entries from `first` up to the next vacant one.
    #[inline]
    fn cluster(&self, first: usize) -> impl Iterator<Item = (usize, Entry)> {
        (first..).map(|slot| self.wrap(slot)).map_while(|slot| {
            let entry = *self.slots.get(slot)?;
            (!entry.is_vacant()).then_some((slot, entry))
        })
    }

    #[inline]
    fn insert(&mut self, entry: Entry) {
        self.len += 1;
        if 5 * self.len > 4 * self.slots.len() {
            self.grow();
        }
        self.place(entry);
    }

    #[inline]
    fn place(&mut self, entry: Entry) {
        let home = self.home(entry.hash);
        let slot = self.wrap(home + self.cluster(home).count());
        self.slots[slot] = entry;
    }

    #[cold]
    fn grow(&mut self) {
        let slots = vec![Entry::VACANT; (2 * self.slots.len()).max(4)];
        for entry in core::mem::replace(&mut self.slots, slots) {
            if !entry.is_vacant() {
                self.place(entry);
            }
        }
    }

    fn remove(&mut self, entry: Entry) -> bool {
        let found = (self.cluster(self.home(entry.hash))).find(|it| it.1 == entry);
        let Some((mut hole, _)) = found else {
            return false;
        };
        // Each entry that the hole would cut off from its home moves into it.
        while let Some((slot, entry)) = self.next_to_fill(hole) {
            (self.slots[hole], hole) = (entry, slot);
        }
        self.slots[hole] = Entry::VACANT;
        self.len -= 1;
        true
    }

    fn next_to_fill(&self, hole: usize) -> Option<(usize, Entry)> {
        self.cluster(hole + 1).find(|&(slot, entry)| {
            let distance = |from| self.wrap(slot.wrapping_sub(from));
            distance(self.home(entry.hash)) >= distance(hole)
        })
    }
}

#[derive(Clone, Copy, Debug)]
enum Edit {
    Added(Entry),
    Removed(Entry),
    AddedLost(u64),
    RemovedLost(u64),
}

#[derive(Debug, Default)]
pub(crate) struct NameIndex {
    table: Table,
    /// The records of [`Key::LOST`]. In the table, many of them would all collide.
    lost: Sorted<u64>,
    /// What the batch under way has done.
    edits: Vec<Edit>,
}

impl NameIndex {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.table.len == 0 && self.lost.len() == 0
    }

    /// Starts fetching what a search for `key` will read.
    #[inline]
    pub(crate) fn prefetch(&self, key: Key) {
        let slots = &self.table.slots[self.table.home(key.hash())..];
        prefetch(slots.first_chunk::<AHEAD>().map_or(&[], |it| it));
    }

    #[inline]
    pub(crate) fn starts(&self, key: Key) -> impl Iterator<Item = u64> {
        let entries = self.table.cluster(self.table.home(key.hash()));
        let matching = entries.filter(move |&(_, it)| it == Entry::new(key, it.start()));
        matching.map(|(_, it)| it.start())
    }

    /// The start of the first record whose label is damaged.
    pub(crate) fn first_lost(&self) -> Option<u64> {
        self.lost.after(0)
    }

    #[inline]
    pub(crate) fn insert(&mut self, key: Key, start: u64) {
        if key == Key::LOST {
            self.lost.insert(start);
            self.edits.push(Edit::AddedLost(start));
        } else {
            self.table.insert(Entry::new(key, start));
            self.edits.push(Edit::Added(Entry::new(key, start)));
        }
    }

    /// Removes the record at `start`. If it was damaged after it was filed, `key` may be wrong, and
    /// this takes linear time.
    pub(crate) fn remove(&mut self, key: Key, start: u64) {
        let entry = Entry::new(key, start);
        if self.table.remove(entry) {
            self.edits.push(Edit::Removed(entry));
        } else if self.lost.pop_last_in(start..start + 1).is_some() {
            self.edits.push(Edit::RemovedLost(start));
        } else if let Some(&entry) = self.table.slots.iter().find(|it| it.start() == start) {
            self.table.remove(entry);
            self.edits.push(Edit::Removed(entry));
        }
    }

    /// Makes the edits so far final.
    #[inline]
    pub(crate) fn keep_edits(&mut self) {
        self.edits.clear();
        self.edits.shrink_to(64);
    }

    pub(crate) fn undo_edits(&mut self) {
        while let Some(edit) = self.edits.pop() {
            match edit {
                Edit::Added(entry) => _ = self.table.remove(entry),
                Edit::Removed(entry) => self.table.insert(entry),
                Edit::AddedLost(start) => _ = self.lost.pop_last_in(start..start + 1),
                Edit::RemovedLost(start) => self.lost.insert(start),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_found_among_collisions_that_wrap_around() {
        let (mut table, mut model) = (Table::default(), Vec::new());
        let mut state = 1_u64;
        for place in 1..if cfg!(miri) { 60 } else { 3000 } {
            state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
            let random = (state >> 32) as u32;
            if model.len() > random as usize % 100 {
                let entry = model.swap_remove((random >> 8) as usize % model.len());
                assert!(table.remove(entry) && !table.remove(entry));
            } else {
                let hash = [random, random | 0xf000_0000, u32::MAX][place as usize % 3];
                model.push(Entry { hash, place });
                table.insert(Entry { hash, place });
            }
            let is_found = |entry: &Entry| {
                (table.cluster(table.home(entry.hash))).any(|(_, found)| found == *entry)
            };
            assert!(model.iter().all(is_found));
            let filled = table.slots.iter().filter(|it| !it.is_vacant()).count();
            assert_eq!([filled, table.len], [model.len(); 2]);
        }
    }
}

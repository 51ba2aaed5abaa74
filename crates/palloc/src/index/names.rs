//! Where the records with each key start. The names themselves stay on the medium.

use alloc::vec::Vec;

use hashbrown::HashTable;

use crate::format::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Entry {
    key: Key,
    start: u64,
}

/// The table picks a place by the low bits of a hash, and compares the high ones.
#[inline]
fn spread(key: Key) -> u64 {
    u64::from(key.hash()) << 32 | u64::from(key.hash())
}

#[derive(Clone, Copy, Debug)]
enum Edit {
    Added(Entry),
    Removed(Entry),
}

#[derive(Debug, Default)]
pub(crate) struct NameIndex {
    table: HashTable<Entry>,
    /// What the batch under way has done to the table.
    edits: Vec<Edit>,
}

impl NameIndex {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    #[inline]
    pub(crate) fn starts(&self, key: Key) -> impl Iterator<Item = u64> {
        let entries = self.table.iter_hash(spread(key));
        entries.filter_map(move |entry| (entry.key == key).then_some(entry.start))
    }

    /// The key under which the block at `start` is filed. This takes linear time.
    pub(crate) fn key_at(&self, start: u64) -> Option<Key> {
        let entry = self.table.iter().find(|entry| entry.start == start);
        entry.map(|entry| entry.key)
    }

    #[inline]
    pub(crate) fn insert(&mut self, key: Key, start: u64) {
        self.edits.push(Edit::Added(Entry { key, start }));
        self.add(Entry { key, start });
    }

    /// Says whether there was such an entry.
    pub(crate) fn remove(&mut self, key: Key, start: u64) -> bool {
        let found = self.take(Entry { key, start });
        if found {
            self.edits.push(Edit::Removed(Entry { key, start }));
        }
        found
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
                Edit::Added(entry) => _ = self.take(entry),
                Edit::Removed(entry) => self.add(entry),
            }
        }
    }

    #[inline]
    fn add(&mut self, entry: Entry) {
        (self.table).insert_unique(spread(entry.key), entry, |entry| spread(entry.key));
    }

    fn take(&mut self, entry: Entry) -> bool {
        let found = self.table.find_entry(spread(entry.key), |it| *it == entry);
        found.map(|it| it.remove()).is_ok()
    }
}

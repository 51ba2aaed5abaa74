//! What the kill tests and the loom tests share: calls on one name, and what they may return.

use core::sync::atomic::AtomicU32;
use std::vec::Vec;

use super::{Name, Roots};
use crate::format::{Cell, ROOT_CELLS};
use crate::{Error, Offset};

#[derive(Clone, Copy, Debug)]
pub(super) enum Call {
    Find,
    Publish(u64),
    Unpublish,
    Replace(u64),
    /// Replaces the first offset with the second.
    Swap(u64, u64),
}

/// The offset of the name, if it has one.
pub(super) type Value = Option<u64>;

/// The counter of moves, and then the table.
pub(super) fn roots<C: Cell>(cells: &[C]) -> Roots<'_, C> {
    Roots::new(&cells[1..], &cells[0], None)
}

/// The number of entries in `state`.
pub(super) fn count(cells: &[impl Cell], state: u32) -> usize {
    let stamps = roots(cells).entries().map(|entry| entry.stamp(Cell::get));
    stamps.filter(|stamp| stamp.state() == state).count()
}

/// A table of four entries, in which the name has offset 1 at `index`, if there is one.
pub(super) fn table(index: Option<usize>) -> Vec<u32> {
    let cells: Vec<_> = (0..=4 * ROOT_CELLS).map(|_| AtomicU32::new(0)).collect();
    if let Some(index) = index {
        let rest = Roots::new(&cells[1 + index * ROOT_CELLS..], &cells[0], None);
        rest.publish(name(), Offset::new(1)).unwrap();
    }
    cells.into_iter().map(AtomicU32::into_inner).collect()
}

pub(super) fn name() -> Name {
    Name::new("name").unwrap()
}

impl Call {
    /// Returns what the name led to before. A refused `Publish` cannot know, and says zero.
    pub(super) fn make(self, cells: &[impl Cell]) -> Value {
        let (roots, offset) = (roots(cells), Offset::new);
        let result = match self {
            Self::Find => Ok(roots.find(name())),
            Self::Publish(new) => roots.publish(name(), offset(new)).map(|()| None),
            Self::Unpublish => Ok(roots.unpublish(name(), |_| true)),
            Self::Replace(new) => roots.replace(name(), None, offset(new)),
            Self::Swap(old, new) => roots.replace(name(), Some(offset(old)), offset(new)),
        };
        match result {
            Ok(found) | Err(Error::RootChanged { found }) => found.map(Offset::get),
            Err(Error::NameTaken) => Some(0),
            Err(error) => panic!("{self:?}: {error}"),
        }
    }

    /// What the call returns and leaves, if it is alone.
    pub(super) fn model(self, before: Value) -> (Value, Value) {
        match self {
            Self::Publish(new) => (before.map(|_| 0), before.or(Some(new))),
            Self::Unpublish => (before, None),
            Self::Replace(new) => (before, Some(new)),
            Self::Swap(old, new) if before == Some(old) => (before, Some(new)),
            Self::Find | Self::Swap(..) => (before, before),
        }
    }
}

/// Whether the calls of `threads`, made one at a time in some order that keeps each thread's own,
/// give their results and lead from `before` to `after`.
pub(super) fn is_serial(before: Value, threads: &[&[(Call, Value)]], after: Value) -> bool {
    let goes_first = |index: usize| {
        threads[index]
            .split_first()
            .is_some_and(|(&(call, result), rest)| {
                let (expected, next) = call.model(before);
                let mut threads = threads.to_vec();
                threads[index] = rest;
                result == expected && is_serial(next, &threads, after)
            })
    };
    let is_done = threads.iter().all(|calls| calls.is_empty());
    (is_done && before == after) || (0..threads.len()).any(goes_first)
}

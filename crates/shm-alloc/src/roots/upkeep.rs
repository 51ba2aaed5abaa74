//! Work on the whole table: listing it, checking it, and clearing up after the dead.

#[cfg(feature = "alloc")]
use alloc::{string::String, vec::Vec};

use super::entry::{PROPOSED, VACANT, WRITING};
use super::{Roots, scramble};
use crate::format::{Cell, persists};
use crate::{DamageKind, Offset};

impl<C: Cell> Roots<'_, C> {
    /// Each name and its offset, in order of name.
    #[cfg(feature = "alloc")]
    pub(crate) fn names(&self) -> Vec<(String, Offset)> {
        let mut names: Vec<(String, _)> = self.at_rest(C::peek, || {
            let live = self.live(C::peek);
            live.filter_map(|root| Some((root.name.as_str()?.into(), root.offset)))
                .collect()
        });
        // The sort is stable, so a root stays ahead of its shadows.
        names.sort_by(|a, b| a.0.cmp(&b.0));
        names.dedup_by(|a, b| a.0 == b.0);
        names
    }

    /// Vacates each entry that is being written by an author who `is_dead`, and returns their number.
    pub(crate) fn recover(&self, is_dead: impl Fn(Option<u16>) -> bool) -> usize {
        (self.entries().map(|entry| entry.stamp(C::get)))
            .filter(|stamp| stamp.state() == WRITING && is_dead(stamp.signature()))
            .filter_map(|stamp| stamp.abandon(scramble(self.count_move())))
            .count()
    }

    /// Vacates the shadows, which otherwise stay until their name is next changed.
    #[cfg(feature = "alloc")]
    pub(crate) fn vacate_shadows(&self) {
        let mut names: Vec<_> = self.live(C::get).map(|root| root.name).collect();
        names.sort_unstable();
        for pair in names.windows(2).filter(|pair| pair[0] == pair[1]) {
            self.root(pair[0], C::get)
                .and_then(|root| self.isolate(root, None));
        }
    }

    /// Removes every name whose offset `is_wanted`, and returns their number.
    pub(crate) fn unpublish_all(&self, is_wanted: impl Fn(Offset) -> bool) -> usize {
        self.live(C::get)
            .filter(|root| is_wanted(root.offset))
            .filter_map(|root| self.unpublish(root.name, &is_wanted))
            .count()
    }

    /// The first fault and the index of its entry. An offset must be one that `is_possible`.
    pub(crate) fn fault(
        &self,
        is_possible: impl Fn(Offset) -> bool,
    ) -> Option<(DamageKind, usize)> {
        let mut roots = self.entries().filter_map(|entry| entry.read(C::peek));
        if let Some(root) = roots.find(|it| it.name.as_str().is_none() || !is_possible(it.offset)) {
            return Some((DamageKind::Root, root.index));
        }
        // An unfinished entry does harm only in a full table, and one that is signed comes back.
        let stamps = || self.entries().map(|entry| entry.stamp(C::peek));
        if stamps().any(|stamp| [VACANT, PROPOSED].contains(&stamp.state())) {
            return None;
        }
        let index = stamps().position(|stamp| {
            stamp.state() == WRITING
                && stamp.signature().is_none()
                && persists(|| stamp.is_current(C::peek))
        });
        Some((DamageKind::UnfinishedRoot, index?))
    }
}

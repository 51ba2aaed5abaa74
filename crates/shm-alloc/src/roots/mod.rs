//! A table from names to offsets that needs no lock.
//!
//! **The root of a name is its first live entry.** An offset takes two cells and cannot change in
//! one step, so a replacement makes a second entry live and then vacates the old one. Whichever of
//! those two steps changes the first live entry is the replacement. A caller that stops in between
//! leaves a *shadow*, a later live entry, which counts for nothing and which anybody may vacate.
//!
//! Every change reads the whole table before it takes effect, and vacates the proposals and shadows
//! of its name. A caller that brings an entry proposes it before that, so of two rivals the later
//! one always meets the earlier. One that relies on the root raises its version, so that an
//! unpublisher, which has no entry to be met, finds it changed.
//!
//! Two rivals can vacate each other's proposals, so a caller that loses backs off before it retries.

#![forbid(unsafe_code)]

mod entry;
mod upkeep;

#[cfg(all(test, not(miri)))]
mod kill_tests;
#[cfg(all(test, loom))]
mod loom_tests;
#[cfg(all(test, not(miri)))]
mod scene;

pub(crate) use entry::Name;
use entry::{Entry, LIVE, PROPOSED, Root, VACANT};

use crate::format::{Cell, ROOT_CELLS};
use crate::{Error, Offset};

pub(crate) struct Roots<'a, C> {
    table: &'a [[C; ROOT_CELLS]],
    /// Rises before a second entry of a name becomes live, and before one of two is vacated. While
    /// it stands still, a scan can neither miss a root nor take a shadow for it.
    moves: &'a C,
    /// What the caller signs the entries with that it fills.
    signature: Option<u16>,
}

impl<'a, C: Cell> Roots<'a, C> {
    pub(crate) fn new(table: &'a [C], moves: &'a C, signature: Option<u16>) -> Self {
        Self {
            table: table.as_chunks().0,
            moves,
            signature,
        }
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'a, C>> + use<'a, C> {
        (self.table.iter().enumerate()).map(|(index, cells)| Entry { index, cells })
    }

    /// The roots and the shadows, in the order of the table.
    fn live(&self, load: impl Fn(&C) -> u32) -> impl Iterator<Item = Root<'a, C>> {
        (self.entries().filter_map(move |entry| entry.read(&load)))
            .filter(|root| root.stamp.state() == LIVE)
    }

    /// What `scan` returns in a call during which no root moved.
    fn at_rest<T>(&self, load: impl Fn(&C) -> u32, scan: impl Fn() -> T) -> T {
        loop {
            let moves = load(self.moves);
            let result = scan();
            if load(self.moves) == moves {
                return result;
            }
        }
    }

    /// The root of `name` at some instant of the call.
    fn root(&self, name: Name, load: impl Fn(&C) -> u32) -> Option<Root<'a, C>> {
        self.at_rest(&load, || self.live(&load).find(|root| root.name == name))
    }

    pub(crate) fn find(&self, name: Name) -> Option<Offset> {
        Some(self.root(name, C::peek)?.offset)
    }

    /// Returns what `visit` made of the offset of `name`, in a call that no change of it overlapped.
    pub(crate) fn with<T>(&self, name: Name, visit: impl Fn(Offset) -> T) -> Option<T> {
        let mut root = self.root(name, C::get)?;
        loop {
            let result = visit(root.offset);
            // Its stamp alone would not do: a root keeps that when it becomes a shadow.
            let now = self.root(name, C::get)?;
            if (now.index, now.stamp.value) == (root.index, root.stamp.value) {
                return Some(result);
            }
            root = now;
        }
    }

    pub(crate) fn publish(&self, name: Name, offset: Offset) -> Result<(), Error> {
        let mut losses = 0;
        while self.root(name, C::get).is_none() {
            let ours = self.propose(name, offset)?;
            if self.commit_first(&ours) {
                return Ok(());
            }
            self.back_off(&ours, &mut losses);
        }
        Err(Error::NameTaken)
    }

    /// Returns the old offset. If one is `expected`, any other is an error.
    pub(crate) fn replace(
        &self,
        name: Name,
        expected: Option<Offset>,
        offset: Offset,
    ) -> Result<Option<Offset>, Error> {
        let is_expected = |found| expected.is_none() || expected == found;
        let mut losses = 0;
        loop {
            let found = self.root(name, C::get).map(|root| root.offset);
            if !is_expected(found) {
                return Err(Error::RootChanged { found });
            }
            let ours = self.propose(name, offset)?;
            // Only a root that is read after the proposal is sure to be the latest.
            let old = self.root(name, C::get);
            let found = old.as_ref().map(|root| root.offset);
            let is_done = is_expected(found)
                && match old {
                    Some(old) => self.commit_over(&ours, old).is_some(),
                    None => self.commit_first(&ours),
                };
            if is_done {
                return Ok(found);
            }
            ours.stamp.advance(VACANT);
            self.back_off(&ours, &mut losses);
        }
    }

    /// Removes `name` if its offset `is_wanted`, and returns that offset.
    pub(crate) fn unpublish(
        &self,
        name: Name,
        is_wanted: impl Fn(Offset) -> bool,
    ) -> Option<Offset> {
        loop {
            let Some(root) = self.isolate(self.root(name, C::get)?, None) else {
                continue;
            };
            if !is_wanted(root.offset) {
                return None;
            }
            if root.stamp.advance(VACANT).is_some() {
                return Some(root.offset);
            }
        }
    }

    fn propose(&self, name: Name, offset: Offset) -> Result<Root<'a, C>, Error> {
        let propose = || {
            self.entries()
                .find_map(|it| it.propose(name, offset, self.signature))
        };
        let proposal = propose().or_else(|| {
            // This recovers the entries of callers that died. One that lives will try again.
            for stamp in self.entries().map(|entry| entry.stamp(C::get)) {
                if stamp.state() == PROPOSED {
                    stamp.advance(VACANT);
                }
            }
            self.root(name, C::get)
                .and_then(|root| self.isolate(root, None));
            propose()
        });
        proposal.ok_or(Error::TooManyRoots)
    }

    /// Makes `ours` live if no other entry of its name is, and otherwise gives it up.
    fn commit_first(&self, ours: &Root<'a, C>) -> bool {
        for entry in self.entries().filter(|entry| entry.index != ours.index) {
            while let Some(rival) = entry.read(C::get).filter(|it| it.name == ours.name) {
                if rival.stamp.state() == LIVE {
                    ours.stamp.advance(VACANT);
                    return false;
                }
                rival.stamp.advance(VACANT);
            }
        }
        ours.stamp.advance(LIVE).is_some()
    }

    /// Makes `ours` the root in place of `old`, unless a rival comes in between.
    fn commit_over(&self, ours: &Root<'a, C>, mut old: Root<'a, C>) -> Option<()> {
        old.stamp = old.stamp.advance(LIVE)?;
        let old = self.isolate(old, Some(ours.index))?;
        self.count_move();
        let live = ours.stamp.advance(LIVE)?;
        self.count_move();
        if old.stamp.advance(VACANT).is_none() {
            if old.index < ours.index {
                live.advance(VACANT);
                return None;
            }
            // Ours is the root already. The rival may give up, and leave the old one as a shadow.
            self.isolate(
                Root {
                    stamp: live,
                    ..*ours
                },
                None,
            );
        }
        Some(())
    }

    /// Vacates all other entries of the name of `root`, except the `spared` one. It fails if `root`
    /// is seen to have changed.
    fn isolate(&self, mut root: Root<'a, C>, spared: Option<usize>) -> Option<Root<'a, C>> {
        for entry in self.entries() {
            if entry.index == root.index || Some(entry.index) == spared {
                continue;
            }
            while let Some(rival) = entry.read(C::get).filter(|it| it.name == root.name) {
                if rival.stamp.state() == LIVE {
                    if rival.index < root.index {
                        return None;
                    }
                    // This proves it a shadow, and keeps its author from making it the root.
                    root.stamp = root.stamp.advance(LIVE)?;
                    self.count_move();
                }
                rival.stamp.advance(VACANT);
            }
        }
        Some(root)
    }

    fn count_move(&self) -> u32 {
        let moves = self.moves.apply(|moves| moves.wrapping_add(1));
        C::write_before_read();
        moves
    }

    /// Pauses for a random time, whose limit starts near that of an attempt and doubles with each
    /// loss. Rivals' proposals are in different entries, so they draw different times.
    fn back_off(&self, lost: &Root<'a, C>, losses: &mut u32) {
        let limit = (self.table.len() as u32 / 4 + 16) << (*losses).min(10);
        let random = scramble(scramble(lost.index as u32) ^ lost.stamp.value);
        (0..random % limit).for_each(|_| self.moves.pause());
        *losses = losses.saturating_add(1);
    }
}

fn scramble(number: u32) -> u32 {
    let product = number.wrapping_add(1).wrapping_mul(0x9e37_79b9);
    product ^ product >> 15
}

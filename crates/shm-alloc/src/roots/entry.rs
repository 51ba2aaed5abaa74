//! One entry of the table of roots.
//!
//! ```text
//! cell 0: version << 2 | state    1: name length    2, 3: offset, low half first    4..16: name
//! ```
//!
//! An entry goes `VACANT`, `WRITING`, `PROPOSED`, `LIVE`, `VACANT`, and its version rises at each
//! step. Only the caller who set `WRITING` writes the other cells. If it has a signature, that stands
//! in place of the version meanwhile.

use crate::Offset;
use crate::format::{Cell, ROOT_CELLS};

pub(super) const VACANT: u32 = 0;
pub(super) const WRITING: u32 = 1;
pub(super) const PROPOSED: u32 = 2;
pub(super) const LIVE: u32 = 3;

/// A stamp from here up is `SIGNED | signature << 2 | WRITING`. Versions wrap before it.
const SIGNED: u32 = !0 << 18;

const NAME_CELLS: usize = ROOT_CELLS - 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    len: u32,
    cells: [u32; NAME_CELLS],
}

impl Name {
    pub(crate) const MAX_LEN: usize = NAME_CELLS * 4;

    pub(crate) fn new(name: &str) -> Option<Self> {
        let mut cells = [0; NAME_CELLS];
        bytemuck::bytes_of_mut(&mut cells)
            .get_mut(..name.len())?
            .copy_from_slice(name.as_bytes());
        let len = name.len() as u32;
        (len != 0).then_some(Self { len, cells })
    }

    /// The text, if `new` could have made this.
    pub(crate) fn as_str(&self) -> Option<&str> {
        let text =
            str::from_utf8(bytemuck::bytes_of(&self.cells).get(..self.len as usize)?).ok()?;
        (Self::new(text)? == *self).then_some(text)
    }
}

/// The stamp that follows `value`, with `state`.
fn next(value: u32, state: u32) -> u32 {
    let version = (value | 3).wrapping_add(1);
    if version < SIGNED {
        version | state
    } else {
        state
    }
}

/// An entry and its first cell at one instant. A change through it fails if another came first.
pub(super) struct Stamp<'a, C> {
    cell: &'a C,
    pub(super) value: u32,
}

impl<'a, C: Cell> Stamp<'a, C> {
    pub(super) fn state(&self) -> u32 {
        self.value & 3
    }

    /// Raises the version and moves to `state`, which may be the same.
    pub(super) fn advance(&self, state: u32) -> Option<Self> {
        self.change_to(next(self.value, state))
    }

    /// Vacates an entry whose author is dead. Its version may be lost, so `random` gives the next.
    pub(super) fn abandon(&self, random: u32) -> Option<Self> {
        self.change_to(next(random, VACANT))
    }

    /// Who is writing the entry, if they have said.
    pub(super) fn signature(&self) -> Option<u16> {
        (self.value >= SIGNED).then_some((self.value >> 2) as u16)
    }

    pub(super) fn is_current(&self, load: impl Fn(&C) -> u32) -> bool {
        load(self.cell) == self.value
    }

    fn change_to(&self, value: u32) -> Option<Self> {
        self.cell.replace(self.value, value).ok()?;
        C::write_before_read();
        Some(Self {
            cell: self.cell,
            value,
        })
    }
}

/// A proposed or live entry at one instant.
pub(super) struct Root<'a, C> {
    pub(super) index: usize,
    pub(super) stamp: Stamp<'a, C>,
    pub(super) name: Name,
    pub(super) offset: Offset,
}

pub(super) struct Entry<'a, C> {
    pub(super) index: usize,
    pub(super) cells: &'a [C; ROOT_CELLS],
}

impl<'a, C: Cell> Entry<'a, C> {
    pub(super) fn stamp(&self, load: impl Fn(&C) -> u32) -> Stamp<'a, C> {
        let cell = &self.cells[0];
        Stamp {
            cell,
            value: load(cell),
        }
    }

    /// Reads the entry with `load`, if it is proposed or live.
    #[inline]
    pub(super) fn read(&self, load: impl Fn(&C) -> u32) -> Option<Root<'a, C>> {
        let [_, fields @ ..] = self.cells;
        loop {
            let stamp = self.stamp(&load);
            if stamp.state() < PROPOSED {
                return None;
            }
            let [len, low, high, cells @ ..] = fields.each_ref().map(&load);
            if stamp.is_current(&load) {
                return Some(Root {
                    index: self.index,
                    stamp,
                    name: Name { len, cells },
                    offset: Offset::new(u64::from(high) << 32 | u64::from(low)),
                });
            }
        }
    }

    /// Fills the entry if it is vacant.
    pub(super) fn propose(
        &self,
        name: Name,
        offset: Offset,
        signature: Option<u16>,
    ) -> Option<Root<'a, C>> {
        let vacant = Some(self.stamp(C::get)).filter(|stamp| stamp.state() == VACANT)?;
        let unsigned = next(vacant.value, WRITING);
        let signed = signature.map(|it| SIGNED | u32::from(it) << 2 | WRITING);
        let writing = vacant.change_to(signed.unwrap_or(unsigned))?;
        let fields = [name.len, offset.get() as u32, (offset.get() >> 32) as u32];
        for (cell, value) in self.cells[1..]
            .iter()
            .zip(fields.into_iter().chain(name.cells))
        {
            cell.set(value);
        }
        let stamp = writing.change_to(next(unsigned, PROPOSED))?;
        Some(Root {
            index: self.index,
            stamp,
            name,
            offset,
        })
    }
}

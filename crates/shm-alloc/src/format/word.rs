//! One node of the tree in 32 bits.
//!
//! ```text
//!   31    30 ............ 16   15 ............. 0
//! | open | slot i joins i+1  | slot i is in use  |
//! ```
//!
//! A block is 1, 2, 4, 8 or 16 joined slots, aligned to their number. Above level 0, one slot alone
//! is not a block but a *mark*: the child node is, or may be, in use. A block of that size is all
//! 16 slots of the child.
//!
//! Blocks count only in an *open* word. In any other they are claims, not yet or never confirmed.

const OPEN: u32 = 1 << 31;
const JOINS: u32 = 0x7fff << 16;
const USED: u32 = 0xffff;

/// A set of a node's slots, one bit each. It iterates from the lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slots(u32);

impl Slots {
    pub(crate) const ALL: Self = Self(USED);

    /// 2^`shift` slots from `first`, which is a multiple of that number.
    #[inline]
    pub(crate) fn aligned(first: u32, shift: u32) -> Self {
        Self(((1 << (1 << shift)) - 1) << first)
    }

    #[inline]
    pub(crate) fn one(slot: u32) -> Self {
        Self(1 << slot)
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(crate) fn has(self, slot: u32) -> bool {
        self.0 >> slot & 1 != 0
    }

    #[inline]
    pub(crate) fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline]
    pub(crate) fn others(self) -> Self {
        Self(!self.0 & USED)
    }

    /// Drops the slots below `first`.
    #[inline]
    pub(crate) fn starting_at(self, first: u32) -> Self {
        Self(self.0 >> first << first)
    }

    /// The first slot of each aligned group of 2^`shift` that has no slot in this set.
    #[inline]
    pub(crate) fn gaps(self, shift: u32) -> Self {
        // Adding `rest` carries into the top bit of every group that has a lower bit set.
        let tops = [0xffff, 0xaaaa, 0x8888, 0x8080, 0x8000][shift as usize];
        let rest = USED ^ tops;
        let taken = ((self.0 & rest) + rest) | self.0;
        Self((!taken & tops) >> ((1 << shift) - 1))
    }

    /// The bits of a word that make these adjacent slots one block.
    #[inline]
    fn joined(self) -> u32 {
        self.0 | (self.0 & self.0 >> 1) << 16
    }
}

impl Iterator for Slots {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        let slot = core::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(slot)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word(pub(crate) u32);

impl Word {
    pub(crate) const EMPTY: Self = Self(0);

    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.0 & OPEN != 0
    }

    #[inline]
    pub(crate) fn opened(self) -> Self {
        Self(self.0 | OPEN)
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0 & !OPEN == 0
    }

    #[inline]
    pub(crate) fn used(self) -> Slots {
        Slots(self.0 & USED)
    }

    #[inline]
    fn joins(self) -> u32 {
        (self.0 & JOINS) >> 16
    }

    /// The slots that are part of a block, in a word at `level`.
    #[inline]
    pub(crate) fn blocks(self, level: u32) -> Slots {
        if level == 0 {
            self.used()
        } else {
            Slots(self.joins() | self.joins() << 1)
        }
    }

    /// The bits of which one is set if a word at `level` has a block.
    pub(crate) fn block_bits(level: u32) -> u32 {
        if level == 0 { USED } else { JOINS }
    }

    /// The slots that lead to a child, in a word at `level`.
    #[inline]
    pub(crate) fn marks(self, level: u32) -> Slots {
        self.used().and(self.blocks(level).others())
    }

    #[inline]
    pub(crate) fn is_free(self, slots: Slots) -> bool {
        self.0 & slots.0 == 0
    }

    #[inline]
    pub(crate) fn with(self, slots: Slots) -> Self {
        Self(self.0 | slots.joined())
    }

    #[inline]
    pub(crate) fn without(self, slots: Slots) -> Self {
        Self(self.0 & !slots.joined())
    }

    /// If the word is open and `slot` starts a row of used slots, joined or alone: the word without
    /// them, and how many follow the first. This is `starts_at` with a shorter critical path.
    #[inline]
    pub(crate) fn take_from(self, slot: u32) -> Option<(Self, u32)> {
        // Bit i says that slot i is the last of its row. The open bit does so for slot 15.
        let lasts = (self.0 ^ JOINS) >> 16;
        let first = 1 << slot;
        let row = lasts ^ lasts.wrapping_sub(first);
        let is_row = self.is_open() && (lasts << 1 | 1) & first != 0 && self.0 & row == row;
        let rest = Self(self.0 ^ row ^ (row & !lasts) << 16);
        is_row.then(|| (rest, (lasts >> slot).trailing_zeros() % 16))
    }

    /// If a well-formed block or mark starts at `slot`, the logarithm of its number of slots.
    #[inline]
    pub(crate) fn starts_at(self, slot: u32) -> Option<u32> {
        let count = (self.joins() >> slot).trailing_ones() + 1;
        let slots = ((1 << count) - 1) << slot;
        let joined_from_below = (self.joins() << 1) >> slot & 1;
        let misshapen = (count | slot) & (count - 1);
        let unused = slots & !self.0;
        (joined_from_below | misshapen | unused == 0).then_some(count.trailing_zeros())
    }
}

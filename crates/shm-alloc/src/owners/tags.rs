//! Which owner has each block: 16 bits for each unit, two to a cell.
//!
//! A tag is zero except at the first unit of a live block that has an owner.

use crate::format::Cell;

pub(crate) struct Tags<'a, C>(pub(super) &'a [C]);

impl<C: Cell> Tags<'_, C> {
    #[inline]
    pub(crate) fn get(&self, unit: usize) -> u16 {
        (self.0[unit / 2].peek() >> shift(unit)) as u16
    }

    /// Unlike `get`, it is sequentially consistent.
    pub(super) fn is(&self, unit: usize, tag: u16) -> bool {
        (self.0[unit / 2].get() >> shift(unit)) as u16 == tag
    }

    /// Changes the tag if it is `current`, and returns whether it was.
    #[inline]
    pub(crate) fn replace(&self, unit: usize, current: u16, new: u16) -> bool {
        let flip = u32::from(current ^ new) << shift(unit);
        self.0[unit / 2]
            .change(|pair| ((pair >> shift(unit)) as u16 == current).then_some(pair ^ flip))
            .is_ok()
    }

    #[inline]
    pub(super) fn clear(&self, unit: usize) {
        let mask = 0xffff << shift(unit);
        let _ = self.0[unit / 2].change(|pair| (pair & mask != 0).then_some(pair & !mask));
    }
}

#[inline]
fn shift(unit: usize) -> usize {
    unit % 2 * 16
}

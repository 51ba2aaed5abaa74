//! Which owner holds each block: 16 bits for each unit, two to a cell.
//!
//! A tag is zero except at the first unit of a live block that has an owner.

use core::sync::atomic::AtomicU32;

use crate::buddy::Cell;

#[derive(Clone, Copy)]
pub(crate) struct Tags<'a>(pub(super) &'a [AtomicU32]);

impl Tags<'_> {
    pub(crate) fn get(self, unit: usize) -> u16 {
        (self.0[unit / 2].peek() >> shift(unit)) as u16
    }

    /// Changes the tag if it is `current`, and returns whether it was.
    pub(crate) fn replace(self, unit: usize, current: u16, new: u16) -> bool {
        let flip = u32::from(current ^ new) << shift(unit);
        self.0[unit / 2]
            .change(|pair| ((pair >> shift(unit)) as u16 == current).then_some(pair ^ flip))
            .is_ok()
    }

    #[inline]
    pub(super) fn clear(self, unit: usize) {
        loop {
            let tag = self.get(unit);
            if tag == 0 || self.replace(unit, tag, 0) {
                return;
            }
        }
    }
}

fn shift(unit: usize) -> usize {
    unit % 2 * 16
}

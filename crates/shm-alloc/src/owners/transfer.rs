//! Handing a block to another owner.
//!
//! A tag has no generation, so a sender that sleeps before it sets one could reach the recipient's
//! successor. It therefore first announces a *delivery*, `sender << 16 | recipient`, and then checks
//! the generation. A reclaimer raises the generation, and then leaves the record taken if it finds a
//! delivery. One of the two sees the other.

use super::leases::{self, Table};
use super::{OwnerId, Owners, TAKEN};
use crate::Error;
use crate::format::Cell;

impl<'a, C: Cell> Owners<'a, C> {
    /// Hands the block at `unit` from the owner with the tag `from` and these `leases` to `to`.
    pub(crate) fn transfer(
        &self,
        unit: usize,
        (from, leases): (u16, &impl Table<Cell = C>),
        to: OwnerId,
    ) -> Result<(), Error> {
        let record = self.record(to.tag()).filter(|record| record.is_of(to));
        let record = record.ok_or(Error::OwnerGone)?;
        let delivery = u32::from(from) << 16 | u32::from(to.tag());
        let announce = |cell: &&C| cell.get() == 0 && cell.replace(0, delivery).is_ok();
        // To wait for a cell would let stopped senders block this one.
        let cell = self.deliveries().iter().find(announce);
        let cell = cell.ok_or(Error::TooManyTransfers)?;
        C::write_before_read();

        let result = match record.is_of(to) {
            true => leases::hand_on(leases, &self.tags(), unit, from, to.tag()),
            false => Err(Error::OwnerGone),
        };
        if result.is_ok() {
            // A reclaimer that knows of no delivery may have passed the block. This calls another.
            C::write_before_read();
            let _ = record
                .state
                .change(|state| (state != TAKEN).then_some(TAKEN));
        }
        cell.set(0);
        result
    }

    /// Whether a sender may yet put `tag` on a block.
    pub(super) fn awaits_delivery(&self, tag: u16) -> bool {
        let is_taken = |sender| {
            self.record(sender)
                .is_some_and(|it| it.state.get() == TAKEN)
        };
        let mut deliveries = self.deliveries().iter().map(C::get);
        deliveries.any(|it| it as u16 == tag && is_taken((it >> 16) as u16))
    }

    /// The caller has the lock of the record with `tag`.
    pub(super) fn cancel_deliveries_from(&self, tag: u16) {
        for cell in self.deliveries() {
            let _ = cell.change(|delivery| (delivery >> 16 == u32::from(tag)).then_some(0));
        }
    }

    pub(super) fn deliveries(&self) -> &'a [C] {
        &self.cells[self.layout.deliveries()]
    }
}

//! Checks a pool's records against each other, following no link before it is checked.

use allocator_api2::alloc::Allocator;

use super::pool::Pool;
use crate::repr::entry::Link;
use crate::{Damage, DamageKind, Error};

fn require(holds: bool, kind: DamageKind, index: usize) -> Result<(), Error> {
    if holds {
        return Ok(());
    }
    Err(Error::Damaged(Damage { index, kind }))
}

impl<A: Allocator> Pool<A> {
    pub(crate) fn validate(&self) -> Result<(), Error> {
        self.validate_leaves()?;
        self.validate_free_list()
    }

    fn validate_leaves(&self) -> Result<(), Error> {
        let (tables, len) = (self.tables(), self.tables().leaf_len());
        let (mut values, mut entries, end) = (0, 0, tables.index_bound());
        for (number, first) in tables.present_leaves() {
            let start = number * len;
            let found = tables.locate(first.addr().get()) == Some((start, 0));
            let placed = number != tables.near() && start < end && tables.has_leaf(number);
            require(found && placed, DamageKind::Directory, start)?;
            values += tables.count_occupied(start..start + len);
            entries += len;
        }
        require(entries == tables.capacity(), DamageKind::Directory, end)?;
        for start in (0..self.mark).step_by(len) {
            let is_near = tables.has_near_leaf(start / len);
            require(is_near, DamageKind::Directory, start)?;
        }
        let words = tables.words().iter();
        let bits = words.map(|word| word.count_ones() as usize).sum();
        require([values, bits] == [self.len; 2], DamageKind::Occupancy, end)
    }

    fn validate_free_list(&self) -> Result<(), Error> {
        let tables = self.tables();
        let is_vacant = |index| !tables.find(index).is_some_and(|place| tables.is_set(place));
        let require = |holds, index| require(holds, DamageKind::FreeList, index);
        require(is_vacant(self.mark), self.mark)?;

        // A list that ends after this many vacant entries has visited each of them once.
        let mut unseen = self.mark - tables.count_occupied(0..self.mark);
        let mut last = self.mark;
        for list in [&self.free, &self.parked] {
            let mut next = list.head().unwrap_or(Link::END as usize);
            let mut linked_back = false;
            while next != Link::END as usize {
                require(unseen > 0 && next < self.mark && is_vacant(next), last)?;
                // SAFETY: a vacant entry below the mark is near, has a leaf and holds a link.
                let link = unsafe {
                    tables
                        .place(tables.shape(), next)
                        .entry
                        .cast::<Link>()
                        .read()
                };
                require(!linked_back || link.prev as usize == last, next)?;
                linked_back |= link.prev != Link::UNKNOWN;
                (last, next, unseen) = (next, link.next as usize, unseen - 1);
            }
        }
        require(unseen == 0, last)
    }
}

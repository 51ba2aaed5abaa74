//! Checks a pool's records against each other, following no link before it is checked.

use allocator_api2::alloc::Allocator;

use super::pool::Pool;
use crate::repr::directory::Directory;
use crate::repr::entry::Link;
use crate::{Damage, DamageKind, Error};

fn require(holds: bool, kind: DamageKind, index: usize) -> Result<(), Error> {
    if holds {
        return Ok(());
    }
    Err(Error::Damaged(Damage { index, kind }))
}

impl<T, A: Allocator, const N: usize> Pool<T, A, N> {
    pub(crate) fn validate(&self) -> Result<(), Error> {
        self.validate_leaves()?;
        self.validate_free_list()
    }

    fn validate_leaves(&self) -> Result<(), Error> {
        let directory = &self.directory;
        let leaf_len = Directory::<T, A, N>::LEAF_LEN;
        let (mut values, mut entries, mut end) = (0, 0, 0);
        for (start, first) in directory.leaves() {
            let found = directory.index_of(first.addr().get()) == Some(start);
            let follows = start == end || (start > end && end >= self.mark);
            require(found && follows, DamageKind::Directory, start)?;
            end = start + leaf_len;
            values += directory.count_occupied(start..end);
            entries += leaf_len;
        }
        let all_there = entries == directory.capacity() && self.mark <= end;
        require(all_there, DamageKind::Directory, end)?;
        let words = directory.tables().words().iter();
        let bits = words.map(|word| word.count_ones() as usize).sum();
        require([values, bits] == [self.len; 2], DamageKind::Occupancy, end)
    }

    fn validate_free_list(&self) -> Result<(), Error> {
        let is_vacant = |index| !self.directory.is_occupied(index);
        let require = |holds, index| require(holds, DamageKind::FreeList, index);
        require(is_vacant(self.mark), self.mark)?;

        // A list that ends after this many vacant entries has visited each of them once.
        let mut unseen = self.mark - self.directory.count_occupied(0..self.mark);
        let mut last = self.mark;
        for list in [&self.free, &self.parked] {
            let mut next = list.head().unwrap_or(Link::END as usize);
            let mut linked_back = false;
            while next != Link::END as usize {
                require(unseen > 0 && next < self.mark && is_vacant(next), last)?;
                // SAFETY: a vacant entry below the mark has a leaf and holds a link.
                let link = unsafe { self.directory.find_unchecked(next).1.cast::<Link>().read() };
                require(!linked_back || link.prev as usize == last, next)?;
                linked_back |= link.prev != Link::UNKNOWN;
                (last, next, unseen) = (next, link.next as usize, unseen - 1);
            }
        }
        require(unseen == 0, last)
    }
}

//! Checks a pool's records against each other, following no link before it is checked.

use allocator_api2::alloc::Allocator;

use super::pool::Pool;
use crate::repr::entry::Link;
use crate::repr::occupancy;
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
        let (mut values, mut leaves) = (0, 0);
        for leaf in 0..directory.span() {
            let (start, bits) = (leaf * N, directory.bits(leaf));
            let usable = if let Some(first) = directory.leaf(leaf) {
                let found = directory.index_of(first.addr().get());
                require(found == Some(start), DamageKind::Directory, start)?;
                leaves += 1;
                N
            } else {
                require(start >= self.mark, DamageKind::Directory, start)?;
                0
            };
            let occupied = (start..start + usable).filter(|&index| directory.is_occupied(index));
            let set = occupancy::count(bits);
            require(set == occupied.count(), DamageKind::Occupancy, start)?;
            values += set;
        }
        let end = directory.span() * N;
        let all_there = leaves == directory.present() && self.mark <= end;
        require(all_there, DamageKind::Directory, end)?;
        require(values == self.len, DamageKind::Occupancy, end)
    }

    fn validate_free_list(&self) -> Result<(), Error> {
        let is_vacant = |index| !self.directory.is_occupied(index);
        let require = |holds, index| require(holds, DamageKind::FreeList, index);
        require(is_vacant(self.mark), self.mark)?;

        // A list that ends after this many vacant entries has visited each of them once.
        let expected = (0..self.mark).filter(|&index| is_vacant(index)).count();
        let mut next = self.free.head().unwrap_or(Link::END as usize);
        let mut last = self.mark;
        let mut linked_back = false;
        for _ in 0..expected {
            require(next < self.mark && is_vacant(next), last)?;
            // SAFETY: a vacant entry below the mark has a leaf and holds a link.
            let link = unsafe { self.directory.entry(next).cast::<Link>().read() };
            require(!linked_back || link.prev as usize == last, next)?;
            linked_back |= link.prev != Link::UNKNOWN;
            (last, next) = (next, link.next as usize);
        }
        require(next == Link::END as usize, last)
    }
}

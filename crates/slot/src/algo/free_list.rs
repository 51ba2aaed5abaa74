//! The free list: a stack of vacant entries, linked through the entries themselves.
//!
//! Pushing and popping touch one entry. Only taking an entry out of the middle needs back links,
//! so they are filled in then: a pushed entry's back link is `UNKNOWN`, and every entry behind the
//! first one with another value has a correct one. Each push is made up for at most once, so
//! [`FreeList::unlink`] takes amortised constant time.

use core::iter;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use crate::repr::directory::{Directory, Position};
use crate::repr::entry::{Entry, Link};

/// Every listed entry is in a leaf that is present, and holds a [`Link`].
///
/// The methods that take a directory are unsafe for one shared reason: it must be the directory
/// whose entries were pushed.
pub(super) struct FreeList {
    head: u32,
}

impl FreeList {
    pub(super) const EMPTY: Self = Self { head: Link::END };

    #[inline]
    pub(super) fn head(&self) -> Option<usize> {
        (self.head != Link::END).then_some(self.head as usize)
    }

    /// # Safety
    ///
    /// `entry` is the entry at `index`. It is not listed, and is left to the list from now on.
    #[inline]
    pub(super) unsafe fn push<T>(&mut self, index: usize, entry: NonNull<Entry<T>>) {
        let link = Link {
            next: self.head,
            prev: Link::UNKNOWN,
        };
        // SAFETY: an entry has room for a link, and the caller has given this one up.
        unsafe { entry.cast().write(link) };
        self.head = index as u32;
    }

    /// # Safety
    ///
    /// See [`FreeList`].
    #[inline]
    pub(super) unsafe fn pop<T, A: Allocator, const N: usize>(
        &mut self,
        directory: &Directory<T, A, N>,
    ) -> Option<(usize, Position, NonNull<Entry<T>>)> {
        let index = self.head()?;
        // SAFETY: the head is listed.
        unsafe {
            let (position, entry) = directory.find_unchecked(index);
            self.head = entry.cast::<Link>().as_ref().next;
            Some((index, position, entry))
        }
    }

    /// # Safety
    ///
    /// See [`FreeList`]. Also, `index` is listed.
    pub(super) unsafe fn unlink<T, A: Allocator, const N: usize>(
        &mut self,
        directory: &Directory<T, A, N>,
        index: usize,
    ) {
        // SAFETY: `link` is given `index`, the head, and neighbours of listed entries, all listed.
        // The back links are correct once the loop has ended.
        unsafe {
            let link = |index: u32| {
                directory
                    .find_unchecked(index as usize)
                    .1
                    .cast::<Link>()
                    .as_ptr()
            };

            let (mut prev, mut current) = (Link::END, self.head);
            while current != Link::END {
                let old = link(current).read();
                (*link(current)).prev = prev;
                if old.prev != Link::UNKNOWN {
                    break;
                }
                (prev, current) = (current, old.next);
            }

            let Link { next, prev } = link(index as u32).read();
            match prev {
                Link::END => self.head = next,
                _ => (*link(prev)).next = next,
            }
            if next != Link::END {
                (*link(next)).prev = prev;
            }
        }
    }

    /// The listed indices, from the head.
    ///
    /// # Safety
    ///
    /// See [`FreeList`].
    pub(super) unsafe fn iter<T, A: Allocator, const N: usize>(
        &self,
        directory: &Directory<T, A, N>,
    ) -> impl Iterator<Item = usize> {
        let mut rest = Self { head: self.head };
        // SAFETY: popping writes to no entry, so `rest` stays a tail of the borrowed list.
        iter::from_fn(move || unsafe { rest.pop(directory) }).map(|(index, ..)| index)
    }
}

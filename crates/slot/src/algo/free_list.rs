//! The free list: a stack of vacant entries, linked through the entries themselves.
//!
//! Pushing and popping touch one entry. Only taking an entry out of the middle needs back links,
//! so they are filled in then: a pushed entry's back link is `UNKNOWN`, and every entry behind the
//! first one with another value has a correct one. Each push is made up for at most once, so
//! [`FreeList::unlink`] takes amortised constant time.

use core::iter;
use core::ptr::NonNull;

use crate::repr::entry::Link;
use crate::repr::tables::Tables;

/// Every listed entry is in a leaf that is present, and holds a [`Link`].
///
/// The methods that take tables are unsafe for one shared reason: they must be those whose
/// entries were pushed.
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
    pub(super) unsafe fn push(&mut self, index: usize, entry: NonNull<u8>) {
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
    /// `head` is the entry at the head.
    #[inline]
    pub(super) unsafe fn pop(&mut self, head: NonNull<u8>) {
        // SAFETY: the head is listed.
        self.head = unsafe { head.cast::<Link>().as_ref() }.next;
    }

    /// # Safety
    ///
    /// See [`FreeList`]. Also, `index` is listed.
    pub(super) unsafe fn unlink(&mut self, tables: &Tables, index: usize) {
        // SAFETY: `link` is given `index`, the head, and neighbours of listed entries, all listed.
        // The back links are correct once the loop has ended.
        unsafe {
            let link = |index: u32| {
                let place = tables.find_unchecked(tables.shape(), index as usize);
                place.entry.cast::<Link>().as_ptr()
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
    pub(super) unsafe fn iter(&self, tables: &Tables) -> impl Iterator<Item = usize> {
        let mut rest = Self { head: self.head };
        iter::from_fn(move || {
            let index = rest.head()?;
            // SAFETY: popping writes to no entry, so `rest` stays a tail of the borrowed list.
            unsafe { rest.pop(tables.find_unchecked(tables.shape(), index).entry) };
            Some(index)
        })
    }
}

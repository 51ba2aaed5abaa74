//! A bank: one buffer, which holds its own header and map in front of its pages.
//!
//! ```text
//! | pad | Header | map words | pad | page 1 | page 2 | ... | page n | rest |
//!       ^ word-aligned             ^ PAGE-aligned
//! ```
//!
//! A bank that can be extended keeps its map behind its pages instead, and moves it as it grows.
//!
//! A header lies between the pages of any two banks, so no run or block spans banks.

use core::ptr::NonNull;

use super::map::{EDGES_PER_WORD, Map};
use super::run::Run;
use super::{WORD, exposed};

/// Who gets a bank's buffer back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Caller,
    Source,
    /// A source whose buffers are joined. The bank can be extended.
    JoiningSource,
}

#[repr(C)]
struct Header<const PAGE: usize> {
    view: View<PAGE>,
    older: Option<Bank<PAGE>>,
    /// The buffer. Its length is doubled, and 1 is added if a source owns it.
    start: NonNull<u8>,
    len_and_owner: usize,
}

const HEADER: usize = size_of::<Header<0>>();
static_assertions::const_assert_eq!(HEADER, 6 * WORD);

/// Where the parts of a bank lie, as offsets into its buffer.
#[derive(Debug, PartialEq, Eq)]
struct Plan {
    header: usize,
    map: usize,
    first_page: usize,
    pages: usize,
}

impl Plan {
    #[inline]
    fn new<const PAGE: usize>(address: usize, len: usize, map_last: bool) -> Option<Self> {
        // The address one past the last page must exist, and offsets must fit an `isize`.
        let len = len.min(usize::MAX - address).min(isize::MAX as usize);
        let header = address.wrapping_neg() % WORD;
        let room = len.checked_sub(header + HEADER)?;
        // Each full word of the map stands for itself and its pages.
        let words = room / (EDGES_PER_WORD * PAGE + WORD) + 1;
        let (front, back) = match map_last {
            true => (header + HEADER, words * WORD),
            false => (header + HEADER + words * WORD, 0),
        };
        let first_page = front + address.wrapping_add(front).wrapping_neg() % PAGE;
        let pages = len.checked_sub(first_page + back)? / PAGE;
        (pages != 0).then_some(Self {
            header,
            map: if map_last {
                first_page + pages * PAGE
            } else {
                header + HEADER
            },
            first_page,
            pages,
        })
    }
}

/// What the hot paths need from a bank's header.
#[derive(Clone, Copy)]
pub(crate) struct View<const PAGE: usize> {
    /// All the pages.
    pub(crate) pages: Run<PAGE>,
    pub(crate) map: Map,
}

impl<const PAGE: usize> View<PAGE> {
    #[inline(always)]
    pub(crate) fn contains(self, address: usize) -> bool {
        address.wrapping_sub(self.pages.start.addr()) < self.pages.size
    }

    pub(crate) fn page_count(self) -> usize {
        self.pages.size / PAGE
    }

    /// The edge at `address`, which is in the bank or at its end.
    #[inline(always)]
    pub(crate) fn edge_at(self, address: usize) -> usize {
        (address - self.pages.start.addr()) / PAGE
    }

    /// The first and the last edge of `run`, which lies in the bank.
    #[inline(always)]
    pub(crate) fn edges_of(self, run: Run<PAGE>) -> (usize, usize) {
        (
            self.edge_at(run.start.addr()),
            self.edge_at(run.end().addr()),
        )
    }

    /// The same edges, each as the number of its first bit in the map.
    #[inline(always)]
    pub(crate) fn bits_of(self, run: Run<PAGE>) -> (usize, usize) {
        let offset = run.start.addr() - self.pages.start.addr();
        (offset / (PAGE / 2), (offset + run.size) / (PAGE / 2))
    }

    pub(crate) fn address_of(self, edge: usize) -> usize {
        self.pages.start.addr() + edge * PAGE
    }

    /// A pointer to `address` that may reach the whole bank. One that a user gives back may have
    /// been narrowed to the bytes of a value, so the heap takes only the address from it.
    #[inline(always)]
    pub(crate) fn pointer(self, address: usize) -> *mut u8 {
        self.pages.start.with_addr(address)
    }
}

/// A handle to a bank. It must not be used once the bank's buffer has been given back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bank<const PAGE: usize>(NonNull<Header<PAGE>>);

impl<const PAGE: usize> Bank<PAGE> {
    /// A buffer length that gives at least `size` bytes of pages at any address.
    pub(crate) fn buffer_len_for(size: usize) -> Option<usize> {
        // Two more pages stand for the padding and the rest, which `Plan` maps as well.
        let map = (Map::words_for(size / PAGE + 2) + 2) * WORD;
        size.checked_add(WORD + HEADER + map + PAGE)
            .filter(|&len| len <= isize::MAX as usize)
    }

    /// Writes an empty bank into `buffer`, if there is room for one page.
    ///
    /// # Safety
    ///
    /// `buffer` is valid for reads and writes, and is the bank's alone while any handle is used.
    #[inline]
    pub(crate) unsafe fn create(
        buffer: NonNull<[u8]>,
        owner: Owner,
        older: Option<Self>,
    ) -> Option<Self> {
        let base = buffer.cast::<u8>();
        let plan = Plan::new::<PAGE>(
            base.addr().get(),
            buffer.len(),
            owner == Owner::JoiningSource,
        )?;
        // SAFETY: the plan puts the header, the map and the pages inside the buffer, aligned.
        unsafe {
            let bank = Self(base.add(plan.header).cast());
            let pages = Run::new(base.add(plan.first_page).as_ptr(), plan.pages * PAGE);
            bank.0.write(Header {
                view: View {
                    pages,
                    map: Map::at(base.add(plan.map).cast()),
                },
                older,
                start: base,
                len_and_owner: buffer.len() * 2 + usize::from(owner != Owner::Caller),
            });
            bank.view().map.init(plan.pages);
            Some(bank)
        }
    }

    /// From now on, pages are reached by [`exposed`] pointers. The header and the map lie in no
    /// block and keep the buffer's own, which is also the one that a leak checker can follow.
    pub(crate) fn expose_pages(self) {
        // SAFETY: `create` wrote the header, no borrow of it outlives a method of `Bank`, and no
        // page is at address 0.
        unsafe {
            let start = &mut (*self.0.as_ptr()).view.pages.start;
            *start = exposed(NonNull::new_unchecked(*start)).as_ptr();
        }
    }

    /// Takes `len` more bytes into the buffer, and returns the pages that they add. The map shows
    /// a start at the first of those.
    ///
    /// # Safety
    ///
    /// The bank is a `JoiningSource`'s, and the bytes after its buffer are as `create` requires.
    /// Together they are at most `isize::MAX`.
    pub(crate) unsafe fn extend(self, len: usize) -> Option<Run<PAGE>> {
        let (old, base) = (self.view(), self.buffer().cast::<u8>());
        let len = self.buffer().len() + len;
        let plan = Plan::new::<PAGE>(base.addr().get(), len, true)?;
        let added = plan
            .pages
            .checked_sub(old.page_count())
            .filter(|&added| added != 0)?;
        // SAFETY: the new plan differs only in its pages, and has room for their map behind them.
        unsafe {
            let (header, map) = (self.0.as_ptr(), Map::at(base.add(plan.map).cast()));
            old.map.extend(old.page_count(), map, plan.pages);
            (*header).view.map = map;
            (*header).view.pages.size = plan.pages * PAGE;
            (*header).len_and_owner = len * 2 + 1;
        }
        Some(Run::new(old.pages.end(), added * PAGE))
    }

    #[inline(always)]
    fn header(&self) -> &Header<PAGE> {
        // SAFETY: `create` wrote the header, and nothing changes it while this borrow lives.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn view(self) -> View<PAGE> {
        self.header().view
    }

    #[inline(always)]
    pub(crate) fn older(self) -> Option<Self> {
        self.header().older
    }

    pub(crate) fn set_older(self, older: Option<Self>) {
        // SAFETY: `create` wrote the header, and no borrow of it outlives a method of `Bank`.
        unsafe { (*self.0.as_ptr()).older = older }
    }

    /// Where the header is.
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    pub(crate) fn buffer(self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.header().start, self.header().len_and_owner / 2)
    }

    pub(crate) fn owner(self) -> Owner {
        let Header {
            view,
            len_and_owner,
            ..
        } = self.header();
        match (
            len_and_owner % 2,
            view.map.address() > view.pages.start.addr(),
        ) {
            (0, _) => Owner::Caller,
            (_, false) => Owner::Source,
            (_, true) => Owner::JoiningSource,
        }
    }

    /// Whether the header is what `create` writes for the buffer that it names.
    pub(crate) fn is_intact(self) -> bool {
        let (view, address) = (self.view(), self.buffer().addr().get());
        let found = Plan {
            header: self.address().wrapping_sub(address),
            map: view.map.address().wrapping_sub(address),
            first_page: view.pages.start.addr().wrapping_sub(address),
            pages: view.page_count(),
        };
        let map_last = self.owner() == Owner::JoiningSource;
        Plan::new::<PAGE>(address, self.buffer().len(), map_last) == Some(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_plans<const PAGE: usize>(map_last: bool) {
        let stride = if cfg!(miri) { 499 } else { 1 };
        let lens = (0..70 * PAGE).step_by(stride);
        for len in lens.chain([1 << 20, usize::MAX / 2, usize::MAX]) {
            let top = (usize::MAX - len).saturating_add(1);
            for address in [1, 7, 4096, 4099, 4096 + PAGE - WORD, top, usize::MAX] {
                let Some(plan) = Plan::new::<PAGE>(address, len, map_last) else {
                    continue;
                };
                let map = Map::words_for(plan.pages) * WORD;
                let (front, back) = if map_last { (0, map) } else { (map, 0) };
                let end = plan.first_page + plan.pages * PAGE + back;
                assert!(plan.header + HEADER + front <= plan.first_page && end <= len);
                assert!(address.checked_add(end).is_some());
                assert_eq!((address + plan.header) % WORD, 0);
                assert_eq!((address + plan.first_page) % PAGE, 0);
            }
        }
        for pages in (1..3000).step_by(stride).chain([1 << 20]) {
            let len = Bank::<PAGE>::buffer_len_for(pages * PAGE).unwrap();
            for address in 4096..4096 + PAGE.min(64) {
                assert!(Plan::new::<PAGE>(address, len, map_last).unwrap().pages >= pages);
            }
        }
    }

    #[test]
    fn the_parts_fit_any_buffer_and_growth_counts_its_overhead() {
        for map_last in [false, true] {
            check_plans::<{ 2 * WORD }>(map_last);
            check_plans::<64>(map_last);
            check_plans::<512>(map_last);
        }
    }

    #[test]
    fn a_buffer_that_ends_at_the_top_of_the_address_space_loses_only_its_last_page() {
        let pages = |address| Plan::new::<16>(address, 4096, false).unwrap().pages;
        assert_eq!(pages(usize::MAX - 4095), pages(4096) - 1);
    }
}

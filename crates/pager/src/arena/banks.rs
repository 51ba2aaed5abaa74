//! The chain of banks: finding an address in it, and adding, extending and removing a bank.

use core::ptr::NonNull;

use super::Arena;
use crate::Error;
use crate::repr::bank::{Bank, Owner, View};
use crate::repr::run::Run;

impl<const PAGE: usize> Arena<PAGE> {
    #[inline(always)]
    pub(crate) fn banks(&self) -> impl Iterator<Item = Bank<PAGE>> {
        core::iter::successors(self.newest, |bank| bank.older())
    }

    /// The bank that holds `address`, which may be any number.
    #[inline(always)]
    pub(super) fn find_bank(&self, address: usize) -> Option<Bank<PAGE>> {
        let mut bank = self.newest?;
        while !bank.view().contains(address) {
            core::hint::cold_path();
            bank = bank.older()?;
        }
        Some(bank)
    }

    /// # Safety
    ///
    /// `page` is in a bank.
    #[inline(always)]
    pub(super) unsafe fn bank_of(&self, page: *mut u8) -> View<PAGE> {
        // SAFETY: so that bank is found.
        unsafe { self.find_bank(page.addr()).unwrap_unchecked() }.view()
    }

    /// The `wanted` bank that has the lowest address.
    #[inline(always)]
    pub(super) fn lowest_bank(&self, wanted: impl Fn(View<PAGE>) -> bool) -> Option<View<PAGE>> {
        let mut lowest: Option<Bank<PAGE>> = None;
        for bank in self.banks() {
            if wanted(bank.view()) && lowest.is_none_or(|other| bank.address() < other.address()) {
                lowest = Some(bank);
            }
        }
        lowest.map(Bank::view)
    }

    /// Adds the pages of `buffer`. One that a joining source has put right after its last buffer
    /// extends that bank. With `expose`, a new bank [exposes its pages](Bank::expose_pages).
    ///
    /// # Safety
    ///
    /// `buffer` is valid for reads and writes, and is the arena's alone until it is given back.
    #[inline]
    pub(crate) unsafe fn add_bank(
        &mut self,
        buffer: NonNull<[u8]>,
        owner: Owner,
        expose: bool,
    ) -> Result<(), Error> {
        let (start, len) = (buffer.addr().get(), buffer.len());
        // Safe code can offer a block of this very heap. Its pages would be in two maps.
        for bank in self.banks() {
            let (other, other_len) = (bank.buffer().addr().get(), bank.buffer().len());
            if start.wrapping_sub(other) < other_len || other.wrapping_sub(start) < len {
                return Err(Error::Overlap);
            }
        }
        // A `Pager` may be put into a `Heap` later, which reaches pages by their address.
        buffer.cast::<u8>().expose_provenance();
        // SAFETY: the caller gives us the buffer. Added pages are a block that nothing knows of,
        // and a new bank is one such run.
        unsafe {
            if owner == Owner::JoiningSource
                && let Some(bank) = self.joinable()
                && bank.buffer().addr().get() + bank.buffer().len() == start
                && len <= isize::MAX as usize - bank.buffer().len()
            {
                let added = bank.extend(len).ok_or(Error::TooSmall)?;
                self.capacity += added.size;
                self.taken += added.size;
                self.merge(added);
                return Ok(());
            }
            let bank = Bank::create(buffer, owner, self.newest).ok_or(Error::TooSmall)?;
            if expose {
                bank.expose_pages();
            }
            self.newest = Some(bank);
            self.capacity += bank.view().pages.size;
            self.lists.insert(bank.view().pages);
        }
        self.set_prospect(self.prospect);
        Ok(())
    }

    /// The bank that a joining source may extend.
    fn joinable(&self) -> Option<Bank<PAGE>> {
        self.banks()
            .find(|bank| bank.owner() == Owner::JoiningSource)
    }

    /// The pages that an extension would add to: the free run at the end of the joinable bank, and
    /// the `growing` block if it lies right before that. Nothing is parked.
    pub(crate) fn room_at_the_top(&self, growing: Option<Run<PAGE>>) -> usize {
        let Some(bank) = self.joinable().map(Bank::view) else {
            return 0;
        };
        // SAFETY: the bank ends there.
        let top = unsafe { self.run_up_to(bank, bank.pages.end()) };
        let growing = growing.filter(|block| block.end() == top.start);
        top.size + growing.map_or(0, |block| block.size)
    }

    /// Unlinks one of the source's banks that is all one free run, and returns its buffer.
    pub(crate) fn remove_empty_bank(&mut self) -> Option<NonNull<[u8]>> {
        let bank = self.banks().find(|bank| {
            let view = bank.view();
            // SAFETY: the bank ends there.
            bank.owner() == Owner::Source
                && unsafe { self.run_up_to(view, view.pages.end()) } == view.pages
        })?;
        let pages = bank.view().pages;
        if self.open != pages {
            // SAFETY: the bank's pages are one free run.
            unsafe { self.open_up(pages) };
        }
        self.open = Run::EMPTY;
        self.capacity -= pages.size;
        let newer = self.banks().find(|newer| newer.older() == Some(bank));
        match newer {
            Some(newer) => newer.set_older(bank.older()),
            None => self.newest = bank.older(),
        }
        Some(bank.buffer())
    }

    /// Forgets every block and bank, and returns the chain of banks.
    pub(crate) fn take_banks(&mut self) -> Option<Bank<PAGE>> {
        core::mem::replace(self, Self::new(0)).newest
    }
}

//! Checking every invariant. A link in a free or parked page is followed only after the map has
//! shown that it leads to one, and every walk is bounded by a count.

use super::Arena;
use crate::error::{Damage, DamageKind};
use crate::repr::bank::{Bank, View};
use crate::repr::lists::{CLASSES, FreeLists};
use crate::repr::map::EDGES_PER_WORD;
use crate::repr::parked::{LONGEST, Link};
use crate::repr::run::{Node, Run};

/// What the maps say.
#[derive(Default)]
struct Census {
    listed_runs: usize,
    hidden_blocks: usize,
    bank_bytes: usize,
    block_bytes: usize,
    saw_open_run: bool,
}

fn ensure(holds: bool, kind: DamageKind, address: usize) -> Result<(), Damage> {
    holds.then_some(()).ok_or(Damage { kind, address })
}

impl<const PAGE: usize> Arena<PAGE> {
    pub(crate) fn validate(&self) -> Result<(), Damage> {
        let mut census = Census::default();
        let mut next = self.newest;
        while let Some(bank) = next {
            ensure(bank.is_intact(), DamageKind::Bank, bank.address())?;
            self.check_map(bank.view(), &mut census)?;
            next = bank.older();
            // The link is followed only while pages are unaccounted for, so a loop ends too.
            let linked = next.is_some() == (census.bank_bytes < self.capacity);
            ensure(linked, DamageKind::Bank, bank.address())?;
        }
        let open_is_real = census.saw_open_run || self.open.size == 0;
        ensure(open_is_real, DamageKind::FreeRun, self.open.start.addr())?;
        self.check_lists(census.listed_runs)?;
        let live = census
            .block_bytes
            .checked_sub(self.check_parked(census.hidden_blocks)?);
        let counted = self.below_peak <= self.peak_pages
            && live == Some(self.used())
            && self.capacity == census.bank_bytes
            && self.taken == census.block_bytes;
        ensure(counted, DamageKind::Counters, 0)
    }

    /// Goes through a bank block by block and run by run.
    fn check_map(&self, bank: View<PAGE>, census: &mut Census) -> Result<(), Damage> {
        let pages = bank.page_count();
        census.bank_bytes += bank.pages.size;
        let (mut first, mut after_block) = (0, true);
        loop {
            let address = bank.address_of(first);
            // SAFETY: the header is intact, and `first` never passes the last edge.
            let edge = unsafe { bank.map.edge(first) };
            ensure(edge.ends() == after_block, DamageKind::Map, address)?;
            if first == pages {
                return ensure(edge.starts(), DamageKind::Map, address);
            }
            let start = bank.pointer(address);
            let is_open = start == self.open.start && self.open.size != 0;
            // SAFETY: where no block starts, the page is the heap's own.
            let hidden = !edge.starts() && !is_open && unsafe { Link::at(start) }.is_hidden();
            if edge.starts() || hidden {
                let length = Self::checked_length(bank, first);
                let length = length.ok_or(Damage {
                    kind: DamageKind::Map,
                    address,
                })?;
                census.hidden_blocks += usize::from(hidden);
                census.block_bytes += length * PAGE;
                (first, after_block) = (first + length, true);
            } else {
                ensure(after_block, DamageKind::Map, address)?;
                let run = if is_open {
                    self.open
                } else {
                    // SAFETY: as above.
                    unsafe { Run::starting_at(start) }
                };
                Self::check_run(bank, run, is_open)?;
                census.saw_open_run |= is_open;
                census.listed_runs += usize::from(!is_open);
                (first, after_block) = (first + run.size / PAGE, false);
            }
        }
    }

    /// The pages of the block at `first`, if the map has one in due form. `first` is a page's edge.
    fn checked_length(bank: View<PAGE>, first: usize) -> Option<usize> {
        let pages = bank.page_count();
        // SAFETY: `length` reads the next word only if none of these edges is an end.
        unsafe {
            let in_last_word = first / EDGES_PER_WORD == pages / EDGES_PER_WORD;
            if in_last_word && !(first + 1..=pages).any(|edge| bank.map.edge(edge).ends()) {
                return None;
            }
            let length = bank.map.length(first);
            let whole = (1..=pages - first).contains(&length)
                && bank.map.is_clear_between(first, first + length, true);
            whole.then_some(length)
        }
    }

    fn check_run(bank: View<PAGE>, run: Run<PAGE>, is_open: bool) -> Result<(), Damage> {
        let address = run.start.addr();
        let room = bank.pages.end().addr() - address;
        let in_bank = run.size.is_multiple_of(PAGE) && (1..=room).contains(&run.size);
        ensure(in_bank, DamageKind::FreeRun, address)?;
        let (first, last) = bank.edges_of(run);
        // SAFETY: the run is in the bank, and its last word is read only if no block is in it.
        let whole = unsafe {
            bank.map.is_clear_between(first, last, false)
                && (is_open || Run::ending_at(run.end()) == run)
        };
        ensure(whole, DamageKind::FreeRun, address)
    }

    fn check_lists(&self, mut unseen: usize) -> Result<(), Damage> {
        for class in 0..CLASSES {
            let head = self.lists.head(class);
            let marked = self.lists.occupied_from(class).next() == Some(class);
            ensure(marked != head.is_null(), DamageKind::FreeList, head.addr())?;
            let (mut before, mut node) = (Node::mark(class), head);
            while !node.is_null() {
                let damage = Damage {
                    kind: DamageKind::FreeList,
                    address: node.addr(),
                };
                let start = Run::<PAGE>::start_of(node).addr();
                let run = start.is_multiple_of(PAGE).then(|| self.listed_run(start));
                let run = run
                    .flatten()
                    .filter(|run| run.node() == node)
                    .ok_or(damage)?;
                // SAFETY: a listed run or a hidden block starts there, and then a listed run.
                let links = unsafe {
                    ensure(
                        !Link::at(run.start).is_hidden(),
                        damage.kind,
                        damage.address,
                    )?;
                    run.node().read()
                };
                let belongs =
                    FreeLists::<PAGE>::class_of(run.size) == class && links.prev == before;
                unseen = unseen.checked_sub(1).filter(|_| belongs).ok_or(damage)?;
                (before, node) = (node, links.next);
            }
        }
        ensure(unseen == 0, DamageKind::FreeList, 0)
    }

    /// The listed run at the page-aligned `address`, which may be in no bank. A hidden block would
    /// pass for one.
    fn listed_run(&self, address: usize) -> Option<Run<PAGE>> {
        let bank = self.find_bank(address)?.view();
        let start = bank.pointer(address);
        // SAFETY: the page is in the bank, and is read only if no block starts there.
        unsafe {
            let edge = bank.map.edge(bank.edge_at(address));
            let starts_run = edge.ends() && !edge.starts() && start != self.open.start;
            starts_run.then(|| Run::starting_at(start))
        }
    }

    /// Returns the bytes that are parked.
    fn check_parked(&self, mut hidden_blocks: usize) -> Result<usize, Damage> {
        let (mut unseen, mut bytes) = (self.parked.len(), 0_usize);
        for stack in 0..=LONGEST {
            let mut link = self.parked.top(stack);
            while let Some(block) = link.block() {
                let address = block.addr().get();
                let page = self
                    .find_bank(address)
                    .map(Bank::view)
                    .filter(|_| address.is_multiple_of(PAGE));
                let belongs = page.is_some_and(|bank| {
                    let first = bank.edge_at(address);
                    let note = Self::note(block).filter(|_| link.is_hidden());
                    // SAFETY: the edge is that of a page of the bank, and the note is read only if
                    // the map shows a hidden block there.
                    unsafe {
                        bank.map.edge(first).starts() == link.is_plain()
                            && Self::checked_length(bank, first) == Some(stack)
                            && note.is_none_or(|note| note.read() == bank.map.start(first))
                    }
                });
                ensure(belongs && unseen != 0, DamageKind::Parked, address)?;
                (unseen, bytes) = (unseen - 1, bytes.saturating_add(stack * PAGE));
                hidden_blocks = hidden_blocks.wrapping_sub(usize::from(link.is_hidden()));
                // SAFETY: the stack leads here, and the map shows a block of the stack's size.
                link = unsafe { Link::at(block.as_ptr()) };
            }
        }
        ensure(unseen == 0 && hidden_blocks == 0, DamageKind::Parked, 0).map(|()| bytes)
    }
}

//! A store that is open for changes, and the writes that every protocol is made of.
//!
//! Between batches a writable store has no tags, right footers and no two free blocks side by
//! side, and if it is dynamic it ends in a used block and a seal. Links are right only once it is
//! closed.

use core::ops::Range;

use crate::chain::{Chain, Overlay, SMALL_CHUNK, is_zero, read_header};
use crate::directory::Directory;
use crate::error::Outcome;
use crate::format::{Block, FIRST, Header, MIN_SIZE, Marker, OVERHEAD, Phase, WORD};
use crate::{Error, Medium};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// Also the status of a store that is being opened or has been closed.
    ReadOnly,
    Idle,
    InBatch,
    Poisoned,
}

pub(super) struct Editor<M> {
    pub(super) chain: Chain<M>,
    pub(super) directory: Directory,
    /// As it was found on opening.
    pub(super) header: Header,
    /// Where the last block ends, counting those of the batch under way.
    pub(super) end: u64,
    pub(super) sync: bool,
    pub(super) status: Status,
    /// Whether this handle has written anything, and whether it has since it last flushed.
    pub(super) has_written: bool,
    pub(super) is_dirty: bool,
}

/// Blocks that a commit turns into one: a used block, or a run of free ones.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) head: Block,
    /// The block that they become.
    pub(super) whole: Block,
}

impl Span {
    pub(super) fn is_settled(&self) -> bool {
        self.head.stored == self.whole.marker
    }
}

impl<M: Medium> Editor<M> {
    pub(super) fn new(medium: M, header: Header) -> Self {
        Self {
            chain: Chain::new(medium, header.is_unclean(), header.is_dynamic()),
            directory: Directory::new(),
            header,
            end: FIRST,
            sync: true,
            status: Status::ReadOnly,
            has_written: false,
            is_dirty: false,
        }
    }

    /// Whether the store grows and shrinks. Asking the medium leaves all that this guards out of a
    /// program that has only chips.
    pub(super) fn is_dynamic(&self) -> bool {
        self.chain.medium.is_resizable() && self.chain.dynamic
    }

    /// The phase of the batch that is under way, or comes next.
    pub(super) fn phase(&self) -> Phase {
        self.chain.view.unwrap_or(Phase::Even)
    }

    /// Runs a step that only recovery can finish if it fails or panics.
    pub(super) fn or_poison(&mut self, step: impl FnOnce(&mut Self) -> Outcome<M>) -> Outcome<M> {
        let status = core::mem::replace(&mut self.status, Status::Poisoned);
        let outcome = step(self);
        match outcome {
            Ok(()) => self.status = status,
            Err(_) => self.look_again(),
        }
        outcome
    }

    /// Lets reads go on, and see what recovery would make of the medium as it is now.
    #[cold]
    #[inline(never)]
    fn look_again(&mut self) {
        self.directory.reset();
        if self.is_dynamic()
            && let Ok(header) = read_header(&self.chain.medium)
        {
            let _ = self.chain.find_journal(header);
        }
        let _ = self.chain.find_view();
    }

    /// The medium, for a call that changes it.
    pub(super) fn medium_mut(&mut self) -> &mut M {
        (self.has_written, self.is_dirty) = (true, true);
        &mut self.chain.medium
    }

    #[inline]
    pub(super) fn write(&mut self, at: u64, bytes: &[u8]) -> Outcome<M> {
        match bytes {
            [] => Ok(()),
            _ => self.medium_mut().write_at(at, bytes).map_err(Error::Io),
        }
    }

    /// Writes `parts` one behind the other.
    #[inline]
    pub(super) fn write_parts(&mut self, mut at: u64, parts: &[&[u8]]) -> Outcome<M> {
        for part in parts {
            self.write(at, part)?;
            at += part.len() as u64;
        }
        Ok(())
    }

    pub(super) fn submit(&mut self) -> Outcome<M> {
        self.chain.medium.submit().map_err(Error::Io)
    }

    pub(super) fn flush(&mut self) -> Outcome<M> {
        self.submit()?;
        self.chain.medium.flush().map_err(Error::Io)?;
        self.is_dirty = false;
        Ok(())
    }

    /// Orders all earlier writes before all later ones: against a kill, and with `sync` against a
    /// power cut.
    pub(super) fn barrier(&mut self) -> Outcome<M> {
        if self.sync {
            self.flush()
        } else {
            self.submit()
        }
    }

    /// Cuts off whatever a dynamic store has past `size`, and says whether there was anything.
    ///
    /// A cut can leave zeros there instead. So it must all lie behind a durable seal, or be the
    /// last word.
    pub(super) fn trim(&mut self, size: u64) -> Outcome<M, bool> {
        let is_longer = self.is_dynamic() && self.chain.medium.size() > size;
        if is_longer {
            self.medium_mut().shrink(size).map_err(Error::Io)?;
        }
        Ok(is_longer)
    }

    pub(super) fn set_flags(&mut self, unclean: bool, journal: bool) -> Outcome<M> {
        let (mut stored, state) = ([0], self.header.state(unclean, journal));
        self.chain.read(Header::STATE, &mut stored)?;
        if stored != [state] {
            self.write(Header::STATE, &[state])?;
        }
        self.chain.unclean |= unclean;
        Ok(())
    }

    /// Turns the word `old` at `at` into `new`, in one write of only the bytes that need it.
    fn patch(&mut self, at: u64, old: Marker, new: Marker) -> Outcome<M> {
        let bytes = old.difference(new);
        self.write(at + bytes.start as u64, &new.to_bytes()[bytes])
    }

    pub(super) fn set_word(&mut self, at: u64, new: Marker) -> Outcome<M> {
        let [old] = self.chain.words(at)?;
        self.patch(at, Marker::from_bytes(old), new)
    }

    pub(super) fn set_marker(&mut self, block: Block, new: Marker) -> Outcome<M> {
        self.patch(block.start, block.stored, new)
    }

    pub(super) fn set_footer(&mut self, block: Block, new: Marker) -> Outcome<M> {
        match block.is_seal() {
            true => Ok(()),
            false => self.set_word(block.footer(), new),
        }
    }

    pub(super) fn write_seal(&mut self) -> Outcome<M> {
        self.write(self.end, &Block::seal(self.end).marker.to_bytes())?;
        self.submit()
    }

    /// Makes durable the words that readers have been shown in place of those on the medium.
    pub(super) fn write_overlay(&mut self) -> Outcome<M> {
        let overlay = core::mem::replace(&mut self.chain.overlay, Overlay::None);
        if Overlay::is_possible(&self.chain.medium) && overlay != Overlay::None {
            for (at, word) in overlay.words(&self.chain.medium)? {
                self.set_word(at, word)?;
            }
            self.flush()?;
        }
        Ok(())
    }

    /// Threads the free list that the C library follows.
    pub(super) fn write_links(&mut self) -> Outcome<M> {
        let (mut previous, mut current) = (0_u64, self.directory.next_free(&self.chain, FIRST)?);
        while let Some(block) = current {
            current = self.directory.next_free(&self.chain, block.end())?;
            let links = [previous, current.map_or(0, |next| next.start)].map(u64::to_be_bytes);
            if self.chain.words(block.data()).ok() != Some(links) {
                self.write(block.data(), links.as_flattened())?;
            }
            previous = block.start;
        }
        Ok(())
    }

    /// The part of the free `block` that means nothing: all its data, but for links that are right.
    pub(super) fn dead_part(&self, block: Block) -> Range<u64> {
        block.data() + if self.chain.unclean { 0 } else { MIN_SIZE }..block.footer()
    }

    /// Fills `range` with zeros, except in pages that are zero already or that `is_blank` spares.
    /// So a sparse file stays sparse.
    pub(super) fn zero(&mut self, range: Range<u64>, is_blank: fn(&[u8]) -> bool) -> Outcome<M> {
        const PAGE: u64 = SMALL_CHUNK as u64;
        let (mut at, mut buffer) = (range.start, [0; SMALL_CHUNK]);
        while at < range.end {
            let page = &mut buffer[..(range.end - at).min(PAGE - at % PAGE) as usize];
            self.chain.read(at, page)?;
            let next = at + page.len() as u64;
            if is_zero(page) {
                at = self.chain.medium.next_data(next).max(next);
                continue;
            } else if !is_blank(page) {
                page.fill(0);
                self.write(at, page)?;
            }
            at = next;
        }
        Ok(())
    }

    /// Takes note that `block` has replaced those that started within it.
    pub(super) fn note(&mut self, block: Block) {
        self.directory.note(block);
        if self.is_dynamic() && block.is_seal() {
            self.end = block.start;
        }
    }

    /// Where the free block before the marker at `end` starts, or else `end`. This goes by its
    /// footer, so it may miss one that the batch under way has touched.
    #[cfg_attr(not(feature = "std"), inline(never))]
    pub(super) fn start_of_run_before(&self, end: u64) -> Outcome<M, u64> {
        let footer = self.chain.marker(end - WORD)?;
        Ok(match end.checked_sub(footer.size() + OVERHEAD) {
            Some(start) if footer.is_free() && self.chain.marker(start)? == footer => start,
            _ => end,
        })
    }

    /// The first span from the marker at `from` on that the batch must come back to.
    pub(super) fn next_span(&mut self, from: u64) -> Outcome<M, Option<Span>> {
        let Some(start) = self.directory.next_touched(from) else {
            return Ok(None);
        };
        let Some(head) = self.chain.block(start)? else {
            return Ok(None);
        };
        let mut whole = head;
        while whole.is_free()
            && let Some(next) = self.chain.block(whole.end())?
            && next.is_free()
        {
            whole = next.freed_from(start);
        }
        Ok(Some(Span { head, whole }))
    }

    /// Visits each of those spans that has a tag or several blocks.
    pub(super) fn for_each_unsettled(
        &mut self,
        mut visit: impl FnMut(&mut Self, Span) -> Outcome<M>,
    ) -> Outcome<M> {
        let mut next = FIRST;
        while let Some(span) = self.next_span(next)? {
            if !span.is_settled() {
                visit(self, span)?;
            }
            next = span.whole.end();
        }
        Ok(())
    }

    pub(super) fn for_each_block(
        &mut self,
        visit: impl Fn(&mut Self, Block) -> Outcome<M>,
    ) -> Outcome<M> {
        let mut next = FIRST;
        while let Some(block) = self.chain.block(next)? {
            visit(self, block)?;
            next = block.end();
        }
        Ok(())
    }

    /// Makes recovery come back to every block.
    pub(super) fn touch_all(&mut self) {
        self.directory.reset();
        self.directory.touch(FIRST);
        self.directory.touch(self.end);
    }
}

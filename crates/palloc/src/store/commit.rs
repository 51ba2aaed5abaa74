//! The second half of a batch, which is also how recovery finishes one.
//!
//! After a flush, each tagged marker is rewritten as `Done`. The first to land proves that
//! everything was prepared, and so commits the whole batch: recovery can do the others from their
//! tags. After a second flush the tags are removed.
//!
//! A marker whose rewrite could tear takes further rounds, each ending in a flush. A round decides
//! what to do from the medium alone, so the work can be cut and resumed anywhere.
//!
//! A [journal](super::journal) can stand in for both flushes with one, and an ordered medium needs
//! only one at the very end.

use super::{Status, Store};
use crate::chain::Block;
use crate::format::{FIRST, Marker, Preamble, State};
use crate::{DamageKind, Error, Medium};

/// The longest way from a tag to a finished marker has seven steps.
const MAX_ROUNDS: usize = 7;

/// Blocks that the commit turns into one: a used block, or a run of free ones.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) head: Block,
    /// The block that they become.
    pub(super) whole: Block,
}

impl Span {
    fn is_settled(self) -> bool {
        !self.head.state.is_tag() && self.head.size == self.whole.size
    }
}

impl<M: Medium> Store<M> {
    pub(super) fn commit(&mut self) -> Result<(), Error<M::Error>> {
        // A full disk may show only now, when the batch can still be undone.
        if let Err(error) = self.submit() {
            let _ = self.roll_back();
            return Err(error);
        }
        self.status = Status::Idle;
        self.or_poison(|store| {
            if store.directory.is_touched() {
                store.directory.sort_touched();
                if store.chain.medium.is_ordered() {
                    store.settle(Self::submit)?;
                    store.barrier()?;
                } else if store.fits_journal() {
                    store.commit_through_journal()?;
                } else {
                    store.commit_by_tags()?;
                }
                store.recount()?;
                store.chain.view = Some(store.phase().next());
            }
            store.end_batch()
        })
    }

    pub(super) fn end_batch(&mut self) -> Result<(), Error<M::Error>> {
        self.directory.clear_touched();
        self.directory.keep_names();
        self.journaling.end_batch();
        self.trim_spare()?;
        self.submit()
    }

    /// Applies the tags of the touched blocks, merges free neighbours, and removes the tags.
    /// Everything written so far must be behind a `barrier`.
    pub(super) fn settle(
        &mut self,
        barrier: fn(&mut Self) -> Result<(), Error<M::Error>>,
    ) -> Result<(), Error<M::Error>> {
        for round in 1.. {
            let mut unfinished = None;
            self.for_each_unsettled(|store, span| {
                if !store.advance(span)? {
                    unfinished = Some(span.head.start);
                }
                Ok(())
            })?;
            barrier(self)?;
            match unfinished {
                None => break,
                // The medium does not keep what is written to it.
                Some(at) if round == MAX_ROUNDS => {
                    return Err(Error::damaged(at, DamageKind::Marker));
                }
                Some(_) => {}
            }
        }
        self.for_each_unsettled(|store, span| match span.head.free {
            true => store.untag(span.head),
            // The directory has known a used block since it was built.
            false => store.make_plain(span.head),
        })
    }

    /// Takes the next safe step for `span`, and says whether it was the last.
    fn advance(&mut self, Span { head, whole }: Span) -> Result<bool, Error<M::Error>> {
        let phase = self.phase();
        let done = whole.marker().tagged(State::done(whole.free), phase);
        let retagged = |state| head.stored.tagged(state, phase);

        if head.state.is_resizing() && head.stored.size() != head.size {
            self.set_marker(head, head.stored.with_size(head.size))?;
        } else if !self.could_tear(head, done) {
            self.set_marker(head, done)?;
            self.publish_footer(whole)?;
            return Ok(true);
        } else if head.state.is_resizing() {
            // The preamble is about to be needed for another size.
            self.set_marker(head, retagged(State::done(head.free)))?;
        } else if !whole.free {
            self.set_marker(head, retagged(State::ResizingUsed))?;
        } else if !self.release_doomed(head, whole)? {
            let preamble = Preamble::raw(head.data(), whole.size);
            if self.chain.preamble(head.data())? == preamble {
                self.set_marker(head, retagged(State::ResizingFree))?;
            } else {
                self.write_medium(head.data(), &preamble.to_bytes())?;
            }
        }
        Ok(false)
    }

    /// Writes a footer that is acceptable whether or not the marker lands with it.
    fn publish_footer(&mut self, block: Block) -> Result<(), Error<M::Error>> {
        if block.free {
            self.set_footer(block, block.marker())
        } else if self.chain.marker(block.footer())? == block.marker() {
            Ok(())
        } else {
            self.set_footer(block, block.marker().with_first_byte(Marker::WITNESS))
        }
    }

    /// Frees the doomed blocks of a run where they stand, and says whether there were any.
    fn release_doomed(&mut self, head: Block, whole: Block) -> Result<bool, Error<M::Error>> {
        let (mut next, mut any) = (head.start, false);
        while next < whole.end()
            && let Some(block) = self.chain.block(next)?
        {
            next = block.end();
            let state = match block.state {
                State::Doomed => State::DoneFree,
                State::ClaimedDoomed => State::ResizingFree,
                _ => continue,
            };
            self.set_marker(block, block.stored.tagged(state, self.phase()))?;
            any = true;
        }
        Ok(any)
    }

    /// Makes `block` out of whatever was there, with no thought for a cut half-way.
    pub(super) fn place(&mut self, block: Block) -> Result<(), Error<M::Error>> {
        let stored = self.chain.marker(block.start)?;
        self.untag(Block { stored, ..block })
    }

    /// Makes `block` plain, and takes note of it.
    pub(super) fn untag(&mut self, block: Block) -> Result<(), Error<M::Error>> {
        self.make_plain(block).map(|()| self.note(block))
    }

    /// Gives `block` its plain marker and footer. Only their first bytes change.
    fn make_plain(&mut self, block: Block) -> Result<(), Error<M::Error>> {
        self.set_marker(block, block.marker())?;
        self.set_footer(block, block.marker())
    }

    /// Takes note that `block` has replaced those that started within it.
    pub(super) fn note(&mut self, block: Block) {
        self.directory.replace(block);
        if block.is_seal() {
            self.end = block.start;
        }
    }

    pub(super) fn next_touched_block(&self, from: u64) -> Result<Option<Block>, Error<M::Error>> {
        match self.directory.next_touched(from) {
            Some(start) => self.chain.block(start),
            None => Ok(None),
        }
    }

    pub(super) fn for_each_unsettled(
        &mut self,
        mut visit: impl FnMut(&mut Self, Span) -> Result<(), Error<M::Error>>,
    ) -> Result<(), Error<M::Error>> {
        let mut next = FIRST;
        while let Some(head) = self.next_touched_block(next)? {
            let span = self.span_from(head)?;
            if !span.is_settled() {
                visit(self, span)?;
            }
            next = span.whole.end();
        }
        Ok(())
    }

    fn span_from(&self, head: Block) -> Result<Span, Error<M::Error>> {
        let mut last = head;
        while head.free
            && let Some(block) = self.chain.block(last.end())?
            && block.free
        {
            last = block;
        }
        let whole = head.through(last, head.free);
        Ok(Span { head, whole })
    }
}

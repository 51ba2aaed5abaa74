//! Setting one name without tags, where the medium or the journal makes the change atomic.
//!
//! One change cannot be taken back half-way as a batch can, so the blocks that it makes are worked
//! out first, and each marker is written once.

use super::Store;
use super::contents::Contents;
use super::lookup::Name;
use super::prepare::split;
use crate::chain::Block;
use crate::format::{Change, Journal, Marker, State, WORD};
use crate::replay::made;
use crate::{Error, Medium};

/// The blocks that setting a name makes.
#[derive(Clone, Copy)]
struct Plan {
    /// The free block that is divided into `block` and `rest`.
    room: Block,
    block: Block,
    rest: Option<Block>,
    /// The record that is replaced.
    old: Option<Block>,
    /// The free run that `old` becomes part of, and the first of the blocks that it swallows.
    freed: Option<(Block, Block)>,
}

impl Plan {
    fn changes(self) -> impl Iterator<Item = Change> {
        let rest = self.rest.map(|rest| (rest, rest));
        let blocks = [Some((self.block, self.room)), rest, self.freed];
        blocks.into_iter().flatten().map(|(new, old)| Change {
            start: new.start,
            old: old.marker(),
            new: new.marker(),
        })
    }
}

impl<M: Medium> Store<M> {
    /// Sets `name` in one write to an ordered medium, so the old record's space can be used.
    pub(super) fn set_in_one_write(
        &mut self,
        name: Name<'_>,
        value: &[u8],
    ) -> Result<(), Error<M::Error>> {
        let contents = Contents::Named(name, value);
        let (size, old) = (
            contents.size(),
            self.block_at(self.replaced_by(name, None)?)?,
        );
        let is_snug = |old: &Block| size <= old.size && split(*old, size).1.is_none();
        let snug = old.filter(is_snug);
        let (room, left_behind) = match (snug, old) {
            (Some(old), _) => (old, None),
            (None, Some(old))
                if let (run, _) = self.free_run(old, None)?
                    && run.size >= size =>
            {
                (run, None)
            }
            _ => (self.find_room(size)?, old),
        };
        let plan = Plan {
            old,
            ..self.plan(room, size, left_behind)?
        };
        self.or_poison(|store| {
            if snug.is_some() {
                store.write_at_once(plan, contents)?;
            } else {
                store.mark_unclean()?;
                old.map_or(Ok(()), |old| store.forget_name(old))?;
                store.write_at_once(plan, contents)?;
                plan.changes().for_each(|change| store.note(made(change)));
                store.file_name(name, plan.block)?;
                store.end_batch()?;
            }
            store.barrier()
        })
    }

    fn write_at_once(&mut self, plan: Plan, contents: Contents<'_>) -> Result<(), Error<M::Error>> {
        let Plan { block, rest, .. } = plan;
        let freed = plan.freed.map(|(run, _)| run);
        let head = contents.head(block, block.marker());
        let tail = contents.tail(block, rest.map(Block::marker));
        let [name, value] = contents.body(block);

        let footer = |run: Block| (!run.is_seal()).then(|| (run.footer(), run.marker().to_bytes()));
        let is_inside = |old: &Block| (rest.iter().chain(&freed)).any(|run| run.surrounds(*old));
        let words = [
            rest.and_then(footer),
            freed.map(|run| (run.start, run.marker().to_bytes())),
            freed.and_then(footer),
            (plan.old.filter(is_inside)).map(|old| (old.start, self.discarded(old).to_bytes())),
        ];

        let words = words.iter().flatten().map(|(at, word)| (*at, &word[..]));
        let (mut pieces, mut count) = ([(0, &[][..]); 8], 0);
        for piece in [head.get(), name, value, tail.get()]
            .into_iter()
            .chain(words)
        {
            pieces[count] = piece;
            count += usize::from(!piece.1.is_empty());
        }
        (self.chain.medium.write_together(&pieces[..count])).map_err(Error::Io)
    }

    /// Sets `name` with one flush, or says that the journal cannot take this change.
    pub(super) fn set_through_journal(
        &mut self,
        name: Name<'_>,
        value: &[u8],
    ) -> Result<bool, Error<M::Error>> {
        if !self.is_journal_ready() || name.size_with(value) > Journal::BYTES {
            return Ok(false);
        }
        let contents = Contents::Named(name, value);
        let (size, old) = (
            contents.size(),
            self.block_at(self.replaced_by(name, None)?)?,
        );
        let room = self.find_room(size)?;
        let plan = self.plan(room, size, old)?;
        if plan.block.end() + WORD > self.chain.journal_position() {
            return Ok(false);
        }
        let mut journal = self.next_journal()?;
        plan.changes().for_each(|change| journal.push(change));

        // If the journal would restore the room anyway, the block can be finished before the
        // flush. The next flush then has one page less to write.
        let early = (journal.earlier()).any(|it| it.start == room.start && it.new == room.marker());
        if let Err(error) = self.write_ahead(plan, contents, early) {
            let _ = self.or_poison(|store| store.place(room).and_then(|()| store.submit()));
            return Err(error);
        }
        self.or_poison(|store| {
            store.write_journal(journal)?;
            if let Some(old) = old {
                store.forget_name(old)?;
                store.set_marker(old, store.discarded(old))?;
            }
            (plan.changes()).try_for_each(|change| store.place(made(change)))?;
            store.file_name(name, plan.block)?;
            store.look_ahead(size)?;
            store.end_batch()
        })?;
        Ok(true)
    }

    fn write_ahead(
        &mut self,
        plan: Plan,
        contents: Contents<'_>,
        early: bool,
    ) -> Result<(), Error<M::Error>> {
        let marker = if early { plan.block } else { plan.room }.marker();
        self.fill(plan.block, marker, contents)?;
        if early || plan.block.end() < plan.room.end() {
            let tail = contents.tail(plan.block, plan.rest.map(Block::marker));
            self.write_piece(tail.get())?;
        }
        self.submit()
    }

    /// How to put `size` bytes into `room`, and free `old`.
    fn plan(&self, room: Block, size: u64, old: Option<Block>) -> Result<Plan, Error<M::Error>> {
        let (block, rest) = split(room, size);
        let freed = (old.map(|old| self.free_run(old, Some((room, rest))))).transpose()?;
        Ok(Plan {
            room,
            block,
            rest: rest.filter(|rest| freed.is_none_or(|(run, _)| run.start != rest.start)),
            old,
            freed,
        })
    }

    /// The run that freeing `old` makes, and its first block, once a room is `taken` but for its
    /// rest.
    fn free_run(
        &self,
        old: Block,
        taken: Option<(Block, Option<Block>)>,
    ) -> Result<(Block, Block), Error<M::Error>> {
        let first = match taken {
            Some((room, rest)) if room.end() == old.start => rest,
            _ => self.block_at(self.free_block_before(old.start)?)?,
        };
        let last = match taken {
            Some((room, _)) if room.start == old.end() => None,
            _ => self.chain.block(old.end())?.filter(|next| next.free),
        };
        let first = first.unwrap_or(old);
        Ok((first.through(last.unwrap_or(old), true), first))
    }

    /// The marker that a batch would leave on `old`, so that salvage does not take it for live once
    /// it is inside a free run.
    fn discarded(&self, old: Block) -> Marker {
        old.stored.tagged(State::Doomed, self.phase())
    }

    /// Brings the directory and the statistics up to date, once `block` has been given `name`.
    fn file_name(&mut self, name: Name<'_>, block: Block) -> Result<(), Error<M::Error>> {
        self.directory.forget_place();
        self.directory.insert_name(name.key, block.start);
        self.recount()
    }
}

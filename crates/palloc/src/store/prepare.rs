//! The first half of a batch: writes that change nothing until the batch commits.
//!
//! New blocks are built inside a free block, whose marker keeps its size and is tagged `Claimed`.
//! Blocks to be freed are tagged `Doomed`. Whoever ignores the tags sees the store as it was.

use super::contents::Contents;
use super::{Status, Store};
use crate::chain::Block;
use crate::format::{FIRST, LIMIT, MAX_LEFTOVER, Marker, OVERHEAD, Preamble, State, WORD};
use crate::{Error, Medium, Offset};

impl<M: Medium> Store<M> {
    /// The free block in which to build one of `size` bytes: first fit, or else the seal.
    #[inline]
    pub(super) fn find_room(&mut self, size: u64) -> Result<Block, Error<M::Error>> {
        if size >= LIMIT {
            return Err(Error::TooLarge);
        }
        match self.first_fit(size)? {
            Some(room) => Ok(room),
            None if !self.chain.dynamic => Err(Error::OutOfMemory),
            None if size > growth_limit(self.end) => Err(Error::TooLarge),
            None => self.room_at_end(),
        }
    }

    /// The free block in which to start one of at least `size` bytes: the largest, or else the seal.
    pub(super) fn find_most_room(&mut self, size: u64) -> Result<Block, Error<M::Error>> {
        self.find_room(self.largest_available()?.max(size))
    }

    #[inline]
    fn room_at_end(&mut self) -> Result<Block, Error<M::Error>> {
        let mut seal = Block::seal(self.end);
        if self.end > self.stats.capacity {
            seal.state = State::DoneFree;
        } else if self.chain.medium.size() < self.end + WORD {
            // The disk was full when the store was opened.
            if let Err(error) = self.write_seal() {
                self.or_poison(|store| store.trim(store.end))?;
                return Err(error);
            }
            self.or_poison(Self::flush_medium)?;
        }
        Ok(seal)
    }

    /// Builds a block at the start of the free block `room`.
    #[inline]
    pub(super) fn build(
        &mut self,
        room: Block,
        contents: Contents<'_>,
    ) -> Result<Offset, Error<M::Error>> {
        let (block, rest) = split(room, contents.size());
        let (phase, old_size) = (self.phase(), self.chain.medium.size());
        self.mark_unclean()?;
        self.journaling.count(block.size);

        // The rest of a claimed block is out of the chain's reach, so its marker can be final.
        // The last block in it is tagged, because its footer must wait for the commit.
        // For the journal all are, so that the commit can tell them from older blocks.
        let marker = match (room.state, rest) {
            (State::DoneFree, Some(_)) if !self.fits_journal() => {
                self.directory.untouch(block.start);
                block.marker()
            }
            (State::DoneFree, _) => block.marker().tagged(State::DoneUsed, phase),
            _ => {
                self.directory.touch(block.start);
                room.marker().tagged(State::Claimed, phase)
            }
        };
        self.fill(block, marker, contents)?;
        if let Some(rest) = rest {
            let next = rest.marker().tagged(State::DoneFree, phase);
            self.write_piece(contents.tail(block, Some(next)).get())?;
            self.directory.touch(rest.start);
        }

        if room.is_seal() {
            if let Contents::Raw(_) = contents {
                // The stored bytes must not depend on whether the file had space to spare.
                self.zero(block.data() + Preamble::LEN..block.footer().min(old_size))?;
            }
            self.directory.insert(block);
            self.end = block.end();
        } else {
            self.directory.replace(block);
            rest.inspect(|&rest| self.directory.insert(rest));
        }
        if let Some(key) = contents.key() {
            self.directory.insert_name(key, block.start);
        }
        Ok(block.offset())
    }

    /// Builds a block, and then dooms the one whose marker `find_old` gives.
    #[inline]
    pub(super) fn build_over(
        &mut self,
        room: Block,
        contents: Contents<'_>,
        find_old: impl FnOnce(&Self) -> Result<Option<u64>, Error<M::Error>>,
    ) -> Result<Offset, Error<M::Error>> {
        let offset = self.build(room, contents)?;
        let outcome = match find_old(self) {
            Ok(None) => return Ok(offset),
            old => old.and_then(|old| self.block_at(old)),
        };
        let outcome = outcome.and_then(|old| old.map_or(Ok(()), |old| self.doom(old)));
        // The batch must not go on with two records of one name.
        outcome.map(|()| offset).inspect_err(|_| self.abandon())
    }

    /// Announces that the live `block` will be freed.
    pub(super) fn doom(&mut self, block: Block) -> Result<(), Error<M::Error>> {
        if let Some(neighbour) = self.free_block_before(block.start)? {
            self.directory.touch(neighbour);
        }
        self.forget_name(block)?;
        self.mark_unclean()?;
        self.journaling.count(0);
        self.directory.touch(block.start);
        let state = match block.state {
            State::Claimed => State::ClaimedDoomed,
            _ => State::Doomed,
        };
        self.set_marker(block, block.stored.tagged(state, self.phase()))?;
        self.write_medium(block.footer(), &[Marker::WITNESS])
    }

    /// Takes back the tags of the batch under way. This needs no flush: they never counted, and
    /// the next commit flushes before it leaves any proof.
    pub(super) fn roll_back(&mut self) -> Result<(), Error<M::Error>> {
        self.status = Status::Idle;
        self.or_poison(|store| {
            // The batch's last writes may be the ones that do not fit, and they no longer matter.
            let _ = store.submit();
            let view = store.chain.view.take();
            store.directory.undo_names();
            store.directory.sort_touched();
            let mut next = FIRST;
            while let Some(block) = store.next_touched_block(next)? {
                store.untag(block)?;
                next = block.end();
            }
            store.chain.view = view;
            store.end = store.stats.capacity;
            store.end_batch()
        })
    }
}

/// The largest block that can be appended at `end`.
pub(super) fn growth_limit(end: u64) -> u64 {
    LIMIT.saturating_sub(end + 2 * OVERHEAD)
}

/// Divides `room` into a used block of at least `size` bytes and, if worth keeping, a free rest.
#[inline]
pub(super) fn split(room: Block, size: u64) -> (Block, Option<Block>) {
    // An aligned marker never straddles a sector.
    let size = (room.data() + size).next_multiple_of(WORD) - room.data();
    let block = Block::plain(room.start, false, size);
    if room.is_seal() {
        (block, Some(Block::seal(block.end())))
    } else if room.size > size + MAX_LEFTOVER {
        let rest = Block::plain(block.end(), true, room.size - size - OVERHEAD);
        (block, Some(rest))
    } else {
        (Block::plain(room.start, false, room.size), None)
    }
}

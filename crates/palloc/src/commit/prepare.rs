//! The first half of a batch in every protocol: writes that change nothing until it commits.
//!
//! New blocks are built inside a free block, whose marker keeps its size and is tagged `Claimed`.
//! Blocks to be freed are tagged `Doomed`. Whoever ignores the tags sees the store as it was.

use super::editor::Editor;
use crate::error::Outcome;
use crate::format::{Block, Contents, LIMIT, Marker, OVERHEAD, Preamble, Tag, WORD};
use crate::{Error, Medium};

/// The largest block that can be appended at `end`.
pub(crate) fn growth_limit(end: u64) -> u64 {
    LIMIT.saturating_sub(end + 2 * OVERHEAD)
}

impl<M: Medium> Editor<M> {
    /// The free block in which to build one of `size` bytes: first fit, or else the seal.
    #[inline]
    pub(super) fn find_room(&mut self, size: u64) -> Outcome<M, Block> {
        if size >= LIMIT {
            return Err(Error::TooLarge);
        }
        match self.directory.first_fit(&self.chain, size)? {
            Some(room) => Ok(room),
            None if !self.is_dynamic() => Err(Error::OutOfMemory),
            None if size > growth_limit(self.end) => Err(Error::TooLarge),
            None => self.room_at_end(),
        }
    }

    #[inline]
    fn room_at_end(&mut self) -> Outcome<M, Block> {
        let mut seal = Block::seal(self.end);
        if self.end > self.directory.stats().capacity {
            seal.stored = seal.marker.done(self.phase());
        } else if self.chain.medium.size() < self.end + WORD {
            // The disk was full when the store was opened.
            if let Err(error) = self.write_seal() {
                self.or_poison(|editor| editor.trim(editor.end).map(drop))?;
                return Err(error);
            }
            self.or_poison(Self::flush)?;
        }
        Ok(seal)
    }

    /// Builds `block` and `rest`, into which `room` was split.
    ///
    /// With `tag_all` the commit can tell every new block from older ones, as a journal must.
    #[inline]
    pub(super) fn build(
        &mut self,
        room: Block,
        (block, rest): (Block, Option<Block>),
        contents: &Contents<'_>,
        tag_all: bool,
    ) -> Outcome<M> {
        let (phase, old_size) = (self.phase(), self.chain.medium.size());
        // The rest of a claimed block is out of the chain's reach, so its marker can be final.
        // The last block in it is tagged, because its footer must wait for the commit.
        let marker = if !room.stored.is_done() {
            self.directory.touch(block.start);
            room.marker.tagged(Tag::Claimed, phase)
        } else if tag_all || rest.is_none() {
            block.marker.done(phase)
        } else {
            self.directory.untouch(block.start);
            block.marker
        };
        self.write_parts(block.start, &contents.parts(&contents.head(block, marker)))?;
        if let Some(rest) = rest {
            let words = [block.marker, rest.marker.done(phase)].map(Marker::to_bytes);
            let tail = [contents.slack(block), words.as_flattened()];
            self.write_parts(block.data() + contents.size, &tail)?;
            self.directory.touch(rest.start);
        }

        if room.is_seal() {
            if contents.is_raw() {
                // The stored bytes must not depend on whether the file had space to spare.
                let stale = block.data() + Preamble::LEN..block.footer().min(old_size);
                self.zero(stale, |_| false)?;
            }
            self.directory.note_new(block);
            self.end = block.end();
        } else {
            self.directory.note(block);
            rest.inspect(|&rest| self.directory.note_new(rest));
        }
        self.directory.add_name(contents.key, block);
        Ok(())
    }

    /// Announces that the live `block` will be freed.
    pub(super) fn doom(&mut self, block: Block) -> Outcome<M> {
        let neighbour = self.start_of_run_before(block.start)?;
        self.directory.remove_name(&self.chain, block)?;
        self.directory.touch(neighbour);
        self.directory.touch(block.start);
        let tag = match block.stored.is_claimed() {
            true => Tag::ClaimedDoomed,
            false => Tag::Doomed,
        };
        self.set_marker(block, block.stored.tagged(tag, self.phase()))?;
        self.write(block.footer(), &[Marker::WITNESS])
    }
}

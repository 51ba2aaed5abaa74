//! Compaction: moving named records toward the start of the store.
//!
//! Each move adds a copy and frees the original in an ordinary batch, so a cut loses nothing.

use super::contents::Contents;
use super::lookup::Head;
use super::{Record, Store};
use crate::chain::Block;
use crate::format::{FIRST, OVERHEAD, WORD};
use crate::{DamageKind, Error, Medium};

/// Records slide down by the width of the gap before them in each commit. A narrow gap is widened
/// to this fraction of the way to go, or to [`WIDE_ENOUGH`], so that the commits are few.
const SLIDES: u64 = 16;
const WIDE_ENOUGH: u64 = 4 << 20;

impl<M: Medium> Store<M> {
    /// Moves named records down into free space, and shrinks a dynamic store to what is left.
    ///
    /// Raw blobs and unnamed records never move. Named records fill the gaps between them where
    /// they fit, and are packed tightly behind the last. This takes several commits, and a crash
    /// or an error at any point leaves every record whole.
    ///
    /// To close a gap that is narrower than the records behind it, some go to the end of the store
    /// first. So it may grow for a moment by about 4 MiB and the largest record. A fixed store
    /// without such room keeps that gap.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// let mut store = Store::create([0; 2048], Config::new())?;
    /// store.set("draft", &[0; 1000])?;
    /// store.set("title", b"Notes")?;
    /// store.remove_named("draft")?;
    /// assert_eq!(store.stats().free_runs, 2);
    /// store.compact()?;
    /// assert_eq!(store.stats().free_runs, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn compact(&mut self) -> Result<(), Error<M::Error>> {
        self.in_steps(Self::fill_gaps)?;
        self.slide_tail()?;
        // The slide can leave a record at the end of a fixed store that now fits further down.
        self.in_steps(Self::fill_gaps)?;
        self.or_poison(|store| store.trim(store.end + WORD))
    }

    fn in_steps<T>(
        &mut self,
        steps: impl FnOnce(&mut Self) -> Result<T, Error<M::Error>>,
    ) -> Result<T, Error<M::Error>> {
        self.in_batch(|batch| steps(batch.store))
    }

    /// Moves each named record, from the last to the first, into the first gap below it that fits.
    fn fill_gaps(&mut self) -> Result<(), Error<M::Error>> {
        let mut end = self.end;
        while end > FIRST {
            // The footer of a claimed room still leads to its start, past the copies in it.
            let size = self.chain.marker(end - WORD)?.size();
            let block = self.block_at(end.checked_sub(size + OVERHEAD))?;
            let block = block.ok_or(Error::damaged(end - WORD, DamageKind::Footer))?;
            if !block.state.is_tag()
                && let Some(record) = self.movable(block)?
                && let Some(room) = self.first_fit(record.size())?
                && room.start < block.start
            {
                self.relocate(block, record, room)?;
            }
            end = block.start;
        }
        Ok(())
    }

    /// Closes the gaps behind the last block that cannot move.
    fn slide_tail(&mut self) -> Result<(), Error<M::Error>> {
        let mut packed = FIRST;
        for block in self.chain.walk(FIRST) {
            let block = block?;
            if !block.free && self.movable(block)?.is_none() {
                packed = block.end();
            }
        }
        let width = ((self.end - packed) / SLIDES).min(WIDE_ENOUGH);
        while let Some(gap) = self.next_free(packed)? {
            let moved = self.in_steps(|store| store.slide_into(gap, width))?;
            packed = if moved { gap.start } else { gap.end() };
        }
        Ok(())
    }

    /// Moves the records behind `gap` down while they fit, and out of the way while the gap is
    /// narrower than `width` or than the first of them. Says whether any moved.
    fn slide_into(&mut self, gap: Block, width: u64) -> Result<bool, Error<M::Error>> {
        let (mut next, end) = (gap.end(), self.end);
        let (mut widened, mut moved) = (gap.size, false);
        while next < end
            && let Some(block) = self.chain.block(next)?
        {
            next = block.end();
            if block.free {
                continue;
            }
            let Some(record) = self.movable(block)? else {
                break;
            };
            let room = match self.find_room(record.size()) {
                Err(Error::OutOfMemory) => break,
                room => room?,
            };
            if room.start > block.start {
                if moved && widened >= width {
                    break;
                }
                widened += block.size + OVERHEAD;
            }
            self.relocate(block, record, room)?;
            moved = true;
        }
        Ok(moved)
    }

    fn movable(&self, block: Block) -> Result<Option<Record>, Error<M::Error>> {
        Ok(match Head::read(&self.chain, block)? {
            Head::Named(_, record) => Some(record),
            Head::Unnamed | Head::Damaged(_) => None,
        })
    }

    /// The copy keeps the stored checksum and hash, so a damaged record stays damaged.
    fn relocate(
        &mut self,
        block: Block,
        record: Record,
        room: Block,
    ) -> Result<(), Error<M::Error>> {
        let (size, crc, key) = (record.size(), record.crc, record.key);
        self.copy_body(block, room, key, size)?;
        let contents = Contents::InPlace { size, crc, key };
        self.build(room, contents)?;
        self.doom(block)
    }
}

//! Compaction: moving named records toward the start of the store.
//!
//! Each move adds a copy and frees the original in an ordinary batch, so a cut loses nothing.

use super::handle::Store;
use crate::commit::Committer;
use crate::error::Outcome;
use crate::format::{Block, Contents, FIRST, Head, OVERHEAD, Record, WORD};
use crate::{DamageKind, Error, Medium};

/// Records slide down by the width of the gap before them in each commit. A narrow gap is widened
/// to this fraction of the way to go, or to [`WIDE_ENOUGH`], so that the commits are few.
const SLIDES: u64 = 16;
const WIDE_ENOUGH: u64 = 4 << 20;

impl<M: Medium> Store<M> {
    /// Moves named records down into free space, shrinks a dynamic store to what is left, and
    /// wipes what was removed.
    ///
    /// Raw blobs and unnamed records never move. Named records fill the gaps between them where
    /// they fit, and are packed tightly behind the last. This takes several commits, and a crash
    /// or an error at any point leaves every record whole.
    ///
    /// To close a gap that is narrower than the records behind it, some go to the end of the store
    /// first. So it may grow for a moment by about 4 MiB and the largest record. A fixed store
    /// without such room keeps that gap.
    ///
    /// Afterwards no removed or replaced value is left in the store's bytes, unless a raw blob was
    /// allocated over it and has not overwritten it. The file system or the chip may still hold
    /// older copies. Holes in a sparse file stay holes.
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
        let store = &mut self.committer;
        store.in_batch(fill_gaps)?;
        slide_tail(store)?;
        // The slide can leave a record at the end of a fixed store that now fits further down.
        store.in_batch(fill_gaps)?;
        store.trim()?;
        store.scrub()
    }
}

/// Moves each named record, from the last to the first, into the first gap below it that fits.
fn fill_gaps<M: Medium>(store: &mut Committer<M>) -> Outcome<M> {
    let mut end = store.end();
    while end > FIRST {
        // The footer of a claimed room still leads to its start, past the copies in it.
        let size = store.chain().marker(end - WORD)?.size();
        let block = store.chain().block(end.wrapping_sub(size + OVERHEAD))?;
        let block = block.ok_or(Error::damaged(end - WORD, DamageKind::Footer))?;
        if !block.stored.is_tagged()
            && let Some(record) = movable(store, block)?
            && let Some(room) = store.first_fit(record.size())?
            && room.start < block.start
        {
            relocate(store, block, record, room)?;
        }
        end = block.start;
    }
    Ok(())
}

/// Closes the gaps behind the last block that cannot move.
fn slide_tail<M: Medium>(store: &mut Committer<M>) -> Outcome<M> {
    let mut packed = FIRST;
    for block in store.chain().staged().walk(FIRST) {
        let block = block?;
        if !block.is_free() && movable(store, block)?.is_none() {
            packed = block.end();
        }
    }
    let width = ((store.end() - packed) / SLIDES).min(WIDE_ENOUGH);
    while let Some(gap) = store.directory().next_free(store.chain(), packed)? {
        let moved = store.in_batch(|store| slide_into(store, gap, width))?;
        packed = if moved { gap.start } else { gap.end() };
    }
    Ok(())
}

/// Moves the records behind `gap` down while they fit, and out of the way while the gap is
/// narrower than `width` or than the first of them. Says whether any moved.
fn slide_into<M: Medium>(store: &mut Committer<M>, gap: Block, width: u64) -> Outcome<M, bool> {
    let (mut next, end) = (gap.end(), store.end());
    let (mut widened, mut moved) = (gap.size(), false);
    while next < end
        && let Some(block) = store.chain().block(next)?
    {
        next = block.end();
        if block.is_free() {
            continue;
        }
        let Some(record) = movable(store, block)? else {
            break;
        };
        let room = match store.find_room(record.size()) {
            Err(Error::OutOfMemory) => break,
            room => room?,
        };
        if room.start > block.start {
            if moved && widened >= width {
                break;
            }
            widened += block.size() + OVERHEAD;
        }
        relocate(store, block, record, room)?;
        moved = true;
    }
    Ok(moved)
}

fn movable<M: Medium>(store: &Committer<M>, block: Block) -> Outcome<M, Option<Record>> {
    Ok(match store.chain().head(block)? {
        Head::Named(_, record) => Some(record),
        Head::Unnamed | Head::Damaged(_) => None,
    })
}

/// The copy keeps the stored checksum and hash, so a damaged record stays damaged.
fn relocate<M: Medium>(
    store: &mut Committer<M>,
    block: Block,
    record: Record,
    room: Block,
) -> Outcome<M> {
    let (size, crc, key) = (record.size(), record.crc, record.key);
    store.copy_body(block, room, key, size)?;
    let contents = Contents::in_place(size, crc, key);
    store
        .build_over(room, &contents, |_| Ok(Some(block)))
        .map(drop)
}

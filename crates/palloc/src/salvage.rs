//! Copying the intact records out of a damaged store.
//!
//! The chain is followed wherever markers and footers agree. Past a break, every position is tried
//! until a record's header turns up: its check ties it to one offset, so other data does not pass.

use crate::chain::{CHUNK, Chain, read_header};
use crate::error::Outcome;
use crate::format::{Block, FIRST, LIMIT, MIN_SIZE, Marker, OVERHEAD, Preamble, WORD};
use crate::{Batch, Damage, DamageKind, Error, Finding, Medium, Offset, RecordReader, Store};

/// What [`salvage`] found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Salvaged {
    /// The number of records copied.
    pub records: u64,
    /// The number of raw blobs passed over. With no checksum, they cannot be known to be intact.
    pub raw_blobs: u64,
    /// The number of damaged places.
    pub damaged: u64,
}

/// Copies every intact record on `source` into `target` in one batch, and writes nothing to
/// `source`. The records keep their names and get new offsets, which `report` is told.
///
/// Where the damage hides which space was free, a record that was removed or never committed can
/// be copied too. Such a record never replaces one of the same name: it is copied without a name.
/// So is one that looks as much freed as live.
///
/// # Errors
///
/// [`Error::NotAStore`] if `source` has neither a header nor any record, and [`Error::Io`],
/// with nothing copied, if part of it cannot be read.
pub fn salvage<M: Medium, N: Medium<Error: From<M::Error>>>(
    source: M,
    target: &mut Store<N>,
    report: impl FnMut(Finding),
) -> Result<Salvaged, Error<N::Error>> {
    let size = source.size();
    let header = match read_header(&source) {
        Ok(header) => Some(header),
        Err(Error::NotAStore | Error::Unsupported | Error::Damaged(_)) if size < LIMIT => None,
        Err(error) => return Err(lift(error)),
    };
    // The flags may be damaged too, so tags and a seal are allowed whatever they say.
    let mut chain = Chain::new(source, true, true);
    let journal = header.map_or(Ok(()), |header| chain.find_journal(header));
    chain.find_view().map_err(lift)?;
    let buffered = chain.buffered();
    let mut salvage = Salvage {
        chain: core::borrow::Borrow::borrow(&buffered),
        batch: target.batch()?,
        report,
        totals: Salvaged::default(),
        was_closed: header.is_some_and(|header| !header.is_unclean()),
        patience: size,
        buffer: [0; CHUNK],
    };
    match journal {
        Err(Error::Damaged(damage)) => salvage.note(damage),
        outcome => outcome.map_err(lift)?,
    }
    let end = salvage.run()?;
    // What passed for a seal is the stump of a block, in a store that cannot have one.
    if end < size && header.is_some_and(|it| !(it.is_unclean() && it.is_dynamic())) {
        let kind = DamageKind::Truncated;
        salvage.note(Damage { offset: end, kind });
    }
    if header.is_none() && salvage.totals.records == 0 {
        return Err(Error::NotAStore);
    }
    salvage.batch.commit()?;
    Ok(salvage.totals)
}

fn lift<E, F: From<E>>(error: Error<E>) -> Error<F> {
    error.map_io(F::from)
}

/// How sure it is that a record was not freed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// The chain leads to it.
    Live,
    /// It lies past a break, and looks as a live record does.
    Likely,
    /// It looks just as much like a freed one.
    Doubtful,
}

struct Salvage<'a, M, N: Medium, F> {
    chain: &'a Chain<M>,
    batch: Batch<'a, N>,
    report: F,
    totals: Salvaged,
    was_closed: bool,
    /// How many more bytes may be read for headers that prove false. It keeps the time linear.
    patience: u64,
    buffer: [u8; CHUNK],
}

impl<M: Medium, N: Medium<Error: From<M::Error>>, F: FnMut(Finding)> Salvage<'_, M, N, F> {
    /// Returns where the last block ends.
    fn run(&mut self) -> Outcome<N, u64> {
        let (mut next, mut previous) = (FIRST, None);
        loop {
            previous = match self.checked_block(next, previous) {
                Ok(None) => return Ok(next),
                Ok(Some(block)) if block.is_seal() => return Ok(next),
                Ok(Some(block)) if block.is_free() => Some(block),
                Ok(Some(block)) => self.copy(block, Standing::Live).map(|_| Some(block))?,
                Err(Error::Damaged(damage)) => {
                    self.note(damage);
                    self.search(next)?
                }
                Err(error) => return Err(lift(error)),
            };
            next = previous.map_or(u64::MAX, Block::end);
        }
    }

    /// The block at `start`, unless anything contradicts its marker.
    fn checked_block(&self, start: u64, previous: Option<Block>) -> Outcome<M, Option<Block>> {
        let Some(block) = self.chain.block(start)? else {
            return Ok(None);
        };
        let merging = previous.is_some_and(Block::is_open_to_merging);
        (self.chain).check_footer(self.chain.marker(block.footer())?, block, merging)?;
        // A wrong size can lead to a word that passes for the footer, and on into a free run.
        let is_wrong = !block.is_free()
            && (self.chain.preamble(block.data())?.size(block.data()))
                .is_some_and(|size| size != block.size());
        match is_wrong || (self.was_closed && block.stored.is_doomed()) {
            true => Err(Error::damaged(start, DamageKind::Marker)),
            false => Ok(Some(block)),
        }
    }

    /// Copies the first intact record whose marker would be at or after `from`.
    fn search(&mut self, from: u64) -> Outcome<N, Option<Block>> {
        // The broken block has at least the least size.
        let later = from + OVERHEAD + MIN_SIZE..self.chain.medium.size();
        for start in [from].into_iter().chain(later) {
            if start % CHUNK as u64 == 0 {
                (self.report)(Finding::Reached(start));
            }
            let Some((block, standing)) = self.candidate(start).map_err(lift)? else {
                continue;
            };
            // Searching on from a block whose ends are known could run past the seal.
            let is_on_chain = standing == Standing::Likely
                || (start == from && self.is_sound(block.end()).map_err(lift)?);
            if self.copy(block, standing)? && is_on_chain {
                return Ok(Some(block));
            }
            match self.patience.checked_sub(block.size()) {
                Some(patience) => self.patience = patience,
                None => return Ok(Some(block)),
            }
        }
        Ok(None)
    }

    /// The block at `start`, if it has a record's header and does not show that it was freed.
    fn candidate(&self, start: u64) -> Outcome<M, Option<(Block, Standing)>> {
        let (offset, end) = (start + WORD, self.chain.medium.size());
        let preamble = self.chain.preamble(offset)?;
        let Some(size) = preamble.size(offset) else {
            return Ok(None);
        };
        let payload = preamble.payload(offset, size);
        if payload.is_none_or(|(len, _)| offset + Preamble::LEN + len > end) {
            return Ok(None);
        }
        let block = Block::plain(start, false, size);
        let (marker, footer) = (
            self.chain.marker(start)?,
            self.chain.marker(block.footer())?,
        );
        let is_free = |word: Marker| word.is_free() && !word.is_tagged();
        let is_its_own = marker.is_valid() && marker.size() == size && !marker.is_resizing();
        let standing = if is_its_own && !marker.is_free() {
            if marker.is_doomed() {
                return Ok(None);
            }
            // Either word may be the damaged one, unless closing would have put links here.
            match is_free(footer) && !(self.was_closed && footer.size() == size) {
                true => Standing::Doubtful,
                false => Standing::Likely,
            }
        } else if block.end() > end || is_free(footer) || footer.first_byte() == Marker::WITNESS {
            return Ok(None);
        } else if is_its_own && !marker.is_claimed() {
            // The marker says free, and only a footer that is exactly the record's can contradict it.
            match footer == block.marker {
                true if self.was_closed && self.is_sound(block.end())? => Standing::Likely,
                true => Standing::Doubtful,
                false => return Ok(None),
            }
        } else if self.is_sound(block.end())? {
            // Release 1.1 left no witness on a record that `set` replaced. But such a record lies
            // in a free run, so no block follows it, and its marker may still be that of the run.
            Standing::Likely
        } else if is_free(marker) {
            return Ok(None);
        } else {
            Standing::Doubtful
        };
        Ok(Some((block, standing)))
    }

    /// Whether the chain ends at `start`, or goes on there with a block that nobody has freed.
    fn is_sound(&self, start: u64) -> Outcome<M, bool> {
        match self.chain.block(start) {
            Ok(Some(block)) if !block.is_seal() => {
                let is_whole = self.chain.marker(block.footer())? == block.marker;
                Ok(is_whole && !block.stored.is_doomed())
            }
            Ok(_) => Ok(true),
            Err(Error::Damaged(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Copies the record in `block`, and says whether there was an intact one.
    fn copy(&mut self, block: Block, standing: Standing) -> Outcome<N, bool> {
        match self.try_copy(block, standing) {
            Ok(to) => {
                let from = Offset::new(block.data());
                self.totals.records += 1;
                (self.report)(Finding::Copied { from, to });
                return Ok(true);
            }
            Err(Error::NotARecord(_)) => self.totals.raw_blobs += 1,
            Err(Error::Damaged(
                damage @ Damage {
                    kind: DamageKind::Checksum | DamageKind::RecordHeader | DamageKind::Name,
                    ..
                },
            )) => self.note(damage),
            Err(error) => return Err(error),
        }
        Ok(false)
    }

    fn try_copy(&mut self, block: Block, standing: Standing) -> Outcome<N, Offset> {
        let record = self.chain.record(block).map_err(lift)?;
        let mut reader = RecordReader::new(self.chain, record);
        let (mut name, len) = ([0; _], Some(record.len));
        let name = self.chain.name(record, &mut name).map_err(lift)?;
        let keeps_name = match standing {
            Standing::Live => true,
            Standing::Likely => !self.batch.has_name(name)?,
            Standing::Doubtful => false,
        };
        let mut writer = if record.key.is_some() && keeps_name {
            self.batch.named_writer(name, len)?.0
        } else {
            self.batch.writer(len)?
        };
        let mut reached = record.offset;
        loop {
            let chunk = reader.read_chunk(&mut self.buffer).map_err(lift)?;
            if chunk.is_empty() {
                return writer.finish();
            }
            writer.write_chunk(chunk)?;
            reached += chunk.len() as u64;
            (self.report)(Finding::Reached(reached));
        }
    }

    fn note(&mut self, damage: Damage) {
        self.totals.damaged += 1;
        (self.report)(Finding::Damaged(damage));
    }
}

//! Copying the intact records out of a damaged store.
//!
//! The chain is followed wherever markers and footers agree. Past a break, every position is tried
//! until a record's header turns up: its check ties it to one offset, so other data does not pass.

use crate::chain::{Block, Chain};
use crate::format::{FIRST, LIMIT, MIN_SIZE, Marker, Preamble, State, WORD};
use crate::store::{CHUNK, Record};
use crate::{Batch, Damage, DamageKind, Error, Finding, Medium, Offset, Store};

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
    let header = match Store::read_header(&source) {
        Ok(header) => Some(header),
        Err(Error::NotAStore | Error::Unsupported | Error::Damaged(_)) if size < LIMIT => None,
        Err(error) => return Err(lift(error)),
    };
    // The flags may be damaged too, so tags and a seal are allowed whatever they say.
    let mut chain = Chain::new(source, true, true);
    let journal = chain.find_journal();
    if let Err(error @ Error::Io(_)) = chain.find_view() {
        return Err(lift(error));
    }
    let mut salvage = Salvage {
        chain: chain.buffered(2 * WORD),
        batch: target.batch()?,
        report,
        totals: Salvaged::default(),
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

struct Salvage<'a, M, N: Medium, F> {
    chain: Chain<M>,
    batch: Batch<'a, N>,
    report: F,
    totals: Salvaged,
    /// How many more bytes may be read for headers that prove false. It keeps the time linear.
    patience: u64,
    buffer: [u8; CHUNK],
}

impl<M: Medium, N: Medium<Error: From<M::Error>>, F: FnMut(Finding)> Salvage<'_, M, N, F> {
    /// Returns where the last block ends.
    fn run(&mut self) -> Result<u64, Error<N::Error>> {
        let (mut next, mut previous) = (FIRST, None);
        loop {
            let block = self.chain.block(next).and_then(|block| match block {
                Some(block) => self
                    .chain
                    .check_footer(block, previous)
                    .map(|_| Some(block)),
                None => Ok(None),
            });
            previous = match block {
                Ok(None) => return Ok(next),
                Ok(Some(block)) if block.is_seal() => return Ok(next),
                Ok(Some(block)) if block.free => Some(block),
                Ok(Some(block)) => self.copy(block, true).map(|_| Some(block))?,
                Err(Error::Damaged(damage)) => {
                    self.note(damage);
                    self.search(next)?
                }
                Err(error) => return Err(lift(error)),
            };
            next = previous.map_or(u64::MAX, Block::end);
        }
    }

    /// Copies the first intact record whose marker would be at or after `from`.
    fn search(&mut self, from: u64) -> Result<Option<Block>, Error<N::Error>> {
        let size = self.chain.medium.size();
        for start in from..size.saturating_sub(WORD + MIN_SIZE - 1) {
            if start % CHUNK as u64 == 0 {
                (self.report)(Finding::Reached(start));
            }
            let Some(block) = self.candidate(start).map_err(lift)? else {
                continue;
            };
            if self.copy(block, false)? {
                return Ok(Some(block));
            }
            match self.patience.checked_sub(block.size) {
                Some(patience) => self.patience = patience,
                None => return Ok(Some(block)),
            }
        }
        Ok(None)
    }

    /// The block at `start`, if it has a record's header and does not show that it was freed.
    fn candidate(&self, start: u64) -> Result<Option<Block>, Error<M::Error>> {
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
        let marker = self.chain.marker(start)?;
        let freed = match marker.state().filter(|_| marker.size() == size) {
            Some(State::Used | State::DoneUsed) => false,
            Some(State::Doomed) => true,
            _ if block.end() > end => true,
            _ => {
                let footer = self.chain.marker(block.footer())?;
                footer.first_byte() == Marker::WITNESS || footer.state() == Some(State::Free)
            }
        };
        Ok((!freed).then_some(block))
    }

    /// Copies the record in `block`, and says whether there was an intact one. It is `live` if the
    /// chain leads to it.
    fn copy(&mut self, block: Block, live: bool) -> Result<bool, Error<N::Error>> {
        match self.try_copy(block, live) {
            Ok(to) => {
                let from = block.offset();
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

    fn try_copy(&mut self, block: Block, live: bool) -> Result<Offset, Error<N::Error>> {
        let record = Record::read(&self.chain, block).map_err(lift)?;
        let mut reader = record.reader(&self.chain);
        let (mut name, len) = ([0; _], Some(record.len));
        let name = record.read_name(&self.chain, &mut name).map_err(lift)?;
        let mut writer = if record.key.is_some() && (live || !self.batch.has_name(name)?) {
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

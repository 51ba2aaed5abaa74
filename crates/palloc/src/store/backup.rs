//! Copying an open store to another medium, as a closed store with the same offsets.

use super::handle::Store;
use super::validate::Finding;
use crate::chain::{CHUNK, chunks, is_zero};
use crate::commit::is_blank;
use crate::error::Outcome;
use crate::format::{Block, FIRST, Header, LIMIT, MIN_SIZE, OVERHEAD, WORD};
use crate::{BackupError, DamageKind, Error, Medium};

type Failure<M, N> = Error<BackupError<<M as Medium>::Error, <N as Medium>::Error>>;

impl<M: Medium> Store<M> {
    /// Copies the store, as of its last commit, to the blank medium `target`, and flushes it.
    ///
    /// The copy is a closed store with the same names and offsets. Free space is not copied.
    /// It becomes a store with its last write, so an interrupted copy never passes for one.
    /// On a medium that cannot be resized it is a fixed store that fills the medium.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// let mut store = Store::create([0; 256], Config::new())?;
    /// store.set("ssid", b"attic")?;
    ///
    /// let mut copy = [0xff; 128];
    /// store.backup(&mut copy)?;
    /// assert_eq!(Store::open(copy, Config::new())?.names().count(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// With nothing written: [`Error::NotBlank`] unless `target` is blank as
    /// [`open_or_create`](Self::open_or_create) means it, [`Error::TooSmall`] if it cannot hold the
    /// last blob, and [`Error::Damaged`] if a record is, in which case [`salvage`](crate::salvage)
    /// copies the rest.
    pub fn backup<N: Medium>(&self, mut target: N) -> Result<(), Failure<M, N>> {
        let in_source = |error: Error<_>| error.map_io(BackupError::Source);
        let in_target = |error| Error::Io(BackupError::Target(error));
        if target.is_read_only() {
            return Err(Error::ReadOnly);
        }
        let needed = self.check_for_backup().map_err(in_source)?;
        let dynamic = self.is_dynamic() && target.is_resizable();
        let size = match target.is_resizable() {
            true if dynamic => needed,
            true => self.stats().capacity,
            false => target.size(),
        };
        let is_exact = size == needed && (needed > FIRST || target.is_resizable());
        if !is_exact && size < needed + OVERHEAD + MIN_SIZE {
            let needed = needed + OVERHEAD + MIN_SIZE;
            return Err(Error::TooSmall { needed });
        } else if size >= LIMIT {
            return Err(Error::TooLarge);
        } else if !is_blank(&target).map_err(in_target)? {
            return Err(Error::NotBlank);
        }
        if target.is_resizable() && target.size() > 0 {
            target.shrink(0).map_err(in_target)?;
        }

        let header = Header::new(dynamic).to_bytes();
        let mut copy = Replica {
            target,
            end: FIRST,
            last_gap: 0,
        };
        copy.target.write_at(0, &[0; 8]).map_err(in_target)?;
        let mut buffer = [0; CHUNK];
        for block in self.view().walk(FIRST) {
            let block = block.map_err(in_source)?;
            if !block.is_free() {
                self.copy_block(block, &mut copy, &mut buffer)?;
            }
        }
        copy.finish(size, header).map_err(in_target)
    }

    /// Checks every record, and returns where the last blob ends.
    fn check_for_backup(&self) -> Outcome<M, u64> {
        let mut first = None;
        let outcome = self.inspect(|finding| match finding {
            // The copy gets new links.
            Finding::Damaged(damage) if damage.kind != DamageKind::LinkCycle => {
                first.get_or_insert(damage);
            }
            _ => {}
        });
        match (outcome, first) {
            (_, Some(damage)) => Err(Error::Damaged(damage)),
            (Ok(()) | Err(Error::Damaged(_)), None) => (self.blobs()).try_fold(FIRST, |_, blob| {
                blob.map(|it| it.offset.get() + it.size + WORD)
            }),
            (Err(error), None) => Err(error),
        }
    }

    fn copy_block<N: Medium>(
        &self,
        block: Block,
        copy: &mut Replica<N>,
        buffer: &mut [u8; CHUNK],
    ) -> Result<(), Failure<M, N>> {
        let in_target = |error| Error::Io(BackupError::Target(error));
        copy.leave_gap(block.start).map_err(in_target)?;
        let (target, marker) = (&mut copy.target, block.marker.to_bytes());
        target.write_at(block.start, &marker).map_err(in_target)?;
        for (at, len) in chunks(block.data()..block.footer(), CHUNK) {
            let chunk = &mut buffer[..len];
            (self.chain().read(at, chunk)).map_err(|error| error.map_io(BackupError::Source))?;
            // What is skipped reads as zeros, so a sparse file stays sparse.
            let skips = target.is_resizable() && chunk.len() == CHUNK;
            if !skips || !is_zero(chunk) {
                target.write_at(at, chunk).map_err(in_target)?;
            }
        }
        copy.end = block.end();
        target.write_at(block.footer(), &marker).map_err(in_target)
    }
}

/// A closed store that is being written from start to end.
struct Replica<N> {
    target: N,
    end: u64,
    /// The marker of the last free block, or 0.
    last_gap: u64,
}

impl<N: Medium> Replica<N> {
    /// Makes a free block of what lies before position `end`, and links it to the last.
    fn leave_gap(&mut self, end: u64) -> Result<(), N::Error> {
        let Some(size) = end.checked_sub(self.end + OVERHEAD) else {
            return Ok(());
        };
        let gap = Block::plain(self.end, true, size);
        if self.last_gap != 0 {
            (self.target).write_at(self.last_gap + 2 * WORD, &gap.start.to_be_bytes())?;
        }
        let marker = gap.marker.to_bytes();
        let head = [marker, self.last_gap.to_be_bytes(), [0; 8]];
        self.target.write_at(gap.start, head.as_flattened())?;
        (self.end, self.last_gap) = (end, gap.start);
        self.target.write_at(gap.footer(), &marker)
    }

    fn finish(mut self, size: u64, header: [u8; 8]) -> Result<(), N::Error> {
        self.leave_gap(size)?;
        self.target.write_at(1, &header[1..])?;
        self.target.submit()?;
        self.target.flush()?;
        self.target.write_at(0, &header[..1])?;
        self.target.submit()?;
        self.target.flush()
    }
}

//! The store: its state, and the writes that all its parts share.
//!
//! Between batches a writable store has no tags, right footers and no two free blocks side by
//! side, and if it is dynamic it ends in a used block and a seal. Links are right only once it is
//! closed.

mod backup;
mod batch;
mod blob;
mod commit;
mod compact;
mod contents;
mod create;
mod direct;
mod directory;
mod journal;
mod lookup;
mod named;
mod open;
mod prepare;
mod record;
mod validate;
mod writer;

use core::fmt;

pub use batch::Batch;
pub use blob::Blobs;
#[cfg(feature = "std")]
pub(crate) use create::is_blank;
pub use named::{Named, Names};
pub(crate) use record::Record;
pub use record::RecordReader;
pub use validate::Finding;
pub use writer::{NamedWriter, RecordWriter};

use crate::chain::{Block, Chain};
use crate::format::{Header, Marker, Phase};
use crate::{Error, Medium, Stats};
use directory::Directory;
use journal::Journaling;

/// The size of the stack buffer through which long blobs are checked, copied or zeroed.
pub(crate) const CHUNK: usize = if cfg!(feature = "std") { 16 * 1024 } else { 64 };

/// Blobs and records on a [`Medium`].
///
/// A *blob* is a run of bytes that you [`alloc`](Self::alloc), overwrite in place and
/// [`free`](Self::free). A *record* is a blob that [`put`](Self::put) fills in one atomic step,
/// with its exact length and a checksum. A *named record* is one that you
/// [`set`](Self::set) and find by a name instead of an offset. One store can hold all three.
///
/// # Time complexity
///
/// With an index, finding a blob or free space among `n` blocks takes O(log `n`). Without one it
/// reads O(`n`) markers. Either way an offset is checked exactly, whatever the blobs contain.
///
/// # Errors
///
/// Any call can fail with [`Error::Io`] or [`Error::Damaged`], one that takes an offset with
/// [`Error::NotAllocated`], and one that writes with [`Error::ReadOnly`] or [`Error::Poisoned`].
pub struct Store<M: Medium> {
    chain: Chain<M>,
    header: Header,
    directory: Directory,
    journaling: Journaling,
    /// Where the last block ends, counting those of the batch under way.
    end: u64,
    stats: Stats,
    sync: bool,
    status: Status,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    /// Also the status of a store that is being opened or has been closed.
    ReadOnly,
    Idle,
    InBatch,
    Poisoned,
}

impl<M: Medium> Store<M> {
    /// How the space is used. This reads nothing from the medium.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    /// Whether the store was created to grow and shrink with its contents.
    pub fn is_dynamic(&self) -> bool {
        self.header.is_dynamic()
    }

    /// Whether the last writer before this handle closed the store.
    pub fn was_closed_cleanly(&self) -> bool {
        !self.header.is_unclean()
    }

    /// The medium that the store lives on.
    pub fn medium(&self) -> &M {
        &self.chain.medium
    }

    /// Makes every change so far survive a power cut. Needed only without
    /// [`Config::sync`](crate::Config::sync).
    pub fn flush(&mut self) -> Result<(), Error<M::Error>> {
        self.begin()?;
        self.or_poison(Self::flush_medium)
    }

    /// Checks that the store may be written, and undoes any batch that was leaked.
    pub(crate) fn begin(&mut self) -> Result<(), Error<M::Error>> {
        match self.status {
            Status::Idle => Ok(()),
            Status::InBatch => self.roll_back(),
            Status::ReadOnly => Err(Error::ReadOnly),
            Status::Poisoned => Err(Error::Poisoned),
        }
    }

    /// Runs a step that only recovery can finish if it fails or panics.
    fn or_poison(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<(), Error<M::Error>>,
    ) -> Result<(), Error<M::Error>> {
        let status = core::mem::replace(&mut self.status, Status::Poisoned);
        let outcome = step(self);
        if outcome.is_ok() {
            self.status = status;
        } else {
            // Reads go on, and see what recovery would make of the medium as it is now.
            self.directory = Directory::new(false);
            let _ = self.chain.find_journal();
            let _ = self.chain.find_view();
        }
        outcome
    }

    /// The phase of the batch that is under way, or comes next.
    fn phase(&self) -> Phase {
        self.chain.view.unwrap_or(Phase::Even)
    }

    /// The view for a caller's reads. They meet a batch only if it was leaked, and ignore it.
    fn committed_view(&self) -> Option<Phase> {
        self.chain.view.filter(|_| self.status != Status::InBatch)
    }

    #[inline]
    fn write_medium(&mut self, at: u64, bytes: &[u8]) -> Result<(), Error<M::Error>> {
        self.make_way(at + bytes.len() as u64)?;
        self.chain.medium.write_at(at, bytes).map_err(Error::Io)
    }

    fn submit(&mut self) -> Result<(), Error<M::Error>> {
        self.chain.medium.submit().map_err(Error::Io)
    }

    fn flush_medium(&mut self) -> Result<(), Error<M::Error>> {
        self.submit()?;
        self.chain.medium.flush().map_err(Error::Io)?;
        self.journaling.note_flush();
        Ok(())
    }

    /// Orders all earlier writes before all later ones: against a kill, and with `sync` against a
    /// power cut.
    fn barrier(&mut self) -> Result<(), Error<M::Error>> {
        if self.sync {
            self.flush_medium()
        } else {
            self.submit()
        }
    }

    /// Turns the word `old` at `at` into `new`, in one write of only the bytes that need it.
    fn patch(&mut self, at: u64, old: [u8; 8], new: [u8; 8]) -> Result<(), Error<M::Error>> {
        match difference(old, new) {
            Some((first, last)) => self.write_medium(at + first as u64, &new[first..=last]),
            None => Ok(()),
        }
    }

    fn set_word(&mut self, at: u64, new: [u8; 8]) -> Result<(), Error<M::Error>> {
        self.patch(at, self.chain.array(at)?, new)
    }

    fn set_marker(&mut self, block: Block, new: Marker) -> Result<(), Error<M::Error>> {
        self.patch(block.start, block.stored.to_bytes(), new.to_bytes())
    }

    /// Whether [`set_marker`](Self::set_marker) could leave a mixture of the old and the new.
    fn could_tear(&self, block: Block, new: Marker) -> bool {
        if self.chain.medium.is_ordered() {
            return false;
        }
        let unit = self.chain.medium.atomic_unit().max(1);
        difference(block.stored.to_bytes(), new.to_bytes()).is_some_and(|(first, last)| {
            (block.start + first as u64) / unit != (block.start + last as u64) / unit
        })
    }

    fn set_footer(&mut self, block: Block, new: Marker) -> Result<(), Error<M::Error>> {
        if block.is_seal() {
            return Ok(());
        }
        self.set_word(block.footer(), new.to_bytes())
    }

    /// Cuts off whatever a dynamic store has past `size`.
    fn trim(&mut self, size: u64) -> Result<(), Error<M::Error>> {
        if self.chain.dynamic && self.chain.medium.size() > size {
            self.make_way(u64::MAX)?;
            self.chain.medium.shrink(size).map_err(Error::Io)?;
        }
        Ok(())
    }
}

/// The first and last byte in which two words differ.
fn difference(old: [u8; 8], new: [u8; 8]) -> Option<(usize, usize)> {
    let bits = u64::from_be_bytes(old) ^ u64::from_be_bytes(new);
    let (first, from_end) = (bits.leading_zeros() / 8, bits.trailing_zeros() / 8);
    (bits != 0).then(|| (first as usize, 7 - from_end as usize))
}

impl<M: Medium> fmt::Debug for Store<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("status", &self.status)
            .field("stats", &self.stats)
            .finish_non_exhaustive()
    }
}

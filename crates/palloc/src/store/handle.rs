//! The store itself: creating, opening and closing it.

use core::fmt;

use crate::chain::{Chain, View, read_header};
use crate::commit::{Committer, create, is_blank};
use crate::error::Outcome;
use crate::format::Block;
use crate::{Config, Error, Medium, Offset, Stats};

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
    pub(crate) committer: Committer<M>,
}

impl<M: Medium> Store<M> {
    /// Formats `medium` as an empty store, **discarding whatever it holds**.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`] for a fixed store of under 40 bytes, and [`Error::NotResizable`] if
    /// [`Config::fixed`] differs from the size of a medium that cannot change it.
    pub fn create(mut medium: M, config: Config) -> Result<Self, Error<M::Error>> {
        create(&mut medium, config)?;
        Self::open(medium, config)
    }

    /// Opens the store on `medium`, and recovers it if it was not closed.
    ///
    /// This reads every marker and footer. Opening for writing also marks the store as in use and
    /// flushes, so that no commit has to. On an [ordered](Medium::is_ordered) medium the mark
    /// waits for the first change.
    ///
    /// # Errors
    ///
    /// [`Error::NotAStore`], [`Error::Unsupported`] or [`Error::Damaged`], with the medium
    /// unchanged.
    pub fn open(medium: M, config: Config) -> Result<Self, Error<M::Error>> {
        let header = read_header(&medium)?;
        let mut committer = Committer::new(medium, header);
        committer.open(config)?;
        Ok(Self { committer })
    }

    /// Opens the store on `medium`, or creates one if the medium is blank.
    ///
    /// A resizable medium is blank when it is empty, and any other when it is all `0x00` or all
    /// `0xFF`. So is one that holds only what an interrupted call of this function wrote.
    ///
    /// # Errors
    ///
    /// [`Error::NotAStore`] if it holds anything else, which is then left as it is.
    pub fn open_or_create(mut medium: M, config: Config) -> Result<Self, Error<M::Error>> {
        if !config.read_only && is_blank(&medium).map_err(Error::Io)? {
            create(&mut medium, config)?;
        }
        Self::open(medium, config)
    }

    /// Leaves the store as the C library expects it, flushes it and marks it as closed.
    ///
    /// Dropping a store does the same but cannot report an error. Doing neither loses nothing. On
    /// an [ordered](Medium::is_ordered) medium, dropping a store that has only been read writes
    /// nothing, even if an earlier writer did not close it.
    pub fn close(mut self) -> Result<(), Error<M::Error>> {
        self.committer.close()
    }

    /// How the space is used. This reads nothing from the medium.
    pub fn stats(&self) -> Stats {
        self.committer.directory().stats()
    }

    /// Whether the store was created to grow and shrink with its contents.
    pub fn is_dynamic(&self) -> bool {
        self.committer.header().is_dynamic()
    }

    /// Whether the last writer before this handle closed the store.
    pub fn was_closed_cleanly(&self) -> bool {
        !self.committer.header().is_unclean()
    }

    /// The medium that the store lives on.
    pub fn medium(&self) -> &M {
        &self.chain().medium
    }

    /// Makes every change so far survive a power cut. Needed only without
    /// [`Config::sync`](crate::Config::sync).
    pub fn flush(&mut self) -> Result<(), Error<M::Error>> {
        self.committer.flush()
    }

    pub(crate) fn chain(&self) -> &Chain<M> {
        self.committer.chain()
    }

    /// What a caller's reads see. They meet a batch only if it was leaked, and ignore it.
    pub(super) fn view(&self) -> View<'_, M> {
        self.committer.committed()
    }

    /// The live block whose data starts at `offset`.
    pub(crate) fn locate(&self, offset: Offset) -> Outcome<M, Block> {
        self.committer.directory().locate(self.view(), offset)
    }
}

impl<M: Medium> Drop for Store<M> {
    fn drop(&mut self) {
        if !self.committer.has_only_read() {
            let _ = self.committer.close();
        }
    }
}

impl<M: Medium> fmt::Debug for Store<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.committer.fmt(f)
    }
}

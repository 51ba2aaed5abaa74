//! Raw blobs: the level of the C library.

use core::iter::FusedIterator;

use super::handle::Store;
use crate::chain::Walk;
use crate::commit::{Committer, Edit};
use crate::error::Outcome;
use crate::format::{Block, Contents, FIRST, Preamble};
use crate::{Blob, Error, Medium, Offset};

impl<M: Medium> Store<M> {
    /// Allocates a blob of at least `size` bytes, first fit by address.
    ///
    /// Its contents are unspecified, and may include those of freed blobs.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// let mut store = Store::create([0; 256], Config::new())?;
    /// let blob = store.alloc(20)?;
    /// assert_eq!(store.usable_size(blob)?, 24);
    ///
    /// store.write(blob, 4, b"data")?;
    /// let mut bytes = [0; 4];
    /// store.read(blob, 4, &mut bytes)?;
    /// assert_eq!(&bytes, b"data");
    /// store.free(blob)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] if a fixed store has no room.
    pub fn alloc(&mut self, size: u64) -> Result<Offset, Error<M::Error>> {
        self.committer
            .in_batch(|committer| allocate(committer, size))
    }

    /// Allocates a blob and then fills it with zeros. A crash can come between the two.
    pub fn alloc_zeroed(&mut self, size: u64) -> Result<Offset, Error<M::Error>> {
        let old_size = self.medium().size();
        let offset = self.alloc(size)?;
        let stale_end = old_size.max(offset.get() + Preamble::LEN);
        let zeroed = (self.locate(offset)).and_then(|block| {
            self.committer
                .zero(block.data()..block.footer().min(stale_end))
        });
        if zeroed.is_err() {
            let _ = self.free(offset);
        }
        zeroed.map(|()| offset)
    }

    /// Frees the blob or record at `offset`. Its bytes can stay on the medium until they are
    /// reused or the store is [compacted](Self::compact).
    pub fn free(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.committer.begin()?;
        let block = self.locate(offset)?;
        self.committer.commit_one(Edit::Free(&block)).map(drop)
    }

    /// The real size of the blob at `offset`, which is at least what was asked for.
    pub fn usable_size(&self, offset: Offset) -> Result<u64, Error<M::Error>> {
        Ok(self.locate(offset)?.size())
    }

    /// Fills `buffer` from byte `at` of the blob at `offset`.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfBounds`] if the blob ends first.
    pub fn read(&self, offset: Offset, at: u64, buffer: &mut [u8]) -> Result<(), Error<M::Error>> {
        self.read_block(self.locate(offset)?, at, buffer)
    }

    /// Overwrites the blob at `offset` from byte `at` on.
    ///
    /// A crash during the call can leave any mixture of old and new bytes in that range; use a
    /// record where that matters. Writing into a record spoils it.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfBounds`], with nothing written, if the blob ends first.
    pub fn write(&mut self, offset: Offset, at: u64, bytes: &[u8]) -> Result<(), Error<M::Error>> {
        self.committer.begin()?;
        self.write_block(self.locate(offset)?, at, bytes)
    }

    /// All live blobs, records included, in order of offset.
    pub fn blobs(&self) -> Blobs<'_, M> {
        Blobs(self.view().walk(FIRST))
    }

    /// The live blobs that follow the one at `offset`.
    pub fn blobs_after(&self, offset: Offset) -> Result<Blobs<'_, M>, Error<M::Error>> {
        let next = self.locate(offset)?.end();
        Ok(Blobs(self.view().walk(next)))
    }

    pub(crate) fn read_block(&self, block: Block, at: u64, buffer: &mut [u8]) -> Outcome<M> {
        check_bounds(block, at, buffer.len())?;
        self.chain().read(block.data() + at, buffer)
    }

    pub(crate) fn write_block(&mut self, block: Block, at: u64, bytes: &[u8]) -> Outcome<M> {
        check_bounds(block, at, bytes.len())?;
        self.committer.overwrite(block, at, bytes)
    }
}

/// Adds a raw blob to the batch under way.
pub(super) fn allocate<M: Medium>(committer: &mut Committer<M>, size: u64) -> Outcome<M, Offset> {
    let contents = Contents::raw(size);
    let room = committer.find_room(contents.size)?;
    committer.build_over(room, &contents, |_| Ok(None))
}

fn check_bounds<E>(block: Block, at: u64, len: usize) -> Result<(), Error<E>> {
    match at.checked_add(len as u64) {
        Some(end) if end <= block.size() => Ok(()),
        _ => Err(Error::OutOfBounds),
    }
}

/// The iterator of [`Store::blobs`]. It ends after an error.
#[derive(Debug)]
pub struct Blobs<'a, M>(Walk<'a, M>);

impl<M: Medium> Iterator for Blobs<'_, M> {
    type Item = Result<Blob, Error<M::Error>>;

    fn next(&mut self) -> Option<Self::Item> {
        let block = self.0.first(|block| !block.is_free()).transpose()?;
        Some(block.map(|block| Blob {
            offset: Offset::new(block.data()),
            size: block.size(),
        }))
    }
}

impl<M: Medium> FusedIterator for Blobs<'_, M> {}

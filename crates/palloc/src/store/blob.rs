//! Raw blobs: the level of the C library.

use core::iter::FusedIterator;
use core::ops::Range;

use super::lookup::{HEAD, Head};
use super::{CHUNK, Store};
use crate::chain::{Block, Walk};
use crate::format::{FIRST, Preamble};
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
        self.in_batch(|batch| batch.alloc(size))
    }

    /// Allocates a blob and then fills it with zeros. A crash can come between the two.
    pub fn alloc_zeroed(&mut self, size: u64) -> Result<Offset, Error<M::Error>> {
        let old_size = self.chain.medium.size();
        let offset = self.alloc(size)?;
        let stale_end = old_size.max(offset.get() + Preamble::LEN);
        if let Err(error) = self.zero_blob(offset, stale_end) {
            let _ = self.free(offset);
            return Err(error);
        }
        Ok(offset)
    }

    /// Zeroes the part of the blob at `offset` that lies before position `end`.
    fn zero_blob(&mut self, offset: Offset, end: u64) -> Result<(), Error<M::Error>> {
        let end = end.min(self.locate(offset)?.footer());
        self.flush_receipt()?;
        self.zero(offset.get()..end)?;
        self.end_write()
    }

    #[inline(never)]
    pub(super) fn zero(&mut self, range: Range<u64>) -> Result<(), Error<M::Error>> {
        let end = range.end;
        for at in range.step_by(CHUNK) {
            let chunk = &mut [0; CHUNK][..(end - at).min(CHUNK as u64) as usize];
            // Skipping what is zero already keeps a sparse file sparse.
            self.chain.read(at, chunk)?;
            if chunk.iter().fold(0, |bits, byte| bits | byte) != 0 {
                chunk.fill(0);
                self.write_medium(at, chunk)?;
            }
        }
        Ok(())
    }

    /// Frees the blob or record at `offset`. Its bytes stay on the medium until they are reused.
    pub fn free(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.in_batch(|batch| batch.free(offset))
    }

    /// The real size of the blob at `offset`, which is at least what was asked for.
    pub fn usable_size(&self, offset: Offset) -> Result<u64, Error<M::Error>> {
        Ok(self.locate(offset)?.size)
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
        self.begin()?;
        self.write_block(self.locate(offset)?, at, bytes)
    }

    /// All live blobs, records included, in order of offset.
    pub fn blobs(&self) -> Blobs<'_, M> {
        Blobs(self.chain.walk_in(self.committed_view(), FIRST))
    }

    /// The live blobs that follow the one at `offset`.
    pub fn blobs_after(&self, offset: Offset) -> Result<Blobs<'_, M>, Error<M::Error>> {
        let next = self.locate(offset)?.end();
        Ok(Blobs(self.chain.walk_in(self.committed_view(), next)))
    }

    pub(crate) fn read_block(
        &self,
        block: Block,
        at: u64,
        buffer: &mut [u8],
    ) -> Result<(), Error<M::Error>> {
        self.chain.read(position(block, at, buffer.len())?, buffer)
    }

    pub(crate) fn write_block(
        &mut self,
        block: Block,
        at: u64,
        bytes: &[u8],
    ) -> Result<(), Error<M::Error>> {
        self.begin()?;
        let position = position(block, at, bytes.len())?;
        self.flush_receipt()?;
        if at >= HEAD || !self.directory.has_names() {
            self.write_medium(position, bytes)?;
            return self.end_write();
        }
        // The write may spoil a named record, which the index must then file as a walk would.
        self.forget_name(block)?;
        let outcome = self.write_medium(position, bytes);
        let outcome = outcome.and_then(|()| self.end_write());
        self.or_poison(|store| {
            if let Some(key) = Head::read(&store.chain, block)?.key() {
                store.directory.insert_name(key, block.start);
            }
            store.directory.keep_names();
            Ok(())
        })?;
        outcome
    }

    fn end_write(&mut self) -> Result<(), Error<M::Error>> {
        self.submit()?;
        self.or_poison(Self::barrier)
    }
}

/// Where `len` bytes from byte `at` of `block` are on the medium.
fn position<E>(block: Block, at: u64, len: usize) -> Result<u64, Error<E>> {
    match at.checked_add(len as u64) {
        Some(end) if end <= block.size => Ok(block.data() + at),
        _ => Err(Error::OutOfBounds),
    }
}

/// The iterator of [`Store::blobs`]. It ends after an error.
#[derive(Debug)]
pub struct Blobs<'a, M>(Walk<'a, M>);

impl<M: Medium> Iterator for Blobs<'_, M> {
    type Item = Result<Blob, Error<M::Error>>;

    fn next(&mut self) -> Option<Self::Item> {
        let block = self.0.first(|block| !block.free).transpose()?;
        Some(block.map(|block| Blob {
            offset: block.offset(),
            size: block.size,
        }))
    }
}

impl<M: Medium> FusedIterator for Blobs<'_, M> {}

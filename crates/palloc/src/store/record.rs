//! Records: blobs that know their exact length and checksum.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

use super::handle::Store;
use super::reader::RecordReader;
use crate::commit::{Committer, Edit};
use crate::error::Outcome;
use crate::format::Block;
use crate::{Error, Medium, Offset};

impl<M: Medium> Store<M> {
    /// Stores `bytes` as a record. After a crash it is there wholly or not at all.
    ///
    /// To store many, or one that does not fit in memory, use a [`batch`](Self::batch).
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] if a fixed store has no room.
    pub fn put(&mut self, bytes: &[u8]) -> Result<Offset, Error<M::Error>> {
        self.committer.begin()?;
        self.committer.commit_one(Edit::Put(None, bytes))
    }

    /// Frees the record at `offset`. Unlike [`free`](Self::free), it refuses a raw blob.
    pub fn remove(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.committer.begin()?;
        let block = removable(&self.committer, offset)?;
        self.committer.commit_one(Edit::Free(&block)).map(drop)
    }

    /// The bytes of the record at `offset`, checked against their checksum.
    ///
    /// # Errors
    ///
    /// [`Error::NotARecord`] for a raw blob, and [`Error::Damaged`] if the bytes have changed.
    #[cfg(feature = "alloc")]
    pub fn get(&self, offset: Offset) -> Result<Vec<u8>, Error<M::Error>> {
        self.reader(offset)?.into_vec()
    }

    /// Reads the record at `offset` into the start of `buffer`, checks it, and returns that part.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`], with the record's length, if `buffer` is shorter.
    /// [`Error::NotARecord`] for a raw blob, and [`Error::Damaged`] if the bytes have changed.
    #[inline]
    pub fn get_into<'b>(
        &self,
        offset: Offset,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], Error<M::Error>> {
        self.reader(offset)?.read_whole(buffer)
    }

    /// Starts reading the record at `offset` piece by piece. The reader also knows its length.
    #[inline]
    pub fn reader(&self, offset: Offset) -> Result<RecordReader<'_, M>, Error<M::Error>> {
        let record = match (self.committer.directory()).plain_record(self.view(), offset.get()) {
            Some(record) => record,
            None => self.chain().record(self.locate(offset)?)?,
        };
        Ok(RecordReader::new(self.chain(), record))
    }
}

/// The block at `offset`, if it holds a record, intact or not.
pub(super) fn removable<M: Medium>(committer: &Committer<M>, offset: Offset) -> Outcome<M, Block> {
    let block = committer.locate(offset)?;
    match committer.chain().record(block) {
        Ok(_) | Err(Error::Damaged(_)) => Ok(block),
        Err(error) => Err(error),
    }
}

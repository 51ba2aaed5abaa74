//! Records: blobs that know their exact length and checksum.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

use super::lookup::{HEAD, Head};
use super::{CHUNK, Store};
use crate::chain::{Block, Chain};
use crate::format::{Crc, Key, MAX_NAME, Preamble};
use crate::{DamageKind, Error, Medium, Offset};
#[cfg(feature = "alloc")]
use crate::{format::WORD, read_ahead::GLANCE};

/// What a record's header says.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Record {
    pub(crate) offset: u64,
    /// The position and length of its value, which for an unnamed record is all of its payload.
    pub(crate) value: u64,
    pub(crate) len: u64,
    pub(super) crc: u32,
    pub(crate) key: Option<Key>,
}

impl Record {
    /// The unnamed record in the blob of `size` bytes at `offset`, going by the shape alone.
    #[inline]
    fn unnamed(preamble: Preamble, offset: u64, size: u64) -> Option<Self> {
        let (len, crc) = preamble.payload(offset, size)?;
        (!preamble.is_named()).then_some(Self {
            offset,
            value: offset + Preamble::LEN,
            len,
            crc,
            key: None,
        })
    }

    /// The named record that an intact preamble and label describe, if its name fits in it.
    #[inline]
    pub(super) fn named(preamble: Preamble, key: Key, offset: u64, size: u64) -> Option<Self> {
        let (len, sum) = preamble.payload(offset, size)?;
        let value = offset + HEAD + key.name_len() as u64;
        Some(Self {
            offset,
            value,
            len: (offset + Preamble::LEN + len).checked_sub(value)?,
            crc: sum ^ key.hash(),
            key: Some(key),
        })
    }

    /// The record in `block`.
    #[inline]
    pub(crate) fn read<M: Medium>(chain: &Chain<M>, block: Block) -> Result<Self, Error<M::Error>> {
        let (offset, preamble) = (block.data(), chain.preamble(block.data())?);
        match Self::unnamed(preamble, offset, block.size) {
            Some(record) if preamble.size(offset).is_some() => Ok(record),
            _ => match Head::read(chain, block)? {
                Head::Named(_, record) => Ok(record),
                Head::Damaged(key) => Err(Head::damage(key, offset)),
                Head::Unnamed => Err(Self::diagnose(chain, block, preamble)),
            },
        }
    }

    /// The least size of a block that holds it.
    pub(super) fn size(self) -> u64 {
        self.value + self.len - self.offset
    }

    /// Its name, checked against its key. An unnamed record gives no bytes.
    #[inline]
    pub(crate) fn read_name<'b, M: Medium>(
        self,
        chain: &Chain<M>,
        buffer: &'b mut [u8; MAX_NAME],
    ) -> Result<&'b [u8], Error<M::Error>> {
        let name = &mut buffer[..self.key.map_or(0, Key::name_len)];
        if !name.is_empty() {
            chain.read(self.offset + HEAD, name)?;
            if Key::of(name) != self.key {
                return Err(Error::damaged(self.offset, DamageKind::Name));
            }
        }
        Ok(name)
    }

    /// Tells a raw blob from a record with a damaged header, by the half of the header that is left.
    #[cold]
    fn diagnose<M: Medium>(chain: &Chain<M>, block: Block, preamble: Preamble) -> Error<M::Error> {
        let offset = block.data();
        let mut was_record = preamble.has_record_check(offset, block.size);
        if let Some(record) = Self::unnamed(preamble, offset, block.size) {
            match record.reader(chain).verify(&mut [0; CHUNK], |_| {}) {
                Ok(()) => was_record = true,
                Err(Error::Damaged(_)) => {}
                Err(error) => return error,
            }
        }
        if was_record {
            Error::damaged(offset, DamageKind::RecordHeader)
        } else {
            Error::NotARecord(block.offset())
        }
    }

    #[inline]
    pub(crate) fn reader<M>(self, chain: &Chain<M>) -> RecordReader<'_, M> {
        RecordReader {
            chain,
            record: self,
            done: 0,
            crc: Crc::default(),
        }
    }
}

impl<M: Medium> Store<M> {
    /// Stores `bytes` as a record. After a crash it is there wholly or not at all.
    ///
    /// To store many, or one that does not fit in memory, use a [`batch`](Self::batch).
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`] if a fixed store has no room.
    pub fn put(&mut self, bytes: &[u8]) -> Result<Offset, Error<M::Error>> {
        self.in_batch(|batch| batch.put(bytes))
    }

    /// Frees the record at `offset`. Unlike [`free`](Self::free), it refuses a raw blob.
    pub fn remove(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.in_batch(|batch| batch.remove(offset))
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
        #[cfg(feature = "alloc")]
        if let Some(record) = self.plain_record(offset.get()) {
            return Ok(record.reader(&self.chain));
        }
        Ok(Record::read(&self.chain, self.locate(offset)?)?.reader(&self.chain))
    }

    /// The unnamed record at `offset`, if the index and one read show that all is in order.
    #[cfg(feature = "alloc")]
    #[inline]
    fn plain_record(&self, offset: u64) -> Option<Record> {
        let index = (self.directory.index()).filter(|_| self.status != super::Status::InBatch)?;
        let (start, mut bytes) = (offset.checked_sub(WORD)?, [0; GLANCE]);
        // Read first, so that this cache miss overlaps those of the search.
        if self.chain.glance(start, &mut bytes) < WORD + Preamble::LEN || !index.is_live(start) {
            return None;
        }
        let (marker, rest) = bytes.split_first_chunk()?;
        let preamble = Preamble::from_bytes(*rest.first_chunk()?);
        let block = Block::plain(start, false, preamble.size(offset)?);
        let is_sound =
            *marker == block.marker().to_bytes() && block.end() <= self.chain.medium.size();
        Record::unnamed(preamble, offset, block.size).filter(|_| is_sound)
    }
}

/// Reads one record from start to end. With `std` it implements `Read`.
///
/// The checksum covers the whole record, so damage shows only in the read that reaches the end.
#[derive(Debug)]
pub struct RecordReader<'a, M> {
    chain: &'a Chain<M>,
    record: Record,
    done: u64,
    crc: Crc,
}

impl<M: Medium> RecordReader<'_, M> {
    /// The length of the whole record in bytes.
    pub fn len(&self) -> u64 {
        self.record.len
    }

    /// Whether the record has no bytes at all.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Fills as much of `buffer` as the record has left, and returns that part.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] if the end is reached and the checksum does not match.
    #[inline]
    pub fn read_chunk<'b>(&mut self, buffer: &'b mut [u8]) -> Result<&'b [u8], Error<M::Error>> {
        let Record {
            offset, len, crc, ..
        } = self.record;
        let count = (len - self.done).min(buffer.len() as u64);
        let chunk = &mut buffer[..count as usize];
        self.chain.read(self.record.value + self.done, chunk)?;
        self.crc.update(chunk);
        self.done += count;
        if self.done == len && self.crc.get() != crc {
            return Err(Error::damaged(offset, DamageKind::Checksum));
        }
        Ok(chunk)
    }

    #[cfg(feature = "alloc")]
    pub(super) fn into_vec(mut self) -> Result<Vec<u8>, Error<M::Error>> {
        let len = usize::try_from(self.len()).map_err(|_| Error::OutOfMemory)?;
        let mut bytes = Vec::new();
        (bytes.try_reserve_exact(len)).map_err(|_| Error::OutOfMemory)?;
        bytes.resize(len, 0);
        self.read_chunk(&mut bytes)?;
        Ok(bytes)
    }

    #[inline]
    pub(super) fn read_whole(mut self, buffer: &mut [u8]) -> Result<&[u8], Error<M::Error>> {
        if self.len() > buffer.len() as u64 {
            return Err(Error::TooSmall { needed: self.len() });
        }
        self.read_chunk(buffer)
    }

    /// Reads to the end, reporting each position reached on the medium.
    pub(crate) fn verify(
        &mut self,
        buffer: &mut [u8],
        mut reached: impl FnMut(u64),
    ) -> Result<(), Error<M::Error>> {
        while self.read_chunk(buffer)?.len() == buffer.len() {
            reached(self.record.offset + self.done);
        }
        Ok(())
    }
}

//! Reading the value of a record, and checking it.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

use crate::chain::Chain;
use crate::error::Outcome;
use crate::format::{Crc, Record};
use crate::{DamageKind, Error, Medium};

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

impl<'a, M: Medium> RecordReader<'a, M> {
    pub(crate) fn new(chain: &'a Chain<M>, record: Record) -> Self {
        Self {
            chain,
            record,
            done: 0,
            crc: Crc::default(),
        }
    }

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
        self.chain.read(self.record.value() + self.done, chunk)?;
        self.crc.update(chunk);
        self.done += count;
        if self.done == len && self.crc.get() != crc {
            return Err(Error::damaged(offset, DamageKind::Checksum));
        }
        Ok(chunk)
    }

    #[cfg(feature = "alloc")]
    pub(super) fn into_vec(mut self) -> Outcome<M, Vec<u8>> {
        let len = usize::try_from(self.len()).map_err(|_| Error::OutOfMemory)?;
        let mut bytes = Vec::new();
        (bytes.try_reserve_exact(len)).map_err(|_| Error::OutOfMemory)?;
        bytes.resize(len, 0);
        self.read_chunk(&mut bytes)?;
        Ok(bytes)
    }

    #[inline]
    pub(super) fn read_whole(mut self, buffer: &mut [u8]) -> Outcome<M, &[u8]> {
        if self.len() > buffer.len() as u64 {
            return Err(Error::TooSmall { needed: self.len() });
        }
        self.read_chunk(buffer)
    }

    /// Reads to the end, reporting each position reached on the medium.
    pub(super) fn verify(&mut self, buffer: &mut [u8], mut reached: impl FnMut(u64)) -> Outcome<M> {
        while self.read_chunk(buffer)?.len() == buffer.len() {
            reached(self.record.offset + self.done);
        }
        Ok(())
    }
}

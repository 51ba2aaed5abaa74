//! Reading the header and the name of one record.

use super::blocks::Chain;
use super::chunks::{CHUNK, chunks};
use crate::error::Outcome;
use crate::format::{Block, Crc, HEAD, Head, Key, MAX_NAME, Preamble, Record};
use crate::{DamageKind, Error, Medium, Offset};

impl<M: Medium> Chain<M> {
    #[cfg_attr(feature = "std", inline(always))]
    pub(crate) fn head(&self, block: Block) -> Outcome<M, Head> {
        if block.is_free() || block.size() < HEAD {
            return Ok(Head::Unnamed);
        }
        Ok(Head::parse(
            self.words(block.data())?,
            block.data(),
            block.size(),
        ))
    }

    /// The record in `block`.
    #[inline]
    pub(crate) fn record(&self, block: Block) -> Outcome<M, Record> {
        let (offset, preamble) = (block.data(), self.preamble(block.data())?);
        match Record::unnamed(preamble, offset, block.size()) {
            Some(record) if preamble.size(offset).is_some() => Ok(record),
            _ => match self.head(block)? {
                Head::Named(_, record) => Ok(record),
                Head::Damaged(key) => Err(Head::damage(key, offset)),
                Head::Unnamed if self.was_record(block, preamble)? => {
                    Err(Error::damaged(offset, DamageKind::RecordHeader))
                }
                Head::Unnamed => Err(Error::NotARecord(Offset::new(offset))),
            },
        }
    }

    /// Tells a record with a damaged header from a raw blob, by the half of the header that is left.
    #[cold]
    fn was_record(&self, block: Block, preamble: Preamble) -> Outcome<M, bool> {
        if preamble.has_record_check(block.data(), block.size()) {
            return Ok(true);
        }
        let Some(record) = Record::unnamed(preamble, block.data(), block.size()) else {
            return Ok(false);
        };
        let (mut crc, mut buffer) = (Crc::default(), [0; CHUNK]);
        for (at, len) in chunks(record.value()..record.value() + record.len, CHUNK) {
            self.read(at, &mut buffer[..len])?;
            crc.update(&buffer[..len]);
        }
        Ok(crc.get() == record.crc)
    }

    /// The name of `record`, checked against its key. An unnamed record gives no bytes.
    pub(crate) fn name<'b>(
        &self,
        record: Record,
        buffer: &'b mut [u8; MAX_NAME],
    ) -> Outcome<M, &'b [u8]> {
        let name = &mut buffer[..record.key.map_or(0, Key::name_len)];
        if !name.is_empty() {
            self.read(record.offset + HEAD, name)?;
            if Key::of(name) != record.key {
                return Err(Error::damaged(record.offset, DamageKind::Name));
            }
        }
        Ok(name)
    }
}

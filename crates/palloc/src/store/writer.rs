//! Records that are written piece by piece.
//!
//! The pieces go inside a free block, which is claimed only when the record is finished. Until
//! then the record can move to another.

use crate::commit::{Committer, growth_limit};
use crate::error::Outcome;
use crate::format::{Block, Contents, Crc, HEAD, Key, Name, Preamble};
use crate::{Error, Medium, Offset};

/// Writes one record of a [`Batch`](crate::Batch) piece by piece. With `std` it implements `Write`.
#[derive(Debug)]
#[must_use = "the record is discarded unless it is finished"]
pub struct RecordWriter<'a, M: Medium> {
    committer: &'a mut Committer<M>,
    room: Block,
    /// Whether `room` is a guess, to be corrected if the record proves much smaller, or larger.
    guessed: bool,
    /// The bytes of the block so far, counting its preamble and any label and name.
    size: u64,
    crc: Crc,
    key: Option<Key>,
    /// The record that this one replaces.
    replaces: Option<Block>,
}

impl<'a, M: Medium> RecordWriter<'a, M> {
    pub(super) fn new(
        committer: &'a mut Committer<M>,
        name: Option<Name<'_>>,
        expected_len: Option<u64>,
    ) -> Outcome<M, Self> {
        let size = name.map_or(Preamble::LEN, Name::size);
        let (room, replaces) = committer.stage(|committer| {
            let room = match expected_len {
                Some(len) => committer.find_room(len.saturating_add(size))?,
                None => {
                    let largest = committer.directory().largest_available(committer.chain())?;
                    committer.find_room(largest.max(size))?
                }
            };
            let Some(name) = name else {
                return Ok((room, None));
            };
            committer.write_in(room, HEAD, name.bytes)?;
            Ok((room, committer.holder(&name, None)?))
        })?;
        Ok(Self {
            guessed: expected_len.is_none() && committer.chain().dynamic,
            committer,
            room,
            size,
            crc: Crc::default(),
            key: name.map(|name| name.key),
            replaces,
        })
    }

    /// Appends `bytes` to the record.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], with nothing appended, if they do not fit where the record is.
    pub fn write_chunk(&mut self, bytes: &[u8]) -> Result<(), Error<M::Error>> {
        let size = self.size.saturating_add(bytes.len() as u64);
        if self.guessed && size > self.room.size() {
            self.move_to_room_for(size)?;
        }
        if self.room.is_seal() && size > growth_limit(self.room.start) {
            return Err(Error::TooLarge);
        } else if size > self.room.size() {
            return Err(Error::OutOfMemory);
        }
        self.committer
            .stage(|committer| committer.write_in(self.room, self.size, bytes))?;
        self.crc.update(bytes);
        self.size = size;
        Ok(())
    }

    /// Ends the record and adds it to the batch.
    pub fn finish(mut self) -> Result<Offset, Error<M::Error>> {
        // A short record must not spoil the largest run for the next long one.
        if self.guessed && self.size < self.room.size() / 2 {
            self.move_to_room_for(self.size)?;
        }
        let contents = Contents::in_place(self.size, self.crc.get(), self.key);
        (self.committer).stage(|it| it.build_over(self.room, &contents, |_| Ok(self.replaces)))
    }

    fn move_to_room_for(&mut self, size: u64) -> Outcome<M> {
        self.room = self.committer.stage(|committer| {
            let room = committer.find_room(size)?;
            if room.start != self.room.start {
                committer.copy_body(self.room, room, self.key, self.size)?;
            }
            Ok(room)
        })?;
        Ok(())
    }
}

/// Writes one named record of a [`Batch`](crate::Batch) piece by piece. With `std` it implements
/// `Write`.
#[derive(Debug)]
#[must_use = "the record is discarded unless it is finished"]
pub struct NamedWriter<'a, M: Medium>(pub(crate) RecordWriter<'a, M>);

impl<M: Medium> NamedWriter<'_, M> {
    /// Appends `bytes` to the value, as [`RecordWriter::write_chunk`] does.
    pub fn write_chunk(&mut self, bytes: &[u8]) -> Result<(), Error<M::Error>> {
        self.0.write_chunk(bytes)
    }

    /// Ends the record and adds it to the batch, in place of any record of that name.
    pub fn finish(self) -> Result<(), Error<M::Error>> {
        self.0.finish().map(drop)
    }
}

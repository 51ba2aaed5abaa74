//! Finding a record by its name.
//!
//! An intact record of that name is the answer. Failing that, any damaged one that may have had
//! the name is reported, so damage never reads as absence.

use super::blocks::{Chain, View};
use crate::error::Outcome;
use crate::format::{FIRST, Head, Key, Name, Record, WORD};
use crate::{DamageKind, Error, Medium};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Found {
    Intact(Record),
    /// The record at this offset has the name's key and a damaged name.
    Misspelt(u64),
    /// The [`Head::Damaged`] at this offset may have had the name.
    Doubtful(Key, u64),
    Nothing,
}

impl Found {
    /// The lower is the better answer.
    pub(crate) fn rank(&self) -> (u8, u64) {
        match *self {
            Self::Intact(record) => (0, record.offset),
            Self::Misspelt(offset) => (1, offset),
            Self::Doubtful(_, offset) => (2, offset),
            Self::Nothing => (3, 0),
        }
    }

    pub(crate) fn record<E>(self) -> Result<Option<Record>, Error<E>> {
        match self {
            Self::Intact(record) => Ok(Some(record)),
            Self::Misspelt(offset) => Err(Error::damaged(offset, DamageKind::Name)),
            Self::Doubtful(key, offset) => Err(Head::damage(key, offset)),
            Self::Nothing => Ok(None),
        }
    }

    /// The marker's position, if the record is surely the one that a change to the name must free.
    pub(crate) fn start(self) -> Option<u64> {
        match self {
            Self::Intact(Record { offset, .. }) | Self::Misspelt(offset) => Some(offset - WORD),
            Self::Doubtful(..) | Self::Nothing => None,
        }
    }
}

impl<M: Medium> View<'_, M> {
    /// Looks for `name`, passing over the block whose marker is at `except`.
    pub(crate) fn search(self, name: &Name<'_>, except: Option<u64>) -> Outcome<M, Found> {
        let Self { chain, phase } = self;
        let (mut best, mut next) = (Found::Nothing, FIRST);
        loop {
            // One read fetches the marker and the head. It may fail for bytes that are not needed.
            let mut words = [[0; 8]; 4];
            let glimpse = chain.read_some(next, words.as_flattened_mut());
            if glimpse.is_err() {
                chain.read_some(next, &mut words[0])?;
            }
            let [marker, head @ ..] = words;
            let Some(block) = chain.block_from(phase, next, chain.marker_from(next, marker)?)?
            else {
                return Ok(best);
            };
            if !block.is_free() && Some(next) != except {
                glimpse?;
                let head = Head::parse(head, block.data(), block.size());
                match chain.judge(name, head, block.data())? {
                    found @ Found::Intact(_) => return Ok(found),
                    found if found.rank().0 < best.rank().0 => best = found,
                    _ => {}
                }
            }
            next = block.end();
        }
    }
}

impl<M: Medium> Chain<M> {
    /// What the blob at `offset`, which starts with `head`, is to a search for `name`.
    pub(crate) fn judge(&self, name: &Name<'_>, head: Head, offset: u64) -> Outcome<M, Found> {
        Ok(match head {
            Head::Named(key, record) if key == name.key => match self.name(record, &mut [0; _]) {
                Ok(stored) if stored == name.bytes => Found::Intact(record),
                Ok(_) => Found::Nothing,
                Err(Error::Damaged(_)) => Found::Misspelt(offset),
                Err(error) => return Err(error),
            },
            Head::Damaged(key) if key == name.key || key == Key::LOST => {
                Found::Doubtful(key, offset)
            }
            _ => Found::Nothing,
        })
    }
}

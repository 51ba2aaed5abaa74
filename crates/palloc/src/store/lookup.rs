//! Finding a record by its name: through the index if there is one, and otherwise along the chain.
//!
//! An intact record of that name is the answer. Failing that, any damaged one that may have had
//! the name is reported, so damage never reads as absence.

use super::{Record, Status, Store};
use crate::chain::{Block, Chain};
use crate::format::{FIRST, Key, Preamble, WORD};
use crate::{DamageKind, Error, Medium};
#[cfg(feature = "alloc")]
use crate::{index::Index, read_ahead::GLANCE};

/// The length of a named record's preamble and label.
pub(super) const HEAD: u64 = Preamble::LEN + WORD;

/// What the first bytes of a blob say about its name.
#[derive(Clone, Copy, Debug)]
pub(super) enum Head {
    Unnamed,
    Named(Key, Record),
    /// Part of the preamble is damaged, or with [`Key::LOST`] the label.
    Damaged(Key),
}

impl Head {
    #[cfg_attr(feature = "std", inline(always))]
    pub(super) fn read<M: Medium>(chain: &Chain<M>, block: Block) -> Result<Self, Error<M::Error>> {
        if block.free || block.size < HEAD {
            return Ok(Self::Unnamed);
        }
        let (preamble, label) = split_head(&chain.array::<{ HEAD as usize }>(block.data())?);
        Ok(Self::parse(preamble, label, block.data(), block.size))
    }

    #[inline]
    fn parse(preamble: Preamble, label: [u8; 8], offset: u64, size: u64) -> Self {
        if preamble.size(offset) != Some(size) {
            // A raw blob can have a freed record's label, so half of the preamble must fit too.
            let key = Key::from_label(label, offset).filter(|_| preamble.was_named(offset, size));
            key.map_or(Self::Unnamed, Self::Damaged)
        } else if preamble.is_named() {
            let named = Key::from_label(label, offset).and_then(|key| {
                Record::named(preamble, key, offset, size).map(|record| Self::Named(key, record))
            });
            named.unwrap_or(Self::Damaged(Key::LOST))
        } else {
            Self::Unnamed
        }
    }

    pub(super) fn key(self) -> Option<Key> {
        match self {
            Self::Unnamed => None,
            Self::Named(key, _) | Self::Damaged(key) => Some(key),
        }
    }

    /// The error for a [`Head::Damaged`] at `offset`.
    pub(super) fn damage<E>(key: Key, offset: u64) -> Error<E> {
        let kind = match key {
            Key::LOST => DamageKind::Name,
            _ => DamageKind::RecordHeader,
        };
        Error::damaged(offset, kind)
    }
}

#[inline]
fn split_head(head: &[u8]) -> (Preamble, [u8; 8]) {
    let (mut preamble, mut label) = ([0; 16], [0; 8]);
    preamble.copy_from_slice(&head[..16]);
    label.copy_from_slice(&head[16..]);
    (Preamble::from_bytes(preamble), label)
}

/// A name that is short enough, and its key.
#[derive(Clone, Copy, Debug)]
pub(super) struct Name<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) key: Key,
}

impl<'a> Name<'a> {
    #[inline]
    pub(super) fn new<E>(bytes: &'a [u8]) -> Result<Self, Error<E>> {
        let key = Key::of(bytes).ok_or(Error::NameTooLong)?;
        Ok(Self { bytes, key })
    }

    /// The least size of a block that holds `value` under this name.
    #[inline]
    pub(super) fn size_with(self, value: &[u8]) -> u64 {
        HEAD + self.bytes.len() as u64 + value.len() as u64
    }
}

/// What a search has found. An earlier kind is the better answer.
#[derive(Clone, Copy, Debug)]
pub(super) enum Found {
    Intact(Record),
    /// The record at this offset has the name's key and a damaged name.
    Misspelt(u64),
    /// The [`Head::Damaged`] at this offset may have had the name.
    Doubtful(Key, u64),
    Nothing,
}

impl Found {
    /// Of equals the lowest offset wins, so the order of a search makes no difference.
    #[inline]
    fn or(self, other: Self) -> Self {
        let rank = |found| match found {
            Self::Intact(record) => (0, record.offset),
            Self::Misspelt(offset) => (1, offset),
            Self::Doubtful(_, offset) => (2, offset),
            Self::Nothing => (3, 0),
        };
        if rank(other) < rank(self) {
            other
        } else {
            self
        }
    }

    #[inline]
    pub(super) fn record<E>(self) -> Result<Option<Record>, Error<E>> {
        match self {
            Self::Intact(record) => Ok(Some(record)),
            Self::Misspelt(offset) => Err(Error::damaged(offset, DamageKind::Name)),
            Self::Doubtful(key, offset) => Err(Head::damage(key, offset)),
            Self::Nothing => Ok(None),
        }
    }

    /// The marker's position, if the record is surely the one that a change to the name must free.
    #[inline]
    pub(super) fn start(self) -> Option<u64> {
        match self {
            Self::Intact(Record { offset, .. }) | Self::Misspelt(offset) => Some(offset - WORD),
            Self::Doubtful(..) | Self::Nothing => None,
        }
    }

    /// What the blob at `offset`, which starts with `head`, is to a search for `name`.
    #[inline]
    fn judge<M: Medium>(
        chain: &Chain<M>,
        name: Name<'_>,
        head: Head,
        offset: u64,
    ) -> Result<Self, Error<M::Error>> {
        Ok(match head {
            Head::Named(key, record) if key == name.key => {
                match record.read_name(chain, &mut [0; _]) {
                    Ok(stored) if stored == name.bytes => Self::Intact(record),
                    Ok(_) => Self::Nothing,
                    Err(Error::Damaged(_)) => Self::Misspelt(offset),
                    Err(error) => return Err(error),
                }
            }
            Head::Damaged(key) if key == name.key || key == Key::LOST => {
                Self::Doubtful(key, offset)
            }
            _ => Self::Nothing,
        })
    }
}

impl<M: Medium> Store<M> {
    /// The record called `name`, as of the last commit.
    #[inline]
    pub(super) fn look_up(&self, name: Name<'_>) -> Result<Found, Error<M::Error>> {
        match self.status {
            Status::InBatch => self.look_along_chain(false, name, None),
            _ => self.look_up_staged(name),
        }
    }

    /// The same, counting the changes of the batch under way.
    #[inline]
    pub(super) fn look_up_staged(&self, name: Name<'_>) -> Result<Found, Error<M::Error>> {
        self.search(name, None)
    }

    /// The same, passing over the block whose marker is at `except`.
    #[inline]
    fn search(&self, name: Name<'_>, except: Option<u64>) -> Result<Found, Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = self.directory.index() {
            let mut best = Found::Nothing;
            for start in (index.names.starts(name.key)).filter(|&it| Some(it) != except) {
                best = best.or(self.judge_filed(index, name, start)?);
            }
            if best.start().is_none()
                && let Some(start) = index.names.first_lost()
            {
                best = best.or(Found::Doubtful(Key::LOST, start + WORD));
            }
            return Ok(best);
        }
        self.look_along_chain(true, name, except)
    }

    /// The marker of the record that setting `name` must free, counting the batch under way. `new`
    /// is the marker of its successor, if that is built already.
    #[inline(always)]
    pub(super) fn replaced_by(
        &self,
        name: Name<'_>,
        new: Option<u64>,
    ) -> Result<Option<u64>, Error<M::Error>> {
        #[cfg(feature = "alloc")]
        if let Some(index) = self.directory.index() {
            match index.names.starts(name.key).find(|&it| Some(it) != new) {
                Some(start) => index.prefetch(start),
                None => return Ok(None),
            }
        }
        Ok(self.search(name, new)?.start())
    }

    /// What the blob at `start`, which the index has under the key of `name`, is to the search.
    #[cfg(feature = "alloc")]
    #[inline]
    fn judge_filed(
        &self,
        index: &Index,
        name: Name<'_>,
        start: u64,
    ) -> Result<Found, Error<M::Error>> {
        let (offset, mut bytes) = (start + WORD, [0; GLANCE]);
        let has_name = self.chain.glance(offset, &mut bytes) >= name.size_with(&[]);
        let (head, rest) = bytes.split_at_mut(HEAD as usize);
        if !has_name {
            self.chain.read(offset, head)?;
        }

        let (preamble, label) = split_head(head);
        let size = preamble.size(offset);
        let head = match size.map(|size| Head::parse(preamble, label, offset, size)) {
            Some(Head::Named(key, record))
                if key == name.key && has_name && rest.starts_with(name.bytes) =>
            {
                return Ok(Found::Intact(record));
            }
            Some(head @ (Head::Named(..) | Head::Damaged(_))) => head,
            _ if index.is_live(start) => Head::Damaged(name.key),
            _ => Head::Unnamed,
        };
        Found::judge(&self.chain, name, head, offset)
    }

    fn look_along_chain(
        &self,
        staged: bool,
        name: Name<'_>,
        except: Option<u64>,
    ) -> Result<Found, Error<M::Error>> {
        let chain = self.chain.buffered(WORD + HEAD);
        let mut best = Found::Nothing;
        for block in chain.walk_in(chain.view.filter(|_| staged), FIRST) {
            let block = block?;
            if Some(block.start) == except {
                continue;
            }
            let head = Head::read(&chain, block)?;
            best = best.or(Found::judge(&self.chain, name, head, block.data())?);
            if let Found::Intact(_) = best {
                break;
            }
        }
        Ok(best)
    }

    /// Takes `block`, which is about to be freed or overwritten, out of the index of names.
    pub(super) fn forget_name(&mut self, block: Block) -> Result<(), Error<M::Error>> {
        if self.directory.has_names()
            && let Some(key) = Head::read(&self.chain, block)?.key()
        {
            self.directory.remove_name(key, block.start);
        }
        Ok(())
    }
}

//! Named records: records that are found by a name, and so are free to move.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;

use super::handle::Store;
use super::reader::RecordReader;
use crate::chain::{Chain, Walk};
use crate::commit::{Committer, Edit};
use crate::error::Outcome;
use crate::format::{Block, FIRST, Head, MAX_NAME, Name, Record};
use crate::{Error, Medium, Offset};

/// # Named records
///
/// A name is any 0 to 255 bytes, and text counts as its UTF-8. A longer one is
/// [`Error::NameTooLong`]. With an index a name is found in O(1), and without one in O(`n`) reads.
///
/// A name that is not found is [`Error::Damaged`] if a damaged record may have had it.
/// [`remove`](Self::remove) that record by the offset in the error.
impl<M: Medium> Store<M> {
    /// Stores `value` under `name`, in place of any record of that name. A crash leaves the old
    /// value or the new.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// let mut store = Store::create([0; 256], Config::new())?;
    /// store.set("volume", &[7])?;
    /// store.set("volume", &[11])?;
    /// assert_eq!(store.get_named_into("volume", &mut [0; 8])?, Some(&[11][..]));
    /// assert!(store.remove_named("volume")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], with the old value kept, if a fixed store has no room for both.
    /// On an [ordered](Medium::is_ordered) medium the new may take the old one's place.
    pub fn set(&mut self, name: impl AsRef<[u8]>, value: &[u8]) -> Result<(), Error<M::Error>> {
        let name = Name::new(name.as_ref())?;
        self.committer.begin()?;
        self.committer
            .commit_one(Edit::Put(Some(&name), value))
            .map(drop)
    }

    /// Frees the record called `name`, and says whether there was one.
    pub fn remove_named(&mut self, name: impl AsRef<[u8]>) -> Result<bool, Error<M::Error>> {
        self.committer.begin()?;
        match removable_name(&self.committer, name.as_ref())? {
            Some(block) => self.committer.commit_one(Edit::Free(&block)).map(|_| true),
            None => Ok(false),
        }
    }

    /// The value of the record called `name`, checked against its checksum.
    #[cfg(feature = "alloc")]
    pub fn get_named(&self, name: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>, Error<M::Error>> {
        let reader = self.named_reader(name)?;
        reader.map(RecordReader::into_vec).transpose()
    }

    /// Reads the value of the record called `name` into the start of `buffer`, checks it, and
    /// returns that part.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`], with the value's length, if `buffer` is shorter.
    #[inline]
    pub fn get_named_into<'b>(
        &self,
        name: impl AsRef<[u8]>,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<M::Error>> {
        let reader = self.named_reader(name)?;
        reader.map(|reader| reader.read_whole(buffer)).transpose()
    }

    /// Starts reading the value of the record called `name` piece by piece.
    #[inline]
    pub fn named_reader(
        &self,
        name: impl AsRef<[u8]>,
    ) -> Result<Option<RecordReader<'_, M>>, Error<M::Error>> {
        let (name, chain) = (Name::new(name.as_ref())?, self.chain());
        let found = (self.committer.directory()).search(self.view(), &name, None)?;
        Ok(found
            .record()?
            .map(|record| RecordReader::new(chain, record)))
    }

    /// All named records, in one pass over the store and in order of offset.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// # let mut store = Store::create([0; 256], Config::new())?;
    /// store.set("ssid", b"attic")?;
    /// for record in store.names() {
    ///     let record = record?;
    ///     assert_eq!(record.name(), b"ssid");
    ///     assert_eq!(record.reader().read_chunk(&mut [0; 32])?, b"attic");
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn names(&self) -> Names<'_, M> {
        Names(self.view().walk(FIRST))
    }
}

/// The block of the record called `name`, if that is surely there or surely not.
pub(super) fn removable_name<M: Medium>(
    committer: &Committer<M>,
    name: &[u8],
) -> Outcome<M, Option<Block>> {
    let found = committer.search(&Name::new(name)?, None)?;
    match found.start() {
        Some(start) => committer.chain().block(start),
        None => found.record().map(|_| None),
    }
}

/// The iterator of [`Store::names`].
///
/// It goes on after a record whose name or header is damaged, and ends after a broken marker.
#[derive(Debug)]
pub struct Names<'a, M>(pub(super) Walk<'a, M>);

impl<'a, M: Medium> Iterator for Names<'a, M> {
    type Item = Result<Named<'a, M>, Error<M::Error>>;

    fn next(&mut self) -> Option<Self::Item> {
        let chain = self.0.view.chain;
        let read = |block| Named::read(chain, block);
        (self.0).find_map(|block| block.and_then(read).transpose())
    }
}

impl<M: Medium> FusedIterator for Names<'_, M> {}

/// A named record, as [`Store::names`] lists it.
pub struct Named<'a, M> {
    chain: &'a Chain<M>,
    record: Record,
    name: [u8; MAX_NAME],
    name_len: usize,
}

impl<'a, M: Medium> Named<'a, M> {
    fn read(chain: &'a Chain<M>, block: Block) -> Outcome<M, Option<Self>> {
        let record = match chain.head(block)? {
            Head::Unnamed => return Ok(None),
            Head::Named(_, record) => record,
            Head::Damaged(key) => return Err(Head::damage(key, block.data())),
        };
        let mut name = [0; MAX_NAME];
        let name_len = chain.name(record, &mut name)?.len();
        Ok(Some(Self {
            chain,
            record,
            name,
            name_len,
        }))
    }

    /// Starts reading its value. The reader also knows the value's length.
    pub fn reader(&self) -> RecordReader<'a, M> {
        RecordReader::new(self.chain, self.record)
    }
}

impl<M> Named<'_, M> {
    /// Its name, which has been checked against its hash.
    pub fn name(&self) -> &[u8] {
        &self.name[..self.name_len]
    }

    /// Where [`Store::blobs`] lists it, until it is set again or the store is compacted.
    pub fn offset(&self) -> Offset {
        Offset::new(self.record.offset)
    }
}

impl<M> fmt::Debug for Named<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Named")
            .field("name", &format_args!("\"{}\"", self.name().escape_ascii()))
            .field("offset", &self.offset())
            .finish_non_exhaustive()
    }
}

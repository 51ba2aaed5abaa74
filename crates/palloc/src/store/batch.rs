//! Batches: many changes that happen together or not at all.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

use super::blob::allocate;
use super::handle::Store;
use super::named::{Names, removable_name};
use super::reader::RecordReader;
use super::record::removable;
use super::writer::{NamedWriter, RecordWriter};
use crate::commit::{Committer, Edit};
use crate::error::Outcome;
use crate::format::{Block, FIRST, Name};
use crate::{Error, Medium, Offset};

impl<M: Medium> Store<M> {
    /// Starts a batch of changes, which takes effect when it is [committed](Batch::commit).
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// # let mut store = Store::create([0; 256], Config::new())?;
    /// let old = store.put(b"version 1")?;
    ///
    /// let mut batch = store.batch()?;
    /// let new = batch.put(b"version 2")?;
    /// batch.remove(old)?;
    /// batch.commit()?; // A crash leaves one of the two versions: never both, never neither.
    ///
    /// assert_eq!(store.get_into(new, &mut [0; 16])?, b"version 2");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn batch(&mut self) -> Result<Batch<'_, M>, Error<M::Error>> {
        self.committer.start_batch()?;
        Ok(Batch {
            committer: &mut self.committer,
        })
    }
}

/// Changes that a crash leaves all done or all undone. Dropping a batch undoes it.
/// One that is leaked is never seen, and the store's next change undoes it.
///
/// Data goes straight to the medium, so a batch can be of any size, even without a heap. Space
/// that it frees can be reused only after it commits.
///
/// # Errors
///
/// When a change fails with [`Error::Io`] the batch is undone, and further changes give
/// [`Error::Aborted`]. Any other error, such as [`Error::OutOfMemory`], refuses that one change and
/// keeps the rest.
#[derive(Debug)]
#[must_use = "a batch is undone unless it is committed"]
pub struct Batch<'a, M: Medium> {
    committer: &'a mut Committer<M>,
}

impl<M: Medium> Batch<'_, M> {
    /// Adds or replaces a named record, as [`Store::set`] does.
    ///
    /// The old record keeps its space until the batch commits, on any medium.
    #[inline]
    pub fn set(&mut self, name: impl AsRef<[u8]>, value: &[u8]) -> Result<(), Error<M::Error>> {
        let name = Name::new(name.as_ref())?;
        let edit = Edit::Put(Some(&name), value);
        self.committer.stage(|it| it.prepare(edit)).map(drop)
    }

    /// Frees a named record, as [`Store::remove_named`] does.
    pub fn remove_named(&mut self, name: impl AsRef<[u8]>) -> Result<bool, Error<M::Error>> {
        self.free_found(|committer| removable_name(committer, name.as_ref()))
    }

    /// Frees the block that `find` gives, and says whether there was one.
    fn free_found(
        &mut self,
        find: impl FnOnce(&Committer<M>) -> Outcome<M, Option<Block>>,
    ) -> Outcome<M, bool> {
        self.committer.stage(|committer| match find(committer)? {
            Some(block) => committer.prepare(Edit::Free(&block)).map(|_| true),
            None => Ok(false),
        })
    }

    /// Starts reading the value of the record called `name`, counting the changes so far.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// # let mut store = Store::create([0; 256], Config::new())?;
    /// let mut batch = store.batch()?;
    /// batch.set("boots", &[1])?;
    /// let mut reader = batch.named_reader("boots")?.unwrap();
    /// assert_eq!(reader.read_chunk(&mut [0; 8])?, [1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn named_reader(
        &self,
        name: impl AsRef<[u8]>,
    ) -> Result<Option<RecordReader<'_, M>>, Error<M::Error>> {
        let found = self.committer.search(&Name::new(name.as_ref())?, None)?;
        Ok((found.record()?).map(|record| RecordReader::new(self.committer.chain(), record)))
    }

    /// The value of the record called `name`, counting the changes so far.
    #[cfg(feature = "alloc")]
    pub fn get_named(&self, name: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>, Error<M::Error>> {
        let reader = self.named_reader(name)?;
        reader.map(RecordReader::into_vec).transpose()
    }

    /// All named records, as [`Store::names`] lists them, counting the changes so far.
    pub fn names(&self) -> Names<'_, M> {
        Names(self.committer.chain().staged().walk(FIRST))
    }

    /// Whether there is a record called `name`, intact or not, counting the changes so far.
    pub(crate) fn has_name(&mut self, name: &[u8]) -> Outcome<M, bool> {
        let name = Name::new(name)?;
        self.committer
            .stage(|it| Ok(it.holder(&name, None)?.is_some()))
    }

    /// Adds a record, as [`Store::put`] does.
    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<Offset, Error<M::Error>> {
        self.committer
            .stage(|it| it.prepare(Edit::Put(None, bytes)))
    }

    /// Allocates a raw blob, as [`Store::alloc`] does.
    pub fn alloc(&mut self, size: u64) -> Result<Offset, Error<M::Error>> {
        self.committer.stage(|it| allocate(it, size))
    }

    /// Frees a record, as [`Store::remove`] does.
    pub fn remove(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.free_found(|it| removable(it, offset).map(Some))
            .map(drop)
    }

    /// Frees a blob or record, as [`Store::free`] does.
    pub fn free(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.free_found(|it| it.locate(offset).map(Some)).map(drop)
    }

    /// Starts a record that is written piece by piece.
    ///
    /// Given its `expected_len`, the record goes where [`put`](Self::put) would place that many
    /// bytes. Otherwise it starts in the largest free run. Either way it may be of any length that
    /// fits there, and in a dynamic store one with no `expected_len` moves when it has to.
    ///
    /// ```
    /// # use palloc::{Config, Store};
    /// # let mut store = Store::create([0; 256], Config::new())?;
    /// let mut batch = store.batch()?;
    /// let mut writer = batch.writer(None)?;
    /// writer.write_chunk(b"piece by ")?;
    /// writer.write_chunk(b"piece")?;
    /// let offset = writer.finish()?;
    /// batch.commit()?;
    /// assert_eq!(store.reader(offset)?.len(), 14);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn writer(
        &mut self,
        expected_len: Option<u64>,
    ) -> Result<RecordWriter<'_, M>, Error<M::Error>> {
        RecordWriter::new(self.committer, None, expected_len)
    }

    /// Starts a named record that is written piece by piece, and placed as for
    /// [`writer`](Self::writer).
    pub fn named_writer(
        &mut self,
        name: impl AsRef<[u8]>,
        expected_len: Option<u64>,
    ) -> Result<NamedWriter<'_, M>, Error<M::Error>> {
        let name = Name::new(name.as_ref())?;
        RecordWriter::new(self.committer, Some(name), expected_len).map(NamedWriter)
    }

    /// Makes all the changes at once, in two flushes.
    ///
    /// It takes one on an [ordered](Medium::is_ordered) medium, and in a series of small commits to
    /// a dynamic file; a large commit that ends such a series takes three or four. It takes more
    /// where a marker's rewrite could tear: on media that are atomic by the byte, and at a marker
    /// that the C library left across a sector boundary.
    ///
    /// # Errors
    ///
    /// If the medium fails to take the batch's data, the batch is undone. If it fails later the
    /// store is [poisoned](Error::Poisoned), and reopening finds the batch all done or all undone.
    pub fn commit(self) -> Result<(), Error<M::Error>> {
        self.committer.stage(Committer::commit)
    }
}

impl<M: Medium> Drop for Batch<'_, M> {
    fn drop(&mut self) {
        self.committer.abandon();
    }
}

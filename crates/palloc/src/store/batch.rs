//! Batches: many changes that happen together or not at all.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

use super::contents::Contents;
use super::lookup::Name;
use super::{NamedWriter, Names, Record, RecordReader, RecordWriter, Status, Store};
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
        self.begin()?;
        self.directory.forget_place();
        self.status = Status::InBatch;
        Ok(Batch { store: self })
    }

    pub(super) fn in_batch<T>(
        &mut self,
        change: impl FnOnce(&mut Batch<'_, M>) -> Result<T, Error<M::Error>>,
    ) -> Result<T, Error<M::Error>> {
        let mut batch = self.batch()?;
        let value = change(&mut batch)?;
        batch.commit()?;
        Ok(value)
    }

    /// Runs one step of the batch under way, and undoes the batch if the medium fails.
    #[inline]
    pub(super) fn stage<T>(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<T, Error<M::Error>>,
    ) -> Result<T, Error<M::Error>> {
        match self.status {
            Status::InBatch => {}
            Status::Poisoned => return Err(Error::Poisoned),
            Status::Idle | Status::ReadOnly => return Err(Error::Aborted),
        }
        let outcome = step(self);
        if matches!(outcome, Err(Error::Io(_))) {
            self.abandon();
        }
        outcome
    }

    /// A failure here poisons the store, which is how it is reported.
    pub(super) fn abandon(&mut self) {
        if self.status == Status::InBatch {
            let _ = self.roll_back();
        }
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
    pub(super) store: &'a mut Store<M>,
}

impl<M: Medium> Batch<'_, M> {
    /// Adds or replaces a named record, as [`Store::set`] does.
    ///
    /// The old record keeps its space until the batch commits, on any medium.
    #[inline]
    pub fn set(&mut self, name: impl AsRef<[u8]>, value: &[u8]) -> Result<(), Error<M::Error>> {
        self.set_name(Name::new(name.as_ref())?, value)
    }

    #[inline]
    pub(super) fn set_name(&mut self, name: Name<'_>, value: &[u8]) -> Result<(), Error<M::Error>> {
        self.store.stage(|store| {
            // The name's place in the index arrives from memory while the record is built.
            store.directory.expect_name(name.key);
            let contents = Contents::Named(name, value);
            let room = store.find_room(contents.size())?;
            let find_old = |store: &Store<M>| store.replaced_by(name, Some(room.start));
            store.build_over(room, contents, find_old).map(drop)
        })
    }

    /// Frees a named record, as [`Store::remove_named`] does.
    pub fn remove_named(&mut self, name: impl AsRef<[u8]>) -> Result<bool, Error<M::Error>> {
        let name = Name::new(name.as_ref())?;
        self.store.stage(|store| {
            let found = store.look_up_staged(name)?;
            match store.block_at(found.start())? {
                Some(block) => store.doom(block).map(|()| true),
                None => found.record().map(|_| false),
            }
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
        let found = self.store.look_up_staged(Name::new(name.as_ref())?)?;
        Ok((found.record()?).map(|record| record.reader(&self.store.chain)))
    }

    /// The value of the record called `name`, counting the changes so far.
    #[cfg(feature = "alloc")]
    pub fn get_named(&self, name: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>, Error<M::Error>> {
        let reader = self.named_reader(name)?;
        reader.map(RecordReader::into_vec).transpose()
    }

    /// All named records, as [`Store::names`] lists them, counting the changes so far.
    pub fn names(&self) -> Names<'_, M> {
        Names::new(&self.store.chain, self.store.chain.view)
    }

    /// Whether there is a record called `name`, intact or not, counting the changes so far.
    pub(crate) fn has_name(&mut self, name: &[u8]) -> Result<bool, Error<M::Error>> {
        let name = Name::new(name)?;
        (self.store).stage(|store| Ok(store.replaced_by(name, None)?.is_some()))
    }

    /// Adds a record, as [`Store::put`] does.
    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<Offset, Error<M::Error>> {
        self.add(Contents::Record(bytes))
    }

    /// Allocates a raw blob, as [`Store::alloc`] does.
    pub fn alloc(&mut self, size: u64) -> Result<Offset, Error<M::Error>> {
        self.add(Contents::Raw(size))
    }

    #[inline]
    fn add(&mut self, contents: Contents<'_>) -> Result<Offset, Error<M::Error>> {
        self.store.stage(|store| {
            let room = store.find_room(contents.size())?;
            store.build(room, contents)
        })
    }

    /// Frees a record, as [`Store::remove`] does.
    pub fn remove(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.store.stage(|store| {
            let block = store.locate_staged(offset)?;
            match Record::read(&store.chain, block) {
                Ok(_) | Err(Error::Damaged(_)) => store.doom(block),
                Err(error) => Err(error),
            }
        })
    }

    /// Frees a blob or record, as [`Store::free`] does.
    pub fn free(&mut self, offset: Offset) -> Result<(), Error<M::Error>> {
        self.store
            .stage(|store| store.doom(store.locate_staged(offset)?))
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
        RecordWriter::new(self.store, None, expected_len)
    }

    /// Starts a named record that is written piece by piece, and placed as for
    /// [`writer`](Self::writer).
    pub fn named_writer(
        &mut self,
        name: impl AsRef<[u8]>,
        expected_len: Option<u64>,
    ) -> Result<NamedWriter<'_, M>, Error<M::Error>> {
        let name = Name::new(name.as_ref())?;
        RecordWriter::new(self.store, Some(name), expected_len).map(NamedWriter)
    }

    /// Makes all the changes at once, in two flushes.
    ///
    /// It takes one on an [ordered](Medium::is_ordered) medium, and in a series of small commits to
    /// a dynamic file; a large commit that ends such a series takes three. It takes more where a
    /// marker's rewrite could tear: on media that are atomic by the byte, and at a marker that the
    /// C library left across a sector boundary.
    ///
    /// # Errors
    ///
    /// If the medium fails to take the batch's data, the batch is undone. If it fails later the
    /// store is [poisoned](Error::Poisoned), and reopening finds the batch all done or all undone.
    pub fn commit(self) -> Result<(), Error<M::Error>> {
        self.store.stage(Store::commit)
    }
}

impl<M: Medium> Drop for Batch<'_, M> {
    fn drop(&mut self) {
        self.store.abandon();
    }
}

//! Opening, recovering and closing.
//!
//! Nothing is written until the whole chain has been checked, so a damaged store stays as it is.

use super::directory::{Census, Directory};
use super::journal::Journaling;
use super::lookup::{HEAD, Head};
use super::{Status, Store};
use crate::chain::{Block, Chain};
use crate::format::{FIRST, Header, LIMIT, WORD};
use crate::replay::Replay;
use crate::tail::has_lost_seal;
use crate::{Config, DamageKind, Error, Medium, Stats};

impl<M: Medium> Store<M> {
    /// Opens the store on `medium`, and recovers it if it was not closed.
    ///
    /// This reads every marker and footer. Opening for writing also marks the store as in use and
    /// flushes, so that no commit has to. On an [ordered](Medium::is_ordered) medium the mark
    /// waits for the first change.
    ///
    /// # Errors
    ///
    /// [`Error::NotAStore`], [`Error::Unsupported`] or [`Error::Damaged`], with the medium
    /// unchanged.
    pub fn open(medium: M, config: Config) -> Result<Self, Error<M::Error>> {
        let header = Self::read_header(&medium)?;
        let read_only = config.read_only || medium.is_read_only();
        let mut store = Self {
            chain: Chain::new(medium, header.is_unclean(), header.is_dynamic()),
            header: header.with_journal(header.has_journal()),
            directory: Directory::new(false),
            journaling: Journaling::default(),
            end: FIRST,
            stats: Stats::default(),
            sync: true,
            status: Status::ReadOnly,
        };
        store.chain.find_journal()?;
        // Most stores have no tags, and then one pass is enough.
        let mut survey = store.survey(config.index);
        if matches!(survey, Ok(false) | Err(Error::Damaged(_))) {
            if let Err(error @ Error::Io(_)) = store.chain.find_view() {
                return Err(error);
            }
            if store.chain.view.is_some() {
                survey = store.survey(config.index);
            }
        }
        if let Err(Error::Damaged(damage)) = survey
            && store.chain.can_replay()
            && header.is_unclean()
            && header.is_dynamic()
            && !header.has_journal()
            && store.chain.view.is_none()
            && has_lost_seal(store.medium(), damage.offset).map_err(Error::Io)?
        {
            store.chain.replay = Replay::of_lost_seal(damage.offset);
            // Closing had removed every tag.
            if store.survey(config.index)? {
                survey = Ok(true);
            }
        }
        let tidy = survey?;
        if !read_only {
            store.take_over(tidy, config.index)?;
            store.sync = config.sync;
            store.status = Status::Idle;
        }
        Ok(store)
    }

    /// Leaves the store as the C library expects it, flushes it and marks it as closed.
    ///
    /// Dropping a store does the same but cannot report an error. Doing neither loses nothing.
    pub fn close(mut self) -> Result<(), Error<M::Error>> {
        self.release()
    }

    pub(crate) fn read_header(medium: &M) -> Result<Header, Error<M::Error>> {
        let mut bytes = [0; WORD as usize];
        let present = medium.size().min(WORD) as usize;
        medium.will_read(0, WORD);
        (medium.read_at(0, &mut bytes[..present])).map_err(Error::Io)?;
        match (Header::parse(bytes)?, medium.size()) {
            (_, ..WORD) => Err(Error::damaged(0, DamageKind::Truncated)),
            (_, LIMIT..) => Err(Error::TooLarge),
            (header, _) => Ok(header),
        }
    }

    /// Checks, counts and indexes every block. Says whether there is nothing to mend or merge.
    fn survey(&mut self, indexed: bool) -> Result<bool, Error<M::Error>> {
        self.directory = Directory::new(indexed);
        let mut census = Census::default();
        let (mut previous, mut tidy) = (None::<Block>, true);
        let reads_names = self.directory.is_indexed();
        let chain = (self.chain).buffered(2 * WORD + if reads_names { HEAD } else { 0 });
        for block in chain.walk(FIRST) {
            let block = block?;
            if reads_names && let Some(key) = Head::read(&chain, block)?.key() {
                self.directory.insert_name(key, block.start);
                self.directory.keep_names();
            }
            tidy &= chain.check_footer(block, previous)?;
            let unmerged = block.free && previous.is_some_and(|it| it.free);
            tidy &= !block.state.is_tag() && !unmerged;
            census.count(block);
            self.directory.insert(block);
            previous = Some(block);
        }
        self.stats = census.finish();
        self.end = self.stats.capacity;
        let ends_free = previous.is_some_and(|last| last.free && !last.is_seal());
        Ok(tidy && !(self.chain.dynamic && ends_free))
    }

    fn take_over(&mut self, tidy: bool, indexed: bool) -> Result<(), Error<M::Error>> {
        if !self.chain.medium.is_resizable() {
            if self.end != self.chain.medium.size() {
                return Err(Error::NotResizable);
            }
            self.chain.dynamic = false;
        }
        // On an ordered medium the flag can wait for the first tag, which spares a chip's cells.
        if !tidy || self.chain.dynamic || !self.chain.medium.is_ordered() {
            self.set_word(0, self.header.with_unclean(true).to_bytes())?;
            self.chain.unclean = true;
        }
        // This flush also covers whatever a killed writer left in the system's cache.
        self.flush_medium()?;
        self.replay_journal()?;
        if core::mem::take(&mut self.chain.replay).lost_seal != 0 {
            self.write_seal()?;
            self.flush_medium()?;
        }

        if !tidy {
            self.mend()?;
            self.survey(indexed)?;
        }
        self.trim(self.end + WORD)?;
        // A full disk must not keep its owner from freeing blobs; growth tries again.
        if self.chain.dynamic && self.write_seal().is_err() {
            self.trim(self.end)?;
        }
        if !tidy || self.chain.dynamic {
            self.flush_medium()?;
        }
        self.chain.view = Some(self.phase());
        Ok(())
    }

    /// Sets the flag that allows tags, if opening did not.
    #[inline]
    pub(super) fn mark_unclean(&mut self) -> Result<(), Error<M::Error>> {
        if self.chain.medium.is_ordered() && !self.chain.unclean {
            self.or_poison(|store| {
                store.set_word(0, store.header.with_unclean(true).to_bytes())?;
                store.chain.unclean = true;
                store.submit()
            })?;
        }
        Ok(())
    }

    /// Undoes a batch that left no proof of its commit, and finishes one that did.
    fn mend(&mut self) -> Result<(), Error<M::Error>> {
        // Footers go first, while the tags that excuse them are still there.
        self.for_each_block(|store, block| store.set_footer(block, block.marker()))?;
        self.flush_medium()?;
        self.for_each_block(|store, block| {
            if block.state.is_pending() && block.stored.phase() != store.chain.view {
                store.set_marker(block, block.marker())?;
            }
            Ok(())
        })?;
        self.flush_medium()?;

        self.chain.view = Some(self.phase());
        self.directory = Directory::new(false);
        self.directory.touch(FIRST);
        self.directory.touch(self.end);
        self.settle(Self::flush_medium)
    }

    fn for_each_block(
        &mut self,
        mut visit: impl FnMut(&mut Self, Block) -> Result<(), Error<M::Error>>,
    ) -> Result<(), Error<M::Error>> {
        let mut next = FIRST;
        while let Some(block) = self.chain.block(next)? {
            visit(self, block)?;
            next = block.end();
        }
        Ok(())
    }

    pub(super) fn write_seal(&mut self) -> Result<(), Error<M::Error>> {
        self.write_medium(self.end, &Block::seal(self.end).marker().to_bytes())?;
        self.submit()
    }

    fn release(&mut self) -> Result<(), Error<M::Error>> {
        if self.status == Status::ReadOnly {
            return Ok(());
        }
        let writable = self.begin();
        self.status = Status::ReadOnly;
        writable?;
        self.write_links()?;
        self.withdraw_journal()?;
        self.flush_medium()?;
        // A cut can leave zeros in place of what a truncation removes. So the seal goes last, when
        // nothing follows it.
        for size in [self.end + WORD, self.end] {
            if self.chain.dynamic && self.chain.medium.size() > size {
                self.trim(size)?;
                self.flush_medium()?;
            }
        }
        // If this write is lost, the next open merely finds nothing to recover. But flash would
        // lose it every time, and the next close would spend an erase on it.
        let header = self.header.with_unclean(false).with_journal(false);
        self.set_word(0, header.to_bytes())?;
        match self.chain.medium.is_ordered() {
            true => self.flush_medium(),
            false => self.submit(),
        }
    }

    /// Threads the free list that the C library follows.
    fn write_links(&mut self) -> Result<(), Error<M::Error>> {
        let (mut previous, mut current) = (0_u64, self.next_free(FIRST)?);
        while let Some(block) = current {
            current = self.next_free(block.end())?;
            let next = current.map_or(0, |next| next.start);
            let links = (u128::from(previous) << 64 | u128::from(next)).to_be_bytes();
            if self.chain.array(block.data())? != links {
                self.write_medium(block.data(), &links)?;
            }
            previous = block.start;
        }
        Ok(())
    }
}

impl<M: Medium> Drop for Store<M> {
    fn drop(&mut self) {
        let _ = self.release();
    }
}

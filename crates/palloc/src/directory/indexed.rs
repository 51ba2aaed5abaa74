//! The directory that can keep an index. [`Scan`] documents the methods that the two share.

use alloc::vec::Vec;

use super::scan::Scan;
use crate::chain::{Census, Chain, Found, View, has_sectors};
use crate::error::Outcome;
use crate::format::{Block, Head, Key, Name, Preamble, Record, WORD};
use crate::index::Index;
use crate::{Error, Medium, Offset, Stats};

/// How many words of a record are read at once. A name and a short value then reach the cache
/// together with the header, and not one wait later.
const GLANCE: usize = if cfg!(feature = "std") { 48 } else { 8 };

#[derive(Debug)]
pub(crate) struct Indexed {
    scan: Scan,
    index: Option<Index>,
    /// With an index, every marker that the batch must come back to.
    touched: Vec<u64>,
    is_sorted: bool,
}

impl Indexed {
    pub(crate) fn new() -> Self {
        Self {
            scan: Scan::new(),
            index: None,
            touched: Vec::new(),
            is_sorted: false,
        }
    }

    pub(crate) fn reset(&mut self) {
        self.scan.reset();
        (self.index, self.touched) = (None, Vec::new());
    }

    pub(crate) fn stats(&self) -> Stats {
        self.scan.stats()
    }

    pub(crate) fn survey<M: Medium>(
        &mut self,
        chain: &Chain<M>,
        indexed: bool,
    ) -> Outcome<M, bool> {
        self.reset();
        if !indexed {
            return self.scan.survey(chain, false);
        }
        let (index, mut census) = (self.index.insert(Index::default()), Census::new());
        let chain = chain.buffered();
        let tidy = chain.survey(&mut census, |block| {
            if let Some(key) = chain.head(block)?.key() {
                index.names.insert(key, block.start);
                index.names.keep_edits();
            }
            index.insert(block);
            Ok(())
        });
        self.scan.stats = census.stats;
        tidy
    }

    /// The index, unless it counts a batch that `view` does not.
    fn index_for<M>(&self, view: &View<'_, M>) -> Option<&Index> {
        self.index
            .as_ref()
            .filter(|_| view.phase == view.chain.view)
    }

    #[inline]
    pub(crate) fn locate<M: Medium>(&self, view: View<'_, M>, offset: Offset) -> Outcome<M, Block> {
        let Some(index) = self.index_for(&view) else {
            return self.scan.locate(view, offset);
        };
        let start = offset.get().wrapping_sub(WORD);
        // Read first, so that this cache miss overlaps those of the search.
        let block = view.chain.block(start);
        let block = if index.is_live(start) { block? } else { None };
        (block.filter(|block| !block.is_free())).ok_or(Error::NotAllocated(offset))
    }

    /// The unnamed record at offset `at`, if the index and one read show that all is in order.
    #[inline]
    pub(crate) fn plain_record<M: Medium>(&self, view: View<'_, M>, at: u64) -> Option<Record> {
        let (index, chain) = (self.index_for(&view)?, view.chain);
        let (start, mut words) = (at.checked_sub(WORD)?, [[0; 8]; GLANCE]);
        // Read first, so that this cache miss overlaps those of the search.
        if glance(chain, start, &mut words) < WORD + Preamble::LEN || !index.is_live(start) {
            return None;
        }
        let [marker, shape, sums, ..] = words;
        let preamble = Preamble::from_words([shape, sums]);
        let block = Block::plain(start, false, preamble.size(at)?);
        let is_sound = marker == block.marker.to_bytes() && block.end() <= chain.medium.size();
        Record::unnamed(preamble, at, block.size()).filter(|_| is_sound)
    }

    #[inline]
    pub(crate) fn search<M: Medium>(
        &self,
        view: View<'_, M>,
        name: &Name<'_>,
        except: Option<u64>,
    ) -> Outcome<M, Found> {
        let Some(index) = self.index_for(&view) else {
            return self.scan.search(view, name, except);
        };
        let lost = index.names.first_lost();
        let mut best = lost.map_or(Found::Nothing, |it| Found::Doubtful(Key::LOST, it + WORD));
        for start in (index.names.starts(name.key)).filter(|&it| Some(it) != except) {
            if except.is_some() {
                // The record is about to be freed.
                index.prefetch(start);
            }
            let found = judge_filed(view.chain, index, name, start)?;
            if found.rank() < best.rank() {
                best = found;
            }
        }
        Ok(best)
    }

    #[inline]
    pub(crate) fn first_fit<M: Medium>(
        &mut self,
        chain: &Chain<M>,
        size: u64,
    ) -> Outcome<M, Option<Block>> {
        let Some(index) = &self.index else {
            return self.scan.first_fit(chain, size);
        };
        let block = (index.first_fit(size)).map_or(Ok(None), |start| chain.block(start))?;
        Ok(block.filter(|block| block.is_available() && block.size() >= size))
    }

    pub(crate) fn largest_available<M: Medium>(&self, chain: &Chain<M>) -> Outcome<M, u64> {
        match &self.index {
            Some(index) => Ok(index.largest_free()),
            None => self.scan.largest_available(chain),
        }
    }

    pub(crate) fn next_free<M: Medium>(
        &self,
        chain: &Chain<M>,
        from: u64,
    ) -> Outcome<M, Option<Block>> {
        match &self.index {
            Some(index) => Ok(index.run_at_or_after(from)),
            None => self.scan.next_free(chain, from),
        }
    }

    pub(crate) fn note(&mut self, block: Block) {
        self.scan.note(block);
        self.index.iter_mut().for_each(|index| index.replace(block));
    }

    /// Notes a block where none was known.
    #[inline]
    pub(crate) fn note_new(&mut self, block: Block) {
        self.scan.note(block);
        self.index.iter_mut().for_each(|index| index.insert(block));
    }

    #[inline]
    pub(crate) fn touch(&mut self, start: u64) {
        self.scan.touch(start);
        if self.index.is_some() && self.touched.last() != Some(&start) {
            self.touched.push(start);
            self.is_sorted = false;
        }
    }

    /// Spares the commit a visit to `start`, if it was the last marker touched.
    #[inline]
    pub(crate) fn untouch(&mut self, start: u64) {
        self.touched.pop_if(|last| *last == start);
    }

    pub(crate) fn is_touched(&self) -> bool {
        self.scan.is_touched()
    }

    pub(crate) fn next_touched(&mut self, from: u64) -> Option<u64> {
        if self.index.is_none() {
            return self.scan.next_touched(from);
        }
        if !core::mem::replace(&mut self.is_sorted, true) {
            self.touched.sort_unstable();
        }
        let passed = self.touched.partition_point(|&start| start < from);
        self.touched.get(passed).copied()
    }

    pub(crate) fn commit<M: Medium>(&mut self, chain: &Chain<M>, end: u64) -> Outcome<M> {
        let Some(index) = &mut self.index else {
            return self.scan.commit(chain, end);
        };
        index.names.keep_edits();
        self.scan.stats = index.stats(end);
        self.scan.reset();
        self.touched.clear();
        Ok(())
    }

    pub(crate) fn undo(&mut self) {
        self.scan.undo();
        self.touched.clear();
        self.index.iter_mut().for_each(|it| it.names.undo_edits());
    }

    /// Says that `key` is about to be looked up.
    #[inline]
    pub(crate) fn expect_name(&self, key: Key) {
        self.index.iter().for_each(|it| it.names.prefetch(key));
    }

    #[inline]
    pub(crate) fn add_name(&mut self, key: Option<Key>, block: Block) {
        if let (Some(index), Some(key)) = (&mut self.index, key) {
            index.names.insert(key, block.start);
        }
    }

    /// Forgets any name of `block`, which is about to be freed or overwritten.
    pub(crate) fn remove_name<M: Medium>(&mut self, chain: &Chain<M>, block: Block) -> Outcome<M> {
        if let Some(index) = self.index.as_mut().filter(|it| !it.names.is_empty())
            && let Some(key) = chain.head(block)?.key()
        {
            index.names.remove(key, block.start);
        }
        Ok(())
    }

    /// Whether there is an index with any name in it.
    pub(crate) fn has_names(&self) -> bool {
        self.index.as_ref().is_some_and(|it| !it.names.is_empty())
    }
}

/// Reads from position `at` on if that is cheap, and returns how many bytes of `words` it filled.
///
/// A failure counts as nothing, since the bytes that are needed may still be readable.
#[inline]
fn glance<M: Medium>(chain: &Chain<M>, at: u64, words: &mut [[u8; 8]; GLANCE]) -> u64 {
    match has_sectors(&chain.medium) && chain.read_some(at, words.as_flattened_mut()).is_ok() {
        true => (chain.medium.size().saturating_sub(at)).min(GLANCE as u64 * WORD),
        false => 0,
    }
}

/// What the blob at `start`, which the index has under the key of `name`, is to the search.
#[inline]
fn judge_filed<M: Medium>(
    chain: &Chain<M>,
    index: &Index,
    name: &Name<'_>,
    start: u64,
) -> Outcome<M, Found> {
    let (offset, mut words) = (start + WORD, [[0; 8]; GLANCE]);
    let has_name = glance(chain, offset, &mut words) >= name.size();
    let [shape, sums, label, rest @ ..] = &words;
    let head = match has_name {
        true => [*shape, *sums, *label],
        false => chain.words(offset)?,
    };

    let size = Preamble::from_words([head[0], head[1]]).size(offset);
    let head = match size.map(|size| Head::parse(head, offset, size)) {
        Some(Head::Named(key, record))
            if key == name.key && has_name && rest.as_flattened().starts_with(name.bytes) =>
        {
            return Ok(Found::Intact(record));
        }
        Some(head @ (Head::Named(..) | Head::Damaged(_))) => head,
        _ if index.is_live(start) => Head::Damaged(name.key),
        _ => Head::Unnamed,
    };
    chain.judge(name, head, offset)
}

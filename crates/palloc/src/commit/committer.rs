//! Single changes and batches, each by the protocol that suits the medium and the batch.

use core::fmt;

use super::editor::{Editor, Status};
use super::journal::Journaling;
use super::{ordered, tags};
use crate::chain::{CHUNK, Chain, Found, View, chunks};
use crate::directory::Directory;
use crate::error::Outcome;
use crate::format::{Block, Contents, HEAD, Header, Key, Name, Preamble, WORD};
use crate::{Error, Medium, Offset};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Ordered,
    Journal,
    Tags,
}

/// One change.
#[derive(Clone, Copy)]
pub(crate) enum Edit<'a> {
    /// Adds a record. If it has a name, it replaces any record of that name.
    Put(Option<&'a Name<'a>>, &'a [u8]),
    Free(&'a Block),
}

pub(crate) struct Committer<M> {
    pub(super) editor: Editor<M>,
    pub(super) journal: Journaling,
}

impl<M: Medium> Committer<M> {
    /// A medium's answers are constants, so a program links only the protocols that it can meet.
    pub(super) fn protocol(&self) -> Protocol {
        if self.editor.chain.medium.is_ordered() {
            Protocol::Ordered
        } else if self.journal.takes_batch(&self.editor) {
            Protocol::Journal
        } else {
            Protocol::Tags
        }
    }

    /// It is of no use until it has been [opened](Self::open).
    pub(crate) fn new(medium: M, header: Header) -> Self {
        Self {
            editor: Editor::new(medium, header),
            journal: Journaling::default(),
        }
    }

    pub(crate) fn chain(&self) -> &Chain<M> {
        &self.editor.chain
    }

    pub(crate) fn directory(&self) -> &Directory {
        &self.editor.directory
    }

    pub(crate) fn header(&self) -> Header {
        self.editor.header
    }

    /// Where the last block ends, counting those of the batch under way.
    pub(crate) fn end(&self) -> u64 {
        self.editor.end
    }

    /// The chain without any batch that is under way.
    pub(crate) fn committed(&self) -> View<'_, M> {
        let is_idle = self.editor.status != Status::InBatch;
        self.chain().seen_in(self.chain().view.filter(|_| is_idle))
    }

    /// The live block at `offset`, counting the batch under way.
    pub(crate) fn locate(&self, offset: Offset) -> Outcome<M, Block> {
        self.directory().locate(self.chain().staged(), offset)
    }

    /// The record called `name`, counting the batch under way but not its block at `except`.
    pub(crate) fn search(&self, name: &Name<'_>, except: Option<u64>) -> Outcome<M, Found> {
        self.directory().search(self.chain().staged(), name, except)
    }

    /// The block that a change to `name` must free, by the same count.
    pub(crate) fn holder(&self, name: &Name<'_>, except: Option<u64>) -> Outcome<M, Option<Block>> {
        let start = self.search(name, except)?.start();
        start.map_or(Ok(None), |start| self.chain().block(start))
    }

    /// Checks that the store may be written, and undoes any batch that was leaked.
    pub(crate) fn begin(&mut self) -> Outcome<M> {
        match self.editor.status {
            Status::Idle => Ok(()),
            Status::InBatch => self.roll_back(),
            Status::ReadOnly => Err(Error::ReadOnly),
            Status::Poisoned => Err(Error::Poisoned),
        }
    }

    pub(crate) fn flush(&mut self) -> Outcome<M> {
        self.begin()?;
        self.editor.or_poison(Editor::flush)
    }

    /// Commits one `edit`, which was worked out after [`begin`](Self::begin). Returns the offset of
    /// any new record.
    pub(crate) fn commit_one(&mut self, edit: Edit<'_>) -> Outcome<M, Offset> {
        // A batch can be undone if the disk proves full, and one write that failed cannot.
        let may_grow = self.editor.is_dynamic() && matches!(edit, Edit::Put(None, _));
        if self.protocol() != Protocol::Ordered || may_grow {
            return self.in_batch(|committer| committer.prepare(edit));
        }
        let (contents, old) = match edit {
            Edit::Put(name, value) => {
                let old = name.map_or(Ok(None), |name| self.holder(name, None))?;
                (Some(Contents::record(name.copied(), value)), old)
            }
            Edit::Free(&old) => (None, Some(old)),
        };
        let offset = ordered::change(&mut self.editor, contents.as_ref(), old.as_ref())?;
        self.trim_spare().map(|()| Offset::new(offset))
    }

    pub(crate) fn start_batch(&mut self) -> Outcome<M> {
        self.begin()?;
        self.journal.start_batch();
        self.editor.status = Status::InBatch;
        Ok(())
    }

    /// Commits what `steps` prepare, unless they fail.
    pub(crate) fn in_batch<T>(
        &mut self,
        steps: impl FnOnce(&mut Self) -> Outcome<M, T>,
    ) -> Outcome<M, T> {
        self.start_batch()?;
        let value = steps(self).inspect_err(|_| self.abandon())?;
        self.commit().map(|()| value)
    }

    /// Runs one step of the batch under way, and undoes the batch if the medium fails.
    #[inline]
    pub(crate) fn stage<T>(
        &mut self,
        step: impl FnOnce(&mut Self) -> Outcome<M, T>,
    ) -> Outcome<M, T> {
        match self.editor.status {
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

    /// Adds `edit` to the batch. Returns the offset of the block that it adds or frees.
    #[inline]
    pub(crate) fn prepare(&mut self, edit: Edit<'_>) -> Outcome<M, Offset> {
        match edit {
            Edit::Put(name, value) => {
                // The name's place in the index arrives from memory while the record is built.
                name.inspect(|name| self.editor.directory.expect_name(name.key));
                let contents = Contents::record(name.copied(), value);
                let room = self.find_room(contents.size)?;
                self.build_over(room, &contents, |committer| {
                    name.map_or(Ok(None), |name| committer.holder(name, Some(room.start)))
                })
            }
            Edit::Free(&block) => self.doom(block).map(|()| Offset::new(block.data())),
        }
    }

    /// The free block in which to build one of `size` bytes: first fit, or else the seal.
    pub(crate) fn find_room(&mut self, size: u64) -> Outcome<M, Block> {
        self.editor.find_room(size)
    }

    /// The first free block of at least `size` bytes, short of the seal.
    pub(crate) fn first_fit(&mut self, size: u64) -> Outcome<M, Option<Block>> {
        self.editor.directory.first_fit(&self.editor.chain, size)
    }

    /// Must precede each write of a batch, up to position `end`.
    #[inline]
    fn announce(&mut self, end: u64) -> Outcome<M> {
        match self.protocol() {
            Protocol::Ordered => ordered::announce(&mut self.editor, false),
            _ => self.journal.make_way(&mut self.editor, end),
        }
    }

    /// Writes part of a record from byte `at` of a `room` that is not claimed yet.
    pub(crate) fn write_in(&mut self, room: Block, at: u64, bytes: &[u8]) -> Outcome<M> {
        self.announce(room.data() + at + bytes.len() as u64)?;
        if self.protocol() == Protocol::Ordered {
            // If it never is, the end of the batch must discard these bytes.
            self.editor.directory.touch(room.start);
        }
        self.editor.write(room.data() + at, bytes)
    }

    /// Copies a record of `size` bytes into `room`, less the parts that depend on its offset.
    pub(crate) fn copy_body(
        &mut self,
        from: Block,
        room: Block,
        key: Option<Key>,
        size: u64,
    ) -> Outcome<M> {
        let mut buffer = [0; CHUNK];
        for (at, len) in chunks(key.map_or(Preamble::LEN, |_| HEAD)..size, CHUNK) {
            self.chain().read(from.data() + at, &mut buffer[..len])?;
            self.write_in(room, at, &buffer[..len])?;
        }
        Ok(())
    }

    /// Builds a block at the start of `room`, and then dooms the one that `find_old` gives.
    #[inline]
    pub(crate) fn build_over(
        &mut self,
        room: Block,
        contents: &Contents<'_>,
        find_old: impl FnOnce(&Self) -> Outcome<M, Option<Block>>,
    ) -> Outcome<M, Offset> {
        let (block, rest) = room.split(contents.size);
        self.announce(block.end() + WORD)?;
        self.journal.count(block.size());
        let tag_all = self.protocol() == Protocol::Journal;
        self.editor.build(room, (block, rest), contents, tag_all)?;
        let outcome = find_old(self).and_then(|old| old.map_or(Ok(()), |old| self.doom(old)));
        // The batch must not go on with two records of one name.
        outcome.inspect_err(|_| self.abandon())?;
        Ok(Offset::new(block.data()))
    }

    fn doom(&mut self, block: Block) -> Outcome<M> {
        self.announce(0)?;
        self.journal.count(0);
        self.editor.doom(block)
    }

    pub(crate) fn commit(&mut self) -> Outcome<M> {
        // A full disk may show only now, when the batch can still be undone.
        self.editor.submit().inspect_err(|_| self.abandon())?;
        self.editor.status = Status::Idle;
        if self.directory().is_touched() {
            let (protocol, journal) = (self.protocol(), &mut self.journal);
            self.editor.or_poison(|editor| {
                match protocol {
                    Protocol::Ordered => {
                        ordered::settle(editor)?;
                        editor.barrier()?;
                    }
                    Protocol::Journal => journal.commit(editor)?,
                    Protocol::Tags => {
                        journal.withdraw(editor)?;
                        editor.barrier()?;
                        journal.get_ready(editor)?;
                        tags::publish(editor, Editor::barrier)?;
                    }
                }
                editor.chain.view = Some(editor.phase().next());
                editor.directory.commit(&editor.chain, editor.end)?;
                editor.submit()
            })?;
        }
        self.trim_spare()
    }

    /// Undoes any batch that is under way. A failure poisons the store, which is how it is reported.
    pub(crate) fn abandon(&mut self) {
        if self.editor.status == Status::InBatch {
            let _ = self.roll_back();
        }
    }

    fn roll_back(&mut self) -> Outcome<M> {
        self.editor.status = Status::Idle;
        let protocol = self.protocol();
        self.editor.or_poison(|editor| {
            // The batch's last writes may be the ones that do not fit, and they no longer matter.
            let _ = editor.submit();
            let view = editor.chain.view.take();
            match protocol {
                Protocol::Ordered => ordered::settle(editor)?,
                _ => tags::undo(editor)?,
            }
            editor.directory.undo();
            (editor.chain.view, editor.end) = (view, editor.directory.stats().capacity);
            editor.submit()
        })?;
        self.trim_spare()
    }

    fn trim_spare(&mut self) -> Outcome<M> {
        match self.editor.is_dynamic() && !self.journal.keeps_spare(&self.editor) {
            true => self.trim(),
            false => Ok(()),
        }
    }

    /// Cuts off what lies behind the seal.
    pub(crate) fn trim(&mut self) -> Outcome<M> {
        self.journal.make_way(&mut self.editor, u64::MAX)?;
        (self.editor).or_poison(|editor| editor.trim(editor.end + WORD).map(drop))
    }
}

impl<M: Medium> fmt::Debug for Committer<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("status", &self.editor.status)
            .field("stats", &self.directory().stats())
            .finish_non_exhaustive()
    }
}

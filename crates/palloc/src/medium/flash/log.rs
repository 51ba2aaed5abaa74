//! The current generation, and reading the medium out of it.
//!
//! A byte is in the newest patch that covers it, or else in the snapshot, or else in the hole.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::change::{Change, copy_overlap, span};
use super::chip::{Buffer, Chip};
use super::error::{Fault, Result};
use super::format::{ERASED, Head, Header};
use super::layout::Ring;
use super::window::{Extent, Window};
use crate::format::Crc;

/// The size of the stack buffers through which bytes are compared and summed.
pub(super) const CHUNK: usize = 32;
/// How often bytes must read the same where nothing else can vouch for them.
pub(super) const PASSES: usize = 16;

/// What a handle may do with the current generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// Only read it. An earlier boot wrote it, and may have been cut in a word that looks erased.
    Inherited,
    /// The same, and a later boot might judge its end otherwise, so a flush must replace it.
    Unsettled,
    /// The same, and a later boot might even prefer its parent.
    Unconfirmed,
    /// Append to it, since the end of its log is known to be untouched.
    Own,
}

// The small fields come first, where the short instructions of a Cortex-M reach them.
#[repr(C)]
pub(super) struct Log<C> {
    pub(super) mode: Mode,
    pub(super) strict: bool,
    pub(super) poisoned: bool,
    /// Where the committed frames end in the stream. An open frame starts here.
    pub(super) committed: u32,
    /// The stream's bytes `programmed..end` are still in `pending`.
    pub(super) programmed: u32,
    pub(super) end: u32,
    /// The place of the next frame's *begun* mark, or 0 if this handle is to write none.
    pub(super) begun: u32,
    /// The last head of the open frame.
    pub(super) newest: Head,
    pub(super) header: Header,
    pub(super) chip: Chip<C>,
    pub(super) window: Window,
    pub(super) pending: Buffer,
}

impl<C: NorFlash> Log<C> {
    pub(super) fn new(driver: C, ring: Ring) -> Self {
        Self {
            mode: Mode::Inherited,
            strict: false,
            poisoned: false,
            committed: 0,
            programmed: 0,
            end: 0,
            begun: 0,
            newest: Head::default(),
            header: Header::default(),
            chip: Chip {
                driver,
                ring,
                last_read: 0,
            },
            window: Window::new(),
            pending: Buffer::new(),
        }
    }

    /// Where the stream ends.
    pub(super) fn limit(&self) -> u32 {
        self.header.span * self.chip.ring.payload()
    }

    #[inline(never)]
    pub(super) fn log_start(&self) -> u32 {
        self.chip.ring.log_start(&self.header)
    }

    /// Where the patches of the frame at `frame` start.
    pub(super) fn body(&self, frame: u32) -> u32 {
        frame + 2 * self.chip.ring.mark
    }

    /// Takes the log to end at `end`, with no open frame.
    pub(super) fn end_at(&mut self, end: u32) {
        (self.committed, self.programmed, self.end) = (end, end, end);
    }

    /// Starts on the generation that `header` now names, with an empty log.
    pub(super) fn enter(&mut self) {
        self.mode = Mode::Inherited;
        self.end_at(self.log_start());
        self.begun = self.limit().saturating_sub(2 * self.chip.ring.mark);
        self.window.reset(0..self.chip.ring.size);
    }

    pub(super) fn read_stream(&mut self, mut position: u32, mut bytes: &mut [u8]) -> Result<(), C> {
        while !bytes.is_empty() {
            let (address, mut room) = self.chip.ring.locate(self.header.first, position);
            if position < self.programmed {
                room = room.min(self.programmed - position);
            } else if position < self.end {
                let pending = (self.programmed.into(), &self.pending.0[..]);
                copy_overlap(&[pending], position, bytes);
                break;
            }
            let (piece, rest) = bytes.split_at_mut(bytes.len().min(room as usize));
            self.chip.read(address, piece)?;
            (position, bytes) = (position + piece.len() as u32, rest);
        }
        Ok(())
    }

    /// As [`Chip::probe`], in the stream.
    fn probe(&mut self, position: u32, bytes: &mut [u8]) -> bool {
        self.read_stream(position, bytes).is_ok() || self.read_stream(position, bytes).is_ok()
    }

    /// As [`Chip::shows`], in the stream.
    #[inline(never)]
    pub(super) fn shows(&mut self, position: u32, value: [u8; 4]) -> bool {
        let mut found = [0; 4];
        self.probe(position, &mut found) && found == value
    }

    /// Whether the part `range` of the stream reads as erased.
    pub(super) fn is_erased(&mut self, mut range: Range<u32>) -> bool {
        while !range.is_empty() {
            let (address, room) = self.chip.ring.locate(self.header.first, range.start);
            let len = room.min(range.end - range.start);
            let mut look = || self.chip.holds(address, len, &[]);
            if !matches!(look().or_else(|_| look()), Ok(true)) {
                return false;
            }
            range.start += len;
        }
        true
    }

    /// The head at `position`, whose data lies within the stream and the medium.
    pub(super) fn head(&mut self, position: u32) -> Result<Head, C> {
        let mut bytes = [0; _];
        self.read_stream(position, &mut bytes)?;
        Head::parse(bytes, position)
            .filter(|it| it.at + it.len <= self.chip.ring.size && it.end() <= self.limit())
            .ok_or(Fault::Damaged)
    }

    /// The patch or discard at `position`: what it does to the medium, and its last head.
    pub(super) fn patch(&mut self, position: u32) -> Result<(Extent, Head), C> {
        let head = self.head(position)?;
        if head.len > 0 || head.last {
            let extent = Extent::stored(head.at..head.at + head.len, head.data());
            return Ok((extent, head));
        }
        let second = self.head(head.end())?;
        Ok((Extent::unstored(head.at..second.at), second))
    }

    /// The position of the head that follows `head`, if the log goes on.
    pub(super) fn after(&self, head: Head) -> u32 {
        match head.last {
            true => self.body(self.chip.ring.whole_words(head.end())),
            false => head.end(),
        }
    }

    /// The bytes from `at` on that lie in a row in the stream, or that are not stored.
    pub(super) fn locate(&mut self, at: u32) -> Result<Extent, C> {
        let size = self.chip.ring.size;
        if !self.window.covers(at) {
            self.window.reset(at..size);
            let mut position = self.body(self.log_start());
            while position < self.end {
                let patch = self.patch(position);
                let (extent, head) = patch.inspect_err(|_| self.window.reset(0..0))?;
                self.window.insert(extent);
                position = self.after(head);
            }
        }
        let hole = self.header.hole_start..self.header.hole_end;
        let skipped = if at < hole.end { 0 } else { hole.len() as u32 };
        let mut extent = Extent::stored(at..size, self.chip.ring.snapshot + at - skipped);
        extent.overlay(Extent::unstored(hole));
        self.window.overlay(&mut extent);
        Ok(extent)
    }

    /// Reads from `at` into `bytes`, as `change` will leave the medium, up to the end of one
    /// extent. Returns that extent, which may be longer or shorter than `bytes`.
    pub(super) fn read_extent(
        &mut self,
        change: &Change<'_>,
        at: u32,
        bytes: &mut [u8],
    ) -> Result<Extent, C> {
        // Past the end lies the padding of a snapshot.
        let mut extent = match at < self.chip.ring.size {
            true => self.locate(at)?,
            false => Extent::unstored(at..u32::MAX),
        };
        // What is being replaced is not read, since it may be unreadable.
        extent.overlay(Extent::unstored(change.dead.clone()));
        for piece in change.pieces {
            extent.overlay(Extent::unstored(span(piece)));
        }
        let len = bytes.len().min((extent.end - at) as usize);
        match extent.position() {
            Some(position) => self.read_stream(position, &mut bytes[..len])?,
            None => bytes[..len].fill(ERASED),
        }
        copy_overlap(change.pieces, at, &mut bytes[..len]);
        Ok(extent)
    }

    /// Fills `bytes` from `at`, as `change` will leave the medium.
    pub(super) fn read(&mut self, change: &Change<'_>, at: u32, bytes: &mut [u8]) -> Result<(), C> {
        let mut done = 0;
        while let Some(rest @ [_, ..]) = bytes.get_mut(done as usize..) {
            done = self.read_extent(change, at + done, rest)?.end - at;
        }
        Ok(())
    }

    /// The first stretch of `range` that is not all erased once `change` is made. Without one it is
    /// the empty range at the end.
    pub(super) fn first_written(
        &mut self,
        change: &Change<'_>,
        Range { mut start, end }: Range<u32>,
    ) -> Result<Range<u32>, C> {
        while start < end {
            let chunk = &mut [ERASED; CHUNK][..CHUNK.min((end - start) as usize)];
            let extent = self.read_extent(change, start, chunk)?;
            let read = start..extent.end.min(start + chunk.len() as u32);
            if chunk.iter().any(|&byte| byte != ERASED) {
                return Ok(read);
            }
            let is_given = change.pieces.iter().any(|it| span(it).contains(&start));
            start = match extent.position().is_none() && !is_given {
                true => extent.end,
                false => read.end,
            };
        }
        Ok(end..end)
    }

    /// The checksum of the snapshot and the patches, and the number of their heads.
    pub(super) fn sum(&mut self) -> Result<(u32, u32), C> {
        let (mut crc, mut heads) = (Crc::default(), 0);
        self.add_to_sum(&mut crc, self.chip.ring.snapshot..self.log_start());
        let mut position = self.body(self.log_start());
        while position < self.end {
            let head = self.head(position)?;
            self.add_to_sum(&mut crc, position..head.end());
            (position, heads) = (self.after(head), heads + 1);
        }
        Ok((crc.get(), heads))
    }

    /// Leaves out what cannot be read. So a word that has failed for good stops nothing, and one
    /// that fails later changes the sum.
    pub(super) fn add_to_sum(&mut self, crc: &mut Crc, mut range: Range<u32>) {
        while !range.is_empty() {
            let chunk = &mut [0; CHUNK][..CHUNK.min(range.len())];
            if self.probe(range.start, chunk) {
                crc.update(chunk);
            }
            range.start += chunk.len() as u32;
        }
    }
}

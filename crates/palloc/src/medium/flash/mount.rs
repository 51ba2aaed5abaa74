//! Finding the current generation and the end of its log. Nothing here writes.
//!
//! What a cut has spoiled may read as erased, as finished or as garbage, and differently each
//! time. So no step trusts a word for how it looks, but only for a trace of the write after it.

use embedded_storage::nor_flash::NorFlash;

use super::chip::{Buffer, Chip};
use super::format::{ERASED, FRAME_MARK, Header, Mark, Patch};
use super::log::{Log, Mode};
use super::window::Window;
use super::{FlashError, Result};

/// How often bytes must read the same where nothing else can vouch for them.
const PASSES: usize = 16;

impl<C: NorFlash> Log<C> {
    pub(super) fn new(chip: Chip<C>) -> Self {
        Self {
            chip,
            header: Header::default(),
            mode: Mode::Inherited,
            committed: 0,
            programmed: 0,
            end: 0,
            pending: Buffer::erased(),
            newest: Patch::default(),
            window: Window::new(),
        }
    }

    /// A bus that is down for a while can make intact flash look damaged or foreign. One outage
    /// spoils at most two attempts in that way: the one that it starts in, and the one it ends in.
    pub(super) fn mount(&mut self) -> Result<(), C> {
        let mut attempts = 3;
        loop {
            attempts -= 1;
            match self.enter_newest().and_then(|()| self.check_no_successor()) {
                Err(FlashError::Damaged { .. } | FlashError::Foreign) if attempts > 0 => {}
                outcome => return outcome,
            }
        }
    }

    fn enter_newest(&mut self) -> Result<(), C> {
        let newest = self.newest_header()?;
        let has_mark =
            |log: &mut Self, mark| log.chip.has_mark(newest.first, newest.sequence, mark);
        if newest.sequence == 0 {
            self.enter_blank()
        } else if has_mark(self, Mark::Confirmed) {
            self.enter(newest);
            self.mode = Mode::Inherited;
            self.replay()
        } else {
            // An earlier boot may have chosen either, and been cut while erasing the other.
            let ready = has_mark(self, Mark::Ready);
            (self.enter_doubtful(&newest, ready)).or_else(|_| self.enter_doubtful(&newest, !ready))
        }
    }

    /// Refuses to go back behind a confirmed generation, whose header has decayed or was not read.
    /// This comes last, so that an outage which hid that generation is over.
    fn check_no_successor(&mut self) -> Result<(), C> {
        let next = self.header.first + self.header.span;
        let sequence = self.header.sequence.wrapping_add(1);
        let address = self.chip.ring.sector_address(next);
        // A sector that starts erased has stored data in the place of the mark.
        if self.chip.has_mark(next, sequence, Mark::Confirmed)
            && self.chip.probe(address) != Some([ERASED; 4])
        {
            return Err(FlashError::Damaged { address });
        }
        Ok(())
    }

    fn blank_header(&self) -> Header {
        Header {
            hole_end: self.chip.ring.size,
            ..Header::default()
        }
    }

    fn newest_header(&mut self) -> Result<Header, C> {
        let mut newest = self.blank_header();
        for index in 0..self.chip.ring.sectors {
            let start = self.chip.probe::<8>(self.chip.ring.sector_address(index));
            if let Some([magic @ .., a, b, c, d]) = start
                && magic == Header::MAGIC
                && u32::from_be_bytes([a, b, c, d]) > newest.sequence
                && let Some(header) = self.chip.header(index)?
                && header.sequence > newest.sequence
            {
                newest = header;
            }
        }
        Ok(newest)
    }

    /// Enters the unconfirmed generation `child`, or its parent, if that is intact.
    fn enter_doubtful(&mut self, child: &Header, take_child: bool) -> Result<(), C> {
        let sectors = self.chip.ring.sectors;
        let (first, sequence, sum) = match take_child {
            true => (child.first, child.sequence, child.sum),
            false if child.parent_span == 0 => {
                return (0..PASSES).try_for_each(|_| self.enter_blank());
            }
            false => {
                let first = (child.first + sectors - child.parent_span) % sectors;
                (first, child.sequence - 1, child.parent_sum)
            }
        };
        let address = self.chip.ring.sector_address(first);
        for _ in 0..PASSES {
            let header = self.chip.header(first)?;
            let header = header.filter(|it| it.sequence == sequence);
            self.enter(header.ok_or(FlashError::Damaged { address })?);
            if !take_child {
                self.end_at(child.parent_end.max(self.end).min(self.limit()));
                self.window.reset(0..0);
            }
            if self.sum()? != sum {
                return Err(FlashError::Damaged { address });
            }
            let summed = self.end;
            self.replay()?;
            if !take_child {
                // That only checked the rest of the log. A frame there was dropped when the child
                // was made, so no sum says whether a cut erase has spoiled its data since.
                self.end_at(summed);
                self.window.reset(0..0);
            }
        }
        self.mode = match take_child {
            true => Mode::Unconfirmed,
            false => Mode::Unsettled,
        };
        Ok(())
    }

    /// Takes in the committed frames from the end of the log on.
    fn replay(&mut self) -> Result<(), C> {
        while self.body(self.end) + Patch::HEAD <= self.limit() {
            let (ready, body) = (self.end, self.body(self.end));
            if self.probe(ready + self.chip.ring.mark) != Some(FRAME_MARK) {
                if self.probe(body) == Some([ERASED; 4]) {
                    break;
                }
                self.mode = Mode::Unsettled;
                if self.probe(ready) == Some([ERASED; 4]) {
                    break;
                }
            }
            let mut position = body;
            loop {
                let patch = self.patch(position)?;
                self.note(patch);
                position = patch.data() + patch.len;
                if patch.last {
                    break;
                }
            }
            self.end_at(self.chip.ring.whole_words(position));
        }
        Ok(())
    }

    /// As [`Chip::probe`], in the stream.
    fn probe(&mut self, position: u32) -> Option<[u8; 4]> {
        let mut bytes = [0; 4];
        let readable = (0..2).any(|_| self.read_stream(position, &mut bytes).is_ok());
        readable.then_some(bytes)
    }

    /// Checks that the range is erased, but for what an unfinished first generation leaves: a
    /// claim in the last sector, and after that anything in the first.
    fn enter_blank(&mut self) -> Result<(), C> {
        let claimed = self.is_claimed(Mark::Ready) || self.is_claimed(Mark::Confirmed);
        let ring = &self.chip.ring;
        let start = ring.sector_address(claimed.into());
        let claim = self.chip.mark_address(ring.sectors - 1, Mark::Ready);
        let (rest, end) = (claim + 2 * ring.mark, ring.layout.range.end);
        if !(self.chip.is_erased(start, claim - start)? && self.chip.is_erased(rest, end - rest)?) {
            return Err(FlashError::Foreign);
        }
        self.enter(self.blank_header());
        self.mode = Mode::Inherited;
        Ok(())
    }

    /// Whether the place of `mark` in the last sector shows any trace of a write.
    pub(super) fn is_claimed(&mut self, mark: Mark) -> bool {
        let address = self.chip.mark_address(self.chip.ring.sectors - 1, mark);
        let len = self.chip.ring.mark;
        (0..PASSES).any(|_| {
            let erased = self.chip.is_erased(address, len);
            !matches!(
                erased.or_else(|_| self.chip.is_erased(address, len)),
                Ok(true)
            )
        })
    }
}

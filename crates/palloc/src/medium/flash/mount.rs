//! Finding the current generation and the end of its log. Nothing here writes.
//!
//! What a cut has spoiled may read as erased, as finished or as garbage, and differently each
//! time. So no step trusts a word for how it looks, but only for a trace of the write after it.

use embedded_storage::nor_flash::NorFlash;

use super::error::{Fault, Result};
use super::format::{ERASED, FRAME_MARK, Head, Header, Mark};
use super::log::{Log, Mode, PASSES};

impl<C: NorFlash> Log<C> {
    /// A bus that is down for a while can make intact flash look damaged or foreign. One outage
    /// spoils at most two attempts in that way: the one that it starts in, and the one it ends in.
    pub(super) fn mount(&mut self) -> Result<(), C> {
        let mut retries = 2;
        loop {
            match self.enter_newest().and_then(|()| self.check_no_successor()) {
                Err(Fault::Damaged | Fault::Foreign) if retries > 0 => retries -= 1,
                outcome => return outcome,
            }
        }
    }

    pub(super) fn enter_newest(&mut self) -> Result<(), C> {
        self.find_newest()?;
        let newest = self.header;
        let mut has_mark = |mark| self.chip.has_mark(newest.first, newest.sequence, mark);
        if newest.sequence == 0 {
            self.enter_blank()
        } else if has_mark(Mark::Confirmed) {
            self.enter();
            self.replay(0)
        } else {
            // An earlier boot may have chosen either, and been cut while erasing the other.
            let ready = has_mark(Mark::Ready);
            (self.enter_doubtful(&newest, ready)).or_else(|_| self.enter_doubtful(&newest, !ready))
        }
    }

    /// Refuses to go back behind a confirmed generation, whose header has decayed or was not read.
    /// This comes last, so that an outage which hid that generation is over.
    pub(super) fn check_no_successor(&mut self) -> Result<(), C> {
        let next = self.header.first + self.header.span;
        let sequence = self.header.sequence.wrapping_add(1);
        // A sector that starts erased has stored data in the place of the mark.
        if self.chip.has_mark(next, sequence, Mark::Confirmed)
            && !(self.chip).shows(self.chip.ring.sector_address(next), [ERASED; 4])
        {
            return Err(Fault::Damaged);
        }
        Ok(())
    }

    /// Sets `header` to the one with the highest sequence, or to that of blank flash.
    #[inline(never)]
    pub(super) fn find_newest(&mut self) -> Result<(), C> {
        self.forget_header();
        for index in 0..self.chip.ring.sectors {
            let (address, mut start) = (self.chip.ring.sector_address(index), [[0; 4]; 2]);
            if self.chip.probe(address, start.as_flattened_mut())
                && start[0] == Header::MAGIC
                && u32::from_be_bytes(start[1]) > self.header.sequence
                && let Some(header) = &self.chip.header_at(address)
                && header.sequence > self.header.sequence
            {
                self.chip.check(header, index)?;
                self.header = *header;
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn forget_header(&mut self) {
        self.header = self.chip.ring.blank_header();
    }

    /// Enters the unconfirmed generation `child`, or its parent, if that is intact.
    fn enter_doubtful(&mut self, child: &Header, take_child: bool) -> Result<(), C> {
        let sectors = self.chip.ring.sectors;
        let (first, sequence, sum, summed) = match take_child {
            true => (child.first, child.sequence, child.sum, 0),
            false if child.parent_span == 0 => {
                return (0..PASSES).try_for_each(|_| self.enter_blank());
            }
            false => {
                let first = (child.first + sectors - child.parent_span) % sectors;
                let sequence = child.sequence - 1;
                (first, sequence, child.parent_sum, child.parent_end)
            }
        };
        for _ in 0..PASSES {
            match &self.chip.header_at(self.chip.ring.sector_address(first)) {
                Some(header) if header.sequence == sequence => {
                    self.chip.check(header, first)?;
                    self.header = *header;
                }
                _ => return Err(Fault::Damaged),
            }
            self.enter();
            self.replay(summed)?;
            let end = self.end;
            self.end_at(summed.max(self.log_start()).min(end));
            if self.sum()?.0 != sum {
                return Err(Fault::Damaged);
            }
            // A parent's later frame was dropped when the child was made, so no sum says whether a
            // cut erase has spoiled its data since.
            if take_child {
                self.end_at(end);
            }
        }
        self.window.reset(0..0);
        self.mode = match take_child {
            true => Mode::Unconfirmed,
            false => Mode::Unsettled,
        };
        Ok(())
    }

    /// Takes in the committed frames. Those before `known` count, whatever their marks show.
    fn replay(&mut self, known: u32) -> Result<(), C> {
        while self.end < known || self.has_frame_at(self.end) {
            let mut position = self.body(self.end);
            loop {
                let (extent, head) = self.patch(position)?;
                self.window.insert(extent);
                position = head.end();
                if head.last {
                    break;
                }
            }
            self.end_at(self.chip.ring.whole_words(position));
            self.begun = self.begun.saturating_sub(self.chip.ring.mark);
        }
        Ok(())
    }

    /// Whether the frame at `ready` counts. If another boot might differ, the log is unsettled.
    pub(super) fn has_frame_at(&mut self, ready: u32) -> bool {
        let body = self.body(ready);
        if body + Head::LEN > self.limit() {
            false
        } else if self.shows(ready + self.chip.ring.mark, FRAME_MARK) {
            true
        } else if self.shows(body, [ERASED; 4]) {
            false
        } else {
            self.mode = Mode::Unsettled;
            !self.shows(ready, [ERASED; 4])
        }
    }

    /// Checks that the range is erased, but for what an unfinished first generation leaves: a
    /// claim in the last sector, and after that anything in the first.
    pub(super) fn enter_blank(&mut self) -> Result<(), C> {
        self.forget_header();
        self.enter();
        let [first, second] = self.claim();
        let claimed = self.has_trace(first) || self.has_trace(second);
        let ring = &self.chip.ring;
        let start = ring.sector_address(claimed.into());
        let claim = ring.mark_address(ring.sectors - 1, Mark::Ready);
        let (rest, end) = (claim + 2 * ring.mark, ring.layout.range.end);
        if self.chip.holds(start, claim - start, &[])? && self.chip.holds(rest, end - rest, &[])? {
            Ok(())
        } else {
            Err(Fault::Foreign)
        }
    }
}

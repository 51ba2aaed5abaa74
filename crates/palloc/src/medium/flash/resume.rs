//! The marks of zeros that tell a later boot what an earlier one may have begun.
//!
//! A word that reads as erased may be one whose programming was cut. So a *begun* mark goes before
//! each frame, a *seal* before each new generation, and a *claim* before the first. Where a mark
//! shows no trace, what it announces was never begun. These marks hold no data, and are the only
//! words that may be programmed twice.
//!
//! Begun marks and the seal grow down from the end of the stream, where release 1.1 never looks.

use embedded_storage::nor_flash::NorFlash;

use super::error::Result;
use super::format::Mark;
use super::log::{Log, Mode, PASSES};
use crate::format::Crc;

/// The places that stay free below the next begun mark: one for the second word of the seal, and
/// three where a reader looks for another frame.
const SPARE_MARKS: u32 = 4;
/// A log with less room than this many marks would spend too much of it on them.
const LEAST_MARKS: u32 = 14;

impl<C: NorFlash> Log<C> {
    /// Lets later boots go on with the generation that was just made, if that is worth its room.
    pub(super) fn leave_open(&mut self) -> Result<(), C> {
        let (limit, mark) = (self.limit(), self.chip.ring.mark);
        if self.strict || self.end + LEAST_MARKS * mark > limit {
            self.begun = 0;
            return Ok(());
        }
        let value = self.open_mark();
        self.program_mark(limit - mark, value)
    }

    /// The value of the *open* mark. It depends on the start of the next sector, so a child that
    /// was made there without a seal cancels it, even if the child's header does not show.
    fn open_mark(&mut self) -> [u8; 4] {
        let (next, mut crc) = (self.limit(), Crc::default());
        self.add_to_sum(&mut crc, next..next + self.chip.ring.snapshot + 8);
        Mark::Open.value(self.header.sequence ^ crc.get())
    }

    fn is_open(&mut self) -> bool {
        let mark = self.chip.ring.mark;
        self.end + SPARE_MARKS * mark <= self.begun && {
            let value = self.open_mark();
            self.shows(self.limit() - mark, value)
        }
    }

    /// Takes over the log of an earlier boot, if its end is untouched.
    pub(super) fn resume(&mut self) {
        let (begun, mark) = (self.begun, self.chip.ring.mark);
        if self.mode == Mode::Inherited
            && !self.strict
            && (0..PASSES).all(|_| self.is_open() && self.is_erased(begun - mark..begun + mark))
        {
            self.mode = Mode::Own;
        }
    }

    /// How far the open frame, or else the next, may reach in the stream.
    pub(super) fn ceiling(&self) -> u32 {
        let unannounced = u32::from(self.end == self.committed);
        match self.begun {
            0 => self.limit(),
            begun => begun.saturating_sub((SPARE_MARKS + unannounced) * self.chip.ring.mark),
        }
    }

    /// Announces the next frame.
    pub(super) fn begin_frame(&mut self) -> Result<(), C> {
        let place = self.begun;
        if place == 0 {
            return Ok(());
        }
        // If the chip refuses this word, the seal does not try it again.
        self.begun -= self.chip.ring.mark;
        self.program_mark(place, [0; 4])
    }

    /// Announces the next generation. No boot may append to one that may have a child, since
    /// opening takes a parent's log only as far as the child knew it.
    pub(super) fn seal(&mut self) {
        if self.header.sequence == 0 {
            self.announce(self.claim());
        } else if (self.mode == Mode::Own || !self.strict) && self.is_open() {
            self.announce([self.begun, self.begun - self.chip.ring.mark]);
        }
    }

    /// The places of the claim, which tells a cut erase of blank flash from somebody else's data.
    pub(super) fn claim(&self) -> [u32; 2] {
        let ring = &self.chip.ring;
        let second = (ring.sectors - 1) * ring.payload() + ring.snapshot - ring.mark;
        [second - ring.mark, second]
    }

    /// Leaves a trace that every later boot will see. That takes two words: one that shows a trace
    /// cannot be programmed, and may be too weak to show it next time.
    ///
    /// A chip that refuses a word has had it cut before, and must still get its new generation.
    fn announce(&mut self, [first, second]: [u32; 2]) {
        if !self.has_trace(second) {
            if !self.has_trace(first) {
                let _ = self.program_mark(first, [0; 4]);
            }
            let _ = self.program_mark(second, [0; 4]);
        }
    }

    pub(super) fn has_trace(&mut self, position: u32) -> bool {
        !(0..PASSES).all(|_| self.is_erased(position..position + self.chip.ring.mark))
    }

    /// Programs a mark, padded with zeros: chips with ECC take a second program only of a word that
    /// is all zeros. Nothing may be pending.
    pub(super) fn program_mark(&mut self, position: u32, value: [u8; 4]) -> Result<(), C> {
        self.pending.0.fill(0);
        self.pending.0[..4].copy_from_slice(&value);
        let words = &self.pending.0[..self.chip.ring.mark as usize];
        self.chip.program_stream(self.header.first, position, words)
    }
}

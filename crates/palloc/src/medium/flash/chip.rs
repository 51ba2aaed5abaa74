//! The driver, with reads at any alignment and with every program and erase read back.

use embedded_storage::nor_flash::NorFlash;

use super::error::{Fault, FlashError, Result};
use super::format::{ERASED, Header, Mark};
use super::layout::{FlashLayout, MAX_WORD, Ring};

/// Room for a word. Some drivers hand their buffer to hardware that wants it aligned.
#[repr(align(4))]
pub(super) struct Buffer(pub(super) [u8; MAX_WORD as usize]);

impl Buffer {
    pub(super) const fn new() -> Self {
        Self([0; _])
    }
}

pub(super) struct Chip<C> {
    pub(super) driver: C,
    pub(super) ring: Ring,
    /// Where the last read began. A fault is reported at this address, since a read has shown it.
    pub(super) last_read: u32,
}

impl<C: NorFlash> Chip<C> {
    /// The ring of `layout`, if that suits `driver`.
    #[inline(always)]
    pub(super) fn ring_for(
        driver: &C,
        layout: &FlashLayout,
    ) -> core::result::Result<Ring, FlashError<C::Error>> {
        let suits = (1..=MAX_WORD as usize).contains(&C::READ_SIZE)
            && C::ERASE_SIZE.is_multiple_of(C::READ_SIZE)
            && (layout.write_size as usize).is_multiple_of(C::WRITE_SIZE)
            && (layout.erase_size as usize).is_multiple_of(C::ERASE_SIZE)
            && (layout.range.start as usize).is_multiple_of(C::ERASE_SIZE);
        if !suits {
            return Err(FlashError::Geometry);
        }
        let ring = Ring::new(layout)?;
        if u64::from(layout.range.end) > driver.capacity() as u64 {
            return Err(FlashError::OutOfBounds);
        }
        Ok(ring)
    }

    /// How much of a [`Buffer`] is whole words.
    pub(super) fn buffer_len(&self) -> u32 {
        MAX_WORD - MAX_WORD % self.ring.layout.write_size
    }

    /// Whether `accept` takes all `len` bytes from `address`. It gets each with its distance from
    /// there.
    #[inline(always)]
    fn inspect(
        &mut self,
        address: u32,
        len: usize,
        mut accept: impl FnMut(usize, u8) -> bool,
    ) -> Result<bool, C> {
        self.last_read = address;
        let mut buffer = Buffer::new();
        let most = buffer.0.len() - buffer.0.len() % C::READ_SIZE;
        let mut done = 0;
        while done < len {
            let from = address + done as u32;
            let skip = (from % C::READ_SIZE as u32) as usize;
            let end = most.min(skip + len - done);
            let words = &mut buffer.0[..end.next_multiple_of(C::READ_SIZE)];
            (self.driver.read(from - skip as u32, words)).map_err(Fault::Driver)?;
            for &byte in &words[skip..end] {
                if !accept(done, byte) {
                    return Ok(false);
                }
                done += 1;
            }
        }
        Ok(true)
    }

    #[inline(never)]
    pub(super) fn read(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), C> {
        let len = bytes.len();
        let store = |index, byte| bytes.get_mut(index).map(|it: &mut u8| *it = byte).is_some();
        self.inspect(address, len, store).map(drop)
    }

    /// Whether the `len` bytes from `address` are `start`, and then erased.
    #[inline(never)]
    pub(super) fn holds(&mut self, address: u32, len: u32, start: &[u8]) -> Result<bool, C> {
        self.inspect(address, len as usize, |index, byte| {
            byte == *start.get(index).unwrap_or(&ERASED)
        })
    }

    /// Reads what a cut may have spoiled, and says whether it could: a chip with ECC refuses such a
    /// word. The second try tells that from a passing fault of the bus.
    pub(super) fn probe(&mut self, address: u32, bytes: &mut [u8]) -> bool {
        self.read(address, bytes).is_ok() || self.read(address, bytes).is_ok()
    }

    /// Whether a [`probe`](Self::probe) finds `value` at `address`.
    #[inline(never)]
    pub(super) fn shows(&mut self, address: u32, value: [u8; 4]) -> bool {
        let mut found = [0; 4];
        self.probe(address, &mut found) && found == value
    }

    /// The intact header at `address`, of whatever layout.
    #[inline(never)]
    pub(super) fn header_at(&mut self, address: u32) -> Option<Header> {
        let mut bytes = [0; _];
        (self.probe(address, &mut bytes)).then(|| Header::parse(&bytes))?
    }

    /// Checks that `header` belongs into sector `index`.
    #[inline(never)]
    pub(super) fn check(&self, header: &Header, index: u32) -> Result<(), C> {
        if !self.ring.is_home_of(header, index) {
            return Err(Fault::OtherLayout);
        }
        self.ring.admits(header).then_some(()).ok_or(Fault::Damaged)
    }

    /// Whether the generation `sequence` starts in `sector` and has `mark`.
    pub(super) fn has_mark(&mut self, sector: u32, sequence: u32, mark: Mark) -> bool {
        self.shows(self.ring.mark_address(sector, mark), mark.value(sequence))
    }

    #[inline(never)]
    fn check_kept(&mut self, address: u32, len: u32, start: &[u8]) -> Result<(), C> {
        (self.holds(address, len, start)?.then_some(())).ok_or(Fault::NotKept)
    }

    fn program(&mut self, address: u32, words: &[u8]) -> Result<(), C> {
        (self.driver.write(address, words)).map_err(Fault::Driver)?;
        self.check_kept(address, words.len() as u32, words)
    }

    /// Programs `bytes`, padded to whole words in `buffer`. Returns the address after them.
    #[inline(never)]
    pub(super) fn program_padded(
        &mut self,
        address: u32,
        bytes: &[u8],
        buffer: &mut Buffer,
    ) -> Result<u32, C> {
        buffer.0.fill(ERASED);
        buffer.0[..bytes.len()].copy_from_slice(bytes);
        let len = self.ring.whole_words(bytes.len() as u32);
        self.program(address, &buffer.0[..len as usize])?;
        Ok(address + len)
    }

    /// Programs whole words at `position` of the stream that starts in sector `first`.
    pub(super) fn program_stream(
        &mut self,
        first: u32,
        mut position: u32,
        mut words: &[u8],
    ) -> Result<(), C> {
        while !words.is_empty() {
            let (address, room) = self.ring.locate(first, position);
            let (piece, rest) = words.split_at(words.len().min(room as usize));
            self.program(address, piece)?;
            (position, words) = (position + piece.len() as u32, rest);
        }
        Ok(())
    }

    pub(super) fn erase(&mut self, sector: u32) -> Result<(), C> {
        self.erase_units(self.ring.sector_address(sector), self.ring.sector)
    }

    pub(super) fn erase_units(&mut self, address: u32, len: u32) -> Result<(), C> {
        (self.driver.erase(address, address + len)).map_err(Fault::Driver)?;
        self.check_kept(address, len, &[])
    }
}

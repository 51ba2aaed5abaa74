//! The driver, with reads at any alignment and with every program and erase read back.

use embedded_storage::nor_flash::NorFlash;

use super::format::{ERASED, Header, Mark};
use super::layout::{FlashLayout, MAX_WORD, Ring};
use super::{FlashError, Result};

/// Room for a word. Some drivers hand their buffer to hardware that wants it aligned.
#[repr(align(4))]
pub(super) struct Buffer(pub(super) [u8; MAX_WORD as usize]);

impl Buffer {
    pub(super) const fn erased() -> Self {
        Self([ERASED; _])
    }
}

pub(super) struct Chip<C> {
    pub(super) driver: C,
    pub(super) ring: Ring,
}

impl<C: NorFlash> Chip<C> {
    pub(super) fn new(driver: C, layout: &FlashLayout) -> Result<Self, C> {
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
        Ok(Self { driver, ring })
    }

    /// How much of a [`Buffer`] is whole words.
    pub(super) fn buffer_len(&self) -> u32 {
        MAX_WORD - MAX_WORD % self.ring.layout.write_size
    }

    /// Whether `accept` takes all `len` bytes from `address`. It gets them in pieces, each with its
    /// distance from there.
    #[inline(never)]
    fn inspect(
        &mut self,
        address: u32,
        len: usize,
        accept: &mut dyn FnMut(usize, &[u8]) -> bool,
    ) -> Result<bool, C> {
        let mut buffer = Buffer::erased();
        let most = buffer.0.len() - buffer.0.len() % C::READ_SIZE;
        let mut done = 0;
        while done < len {
            let from = address + done as u32;
            let skip = (from % C::READ_SIZE as u32) as usize;
            let end = most.min(skip + len - done);
            let words = &mut buffer.0[..end.next_multiple_of(C::READ_SIZE)];
            (self.driver.read(from - skip as u32, words)).map_err(FlashError::Driver)?;
            if !accept(done, &words[skip..end]) {
                return Ok(false);
            }
            done += end - skip;
        }
        Ok(true)
    }

    pub(super) fn read(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), C> {
        self.inspect(address, bytes.len(), &mut |done, piece| {
            bytes[done..][..piece.len()].copy_from_slice(piece);
            true
        })?;
        Ok(())
    }

    pub(super) fn is_erased(&mut self, address: u32, len: u32) -> Result<bool, C> {
        self.inspect(address, len as usize, &mut |_, piece| {
            piece.iter().all(|&byte| byte == ERASED)
        })
    }

    /// Reads what a cut may have spoiled. A chip with ECC refuses such a word, which gives `None`.
    /// The second try tells that from a passing fault of the bus.
    pub(super) fn probe<const N: usize>(&mut self, address: u32) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        let readable = (0..2).any(|_| self.read(address, &mut bytes).is_ok());
        readable.then_some(bytes)
    }

    /// The intact header in sector `index`, if there is one.
    pub(super) fn header(&mut self, index: u32) -> Result<Option<Header>, C> {
        let address = self.ring.sector_address(index);
        match self.probe(address).as_ref().and_then(Header::parse) {
            Some(it) if !self.ring.is_home_of(&it, index) => Err(FlashError::OtherLayout),
            Some(it) if !self.ring.admits(&it) => Err(FlashError::Damaged { address }),
            header => Ok(header),
        }
    }

    pub(super) fn mark_address(&self, sector: u32, mark: Mark) -> u32 {
        self.ring.sector_address(sector) + self.ring.mark_offset(mark as u32)
    }

    /// Whether the generation `sequence` starts in `sector` and has `mark`.
    pub(super) fn has_mark(&mut self, sector: u32, sequence: u32, mark: Mark) -> bool {
        self.probe(self.mark_address(sector, mark)) == Some(mark.value(sequence))
    }

    fn program(&mut self, address: u32, words: &[u8]) -> Result<(), C> {
        (self.driver.write(address, words)).map_err(FlashError::Driver)?;
        let kept = self.inspect(address, words.len(), &mut |done, piece| {
            words[done..].starts_with(piece)
        })?;
        kept.then_some(()).ok_or(FlashError::NotKept { address })
    }

    /// Programs a header or a mark, padded to whole words.
    #[inline(never)]
    pub(super) fn program_padded(&mut self, address: u32, bytes: &[u8]) -> Result<(), C> {
        let mut buffer = Buffer::erased();
        buffer.0[..bytes.len()].copy_from_slice(bytes);
        let len = self.ring.whole_words(bytes.len() as u32);
        self.program(address, &buffer.0[..len as usize])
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
        let (address, len) = (self.ring.sector_address(sector), self.ring.sector);
        (self.driver.erase(address, address + len)).map_err(FlashError::Driver)?;
        let kept = self.is_erased(address, len)?;
        kept.then_some(()).ok_or(FlashError::NotKept { address })
    }
}

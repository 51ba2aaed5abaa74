//! Sixteen sectors of 4 KiB in RAM, with words of 4 bytes. The image in `benches/flash` shares it.

use core::cell::Cell;

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

pub(crate) const SECTOR: usize = 4096;
const SECTORS: usize = 16;
pub(crate) const LEN: usize = SECTOR * SECTORS;

/// What a chip has been asked to do.
#[derive(Default)]
pub(crate) struct Wear {
    pub(crate) erases: [Cell<u32>; SECTORS],
    pub(crate) reads: Cell<usize>,
    pub(crate) bytes_read: Cell<usize>,
}

/// A driver. Its copies share the chip.
#[derive(Clone, Copy)]
pub(crate) struct Chip<'a> {
    pub(crate) cells: &'a [Cell<u8>; LEN],
    pub(crate) wear: &'a Wear,
}

impl ErrorType for Chip<'_> {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Chip<'_> {
    const READ_SIZE: usize = 1;

    #[inline(never)]
    fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, at, bytes.len())?;
        self.wear.reads.update(|reads| reads.wrapping_add(1));
        (self.wear.bytes_read).update(|read| read.wrapping_add(bytes.len()));
        for (byte, cell) in bytes.iter_mut().zip(&self.cells[at as usize..]) {
            *byte = cell.get();
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        LEN
    }
}

impl NorFlash for Chip<'_> {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = SECTOR;

    #[inline(never)]
    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to)?;
        let (from, to) = (from as usize, to as usize);
        self.cells[from..to].iter().for_each(|cell| cell.set(0xff));
        for erases in &self.wear.erases[from / SECTOR..to / SECTOR] {
            erases.update(|erases| erases + 1);
        }
        Ok(())
    }

    #[inline(never)]
    fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, at, bytes.len())?;
        for (byte, cell) in bytes.iter().zip(&self.cells[at as usize..]) {
            cell.update(|old| old & byte);
        }
        Ok(())
    }
}

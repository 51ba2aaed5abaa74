//! RAM in the part of NOR flash: four sectors of 1 KiB, and words of 4 bytes.

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

/// A chip that can lose power, and then leaves garbage where it was working.
pub struct RamFlash {
    cells: [u8; 4096],
    operations_left: Option<u32>,
}

impl RamFlash {
    /// An erased chip.
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            cells: [0xff; _],
            operations_left: Some(u32::MAX),
        }
    }

    /// Restores power for this many programs and erases.
    pub fn cut_power_after(&mut self, operations: u32) {
        self.operations_left = Some(operations);
    }

    fn change(
        &mut self,
        at: u32,
        len: usize,
        finish: impl FnOnce(&mut [u8]),
    ) -> Result<(), NorFlashErrorKind> {
        let left = self.operations_left.ok_or(NorFlashErrorKind::Other)?;
        let cells = &mut self.cells[at as usize..][..len];
        finish(cells);
        self.operations_left = left.checked_sub(1);
        if left == 0 {
            cells.fill(0x5a);
            return Err(NorFlashErrorKind::Other);
        }
        Ok(())
    }
}

impl ErrorType for RamFlash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for RamFlash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, at, bytes.len())?;
        bytes.copy_from_slice(&self.cells[at as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.cells.len()
    }
}

impl NorFlash for RamFlash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 1024;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to)?;
        self.change(from, (to - from) as usize, |cells| cells.fill(0xff))
    }

    fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, at, bytes.len())?;
        self.change(at, bytes.len(), |cells| {
            assert!(cells.iter().all(|&cell| cell == 0xff));
            cells.copy_from_slice(bytes);
        })
    }
}

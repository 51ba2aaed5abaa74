//! An EEPROM, and bytes in memory, in the part of NOR flash.

use core::fmt;
use core::ops::Range;

use embedded_storage::Storage;
use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashError, NorFlashErrorKind, ReadNorFlash,
};

use super::format::ERASED;
use crate::medium::DeviceError;

/// An EEPROM's driver as a [`NorFlash`], for [`Flash`](super::Flash).
///
/// `PAGE` is the page size in the chip's data sheet, at most 256 bytes: what a power cut during a
/// write can spoil. Erasing writes `0xFF`. The driver's `write` must return only when the bytes
/// are stored.
///
/// ```
/// # fn open(at24c256: impl embedded_storage::Storage<Error = ()>) -> Option<()> {
/// use palloc::medium::{Eeprom, Flash};
///
/// let medium = Flash::open(Eeprom::<_, 64>(at24c256), 0..32 * 1024).ok()?;
/// # Some(()) }
/// ```
#[derive(Debug)]
pub struct Eeprom<S, const PAGE: usize>(pub S);

impl<E: fmt::Debug> NorFlashError for DeviceError<E> {
    fn kind(&self) -> NorFlashErrorKind {
        match self {
            Self::OutOfBounds => NorFlashErrorKind::OutOfBounds,
            _ => NorFlashErrorKind::Other,
        }
    }
}

impl<S: Storage<Error: fmt::Debug>, const PAGE: usize> ErrorType for Eeprom<S, PAGE> {
    type Error = DeviceError<S::Error>;
}

impl<S: Storage<Error: fmt::Debug>, const PAGE: usize> ReadNorFlash for Eeprom<S, PAGE> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.0.read(offset, bytes).map_err(DeviceError::Driver)
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl<S: Storage<Error: fmt::Debug>, const PAGE: usize> NorFlash for Eeprom<S, PAGE> {
    const WRITE_SIZE: usize = PAGE;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        const { assert!(PAGE > 0, "a page has at least one byte") };
        ((from..to).step_by(PAGE)).try_for_each(|page| self.write(page, &[ERASED; PAGE]))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.0.write(offset, bytes).map_err(DeviceError::Driver)
    }
}

/// Bytes in memory as a [`NorFlash`] of any geometry: a chip's dump, or an image to flash.
///
/// Open it with [`Flash::open_with`](super::Flash::open_with), which has an example.
#[derive(Debug)]
pub struct FlashImage<B>(pub B);

fn span(offset: u32, len: usize) -> Range<usize> {
    offset as usize..(offset as usize).saturating_add(len)
}

impl<B> ErrorType for FlashImage<B> {
    type Error = NorFlashErrorKind;
}

impl<B: AsRef<[u8]>> ReadNorFlash for FlashImage<B> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let source = self.0.as_ref().get(span(offset, bytes.len()));
        bytes.copy_from_slice(source.ok_or(NorFlashErrorKind::OutOfBounds)?);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.as_ref().len()
    }
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> NorFlash for FlashImage<B> {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 1;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let target = self.0.as_mut().get_mut(from as usize..to as usize);
        target.ok_or(NorFlashErrorKind::OutOfBounds)?.fill(ERASED);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let target = self.0.as_mut().get_mut(span(offset, bytes.len()));
        (target.ok_or(NorFlashErrorKind::OutOfBounds)?).copy_from_slice(bytes);
        Ok(())
    }
}

//! Storage chips, through `embedded-storage`.

use core::{cell::RefCell, fmt, ops::Range};

use embedded_storage::Storage;

use super::Medium;

/// How much of a write is read back at once.
const CHUNK: usize = 32;

/// An [`embedded_storage::Storage`] as a medium, byte for byte.
///
/// This suits FRAM, MRAM and battery-backed RAM. The driver's `write` must return only when the
/// bytes are stored, and a power cut must leave each byte old or new. Every write is read back.
///
/// It does not suit EEPROM or flash, even behind a read-modify-write adapter. They erase before
/// they program, so a cut can spoil the bytes being written and their neighbours, and a store
/// rewrites the same few bytes until they wear out. `Flash`, of the feature `flash`, serves both.
#[derive(Debug)]
pub struct Device<S> {
    /// Drivers need `&mut` even to read.
    storage: RefCell<S>,
    start: u32,
    size: u32,
}

impl<S: Storage> Device<S> {
    /// Uses the whole of `storage`.
    pub fn new(storage: S) -> Self {
        Self {
            start: 0,
            size: storage.capacity().try_into().unwrap_or(u32::MAX),
            storage: RefCell::new(storage),
        }
    }

    /// Uses the addresses `range` of `storage`, and never touches the others.
    ///
    /// # Errors
    ///
    /// [`DeviceError::OutOfBounds`] if the range is reversed or reaches past the end.
    pub fn with_range(storage: S, range: Range<u32>) -> Result<Self, DeviceError<S::Error>> {
        let whole = Self::new(storage);
        if range.start > range.end || range.end > whole.size {
            return Err(DeviceError::OutOfBounds);
        }
        Ok(Self {
            start: range.start,
            size: range.end - range.start,
            ..whole
        })
    }

    /// Gives the driver back.
    pub fn into_inner(self) -> S {
        self.storage.into_inner()
    }

    fn address(&self, at: u64, len: usize) -> Result<u32, DeviceError<S::Error>> {
        match at.checked_add(len as u64) {
            Some(end) if end <= self.size.into() => Ok(self.start + at as u32),
            _ => Err(DeviceError::OutOfBounds),
        }
    }
}

impl<S: Storage> Medium for Device<S> {
    type Error = DeviceError<S::Error>;

    fn size(&self) -> u64 {
        self.size.into()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), Self::Error> {
        let address = self.address(at, buffer.len())?;
        // Some drivers refuse an empty transfer.
        if buffer.is_empty() {
            return Ok(());
        }
        (self.storage.borrow_mut().read(address, buffer)).map_err(DeviceError::Driver)
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), Self::Error> {
        let address = self.address(at, bytes.len())?;
        if bytes.is_empty() {
            return Ok(());
        }
        (self.storage.get_mut().write(address, bytes)).map_err(DeviceError::Driver)?;
        let mut buffer = [0; CHUNK];
        for (written, at) in bytes.chunks(CHUNK).zip((at..).step_by(CHUNK)) {
            let found = &mut buffer[..written.len()];
            self.read_at(at, found)?;
            if found != written {
                return Err(DeviceError::NotKept { address });
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Self::Error> {
        Ok(())
    }
}

/// The error of a [`Device`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum DeviceError<E> {
    /// The access reaches past the end of the device.
    OutOfBounds,
    /// The driver failed.
    Driver(E),
    /// The chip acknowledged a write, and does not read back as it should.
    NotKept {
        /// Where on the chip the write began.
        address: u32,
    },
}

impl<E: fmt::Debug> fmt::Display for DeviceError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfBounds => f.write_str("the access reaches past the end of the device"),
            Self::Driver(error) => write!(f, "the storage driver failed: {error:?}"),
            Self::NotKept { address } => write!(
                f,
                "the chip did not keep a write at {address:#x}: it is protected or worn out"
            ),
        }
    }
}

impl<E: fmt::Debug> core::error::Error for DeviceError<E> {}

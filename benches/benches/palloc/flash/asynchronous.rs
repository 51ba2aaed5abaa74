//! The same driver, as sequential-storage wants it.

use core::task::{Context, Poll, Waker};

use embedded_storage::nor_flash as blocking;
use embedded_storage_async::nor_flash::{MultiwriteNorFlash, NorFlash, ReadNorFlash};

use super::chip::Chip;

/// Runs a future that never has to wait.
pub(crate) fn finish<T>(future: impl Future<Output = T>) -> T {
    match core::pin::pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => unreachable!(),
    }
}

impl ReadNorFlash for Chip<'_> {
    const READ_SIZE: usize = <Self as blocking::ReadNorFlash>::READ_SIZE;

    async fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        blocking::ReadNorFlash::read(self, at, bytes)
    }

    fn capacity(&self) -> usize {
        blocking::ReadNorFlash::capacity(self)
    }
}

impl NorFlash for Chip<'_> {
    const WRITE_SIZE: usize = <Self as blocking::NorFlash>::WRITE_SIZE;
    const ERASE_SIZE: usize = <Self as blocking::NorFlash>::ERASE_SIZE;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        blocking::NorFlash::erase(self, from, to)
    }

    async fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        blocking::NorFlash::write(self, at, bytes)
    }
}

impl MultiwriteNorFlash for Chip<'_> {}

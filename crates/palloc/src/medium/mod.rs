//! What a store lives on: the [`Medium`] trait, and its back ends.
//!
//! | Medium | Feature | Resizable | Atomic unit |
//! |---|---|---|---|
//! | `&mut [u8]`, `[u8; N]`, and `&[u8]` for reading | | no | a byte |
//! | `Vec<u8>` | `alloc` | yes | any write |
//! | `FileMedium` | `std` | unless it is a block device | 512 bytes |
//! | `Device` | `embedded-storage` | no | a byte |
//! | `Flash`, for NOR flash and EEPROM | `flash` | no | any write |
//!
//! A mutable reference to a medium is a medium, so you can keep yours after the store is closed.

#[cfg(feature = "embedded-storage")]
mod device;
#[cfg(feature = "std")]
mod file;
#[cfg(feature = "flash")]
mod flash;
#[cfg(feature = "std")]
mod lock;
#[cfg(feature = "std")]
mod mapping;
mod memory;
#[cfg(feature = "std")]
mod system;

#[cfg(feature = "embedded-storage")]
pub use device::{Device, DeviceError};
#[cfg(feature = "std")]
pub use file::FileMedium;
#[cfg(feature = "flash")]
pub use flash::{Eeprom, Flash, FlashError, FlashImage, FlashLayout};
pub use memory::MemoryError;

/// Bytes that can be read and overwritten in place.
///
/// The crash promise rests on three things. After a power cut:
///
/// 1. everything written before the last [`flush`](Self::flush) is there;
/// 2. the part of a later write that lies within one [atomic unit](Self::atomic_unit) is there
///    wholly or not at all, though such parts may land in any order;
/// 3. bytes that were not written keep their value. Only space grown since the last flush may
///    hold garbage.
pub trait Medium {
    /// What a failed access returns.
    type Error;

    /// The present length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from position `at`, as all earlier writes left it.
    fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), Self::Error>;

    /// Writes all of `bytes` at position `at`.
    ///
    /// A write past the end grows a resizable medium; a gap before it reads as zeros.
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), Self::Error>;

    /// Returns once all earlier writes and changes of size would survive a power cut.
    fn flush(&mut self) -> Result<(), Self::Error>;

    /// Returns once all earlier writes would survive the death of this process.
    ///
    /// Only a medium that buffers writes needs this. After any failure, it may drop its buffer.
    fn submit(&mut self) -> Result<(), Self::Error> {
        Ok(())
    }

    /// The size of the aligned units within which a write cannot tear. One is always safe; eight
    /// or more saves writes and flushes.
    fn atomic_unit(&self) -> u64 {
        1
    }

    /// Whether a power cut always leaves the writes up to some point, each of them whole, and none
    /// after it. A store then needs no flush to order its steps.
    fn is_ordered(&self) -> bool {
        false
    }

    /// Writes each piece at its position. On an [ordered](Self::is_ordered) medium they count as
    /// one write, so such a medium must implement this.
    fn write_together(&mut self, pieces: &[(u64, &[u8])]) -> Result<(), Self::Error> {
        (pieces.iter()).try_for_each(|&(at, bytes)| self.write_at(at, bytes))
    }

    /// Says that `len` bytes at `at` no longer matter. Until they are written again, they may read
    /// as `0xFF`. It takes its place among the writes, and only an [ordered](Self::is_ordered)
    /// medium is told.
    fn discard(&mut self, at: u64, len: u64) -> Result<(), Self::Error> {
        let _ = (at, len);
        Ok(())
    }

    /// Says that `len` bytes at `at` are about to be read, and probably not those around them.
    ///
    /// This is only a hint, for a medium that would otherwise read far ahead.
    fn will_read(&self, at: u64, len: u64) {
        let _ = (at, len);
    }

    /// The first position from `at` on that may not read as zero.
    ///
    /// This is only a hint, which spares a store reading the holes of a sparse file.
    fn next_data(&self, at: u64) -> u64 {
        at
    }

    /// Whether stores on this medium are always opened read-only.
    fn is_read_only(&self) -> bool {
        false
    }

    /// Whether the medium can grow and [shrink](Self::shrink).
    fn is_resizable(&self) -> bool {
        false
    }

    /// Cuts the medium down to `size` bytes. A resizable medium must implement this; it is never
    /// called on another.
    fn shrink(&mut self, size: u64) -> Result<(), Self::Error> {
        let _ = size;
        Ok(())
    }
}

impl<M: Medium + ?Sized> Medium for &mut M {
    type Error = M::Error;

    #[inline]
    fn size(&self) -> u64 {
        M::size(self)
    }

    #[inline]
    fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), M::Error> {
        M::read_at(self, at, buffer)
    }

    #[inline]
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), M::Error> {
        M::write_at(self, at, bytes)
    }

    fn flush(&mut self) -> Result<(), M::Error> {
        M::flush(self)
    }

    fn submit(&mut self) -> Result<(), M::Error> {
        M::submit(self)
    }

    fn atomic_unit(&self) -> u64 {
        M::atomic_unit(self)
    }

    fn is_ordered(&self) -> bool {
        M::is_ordered(self)
    }

    fn write_together(&mut self, pieces: &[(u64, &[u8])]) -> Result<(), M::Error> {
        M::write_together(self, pieces)
    }

    fn discard(&mut self, at: u64, len: u64) -> Result<(), M::Error> {
        M::discard(self, at, len)
    }

    fn will_read(&self, at: u64, len: u64) {
        M::will_read(self, at, len);
    }

    fn next_data(&self, at: u64) -> u64 {
        M::next_data(self, at)
    }

    fn is_read_only(&self) -> bool {
        M::is_read_only(self)
    }

    fn is_resizable(&self) -> bool {
        M::is_resizable(self)
    }

    fn shrink(&mut self, size: u64) -> Result<(), M::Error> {
        M::shrink(self, size)
    }
}

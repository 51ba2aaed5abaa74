//! Slices, arrays and vectors as media.

use core::fmt;
use core::ops::Range;
use core::sync::atomic::{Ordering, compiler_fence};

use super::Medium;

/// The error of a slice, an array or a `Vec`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum MemoryError {
    /// The access reaches past the end.
    OutOfBounds,
    /// A shared slice cannot be written.
    ReadOnly,
    /// The heap has no room for a longer `Vec`.
    OutOfMemory,
}

impl fmt::Display for MemoryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OutOfBounds => "the access reaches past the end of the buffer",
            Self::ReadOnly => "a shared slice cannot be written",
            Self::OutOfMemory => "the heap has no room to grow the buffer",
        })
    }
}

impl core::error::Error for MemoryError {}

#[inline]
fn span(at: u64, len: usize) -> Option<Range<usize>> {
    let start = usize::try_from(at).ok()?;
    Some(start..start.checked_add(len)?)
}

/// The methods that all of these media share.
macro_rules! contiguous {
    () => {
        type Error = MemoryError;

        #[inline]
        fn size(&self) -> u64 {
            self.len() as u64
        }

        #[inline]
        fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), MemoryError> {
            let source = span(at, buffer.len()).and_then(|span| self.get(span));
            buffer.copy_from_slice(source.ok_or(MemoryError::OutOfBounds)?);
            Ok(())
        }

        fn flush(&mut self) -> Result<(), MemoryError> {
            self.submit()
        }

        fn submit(&mut self) -> Result<(), MemoryError> {
            // Memory that outlives a reset must see the steps of a commit in order.
            compiler_fence(Ordering::SeqCst);
            Ok(())
        }
    };
}

impl Medium for [u8] {
    contiguous!();

    #[inline]
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), MemoryError> {
        let target = span(at, bytes.len()).and_then(|span| self.get_mut(span));
        target
            .ok_or(MemoryError::OutOfBounds)?
            .copy_from_slice(bytes);
        Ok(())
    }
}

impl<const N: usize> Medium for [u8; N] {
    contiguous!();

    #[inline]
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), MemoryError> {
        self.as_mut_slice().write_at(at, bytes)
    }
}

impl Medium for &[u8] {
    contiguous!();

    fn write_at(&mut self, _: u64, _: &[u8]) -> Result<(), MemoryError> {
        Err(MemoryError::ReadOnly)
    }

    fn is_read_only(&self) -> bool {
        true
    }
}

#[cfg(feature = "alloc")]
impl Medium for alloc::vec::Vec<u8> {
    contiguous!();

    #[inline]
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), MemoryError> {
        let span = span(at, bytes.len()).ok_or(MemoryError::OutOfMemory)?;
        if span.end > self.len() {
            (self.try_reserve(span.end - self.len())).map_err(|_| MemoryError::OutOfMemory)?;
            self.resize(span.end, 0);
        }
        self[span].copy_from_slice(bytes);
        Ok(())
    }

    /// A `Vec` does not outlive a crash, so nobody sees a torn write.
    fn atomic_unit(&self) -> u64 {
        u64::MAX
    }

    fn is_resizable(&self) -> bool {
        true
    }

    fn shrink(&mut self, size: u64) -> Result<(), MemoryError> {
        self.truncate(usize::try_from(size).unwrap_or(usize::MAX));
        Ok(())
    }
}

//! What can go wrong on flash.

use core::fmt;

/// The error of a [`Flash`](super::Flash). `E` is the driver's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum FlashError<E> {
    /// The range reaches past the end of the chip, or an access past the end of the medium.
    OutOfBounds,
    /// The range is not made of whole sectors, or the word and sector sizes do not suit the chip.
    Geometry,
    /// The range cannot hold two copies of the smallest store.
    TooSmall {
        /// The least number of bytes that would do.
        needed: u32,
    },
    /// The range is neither blank nor a store's.
    Foreign,
    /// The range holds a store that was made with another range, word size or sector size.
    OtherLayout,
    /// What the medium keeps for itself has changed since it was written.
    Damaged {
        /// Where on the chip.
        address: u32,
    },
    /// The chip acknowledged a write or an erase, and does not read back as it should.
    NotKept {
        /// Where on the chip the write or erase began.
        address: u32,
    },
    /// An earlier write failed, so this handle no longer writes.
    Poisoned,
    /// The driver failed.
    Driver(E),
}

impl<E: fmt::Debug> fmt::Display for FlashError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OutOfBounds => "the range reaches past the end of the flash",
            Self::Geometry => {
                "the range must be whole sectors, and a sector whole words of 1 to 256 bytes"
            }
            Self::TooSmall { needed } => {
                return write!(f, "the flash range needs at least {needed} bytes");
            }
            Self::Foreign => "the flash holds something other than a store; erase it to use it",
            Self::OtherLayout => "the store was made with another range, word size or sector size",
            Self::Damaged { address } => {
                return write!(f, "the flash log is damaged at address {address:#x}");
            }
            Self::NotKept { address } => {
                return write!(
                    f,
                    "the chip did not keep a write at {address:#x}: it is protected or worn out"
                );
            }
            Self::Poisoned => "an earlier write to the flash failed; open it again",
            Self::Driver(error) => return write!(f, "the flash driver failed: {error:?}"),
        })
    }
}

impl<E: fmt::Debug> core::error::Error for FlashError<E> {}

//! What can go wrong on flash.

use core::fmt;

use embedded_storage::nor_flash::ErrorType;

pub(super) type Result<T, C> = core::result::Result<T, Fault<<C as ErrorType>::Error>>;

/// A [`FlashError`] on its way up. Without its address it fits a register, which saves much code.
pub(super) enum Fault<E> {
    Foreign,
    OtherLayout,
    Damaged,
    NotKept,
    Poisoned,
    Driver(E),
}

impl<E> Fault<E> {
    pub(super) fn at(self, address: u32) -> FlashError<E> {
        match self {
            Self::Foreign => FlashError::Foreign,
            Self::OtherLayout => FlashError::OtherLayout,
            Self::Damaged => FlashError::Damaged { address },
            Self::NotKept => FlashError::NotKept { address },
            Self::Poisoned => FlashError::Poisoned,
            Self::Driver(error) => FlashError::Driver(error),
        }
    }
}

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
    /// The range is neither blank, which is all `0xFF`, nor a store's.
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
            Self::Foreign => {
                "the flash holds something other than a store; wipe it to use it, \
                 or invert the driver if the chip erases to zero"
            }
            Self::OtherLayout => "the store was made with another range, word size or sector size",
            Self::Damaged { address } => {
                return write!(f, "the flash log is damaged at address {address:#x}");
            }
            Self::NotKept { address } => {
                return write!(
                    f,
                    "the chip did not keep a write at {address:#x}: it is protected or worn out, \
                     or does not erase to 0xFF"
                );
            }
            Self::Poisoned => "an earlier write to the flash failed; open it again",
            Self::Driver(error) => return write!(f, "the flash driver failed: {error:?}"),
        })
    }
}

impl<E: fmt::Debug> core::error::Error for FlashError<E> {}

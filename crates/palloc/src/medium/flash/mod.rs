//! NOR flash and EEPROM as a medium: a snapshot and a log of patches, moving round a ring.
//!
//! `docs/formats/palloc-flash.md` has the layout and the crash argument.

// The representation.
mod format;
mod layout;

// The algorithm.
mod append;
mod chip;
mod log;
mod mount;
mod renew;
mod window;

mod drivers;
mod error;

use core::cell::RefCell;
use core::fmt;
use core::ops::Range;

use embedded_storage::nor_flash::{ErrorType, NorFlash};

pub use drivers::{Eeprom, FlashImage};
pub use error::FlashError;
pub use layout::FlashLayout;

use super::Medium;
use chip::Chip;
use log::{Log, Mode};

type Result<T, C> = core::result::Result<T, FlashError<<C as ErrorType>::Error>>;

/// Bytes, and where they belong in the medium.
type Piece<'a> = (u64, &'a [u8]);

/// A range of NOR flash, or of an [`Eeprom`], as a medium that spreads its wear evenly.
///
/// ```
/// # use palloc::medium::FlashImage;
/// # let chip = FlashImage(vec![0xff; 0x3000]);
/// use palloc::{Config, Store, medium::Flash};
///
/// let mut flash = Flash::open(chip, 0x1000..0x3000)?;
/// let mut store = Store::open_or_create(&mut flash, Config::new())?;
/// store.set("gain", &[3, 14])?;
/// assert_eq!(store.get_named_into("gain", &mut [0; 16])?.unwrap(), [3, 14]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A power cut may leave anything in the words being programmed or the sector being erased, even
/// bits that read differently each time. No word that holds data is programmed twice between
/// erases, and every program and erase is read back.
///
/// # Costs
///
/// - The medium's [size](Medium::size) is a little under 3/8 of the range.
/// - A write appends the bytes that it changes to a log. When the log is full, all of the medium
///   that was ever written is copied to the next sectors, which are erased first.
/// - **The first write after opening makes such a copy too, and so erases at least one sector**,
///   since a word that looks erased may be one that a cut interrupted. So keep the medium open.
///   Reading erases nothing.
/// - It takes about 800 bytes of RAM beside the driver, whatever the range, and no heap. Lend
///   it to the store, as above: each move of it can leave a copy on the stack.
///
/// # Errors
///
/// Once a write or a flush has failed, every later one gives [`FlashError::Poisoned`]. Reads go
/// on, and show at least what was flushed.
pub struct Flash<C> {
    /// Drivers need `&mut` even to read.
    log: RefCell<Log<C>>,
    size: u32,
}

impl<C: NorFlash> Flash<C> {
    /// Opens `range` of `chip`, which must be two or more whole sectors. This only reads: blank
    /// flash is formatted by the first write.
    ///
    /// Pass `&mut chip` to keep the driver if this fails.
    ///
    /// # Errors
    ///
    /// [`FlashError::Foreign`] if the range is neither erased nor a store's, and
    /// [`FlashError::OtherLayout`] if the store was made in another range. To discard what it
    /// holds, erase it with the driver. [`FlashError::TooSmall`] if half of it is less than about
    /// 120 bytes or four words.
    pub fn open(chip: C, range: Range<u32>) -> Result<Self, C> {
        let size = |size| u32::try_from(size).unwrap_or(u32::MAX);
        let layout = FlashLayout::new(range, size(C::WRITE_SIZE), size(C::ERASE_SIZE));
        Self::open_with(chip, layout)
    }

    /// As [`open`](Self::open), with word and sector sizes that are multiples of the driver's.
    ///
    /// This serves a [`FlashImage`], and a chip whose ECC covers more than its driver admits.
    ///
    /// ```
    /// use palloc::medium::{Flash, FlashImage, FlashLayout};
    /// use palloc::{Config, Store};
    ///
    /// // An image for four sectors of 4 KiB, on a chip that programs 8 bytes at once.
    /// let mut image = vec![0xff; 0x4000];
    /// let flash = Flash::open_with(FlashImage(&mut image), FlashLayout::new(0..0x4000, 8, 0x1000))?;
    /// let offset = Store::create(flash, Config::new())?.put(b"serial 0042")?;
    ///
    /// // A dump describes itself.
    /// let layout = FlashLayout::find(&image).expect("a store");
    /// let flash = Flash::open_with(FlashImage(image), layout)?;
    /// let store = Store::open(flash, Config::new().read_only(true))?;
    /// assert_eq!(store.get_into(offset, &mut [0; 16])?, b"serial 0042");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    // Its copies of the state would otherwise stay in the caller's frame.
    #[inline(never)]
    pub fn open_with(chip: C, layout: FlashLayout) -> Result<Self, C> {
        let mut log = Log::new(Chip::new(chip, &layout)?);
        log.mount()?;
        Ok(Self {
            size: log.chip.ring.size,
            log: RefCell::new(log),
        })
    }

    /// Gives the driver back. Writes since the last flush may be lost.
    pub fn into_inner(self) -> C {
        self.log.into_inner().chip.driver
    }

    fn check_bounds(&self, at: u64, len: usize) -> Result<(), C> {
        match at.checked_add(len as u64) {
            Some(end) if end <= self.size.into() => Ok(()),
            _ => Err(FlashError::OutOfBounds),
        }
    }
}

impl<C: NorFlash> Medium for Flash<C> {
    type Error = FlashError<C::Error>;

    fn size(&self) -> u64 {
        self.size.into()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), C> {
        self.check_bounds(at, buffer.len())?;
        self.log.borrow_mut().read(at as u32, buffer)
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), C> {
        self.write_together(&[(at, bytes)])
    }

    fn write_together(&mut self, pieces: &[(u64, &[u8])]) -> Result<(), C> {
        for &(at, bytes) in pieces {
            self.check_bounds(at, bytes.len())?;
        }
        self.log.get_mut().write(pieces)
    }

    fn flush(&mut self) -> Result<(), C> {
        self.log.get_mut().flush()
    }

    /// Only reports whether writes were lost. Firmware that dies is reset, and for that it takes
    /// a flush.
    fn submit(&mut self) -> Result<(), C> {
        match self.log.get_mut().mode {
            Mode::Poisoned => Err(FlashError::Poisoned),
            _ => Ok(()),
        }
    }

    /// No write tears. A larger unit would only invite reading ahead, as from a disk.
    fn atomic_unit(&self) -> u64 {
        256
    }

    fn is_ordered(&self) -> bool {
        true
    }
}

impl<C> fmt::Debug for Flash<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Flash").field("size", &self.size)).finish_non_exhaustive()
    }
}

/// Copies into `target`, which stands for the medium from `at` on, whatever `pieces` have for it.
fn copy_overlap(pieces: &[Piece<'_>], at: u32, target: &mut [u8]) {
    for &(start, bytes) in pieces {
        let start = start as u32;
        let source = bytes.iter().skip(at.saturating_sub(start) as usize);
        let places = target.iter_mut().skip(start.saturating_sub(at) as usize);
        places.zip(source).for_each(|(place, &byte)| *place = byte);
    }
}

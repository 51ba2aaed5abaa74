//! NOR flash and EEPROM as a medium: a snapshot and a log of patches, moving round a ring.
//!
//! `docs/formats/palloc-flash.md` has the layout and the crash argument.

// The representation.
mod format;
mod layout;

// The algorithm.
mod append;
mod change;
mod chip;
mod log;
mod mount;
mod renew;
mod resume;
#[cfg(feature = "alloc")]
mod salvage;
mod window;
mod wipe;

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
use change::Change;
use chip::Chip;
use layout::Ring;
use log::Log;

type Result<T, C> = core::result::Result<T, FlashError<<C as ErrorType>::Error>>;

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
/// erases (see [`set_strict`](Self::set_strict)), and every program and erase is read back.
///
/// # Costs
///
/// - The medium's [size](Medium::size) is a little under 3/8 of the range.
/// - A write appends the bytes that it changes to a log, also after a reset. When the log is full,
///   what is still in use is copied to the next sectors, which are erased first.
/// - Reading erases nothing. A removed value is gone from the chip after two turns of the ring.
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
    /// holds, [`wipe`](Self::wipe) it. [`FlashError::TooSmall`] if half of it is less than about
    /// 120 bytes or four words.
    pub fn open(chip: C, range: Range<u32>) -> Result<Self, C> {
        Self::open_with(chip, Self::drivers_layout(range))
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
    #[inline]
    pub fn open_with(chip: C, layout: FlashLayout) -> Result<Self, C> {
        let ring = Chip::ring_for(&chip, &layout)?;
        Self::start(chip, ring, Log::mount)
    }

    /// Opens `range` of `chip` empty, **destroying whatever it holds**: a store, a damaged one, one
    /// of another layout, or junk. Every sector is erased, so nothing old is left to read.
    ///
    /// ```
    /// # use palloc::medium::FlashImage;
    /// # let mut chip = FlashImage(vec![0x5a; 0x3000]);
    /// use palloc::medium::{Flash, FlashError};
    ///
    /// assert_eq!(Flash::open(&mut chip, 0x1000..0x3000).err(), Some(FlashError::Foreign));
    /// let flash = Flash::wipe(&mut chip, 0x1000..0x3000)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// After a power cut, a store that opened is as it was or empty. Anything else is empty or still
    /// refused, perhaps with another error: on a chip with ECC, also with the driver's. Calling
    /// this again finishes the job. No older value comes back, but a store that reaches outside
    /// `range` must be wiped in its own range for that.
    pub fn wipe(chip: C, range: Range<u32>) -> Result<Self, C> {
        Self::wipe_with(chip, Self::drivers_layout(range))
    }

    /// As [`wipe`](Self::wipe), with a layout as for [`open_with`](Self::open_with).
    pub fn wipe_with(chip: C, layout: FlashLayout) -> Result<Self, C> {
        let ring = Chip::ring_for(&chip, &layout)?;
        Self::start(chip, ring, Log::wipe)
    }

    /// Whether to program only sectors that this handle has erased. It is off at first.
    ///
    /// To go on with its log after a reset, the medium programs a word of zeros that reads as
    /// erased. After a power cut that can be the word's second program. Most chips allow it, and
    /// where the driver refuses, the medium moves on to fresh sectors. Be strict, before the first
    /// write, if your chip's manual forbids even the attempt. **The first write after each opening
    /// then erases at least one sector**, and each commit takes one word less.
    ///
    /// Even so, the very first mark on blank flash is programmed again if a cut left no trace of it.
    pub fn set_strict(&mut self, strict: bool) {
        self.log.get_mut().strict = strict;
    }

    /// Gives the driver back. Writes since the last flush may be lost.
    pub fn into_inner(self) -> C {
        self.log.into_inner().chip.driver
    }

    fn drivers_layout(range: Range<u32>) -> FlashLayout {
        let size = |size| u32::try_from(size).unwrap_or(u32::MAX);
        FlashLayout::new(range, size(C::WRITE_SIZE), size(C::ERASE_SIZE))
    }

    // Its copies of the state would otherwise stay in the caller's frame.
    #[inline(never)]
    fn start(
        chip: C,
        ring: Ring,
        step: fn(&mut Log<C>) -> error::Result<(), C>,
    ) -> Result<Self, C> {
        let mut flash = Self {
            size: ring.size,
            log: RefCell::new(Log::new(chip, ring)),
        };
        flash.run(step)?;
        Ok(flash)
    }

    fn run(&mut self, step: impl FnOnce(&mut Log<C>) -> error::Result<(), C>) -> Result<(), C> {
        let log = self.log.get_mut();
        step(log).map_err(|fault| fault.at(log.chip.last_read))
    }

    fn check_bounds(&self, at: u64, len: u64) -> Result<(), C> {
        match at.checked_add(len) {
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
        self.check_bounds(at, buffer.len() as u64)?;
        let log = &mut *self.log.borrow_mut();
        (log.read(&Change::NONE, at as u32, buffer)).map_err(|fault| fault.at(log.chip.last_read))
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), C> {
        self.write_together(&[(at, bytes)])
    }

    fn write_together(&mut self, pieces: &[(u64, &[u8])]) -> Result<(), C> {
        for &(at, bytes) in pieces {
            self.check_bounds(at, bytes.len() as u64)?;
        }
        self.run(|log| log.make(Some(&Change::write(pieces))))
    }

    fn discard(&mut self, at: u64, len: u64) -> Result<(), C> {
        self.check_bounds(at, len)?;
        self.run(|log| log.make(Some(&Change::discard(at as u32..(at + len) as u32))))
    }

    fn flush(&mut self) -> Result<(), C> {
        self.run(|log| log.make(None))
    }

    /// Only reports whether writes were lost. Firmware that dies is reset, and for that it takes
    /// a flush.
    fn submit(&mut self) -> Result<(), C> {
        match self.log.get_mut().poisoned {
            true => Err(FlashError::Poisoned),
            false => Ok(()),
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

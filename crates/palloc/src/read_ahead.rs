//! Reading more than is needed: a buffer for walks over a whole store, and a glance at one record.
//!
//! Each marker says where the next is, so a walk would otherwise wait for one system call, or one
//! cache miss, after another.

use core::cell::RefCell;

use crate::Medium;

/// Firmware has stack to spare only for a footer and the first words of the next block.
const WINDOW: usize = if cfg!(feature = "std") { 4096 } else { 40 };
const PAGE: u64 = 4096;
/// A walk that skips this much has no use for what the system would read ahead.
const FAR: u64 = 8 * PAGE;
/// After this many windows without such a skip, it has.
const DENSE: u32 = 32;

/// How much of a record is read at once where the index leads to it. A name and a short value then
/// reach the cache together with the header, and not one wait later.
#[cfg(feature = "alloc")]
pub(crate) const GLANCE: usize = if cfg!(feature = "std") { 384 } else { 64 };

/// Whether reading a little more than is needed costs next to nothing.
#[inline]
fn has_sectors(medium: &impl Medium) -> bool {
    medium.is_resizable() || medium.atomic_unit() >= 512
}

#[cfg(feature = "alloc")]
impl<M: Medium> crate::chain::Chain<M> {
    /// Reads from `at` on if that is cheap, and returns how much of `bytes` it filled.
    ///
    /// A failure counts as nothing, since the bytes that are needed may still be readable.
    #[inline]
    pub(crate) fn glance(&self, at: u64, bytes: &mut [u8; GLANCE]) -> u64 {
        let len = self.medium.size().saturating_sub(at).min(GLANCE as u64);
        let is_cheap = len > 0 && has_sectors(&self.medium);
        match is_cheap && self.read(at, &mut bytes[..len as usize]).is_ok() {
            true => len,
            false => 0,
        }
    }
}

/// A medium that is only read.
pub(crate) struct ReadAhead<'a, M> {
    medium: &'a M,
    /// How much is read at once. On a medium without sectors, such as a serial chip, each byte
    /// takes time, so this is only what the walk will need.
    reach: u64,
    window: RefCell<Window>,
}

struct Window {
    at: u64,
    len: usize,
    /// The number of windows since the last far skip.
    streak: u32,
    bytes: [u8; WINDOW],
}

impl<'a, M: Medium> ReadAhead<'a, M> {
    pub(crate) fn new(medium: &'a M, stride: u64) -> Self {
        Self {
            medium,
            reach: if has_sectors(medium) { PAGE } else { stride }.min(WINDOW as u64),
            window: RefCell::new(Window {
                at: 0,
                len: 0,
                streak: 0,
                bytes: [0; WINDOW],
            }),
        }
    }

    fn refill(&self, at: u64, buffer: &mut [u8]) -> Result<(), M::Error> {
        let window = &mut *self.window.borrow_mut();
        let wanted = buffer.len() as u64;
        let mut len = self.size().saturating_sub(at).min(self.reach);
        if self.reach == PAGE {
            len = len.min((at + wanted).next_multiple_of(PAGE) - at);
            let is_far = at.abs_diff(window.at) >= FAR;
            window.streak = if is_far {
                0
            } else {
                window.streak.saturating_add(1)
            };
            if window.streak < DENSE {
                self.medium.will_read(at, len.max(wanted));
            }
        }
        (window.at, window.len) = (at, 0);
        // If this fails, the bytes that were asked for may still be readable.
        if wanted < len && (self.medium.read_at(at, &mut window.bytes[..len as usize])).is_ok() {
            window.len = len as usize;
            buffer.copy_from_slice(&window.bytes[..buffer.len()]);
            return Ok(());
        }
        self.medium.read_at(at, buffer)
    }
}

impl Window {
    #[inline]
    fn get(&self, at: u64, len: usize) -> Option<&[u8]> {
        let skip = usize::try_from(at.checked_sub(self.at)?).ok()?;
        self.bytes[..self.len].get(skip..)?.get(..len)
    }
}

impl<M: Medium> Medium for ReadAhead<'_, M> {
    type Error = M::Error;

    #[inline]
    fn size(&self) -> u64 {
        self.medium.size()
    }

    #[inline]
    fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), M::Error> {
        if let Some(bytes) = self.window.borrow().get(at, buffer.len()) {
            buffer.copy_from_slice(bytes);
            return Ok(());
        }
        self.refill(at, buffer)
    }

    fn write_at(&mut self, _: u64, _: &[u8]) -> Result<(), M::Error> {
        unreachable!("only a store writes, and none is opened on this")
    }

    fn flush(&mut self) -> Result<(), M::Error> {
        Ok(())
    }

    #[inline]
    fn is_ordered(&self) -> bool {
        self.medium.is_ordered()
    }

    #[inline]
    fn is_resizable(&self) -> bool {
        self.medium.is_resizable()
    }
}

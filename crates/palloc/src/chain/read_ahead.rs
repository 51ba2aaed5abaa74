//! A buffer for walks over a whole store.
//!
//! Each marker says where the next is, so a walk would otherwise wait for one system call, or one
//! cache miss, after another.

use core::cell::RefCell;

use super::chunks::has_sectors;
use crate::Medium;

const PAGE: u64 = 4096;
/// A walk that skips this much has no use for what the system would read ahead.
const FAR: u64 = 8 * PAGE;
/// After this many windows without such a skip, it has.
const DENSE: u32 = 32;

/// A medium that is only read.
pub(crate) struct ReadAhead<'a, M> {
    medium: &'a M,
    window: RefCell<Window>,
}

struct Window {
    at: u64,
    len: usize,
    /// The number of windows since the last far skip.
    streak: u32,
    bytes: [u8; PAGE as usize],
}

impl<'a, M: Medium> ReadAhead<'a, M> {
    pub(crate) fn new(medium: &'a M) -> Self {
        Self {
            medium,
            window: RefCell::new(Window {
                at: 0,
                len: 0,
                streak: 0,
                bytes: [0; _],
            }),
        }
    }

    fn refill(&self, at: u64, buffer: &mut [u8]) -> Result<(), M::Error> {
        if !has_sectors(self.medium) {
            return self.medium.read_at(at, buffer);
        }
        let window = &mut *self.window.borrow_mut();
        let wanted = buffer.len() as u64;
        let end = (at + wanted).next_multiple_of(PAGE).min(self.size());
        let len = end.saturating_sub(at).min(PAGE);
        window.streak = match at.abs_diff(window.at) {
            FAR.. => 0,
            _ => window.streak.saturating_add(1),
        };
        if window.streak < DENSE {
            self.medium.will_read(at, len.max(wanted));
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
}

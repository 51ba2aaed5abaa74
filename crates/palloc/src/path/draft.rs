//! Filling a file so that it passes for nothing until it is whole.
//!
//! Its first word is a mark meanwhile. What belongs there is held back, and written last.

use std::io;

use crate::medium::FileMedium;
use crate::{Error, Medium};

const MARK: [u8; 8] = *b"PBAdraft";
const HEAD: u64 = MARK.len() as u64;

/// Has `fill` write the blank `file`, and flushes it. A failure leaves it empty.
pub(super) fn write(
    file: &mut FileMedium,
    fill: impl FnOnce(&mut dyn Medium<Error = io::Error>) -> Result<(), Error<io::Error>>,
) -> Result<(), Error<io::Error>> {
    if file.is_device() {
        return fill(file).and_then(|()| file.flush().map_err(Error::Io));
    }
    let outcome = Draft::begin(file).map_err(Error::Io).and_then(|mut draft| {
        fill(&mut draft)?;
        draft.finish().map_err(Error::Io)
    });
    outcome.inspect_err(|_| {
        // Whether or not this succeeds, nothing is left in the buffer to fail again.
        let _ = file.submit();
        let _ = empty(file);
    })
}

/// Whether `file` is what an interrupted [`write`] left.
pub(super) fn is_unfinished(file: &FileMedium) -> io::Result<bool> {
    if file.is_device() || file.size() < HEAD {
        return Ok(false);
    }
    let mut head = [0; MARK.len()];
    file.read_at(0, &mut head)?;
    // A power cut can leave the mark's length without its bytes.
    Ok(head == MARK || file.size() == HEAD && head == [0; MARK.len()])
}

/// A device stays as it is.
pub(super) fn empty(file: &mut FileMedium) -> io::Result<()> {
    if file.is_resizable() {
        file.shrink(0)?;
    }
    Ok(())
}

struct Draft<'a> {
    file: &'a mut FileMedium,
    head: [u8; MARK.len()],
    size: u64,
}

impl<'a> Draft<'a> {
    fn begin(file: &'a mut FileMedium) -> io::Result<Self> {
        empty(file)?;
        file.write_at(0, &MARK)?;
        file.flush()?;
        let (head, size) = ([0; MARK.len()], 0);
        Ok(Self { file, head, size })
    }

    fn finish(self) -> io::Result<()> {
        self.file.flush()?;
        self.file.write_at(0, &self.head)?;
        if self.size < HEAD {
            self.file.shrink(self.size)?;
        }
        self.file.flush()
    }
}

/// The part of the head that `len` bytes at `at` cover.
fn in_head(at: u64, len: usize) -> core::ops::Range<usize> {
    at.min(HEAD) as usize..at.saturating_add(len as u64).min(HEAD) as usize
}

impl Medium for Draft<'_> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        if at.saturating_add(buffer.len() as u64) > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.file.read_at(at, buffer)?;
        let held = &self.head[in_head(at, buffer.len())];
        buffer[..held.len()].copy_from_slice(held);
        Ok(())
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        let held = &mut self.head[in_head(at, bytes.len())];
        let (head, rest) = bytes.split_at(held.len());
        held.copy_from_slice(head);
        self.file.write_at(at.max(HEAD), rest)?;
        if !bytes.is_empty() {
            self.size = self.size.max(at + bytes.len() as u64);
        }
        Ok(())
    }

    /// Nothing has to survive until all of it does.
    fn flush(&mut self) -> io::Result<()> {
        self.submit()
    }

    fn submit(&mut self) -> io::Result<()> {
        self.file.submit()
    }

    fn atomic_unit(&self) -> u64 {
        self.file.atomic_unit()
    }

    fn next_data(&self, at: u64) -> u64 {
        // The file has the mark in place of the head, so no hole starts there.
        self.file.next_data(at)
    }

    fn is_resizable(&self) -> bool {
        true
    }

    fn shrink(&mut self, size: u64) -> io::Result<()> {
        self.file.shrink(size.max(HEAD))?;
        self.head[size.min(HEAD) as usize..].fill(0);
        self.size = size;
        Ok(())
    }
}

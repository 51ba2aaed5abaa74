//! A locked file or block device as a medium.
//!
//! Reads come from a mapping. Writes are system calls, so that a full disk is an error and not a
//! signal; neighbouring writes are gathered into one. Only where nothing will be flushed, and the
//! disk has the space already, do short writes go through the mapping.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::vec::Vec;

use super::mapping::Mapping;
use super::system::{flush, forget_cache, is_refusal, next_data, prefetch, start_writeback};
use super::{Medium, lock};
use crate::{Config, Error};

/// No system call writes across a multiple of this. Long runs then arrive as whole aligned
/// windows, which the page cache takes in large pieces.
const WINDOW: u64 = 256 * 1024;
/// A long run is sent on its way to the disk each time it passes a multiple of this.
const WRITEBACK: u64 = 4 * WINDOW;
const SECTOR: u64 = 512;
/// A longer write than this gains little from the mapping, and would have to read its pages first.
const SHORT: usize = 4096;

/// A file or a block device, locked for one writer or many readers until this is dropped.
///
/// A device cannot be resized, so a store on it is fixed and fills it.
///
/// [`FileStore`](crate::FileStore) makes one for you; [`salvage`](crate::salvage) needs one alone.
#[derive(Debug)]
pub struct FileMedium {
    file: File,
    /// Held from a seek to its read, where the two are separate calls.
    #[cfg(not(unix))]
    seeking: std::sync::Mutex<()>,
    config: Config,
    device: bool,
    mapping: Option<Mapping>,
    /// The length that the system knows of.
    submitted: u64,
    /// Bytes not yet given to the system, and their position. They lie within one window.
    gathered: Vec<u8>,
    gathered_at: u64,
}

impl FileMedium {
    /// Opens and locks an existing file, whatever it holds, heeding [`Config::read_only`],
    /// [`Config::map`] and [`Config::require_lock`].
    ///
    /// # Errors
    ///
    /// [`Error::Locked`] at once, without waiting, if the lock is taken or, on Linux, a device that
    /// is to be written is mounted. [`Error::NoLocks`] where files cannot be locked.
    pub fn open(path: impl AsRef<Path>, config: Config) -> Result<Self, Error<io::Error>> {
        Self::new(lock::open(path.as_ref(), config)?, config).map_err(Error::Io)
    }

    pub(crate) fn lock(file: File, config: Config) -> Result<Self, Error<io::Error>> {
        lock::lock(&file, config)?;
        Self::new(file, config).map_err(Error::Io)
    }

    fn new(mut file: File, config: Config) -> io::Result<Self> {
        // A device's metadata gives no length.
        let submitted = file.seek(SeekFrom::End(0))?;
        let device = lock::is_device(&file.metadata()?);
        Ok(Self {
            mapping: map(&file, submitted, config),
            file,
            #[cfg(not(unix))]
            seeking: std::sync::Mutex::new(()),
            config,
            device,
            submitted,
            gathered: Vec::new(),
            gathered_at: 0,
        })
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// Flushes all that is known of the file, such as how many names it has.
    pub(crate) fn flush_metadata(&self) -> io::Result<()> {
        flush(&self.file, File::sync_all)
    }

    /// Flushes the directory at `path`, where the file system has a way to.
    pub(crate) fn flush_directory(path: &Path) -> io::Result<()> {
        match flush(&File::open(path)?, File::sync_all) {
            Err(error) if is_refusal(&error) => Ok(()),
            outcome => outcome,
        }
    }

    pub(crate) fn is_device(&self) -> bool {
        self.device
    }

    #[inline]
    fn gathered_end(&self) -> u64 {
        self.gathered_at + self.gathered.len() as u64
    }

    #[inline]
    fn read_submitted(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.mapping {
            Some(mapping) if mapping.copy(at, buffer) => Ok(()),
            _ => self.read_file(at, buffer),
        }
    }

    #[cfg(unix)]
    fn read_file(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        std::os::unix::fs::FileExt::read_exact_at(&self.file, buffer, at)
    }

    #[cfg(not(unix))]
    fn read_file(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        let _turn = self.seeking.lock();
        (&self.file).seek(SeekFrom::Start(at))?;
        io::Read::read_exact(&mut &self.file, buffer)
    }

    /// Reads a range that the system does not have all of.
    fn read_gathered(&self, at: u64, end: u64, buffer: &mut [u8]) -> io::Result<()> {
        if end > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if at < self.gathered_at || end > self.gathered_end() {
            let known = self.submitted.clamp(at, end) - at;
            let (known, gap) = buffer.split_at_mut(known as usize);
            self.read_submitted(at, known)?;
            gap.fill(0);
        }
        let (from, to) = (at.max(self.gathered_at), end.min(self.gathered_end()));
        if from < to {
            let source = &self.gathered[(from - self.gathered_at) as usize..];
            let target = &mut buffer[(from - at) as usize..(to - at) as usize];
            target.copy_from_slice(&source[..target.len()]);
        }
        Ok(())
    }

    /// Overwrites or extends the gathered bytes, if the write meets them and stays in their window.
    #[inline]
    fn gather(&mut self, at: u64, bytes: &[u8]) -> bool {
        let skip = at.wrapping_sub(self.gathered_at);
        let fits = skip <= self.gathered.len() as u64
            && skip + bytes.len() as u64 <= WINDOW - self.gathered_at % WINDOW;
        if fits && skip == self.gathered.len() as u64 {
            self.gathered.extend_from_slice(bytes);
        } else if fits {
            let old = &mut self.gathered[skip as usize..];
            let (over, beyond) = bytes.split_at(old.len().min(bytes.len()));
            old[..over.len()].copy_from_slice(over);
            self.gathered.extend_from_slice(beyond);
        }
        fits
    }

    /// Extends the gathered bytes up to `at` with what the file has there, if that is little. It
    /// saves a system call between a marker and the next.
    fn bridge(&mut self, at: u64) {
        let (end, len) = (self.gathered_end(), self.gathered.len());
        let is_near = (end + 1..end + SECTOR).contains(&at) && at <= self.submitted;
        if len > 0 && is_near && at / WINDOW == self.gathered_at / WINDOW {
            self.gathered.resize(len + (at - end) as usize, 0);
            let gap = &mut self.gathered[len..];
            if !(self.mapping.as_ref()).is_some_and(|mapping| mapping.copy(end, gap)) {
                self.gathered.truncate(len);
            }
        }
    }

    /// Writes through the mapping, and says whether it could.
    ///
    /// The first word is left to the system, so that opening and closing set the file's time.
    #[inline]
    fn overwrite(&mut self, at: u64, bytes: &[u8]) -> bool {
        self.gathered.is_empty()
            && at >= 8
            && bytes.len() <= SHORT
            && (self.mapping.as_mut()).is_some_and(|mapping| mapping.overwrite(at, bytes))
    }

    fn write_by_window(&mut self, mut at: u64, mut bytes: &[u8]) -> io::Result<()> {
        if at.checked_add(bytes.len() as u64).is_none() {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bridge(at);
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min((WINDOW - at % WINDOW) as usize));
            if !self.gather(at, piece) {
                self.submit()?;
                if piece.len() as u64 == WINDOW {
                    let outcome = write_file(&mut self.file, at, piece);
                    self.note_write(at..at + WINDOW, outcome)?;
                } else {
                    self.gathered_at = at;
                    self.gathered.extend_from_slice(piece);
                }
            }
            (at, bytes) = (at + piece.len() as u64, rest);
        }
        Ok(())
    }

    /// Follows the file's length after a write to `range`.
    fn note_write(&mut self, range: Range<u64>, outcome: io::Result<()>) -> io::Result<()> {
        let Range { start, end } = range;
        if self.config.sync && end - start == WINDOW && end.is_multiple_of(WRITEBACK) {
            start_writeback(&self.file, end - WRITEBACK, WRITEBACK);
        }
        if outcome.is_ok() {
            self.submitted = self.submitted.max(end);
            if let Some(mapping) = &mut self.mapping {
                mapping.note_write(&self.file, start..end);
            }
        } else {
            self.submitted = self.file.seek(SeekFrom::End(0)).unwrap_or(self.submitted);
            self.mapping.iter_mut().for_each(Mapping::note_failure);
        }
        if (self.mapping.as_ref()).is_some_and(|mapping| mapping.len() < self.submitted) {
            self.mapping = None;
            self.mapping = map(&self.file, self.submitted, self.config);
        }
        outcome
    }
}

#[cfg(unix)]
fn write_file(file: &mut File, at: u64, bytes: &[u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, at)
}

#[cfg(not(unix))]
fn write_file(file: &mut File, at: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(at))?;
    io::Write::write_all(file, bytes)
}

/// A page that is written through a mapping and then flushed costs more than a system call.
fn maps_writes(config: Config) -> bool {
    config.map && !config.sync && !config.read_only
}

fn map(file: &File, size: u64, config: Config) -> Option<Mapping> {
    let mapping = || Mapping::new(file, size, maps_writes(config));
    config.map.then(mapping).flatten()
}

impl Medium for FileMedium {
    type Error = io::Error;

    #[inline]
    fn size(&self) -> u64 {
        self.submitted.max(self.gathered_end())
    }

    #[inline]
    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = at.saturating_add(buffer.len() as u64);
        if end <= self.submitted && (at >= self.gathered_end() || end <= self.gathered_at) {
            self.read_submitted(at, buffer)
        } else {
            self.read_gathered(at, end, buffer)
        }
    }

    #[inline]
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        if self.device && at.saturating_add(bytes.len() as u64) > self.submitted {
            Err(io::ErrorKind::StorageFull.into())
        } else if self.overwrite(at, bytes) || self.gather(at, bytes) {
            Ok(())
        } else {
            self.write_by_window(at, bytes)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.submit()?;
        flush(&self.file, File::sync_data).inspect_err(|_| {
            self.mapping = None;
            forget_cache(&self.file);
        })
    }

    #[inline]
    fn submit(&mut self) -> io::Result<()> {
        if self.gathered.is_empty() {
            return Ok(());
        }
        let range = self.gathered_at..self.gathered_end();
        let outcome = write_file(&mut self.file, self.gathered_at, &self.gathered);
        self.gathered.clear();
        self.gathered_at = 0;
        self.note_write(range, outcome)
    }

    fn atomic_unit(&self) -> u64 {
        if maps_writes(self.config) { 8 } else { SECTOR }
    }

    fn will_read(&self, at: u64, len: u64) {
        prefetch(&self.file, at, len);
    }

    fn next_data(&self, at: u64) -> u64 {
        let next = next_data(&self.file, at).unwrap_or(self.size());
        match at < self.gathered_end() {
            true => next.min(self.gathered_at).max(at),
            false => next.max(at),
        }
    }

    fn is_read_only(&self) -> bool {
        self.config.read_only
    }

    fn is_resizable(&self) -> bool {
        !self.device
    }

    fn shrink(&mut self, size: u64) -> io::Result<()> {
        self.submit()?;
        self.file.set_len(size)?;
        self.submitted = size;
        if let Some(mapping) = &mut self.mapping {
            mapping.note_shrink(size);
        }
        Ok(())
    }
}

impl Drop for FileMedium {
    fn drop(&mut self) {
        let _ = self.submit();
        // Closing is not enough: a child that another thread is spawning shares the lock.
        let _ = self.file.unlock();
    }
}

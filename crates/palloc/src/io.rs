//! Blobs and records through `std::io`.

use core::ops::Deref;
use std::boxed::Box;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};

use crate::format::Block;
use crate::{Error, Medium, NamedWriter, Offset, RecordReader, RecordWriter, Store};

impl<E: core::error::Error + Send + Sync + 'static> From<Error<E>> for io::Error {
    fn from(error: Error<E>) -> Self {
        let kind = match error {
            Error::Io(inner) => {
                let inner: Box<dyn core::error::Error + Send + Sync> = Box::new(inner);
                return inner.downcast().map_or_else(Self::other, |inner| *inner);
            }
            Error::OutOfMemory => ErrorKind::StorageFull,
            Error::TooLarge => ErrorKind::FileTooLarge,
            Error::NotAllocated(_) => ErrorKind::NotFound,
            Error::TooSmall { .. }
            | Error::NotARecord(_)
            | Error::OutOfBounds
            | Error::NameTooLong => ErrorKind::InvalidInput,
            Error::NotAStore | Error::Damaged(_) => ErrorKind::InvalidData,
            Error::Unsupported | Error::NotResizable | Error::NoLocks => ErrorKind::Unsupported,
            Error::NotBlank => ErrorKind::AlreadyExists,
            Error::ReadOnly => ErrorKind::PermissionDenied,
            Error::Locked => ErrorKind::ResourceBusy,
            Error::Poisoned | Error::Aborted => ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// A position in one blob, for [`Read`], [`Seek`] and, on a mutable store, [`Write`].
///
/// It behaves as a [`std::io::Cursor`] over a slice does: it reads and writes nothing past the end.
#[derive(Debug)]
pub struct Cursor<S> {
    store: S,
    block: Block,
    position: u64,
}

impl<M: Medium> Store<M> {
    /// A cursor that reads the blob at `offset`.
    pub fn cursor(&self, offset: Offset) -> Result<Cursor<&Self>, Error<M::Error>> {
        Cursor::new(self, offset)
    }

    /// A cursor that reads and writes the blob at `offset`.
    ///
    /// Each write is a call of [`write`](Self::write), with its flush; put a
    /// [`BufWriter`](std::io::BufWriter) in front of many small ones.
    pub fn cursor_mut(&mut self, offset: Offset) -> Result<Cursor<&mut Self>, Error<M::Error>> {
        self.committer.begin()?;
        Cursor::new(self, offset)
    }
}

impl<S> Cursor<S> {
    fn new<M: Medium>(store: S, offset: Offset) -> Result<Self, Error<M::Error>>
    where
        S: Deref<Target = Store<M>>,
    {
        Ok(Self {
            block: store.locate(offset)?,
            store,
            position: 0,
        })
    }

    /// Where the next access starts within the blob, and how much of `wanted` fits there.
    fn window(&self, wanted: usize) -> (u64, usize) {
        let at = self.position.min(self.block.size());
        (at, (self.block.size() - at).min(wanted as u64) as usize)
    }
}

impl<S, M> Read for Cursor<S>
where
    S: Deref<Target = Store<M>>,
    M: Medium<Error: core::error::Error + Send + Sync + 'static>,
{
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (at, len) = self.window(buffer.len());
        self.store.read_block(self.block, at, &mut buffer[..len])?;
        self.position += len as u64;
        Ok(len)
    }
}

impl<M: Medium<Error: core::error::Error + Send + Sync + 'static>> Write for Cursor<&mut Store<M>> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (at, len) = self.window(bytes.len());
        self.store.write_block(self.block, at, &bytes[..len])?;
        self.position += len as u64;
        Ok(len)
    }

    /// Does nothing: each write is already as durable as the store's settings make it.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<S> Seek for Cursor<S> {
    fn seek(&mut self, from: SeekFrom) -> io::Result<u64> {
        let position = match from {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.block.size().checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or_else(|| {
            io::Error::new(ErrorKind::InvalidInput, "the seek leaves the range of u64")
        })?;
        Ok(self.position)
    }
}

impl<M: Medium<Error: core::error::Error + Send + Sync + 'static>> Read for RecordReader<'_, M> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.read_chunk(buffer)?.len())
    }
}

impl<M: Medium<Error: core::error::Error + Send + Sync + 'static>> Write for RecordWriter<'_, M> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_chunk(bytes)?;
        Ok(bytes.len())
    }

    /// Does nothing: the record becomes durable when its batch commits.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<M: Medium<Error: core::error::Error + Send + Sync + 'static>> Write for NamedWriter<'_, M> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

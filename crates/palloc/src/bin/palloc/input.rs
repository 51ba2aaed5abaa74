//! What `put` reads: files, pipes and standard input.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::Path;

use tempfile::SpooledTempFile;

use crate::CHUNK;
use crate::failure::{About, Failure};

pub(crate) struct Input<'a> {
    /// A path, or `-`.
    path: &'a Path,
    /// All of it and its length, if it was read ahead.
    spool: Option<(SpooledTempFile, u64)>,
}

impl<'a> Input<'a> {
    /// Refuses the store itself, since reading that while appending to it would never end.
    pub(crate) fn new(path: &'a Path, store: &Path) -> Result<Self, Failure> {
        let input = Self { path, spool: None };
        if is_same_file(store, input.system_path()) {
            return Err(io::Error::other("a store cannot be put into itself")).about(input.name());
        }
        Ok(input)
    }

    fn system_path(&self) -> &Path {
        if self.path == "-" {
            Path::new("/dev/stdin")
        } else {
            self.path
        }
    }

    /// The length, if it is known before reading.
    pub(crate) fn len(&self) -> Option<u64> {
        match &self.spool {
            Some((_, len)) => Some(*len),
            None => (fs::metadata(self.system_path()).ok())
                .and_then(|it| it.is_file().then_some(it.len())),
        }
    }

    pub(crate) fn name(&self) -> &'a Path {
        if self.path == "-" {
            Path::new("standard input")
        } else {
            self.path
        }
    }

    /// Reads a pipe to its end, because what feeds it may be waiting for the same store.
    pub(crate) fn drain(&mut self) -> Result<(), Failure> {
        if self.len().is_some() {
            return Ok(());
        }
        let (mut input, mut spool) = (self.open()?, SpooledTempFile::new(CHUNK));
        let len = io::copy(&mut input, &mut spool).and_then(|len| spool.rewind().map(|()| len));
        let len = len.map_err(|error| {
            let name = self.name().display();
            Failure::Message(format!("copying {name} to a temporary file: {error}"))
        })?;
        self.spool = Some((spool, len));
        Ok(())
    }

    pub(crate) fn open(&mut self) -> Result<Box<dyn Read>, Failure> {
        Ok(match self.spool.take() {
            Some((spool, _)) => Box::new(spool),
            None if self.path == "-" => Box::new(io::stdin().lock()),
            None => Box::new(File::open(self.path).about(self.path)?),
        })
    }
}

#[cfg(unix)]
pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |path| fs::metadata(path).map(|it| (it.dev(), it.ino()));
    matches!((identity(a), identity(b)), (Ok(a), Ok(b)) if a == b)
}

#[cfg(not(unix))]
pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    matches!((a.canonicalize(), b.canonicalize()), (Ok(a), Ok(b)) if a == b)
}

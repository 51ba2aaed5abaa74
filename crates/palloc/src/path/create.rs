//! Creating a file, beside other programs that may be creating the same one.
//!
//! A name is never replaced, and a file is filled or removed only under its lock. So at most one
//! creator succeeds, and no other touches what it wrote.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::Path;

use super::{access, draft, is, name};
use crate::commit::is_blank;
use crate::medium::FileMedium;
use crate::{Config, Error, Store};

type Result<T> = core::result::Result<T, Error<io::Error>>;

/// What holds on to a file, and so to its lock.
pub(super) trait Holder {
    fn medium(&self) -> &FileMedium;
}

impl Holder for FileMedium {
    fn medium(&self) -> &FileMedium {
        self
    }
}

impl Holder for Store<FileMedium> {
    fn medium(&self) -> &FileMedium {
        self.medium()
    }
}

/// Creates the file `path`, with the permissions of `original`, and has `fill` write to it.
///
/// `fill` is called again, with another file, if its file could not be given the name.
pub(super) fn create<T: Holder>(
    path: &Path,
    config: Config,
    original: Option<&FileMedium>,
    fill: impl FnMut(FileMedium) -> Result<T>,
) -> Result<T> {
    if config.read_only {
        return Err(Error::ReadOnly);
    }
    let original = original.map(|it| it.file().metadata()).transpose();
    let original = original.map_err(Error::Io)?;
    Creation {
        path,
        config,
        original,
        fill,
    }
    .run()
}

struct Creation<'a, F> {
    path: &'a Path,
    config: Config,
    original: Option<Metadata>,
    fill: F,
}

impl<T: Holder, F: FnMut(FileMedium) -> Result<T>> Creation<'_, F> {
    fn run(&mut self) -> Result<T> {
        match FileMedium::open(self.path, self.config) {
            Err(error) if is(&error, ErrorKind::NotFound) => {}
            medium => return self.in_place(medium?, false),
        }
        // Only the system follows a link, since it knows which ones are not to be trusted.
        if !self.path.is_symlink()
            && let Some(filled) = self.aside()?
        {
            return Ok(filled);
        }
        let mut options = access::options(self.original.as_ref());
        options.create(true).open(self.path).map_err(Error::Io)?;
        let outcome =
            FileMedium::open(self.path, self.config).and_then(|it| self.in_place(it, true));
        outcome.inspect_err(|error| {
            if !matches!(error, Error::Locked) && !is(error, ErrorKind::AlreadyExists) {
                let _ = self.remove_if_unused();
            }
        })
    }

    /// Fills the file that has the name already.
    fn in_place(&mut self, mut medium: FileMedium, is_new: bool) -> Result<T> {
        if self.original.is_some() && draft::is_unfinished(&medium).map_err(Error::Io)? {
            draft::empty(&mut medium).map_err(Error::Io)?;
        }
        if !is_blank(&medium).map_err(Error::Io)? {
            let message = if medium.is_device() {
                "the device is not blank"
            } else {
                "the file already exists"
            };
            return Err(Error::Io(io::Error::new(ErrorKind::AlreadyExists, message)));
        }
        name::flush(self.path, medium.file()).map_err(Error::Io)?;
        self.fill(medium, is_new)
    }

    /// Fills a new file that nobody looks for, and then gives it the name if that can be done.
    fn aside(&mut self) -> Result<Option<T>> {
        let options = access::options(self.original.as_ref());
        #[cfg(target_os = "linux")]
        if let Some(file) = name::create_unnamed(self.path, options.clone()) {
            let filled = self.fill_new(file)?;
            if name::link_if_vacant(filled.medium().file(), self.path) {
                return self.keep(filled).map(Some);
            } else if self.path.symlink_metadata().is_ok() {
                // Another creator was faster, so no other way to give the name would work either.
                return Ok(None);
            }
        }
        let (file, temporary) = name::create_sibling(self.path, options).map_err(Error::Io)?;
        match self.fill_new(file) {
            Ok(filled) if name::rename_if_vacant(&temporary, self.path) => {
                self.keep(filled).map(Some)
            }
            outcome => {
                let _ = fs::remove_file(temporary);
                outcome.map(|_| None)
            }
        }
    }

    fn fill_new(&mut self, file: File) -> Result<T> {
        self.fill(FileMedium::lock(file, self.config)?, true)
    }

    fn fill(&mut self, medium: FileMedium, is_new: bool) -> Result<T> {
        if let Some(original) = &self.original {
            access::copy(original, medium.file(), is_new).map_err(Error::Io)?;
        }
        (self.fill)(medium)
    }

    /// Makes the name that `filled` has just got last, or else takes it away again.
    fn keep(&self, filled: T) -> Result<T> {
        let medium = filled.medium();
        if let Err(error) =
            (medium.flush_metadata()).and_then(|()| name::flush(self.path, medium.file()))
        {
            let _ = fs::remove_file(self.path);
            return Err(Error::Io(error));
        }
        Ok(filled)
    }

    /// Removes the file, unless another program has begun to use it since the lock was let go.
    fn remove_if_unused(&self) -> Result<()> {
        let config = self.config.require_lock(false);
        let mut medium = FileMedium::open(self.path, config)?;
        if is_blank(&medium).map_err(Error::Io)?
            || Store::open(&mut medium, config.read_only(true))?
                .stats()
                .blobs
                == 0
        {
            fs::remove_file(name::follow(self.path)).map_err(Error::Io)?;
        }
        Ok(())
    }
}

//! Stores in files, by path.
//!
//! A name is never replaced, and a file is formatted or removed only under its lock. So of any
//! number of programs that create one store, all that succeed have the same file.

mod access;
mod name;

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::path::Path;

use crate::medium::FileMedium;
use crate::store::is_blank;
use crate::{Config, Error, Store};

/// A store in a file or on a block device, locked for one writer or many readers.
pub type FileStore = Store<FileMedium>;

static_assertions::assert_impl_all!(FileStore: Send, Sync);

impl Store<FileMedium> {
    /// Creates a store at `path`, which must be absent, an empty file, or a block device that is
    /// all `0x00` or all `0xFF`. A symbolic link is followed, even to a file that is still absent.
    ///
    /// Where the system allows, a new file gets its name only when it is a complete store. The name
    /// is flushed. If the call fails, it leaves no new file.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] with [`ErrorKind::AlreadyExists`] if the file holds anything.
    pub fn create_file(path: impl AsRef<Path>, config: Config) -> Result<Self, Error<io::Error>> {
        Creation::new(path.as_ref(), config, None)?.run()
    }

    /// Creates a store as [`create_file`](Self::create_file) does, to hold a copy of `original`.
    ///
    /// On Unix the file gets the permissions of `original` whatever the umask, and is private until
    /// then. It also gets the same owner and group, as far as the caller may give them.
    pub fn create_file_like(
        path: impl AsRef<Path>,
        config: Config,
        original: &FileMedium,
    ) -> Result<Self, Error<io::Error>> {
        Creation::new(path.as_ref(), config, Some(original))?.run()
    }

    /// Opens the store at `path`, as [`open`](Self::open) does.
    ///
    /// # Errors
    ///
    /// Those of `open`, [`Error::Locked`] at once if the lock is taken, and [`Error::NoLocks`].
    pub fn open_file(path: impl AsRef<Path>, config: Config) -> Result<Self, Error<io::Error>> {
        let store = Self::open(FileMedium::open(&path, config)?, config)?;
        // Its creator may have been killed before the name was flushed.
        if !config.read_only && !store.was_closed_cleanly() {
            match name::flush(path.as_ref(), store.medium().file()) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
                outcome => outcome.map_err(Error::Io)?,
            }
        }
        Ok(store)
    }

    /// Opens the store at `path`, or creates it where [`create_file`](Self::create_file) would.
    ///
    /// Any other file that is not a store is left as it is.
    pub fn open_or_create_file(
        path: impl AsRef<Path>,
        config: Config,
    ) -> Result<Self, Error<io::Error>> {
        let path = path.as_ref();
        if !config.read_only {
            match Self::create_file(path, config) {
                Err(error) if is(&error, ErrorKind::AlreadyExists) => {}
                outcome => return outcome,
            }
        }
        Self::open_file(path, config)
    }
}

/// A store that is to be created.
struct Creation<'a> {
    path: &'a Path,
    config: Config,
    /// The file whose permissions it gets.
    original: Option<Metadata>,
}

impl<'a> Creation<'a> {
    fn new(
        path: &'a Path,
        config: Config,
        original: Option<&FileMedium>,
    ) -> Result<Self, Error<io::Error>> {
        if config.read_only {
            return Err(Error::ReadOnly);
        }
        let original = original.map(|it| it.file().metadata()).transpose();
        Ok(Self {
            path,
            config,
            original: original.map_err(Error::Io)?,
        })
    }

    fn run(&self) -> Result<FileStore, Error<io::Error>> {
        match FileMedium::open(self.path, self.config) {
            Err(error) if is(&error, ErrorKind::NotFound) => {}
            medium => return self.in_place(medium?, false),
        }
        // Only the system follows a link, since it knows which ones are not to be trusted.
        if !self.path.is_symlink()
            && let Some(store) = self.aside()?
        {
            return Ok(store);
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

    /// Formats the file that has the name already.
    fn in_place(&self, medium: FileMedium, is_new: bool) -> Result<FileStore, Error<io::Error>> {
        if !is_blank(&medium).map_err(Error::Io)? {
            let message = if medium.is_device() {
                "the device is not blank"
            } else {
                "the file already exists"
            };
            return Err(Error::Io(io::Error::new(ErrorKind::AlreadyExists, message)));
        }
        name::flush(self.path, medium.file()).map_err(Error::Io)?;
        self.format(medium, is_new)
    }

    /// Formats a file under a temporary name, and then gives it the real one if that can be done.
    fn aside(&self) -> Result<Option<FileStore>, Error<io::Error>> {
        let options = access::options(self.original.as_ref());
        let (file, temporary) = name::create_sibling(self.path, options).map_err(Error::Io)?;
        let store = match FileMedium::lock(file, self.config).and_then(|it| self.format(it, true)) {
            Ok(store) if name::rename_if_vacant(&temporary, self.path) => store,
            outcome => {
                let _ = fs::remove_file(temporary);
                return outcome.map(|_| None);
            }
        };
        if let Err(error) = name::flush(self.path, store.medium().file()) {
            let _ = fs::remove_file(self.path);
            return Err(Error::Io(error));
        }
        Ok(Some(store))
    }

    fn format(&self, medium: FileMedium, is_new: bool) -> Result<FileStore, Error<io::Error>> {
        if let Some(original) = &self.original {
            access::copy(original, medium.file(), is_new).map_err(Error::Io)?;
        }
        Store::create(medium, self.config)
    }

    /// Removes the file, unless another program has begun to use it since the lock was let go.
    fn remove_if_unused(&self) -> Result<(), Error<io::Error>> {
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

fn is(error: &Error<io::Error>, kind: ErrorKind) -> bool {
    matches!(error, Error::Io(error) if error.kind() == kind)
}

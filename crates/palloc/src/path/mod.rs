//! Stores in files, by path.

mod access;
mod create;
mod draft;
mod name;

use std::io::{self, ErrorKind};
use std::path::Path;

use crate::medium::FileMedium;
use crate::{BackupError, Config, Error, Medium, Store};
use create::create;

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
        create(path.as_ref(), config, None, |medium| {
            Self::create(medium, config)
        })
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

    /// Makes a [`backup`](Self::backup) where [`create_file`](Self::create_file) would create a
    /// store. It gets this store's permissions and appears whole or not at all, as with
    /// [`FileMedium::create_whole`].
    ///
    /// # Errors
    ///
    /// Those of `backup` and `create_file`. An older backup is not replaced: for that, back up to
    /// another name and rename the file.
    pub fn backup_file(&self, path: impl AsRef<Path>) -> Result<(), Error<io::Error>> {
        let config = Config::new().map(false).require_lock(false);
        FileMedium::create_whole(path, config, self.medium(), |target| {
            self.backup(target).map_err(|error| {
                error.map_io(|error| {
                    let (BackupError::Source(cause) | BackupError::Target(cause)) = &error;
                    io::Error::new(cause.kind(), error)
                })
            })
        })
    }
}

impl FileMedium {
    /// Creates an empty file to hold a copy of `original`, where
    /// [`create_file`](Store::create_file) would create a store.
    ///
    /// On Unix the file gets the permissions of `original` whatever the umask, and is private until
    /// then. It also gets the same owner and group, as far as the caller may give them.
    pub fn create_like(
        path: impl AsRef<Path>,
        config: Config,
        original: &Self,
    ) -> Result<Self, Error<io::Error>> {
        create(path.as_ref(), config, Some(original), |mut medium| {
            draft::empty(&mut medium)
                .map(|()| medium)
                .map_err(Error::Io)
        })
    }

    /// Creates a file as [`create_like`](Self::create_like) does, has `fill` write it, and flushes
    /// it. The file appears whole or not at all, whether `fill` fails or is cut short.
    ///
    /// An empty file that is there already, or the target of a symbolic link, is filled in place.
    /// A failure leaves it as it was. A kill or a power cut can leave it unfinished: it is then no
    /// store, and the next call takes it for empty. A block device is simply written to.
    ///
    /// `fill` is called again, with another empty medium, if its file could not be given the name.
    ///
    /// ```no_run
    /// use palloc::{Config, FileStore, Store, medium::FileMedium};
    ///
    /// let notes = FileStore::open_file("notes.pba", Config::new())?;
    /// let todo = notes.get_named("todo")?.unwrap_or_default();
    /// FileMedium::create_whole("todo.pba", Config::new(), notes.medium(), |target| {
    ///     let mut excerpt = Store::create(target, Config::new())?;
    ///     excerpt.set("todo", &todo)?;
    ///     excerpt.close()
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn create_whole(
        path: impl AsRef<Path>,
        config: Config,
        original: &Self,
        mut fill: impl FnMut(&mut dyn Medium<Error = io::Error>) -> Result<(), Error<io::Error>>,
    ) -> Result<(), Error<io::Error>> {
        let fill = |mut medium| draft::write(&mut medium, &mut fill).map(|()| medium);
        create(path.as_ref(), config, Some(original), fill).map(drop)
    }
}

fn is(error: &Error<io::Error>, kind: ErrorKind) -> bool {
    matches!(error, Error::Io(error) if error.kind() == kind)
}

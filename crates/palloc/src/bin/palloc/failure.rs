//! Turns errors into messages that name the file and say what to do.

use std::fmt::Display;
use std::io;
use std::path::Path;

use palloc::Error;

use crate::name::Name;

pub(crate) const ADVICE: &str = "`palloc salvage` copies out the intact records";

pub(crate) enum Failure {
    Message(String),
    /// The other end of the pipe has read all that it wants, as `head` does.
    ReaderLeft,
}

impl Failure {
    pub(crate) fn of_output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ReaderLeft,
            _ => Self::Message(format!("standard output: {error}")),
        }
    }

    pub(crate) fn no_such_name(file: &Path, name: &Name) -> Self {
        Self::Message(format!("{}: no record is named {name}", file.display()))
    }

    /// Adds what has, or may have, happened in spite of the failure.
    pub(crate) fn noting(self, outcome: impl Display) -> Self {
        match self {
            Self::Message(message) => Self::Message(format!("{message}; {outcome}")),
            Self::ReaderLeft => self,
        }
    }
}

pub(crate) trait About<T> {
    /// Names `path` as the file that an error is about.
    fn about(self, path: &Path) -> Result<T, Failure>;
}

impl<T> About<T> for io::Result<T> {
    fn about(self, path: &Path) -> Result<T, Failure> {
        self.map_err(|error| error.downcast().unwrap_or_else(Error::Io))
            .about(path)
    }
}

impl<T> About<T> for Result<T, Error<io::Error>> {
    fn about(self, path: &Path) -> Result<T, Failure> {
        let path = path.display();
        self.map_err(|error| {
            Failure::Message(match error {
                Error::Locked => {
                    format!("{path} is in use by another process; --wait waits for it")
                }
                Error::NoLocks => format!(
                    "{path}: this system cannot lock the file; --allow-unlocked goes on without"
                ),
                Error::OutOfMemory => format!("{path} is full: no free run is large enough"),
                Error::NotARecord(_) => format!("{path}: {error}; read it with --raw"),
                Error::Damaged(_) => format!("{path}: {error}; {ADVICE}"),
                _ => format!("{path}: {error}"),
            })
        })
    }
}

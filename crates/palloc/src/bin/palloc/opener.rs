//! Getting hold of a store that others may be using.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::thread;
use std::time::Duration;

use palloc::{Config, Error};

use crate::failure::{About, Failure};
use crate::warn;

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(32);
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "Locking")]
pub(crate) struct Opener {
    /// Wait for a store that is in use, instead of failing
    #[arg(long, global = true)]
    pub(crate) wait: bool,
    /// Go on where the system cannot lock files; two writers then destroy a store
    #[arg(long, global = true)]
    allow_unlocked: bool,
}

impl Opener {
    /// Calls `open`, which opens `file` for writing, until the lock is free if that was asked for.
    pub(crate) fn open<'a, T>(
        self,
        file: &'a Path,
        open: impl Fn(&'a Path, Config) -> Result<T, Error<io::Error>>,
    ) -> Result<T, Failure> {
        // Unmapped, so that a failing disk gives a message and a long record takes no memory.
        let config = Config::new().map(false).require_lock(!self.allow_unlocked);
        let (mut pause, mut waited) = (FIRST_PAUSE, Duration::ZERO);
        loop {
            match open(file, config) {
                Err(Error::Locked) if self.wait => thread::sleep(pause),
                outcome => return outcome.about(file),
            }
            if waited < PATIENCE && waited + pause >= PATIENCE && io::stderr().is_terminal() {
                warn(format_args!("waiting for {}", file.display()));
            }
            (pause, waited) = (LONGEST_PAUSE.min(2 * pause), waited + pause);
        }
    }
}

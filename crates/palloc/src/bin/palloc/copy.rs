//! The commands that copy a store to a new file, which gets the same permissions.

use std::path::Path;
use std::{fs, io};

use palloc::medium::FileMedium;
use palloc::{Error, FileStore, Finding, Medium};

use crate::failure::{About, Failure};
use crate::input::is_same_file;
use crate::opener::Opener;
use crate::progress::Progress;
use crate::{count, print, warn};

pub(crate) fn salvage(opener: Opener, file: &Path, out: &Path) -> Result<(), Failure> {
    let source = opener.open(file, |it, config| {
        FileMedium::open(it, config.read_only(true))
    })?;
    if is_same_file(file, out) {
        return Err(io::Error::other("a store cannot be salvaged into itself")).about(out);
    }
    let out_existed = out.exists();
    let mut target = opener.open(out, |out, config| {
        FileStore::create_file_like(out, config, &source)
    })?;

    let mut progress = Progress::new("salvaging", Some(source.size()));
    let mut moves = Vec::new();
    let outcome = palloc::salvage(source, &mut target, |finding| match finding {
        Finding::Reached(position) => progress.set(position),
        Finding::Copied { from, to, .. } => moves.push((from, to)),
        Finding::Damaged(damage) => {
            progress.clear();
            warn(format_args!("{}: {damage}", file.display()));
        }
        _ => {}
    });
    progress.clear();
    let totals = match outcome {
        Err(Error::Io(error)) => {
            let (file, out) = (file.display(), out.display());
            Err(Failure::Message(format!(
                "copying {file} to {out}: {error}"
            )))
        }
        // Only the target can be full.
        Err(Error::OutOfMemory) => outcome.about(out),
        _ => outcome.about(file),
    };
    let totals = totals.map_err(|failure| {
        let removed = !out_existed && out.canonicalize().and_then(fs::remove_file).is_ok();
        match target.batch() {
            Err(Error::Poisoned) if !removed => {
                failure.noting("the copy may be stored all the same")
            }
            _ => failure,
        }
    })?;
    let closed = target.close().about(out);

    warn(format_args!(
        "copied {} to {}; left {} and {}",
        count(totals.records, "record"),
        out.display(),
        count(totals.damaged, "damaged place"),
        count(totals.raw_blobs, "raw blob"),
    ));
    let printed = print(moves.iter().map(|(from, to)| format!("{from} {to}")));
    (closed.and(printed)).map_err(|failure| failure.noting("the copy is stored"))
}

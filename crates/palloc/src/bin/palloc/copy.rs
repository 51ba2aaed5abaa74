//! The commands that copy a store to a new file, which gets the same permissions.

use std::cell::Cell;
use std::io;
use std::path::Path;

use palloc::medium::{FileMedium, Flash, FlashImage, FlashLayout};
use palloc::{Config, Error, Finding, Medium, Store};

use crate::failure::{ADVICE, About, Failure};
use crate::input::is_same_file;
use crate::opener::Opener;
use crate::progress::Progress;
use crate::source::Source;
use crate::{count, print, warn};

/// Creates `out` like `source`, whole or not at all, from what `fill` writes.
fn create<T>(
    opener: Opener,
    source: &Source,
    out: &Path,
    fill: impl Fn(&mut dyn Medium<Error = io::Error>) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let filled = Cell::new(None);
    let created = opener.open(out, |out, config| {
        FileMedium::create_whole(out, config, &source.file, |target| {
            let outcome = fill(target);
            let is_whole = outcome.is_ok();
            filled.set(Some(outcome));
            (is_whole.then_some(())).ok_or(Error::Io(io::ErrorKind::Other.into()))
        })
    });
    let outcome = match (filled.into_inner(), created) {
        (Some(filled), created) => filled.and_then(|value| created.map(|()| value)),
        (None, created) => return Err(created.expect_err("nothing was filled")),
    };
    // As on a block device, which cannot be emptied.
    let is_left = || out.metadata().is_ok_and(|it| !it.is_file() || it.len() > 0);
    outcome.map_err(|failure| match is_left() {
        true => failure.noting("some of the copy may be stored"),
        false => failure,
    })
}

/// Opens `file`, unless it is `out` too: its own lock would then be in the way for ever.
fn open(opener: Opener, file: &Path, out: &Path, verb: &str) -> Result<Source, Failure> {
    if is_same_file(file, out) {
        let message = format!("a store cannot be {verb} into itself");
        return Err(io::Error::other(message)).about(out);
    }
    Source::open(opener, file)
}

pub(crate) fn salvage(opener: Opener, file: &Path, out: &Path) -> Result<(), Failure> {
    let source = open(opener, file, out, "salvaged")?;
    let damaged = source.report_damage(file);
    let (totals, moves) = create(opener, &source, out, |target| {
        let mut moves = Vec::new();
        let mut target = Store::create(target, Config::new()).about(out)?;
        let mut progress = Progress::new("salvaging", Some((&source).size()));
        let outcome = palloc::salvage(&source, &mut target, |finding| match finding {
            Finding::Reached(position) => progress.set(position),
            Finding::Copied { from, to, .. } => moves.push((from, to)),
            Finding::Damaged(damage) => {
                progress.clear();
                warn(format_args!("{}: {damage}", file.display()));
            }
            _ => {}
        });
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
        }?;
        target.close().about(out).map(|()| (totals, moves))
    })?;

    warn(format_args!(
        "copied {} to {}; left {} and {}",
        count(totals.records, "record"),
        out.display(),
        count(damaged + totals.damaged, "damaged place"),
        count(totals.raw_blobs, "raw blob"),
    ));
    print(moves.iter().map(|(from, to)| format!("{from} {to}")))
        .map_err(|failure| failure.noting("the copy is stored"))
}

pub(crate) fn backup(opener: Opener, file: &Path, out: &Path) -> Result<(), Failure> {
    let source = open(opener, file, out, "copied")?;
    let store = source.store(file)?;
    create(opener, &source, out, |target| {
        store.backup(target).map_err(|error| {
            let (file, out) = (file.display(), out.display());
            Failure::Message(match error {
                Error::Damaged(_) => format!("{file}: {error}; {ADVICE}"),
                _ => format!("copying {file} to {out}: {error}"),
            })
        })
    })
}

pub(crate) fn image(
    opener: Opener,
    file: &Path,
    out: &Path,
    layout: FlashLayout,
) -> Result<(), Failure> {
    let source = open(opener, file, out, "copied")?;
    let store = source.store(file)?;
    let mut image = vec![0xff; layout.range.len()];
    let flash = Flash::open_with(FlashImage(&mut image), layout);
    let mut flash = flash.map_err(io::Error::other).about(out)?;
    store.backup(&mut flash).map_err(|error| {
        let (file, room) = (file.display(), flash.size());
        Failure::Message(match error {
            Error::TooSmall { needed } => format!(
                "{file} needs {needed} bytes, and a store in this image has {room}; \
                 raise --size, or try `palloc compact`"
            ),
            Error::Damaged(_) => format!("{file}: {error}; {ADVICE}"),
            _ => format!("{file}: {error}"),
        })
    })?;
    create(opener, &source, out, |target| {
        target.write_at(0, &image).about(out)
    })
}

//! The commands that change a store. Each closes it before it prints, so that the next command in
//! a pipe finds it unlocked.
//!
//! A failure changes no record, unless its message says otherwise.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use palloc::medium::FileMedium;
use palloc::{Batch, Error, FileStore, Offset};

use crate::failure::{About, Failure};
use crate::input::Input;
use crate::name::Name;
use crate::opener::Opener;
use crate::progress::Progress;
use crate::source::find_dump;
use crate::{CHUNK, print, warn};

pub(crate) fn init(opener: Opener, file: &Path, size: Option<u64>) -> Result<(), Failure> {
    let store = opener.open(file, |file, config| {
        FileStore::create_file(file, size.map_or(config, |size| config.fixed(size)))
    })?;
    (store.close().about(file)).map_err(|failure| failure.noting("the store is created"))
}

fn open(opener: Opener, file: &Path) -> Result<FileStore, Failure> {
    opener.open(file, |file, config| {
        match FileStore::open_file(file, config) {
            Err(Error::NotAStore) => Err(match find_dump(&FileMedium::open(file, config)?) {
                Ok(None) => Error::NotAStore,
                Ok(Some(_)) => Error::Io(io::Error::other(
                    "a flash image is only read; `palloc salvage` copies its records to a store",
                )),
                Err(error) => Error::Io(error),
            }),
            outcome => outcome,
        }
    })
}

/// Commits what `stage` does to the store in `file`, and prints a `line` for each new offset.
fn change(
    opener: Opener,
    file: &Path,
    stage: impl FnOnce(&mut Batch<'_, FileMedium>) -> Result<Vec<Offset>, Failure>,
    line: impl Fn(&FileStore, Offset) -> Result<String, Failure>,
) -> Result<(), Failure> {
    let mut store = open(opener, file)?;
    let mut batch = store.batch().about(file)?;
    let offsets = stage(&mut batch)?;
    let noting = |failure: Failure, outcome: &str| {
        let list: Vec<String> = offsets.iter().map(Offset::to_string).collect();
        failure.noting(match &list[..] {
            [] => outcome.to_owned(),
            [offset] => format!("{outcome}, at offset {offset}"),
            _ => format!("{outcome}, at offsets {}", list.join(" ")),
        })
    };
    if let Err(failure) = batch.commit().about(file) {
        return Err(match store.batch() {
            Err(Error::Poisoned) => noting(failure, "the change may be stored all the same"),
            _ => failure,
        });
    }

    let lines = offsets.iter().map(|&offset| line(&store, offset));
    let lines = lines.collect::<Result<Vec<_>, _>>();
    close(store, file);
    (lines.and_then(print)).map_err(|failure| noting(failure, "the change is stored"))
}

/// The change is durable by now, so the command has not failed whatever happens.
fn close(store: FileStore, file: &Path) {
    if let Err(error) = store.close() {
        warn(format_args!(
            "{}: the change is stored, but closing failed: {error}",
            file.display()
        ));
    }
}

pub(crate) fn put(
    opener: Opener,
    file: &Path,
    name: Option<&Name>,
    paths: &[PathBuf],
) -> Result<(), Failure> {
    let standard_input = [PathBuf::from("-")];
    let paths = if paths.is_empty() {
        &standard_input
    } else {
        paths
    };
    fs::metadata(file).about(file)?;
    let inputs = paths.iter().map(|path| Input::new(path, file));
    let mut inputs = inputs.collect::<Result<Vec<_>, _>>()?;
    if opener.wait {
        inputs.iter_mut().try_for_each(Input::drain)?;
    }
    let stage = |batch: &mut Batch<'_, FileMedium>| {
        let mut progress = Progress::new("storing", inputs.iter().map(Input::len).sum());
        (inputs.into_iter())
            .filter_map(|input| put_one(batch, file, name, input, &mut progress).transpose())
            .collect()
    };
    change(opener, file, stage, |_, offset| Ok(offset.to_string()))
}

/// Returns the new record's offset, unless it has a name and so is free to move.
fn put_one(
    batch: &mut Batch<'_, FileMedium>,
    file: &Path,
    name: Option<&Name>,
    mut input: Input<'_>,
    progress: &mut Progress,
) -> Result<Option<Offset>, Failure> {
    // Shorter inputs are not streamed, and a file under /proc claims to be empty.
    let expected_len = input.len().filter(|&len| len >= CHUNK as u64);
    let (mut reader, mut chunk) = (input.open()?, Vec::new());
    let mut refill = |chunk: &mut Vec<u8>| {
        chunk.clear();
        let count = reader.by_ref().take(CHUNK as u64).read_to_end(chunk);
        count
            .inspect(|&count| progress.add(count))
            .about(input.name())
    };
    if refill(&mut chunk)? < CHUNK {
        let outcome = match name {
            Some(name) => batch.set(&name.0, &chunk).map(|()| None),
            None => batch.put(&chunk).map(Some),
        };
        return outcome.about(file);
    }
    let mut stream = |writer: &mut dyn Write| {
        while !chunk.is_empty() {
            writer.write_all(&chunk).about(file)?;
            refill(&mut chunk)?;
        }
        Ok(())
    };
    if let Some(name) = name {
        let mut writer = batch.named_writer(&name.0, expected_len).about(file)?;
        stream(&mut writer)?;
        writer.finish().map(|()| None).about(file)
    } else {
        let mut writer = batch.writer(expected_len).about(file)?;
        stream(&mut writer)?;
        writer.finish().map(Some).about(file)
    }
}

pub(crate) fn alloc(opener: Opener, file: &Path, size: u64) -> Result<(), Failure> {
    change(
        opener,
        file,
        |batch| Ok(vec![batch.alloc(size).about(file)?]),
        |store, offset| {
            Ok(format!(
                "{offset} {}",
                store.usable_size(offset).about(file)?
            ))
        },
    )
}

pub(crate) fn remove(
    opener: Opener,
    file: &Path,
    offsets: &[Offset],
    names: &[Name],
) -> Result<(), Failure> {
    let stage = |batch: &mut Batch<'_, FileMedium>| {
        for &offset in offsets {
            batch.free(offset).about(file)?;
        }
        for name in names {
            if !batch.remove_named(&name.0).about(file)? {
                return Err(Failure::no_such_name(file, name));
            }
        }
        Ok(Vec::new())
    };
    change(opener, file, stage, |_, offset| Ok(offset.to_string()))
}

pub(crate) fn compact(opener: Opener, file: &Path) -> Result<(), Failure> {
    let mut store = open(opener, file)?;
    let before = store.stats();
    let outcome = store.compact().about(file);
    outcome.map_err(|failure| failure.noting("named records may have moved, but none is lost"))?;
    let after = store.stats();
    let (what, before, after) = if store.is_dynamic() {
        ("size", before.capacity, after.capacity)
    } else {
        ("largest free run", before.largest_free, after.largest_free)
    };
    close(store, file);
    let line = format!(
        "{}: {what} {before} bytes before, {after} now",
        file.display()
    );
    print([line]).map_err(|failure| failure.noting("the change is stored"))
}

//! The commands that change a store. Each closes it before it prints, so that the next command in
//! a pipe finds it unlocked.
//!
//! A failure leaves the store as it was, unless its message says otherwise.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use palloc::medium::FileMedium;
use palloc::{Batch, Error, FileStore, Offset};

use crate::failure::{About, Failure};
use crate::input::Input;
use crate::opener::Opener;
use crate::progress::Progress;
use crate::{CHUNK, print, warn};

pub(crate) fn init(opener: Opener, file: &Path, size: Option<u64>) -> Result<(), Failure> {
    let store = opener.open(file, |file, config| {
        FileStore::create_file(file, size.map_or(config, |size| config.fixed(size)))
    })?;
    (store.close().about(file)).map_err(|failure| failure.noting("the store is created"))
}

/// Commits what `stage` does to the store in `file`, and prints a `line` for each new offset.
fn change(
    opener: Opener,
    file: &Path,
    stage: impl FnOnce(&mut Batch<'_, FileMedium>) -> Result<Vec<Offset>, Failure>,
    line: impl Fn(&FileStore, Offset) -> Result<String, Failure>,
) -> Result<(), Failure> {
    let mut store = opener.open(file, FileStore::open_file)?;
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

pub(crate) fn put(opener: Opener, file: &Path, paths: &[PathBuf]) -> Result<(), Failure> {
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
            .map(|input| put_one(batch, file, input, &mut progress))
            .collect()
    };
    change(opener, file, stage, |_, offset| Ok(offset.to_string()))
}

fn put_one(
    batch: &mut Batch<'_, FileMedium>,
    file: &Path,
    mut input: Input<'_>,
    progress: &mut Progress,
) -> Result<Offset, Failure> {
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
        return batch.put(&chunk).about(file);
    }
    let mut writer = batch.writer(expected_len).about(file)?;
    while !chunk.is_empty() {
        writer.write_chunk(&chunk).about(file)?;
        refill(&mut chunk)?;
    }
    writer.finish().about(file)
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

pub(crate) fn remove(opener: Opener, file: &Path, offsets: &[Offset]) -> Result<(), Failure> {
    let stage = |batch: &mut Batch<'_, FileMedium>| {
        offsets
            .iter()
            .try_for_each(|&it| batch.free(it))
            .about(file)?;
        Ok(Vec::new())
    };
    change(opener, file, stage, |_, offset| Ok(offset.to_string()))
}

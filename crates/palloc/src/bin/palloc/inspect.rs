//! The commands that only read.

use std::io::{self, Read, Write};
use std::path::Path;

use palloc::{Blob, Error, FileStore, Finding, Offset};

use crate::failure::{ADVICE, About, Failure};
use crate::opener::Opener;
use crate::progress::{Progress, human, percent};
use crate::{CHUNK, count, print, warn};

const COLUMNS: usize = 64;
const ROWS: usize = 4;

fn open(opener: Opener, file: &Path) -> Result<FileStore, Failure> {
    opener.open(file, |file, config| {
        FileStore::open_file(file, config.read_only(true))
    })
}

pub(crate) fn get(opener: Opener, file: &Path, offset: Offset, raw: bool) -> Result<(), Failure> {
    let store = open(opener, file)?;
    let mut output = io::stdout().lock();
    if raw {
        let size = store.usable_size(offset).about(file)?;
        let blob = store.cursor(offset).about(file)?;
        return copy(
            blob,
            file,
            &mut output,
            Progress::new("writing", Some(size)),
        );
    }
    // All of it is checked first, so that no damaged byte reaches a pipe.
    for (verb, output) in [
        ("checking", &mut io::sink() as &mut dyn Write),
        ("writing", &mut output),
    ] {
        let record = store.reader(offset).about(file)?;
        let progress = Progress::new(verb, Some(record.len()));
        copy(record, file, output, progress)?;
    }
    Ok(())
}

fn copy(
    mut input: impl Read,
    file: &Path,
    output: &mut dyn Write,
    mut progress: Progress,
) -> Result<(), Failure> {
    let mut buffer = vec![0; CHUNK];
    while let count @ 1.. = input.read(&mut buffer).about(file)? {
        output
            .write_all(&buffer[..count])
            .map_err(Failure::of_output)?;
        progress.add(count);
    }
    output.flush().map_err(Failure::of_output)
}

/// Lets go of the store before printing, so that `palloc ls | ... | palloc rm` finds it unlocked.
pub(crate) fn list(opener: Opener, file: &Path, json: bool) -> Result<(), Failure> {
    let store = open(opener, file)?;
    let blobs = store.blobs().collect::<Result<Vec<_>, _>>().about(file)?;
    if !json {
        drop(store);
        return print(blobs.iter().map(|it| format!("{} {}", it.offset, it.size)));
    }

    let mut lines = vec!["[".to_owned()];
    for (index, Blob { offset, size, .. }) in blobs.iter().enumerate() {
        let len = match store.reader(*offset) {
            Err(Error::NotARecord(_) | Error::Damaged(_)) => "null".to_owned(),
            reader => reader.about(file)?.len().to_string(),
        };
        let comma = if index + 1 < blobs.len() { "," } else { "" };
        lines.push(format!(
            r#"  {{"offset": {offset}, "size": {size}, "record_len": {len}}}{comma}"#
        ));
    }
    lines.push("]".to_owned());
    drop(store);
    print(lines)
}

pub(crate) fn info(opener: Opener, file: &Path) -> Result<(), Failure> {
    let store = open(opener, file)?;
    let stats = store.stats();
    let kind = if store.is_dynamic() {
        "dynamic"
    } else {
        "fixed"
    };
    let state = if store.was_closed_cleanly() {
        "closed cleanly"
    } else {
        "not closed; the next writer recovers it"
    };
    let share = |bytes| format!("{bytes} bytes ({:.1}%)", percent(bytes, stats.capacity));
    let scattered = percent(stats.free - stats.largest_free, stats.free);
    let mut lines = vec![
        format!("store          {kind}, {state}"),
        format!(
            "size           {} bytes ({})",
            stats.capacity,
            human(stats.capacity)
        ),
        format!(
            "used           {} in {}",
            share(stats.used),
            count(stats.blobs, "blob")
        ),
        format!(
            "free           {} in {}",
            share(stats.free),
            count(stats.free_runs, "run")
        ),
        format!(
            "markers        {}",
            share(stats.capacity - stats.used - stats.free)
        ),
        format!("largest free   {} bytes", stats.largest_free),
        format!("fragmentation  {scattered:.1}% of the free space is outside the largest run"),
    ];
    if stats.blobs + stats.free_runs > 0 {
        lines.push(String::new());
        lines.extend(picture(&store).about(file)?);
    }
    print(lines)
}

/// Draws the blocks, markers included, one character for each equal share of the store.
fn picture(store: &FileStore) -> Result<Vec<String>, Error<io::Error>> {
    const WORD: u64 = 8;
    let length = store.stats().capacity - WORD;
    let cell = length
        .div_ceil((COLUMNS * ROWS) as u64)
        .next_multiple_of(WORD);
    let mut used = vec![0; length.div_ceil(cell) as usize];
    for blob in store.blobs() {
        let blob = blob?;
        let start = blob.offset.get() - 2 * WORD;
        let end = start + blob.size + 2 * WORD;
        for index in start / cell..end.div_ceil(cell) {
            used[index as usize] += end.min((index + 1) * cell) - start.max(index * cell);
        }
    }
    let symbols = (0..).zip(used).map(|(index, used)| match used {
        0 => '.',
        _ if used == cell.min(length - index * cell) => '#',
        _ => '+',
    });
    let symbols: Vec<char> = symbols.collect();
    let legend = format!("# used  + partly used  . free  ({} each)", human(cell));
    Ok(symbols
        .chunks(COLUMNS)
        .map(String::from_iter)
        .chain([legend])
        .collect())
}

pub(crate) fn check(opener: Opener, file: &Path) -> Result<(), Failure> {
    let store = open(opener, file)?;
    let mut progress = Progress::new("checking", Some(store.stats().capacity));
    let mut places = 0;
    let outcome = store.inspect(|finding| match finding {
        Finding::Reached(position) => progress.set(position),
        Finding::Damaged(damage) => {
            places += 1;
            progress.clear();
            warn(format_args!("{}: {damage}", file.display()));
        }
        _ => {}
    });
    progress.clear();
    if let Err(Error::Damaged(_)) = outcome {
        let (file, places) = (file.display(), count(places, "place"));
        return Err(Failure::Message(format!(
            "{file} is damaged in {places}; {ADVICE}"
        )));
    }
    outcome.about(file)?;

    let blobs = count(store.stats().blobs, "blob");
    let remark = if store.was_closed_cleanly() {
        ""
    } else {
        "; it was not closed, and the next writer recovers it"
    };
    print([format!("{}: ok, {blobs}{remark}", file.display())])
}

//! The commands that only read.

use std::io::{self, Read, Write};
use std::path::Path;

use palloc::{Blob, Error, Finding, Offset, RecordReader, Store};

use crate::failure::{ADVICE, About, Failure};
use crate::name::Name;
use crate::opener::Opener;
use crate::progress::{Progress, human, percent};
use crate::source::Source;
use crate::{CHUNK, count, print, warn};

type Outcome<T> = Result<T, Error<io::Error>>;

const COLUMNS: usize = 64;
const ROWS: usize = 4;

pub(crate) fn get_raw(opener: Opener, file: &Path, offset: Offset) -> Result<(), Failure> {
    let source = Source::open(opener, file)?;
    let store = source.store(file)?;
    let progress = Progress::new("writing", Some(store.usable_size(offset).about(file)?));
    let blob = store.cursor(offset).about(file)?;
    copy(blob, file, &mut io::stdout().lock(), progress)
}

pub(crate) fn get(opener: Opener, file: &Path, offset: Offset) -> Result<(), Failure> {
    let source = Source::open(opener, file)?;
    let store = source.store(file)?;
    write_checked(file, || store.reader(offset).about(file))
}

pub(crate) fn get_named(opener: Opener, file: &Path, name: &Name) -> Result<(), Failure> {
    let source = Source::open(opener, file)?;
    let store = source.store(file)?;
    write_checked(file, || {
        let record = store.named_reader(&name.0).about(file)?;
        record.ok_or_else(|| Failure::no_such_name(file, name))
    })
}

/// Checks all of a record first, so that no damaged byte reaches a pipe.
fn write_checked<'a>(
    file: &Path,
    record: impl Fn() -> Result<RecordReader<'a, &'a Source>, Failure>,
) -> Result<(), Failure> {
    for (verb, output) in [
        ("checking", &mut io::sink() as &mut dyn Write),
        ("writing", &mut io::stdout().lock()),
    ] {
        let record = record()?;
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

/// Each name that can be read, with its record's offset and length, and why any other cannot.
fn read_names(store: &Store<&Source>) -> (Vec<(Offset, Name, u64)>, Outcome<()>) {
    let (mut names, mut outcome) = (Vec::new(), Ok(()));
    for named in store.names() {
        match named {
            Ok(it) => names.push((it.offset(), Name(it.name().into()), it.reader().len())),
            Err(damage @ Error::Damaged(_)) => outcome = outcome.and(Err(damage)),
            Err(error) => outcome = Err(error),
        }
    }
    (names, outcome)
}

/// Lets go of the store before printing, so that `palloc ls | ... | palloc rm` finds it unlocked.
pub(crate) fn list(opener: Opener, file: &Path, json: bool) -> Result<(), Failure> {
    let line = |Blob { offset, size, .. }| format!("{offset} {size}");
    let lines = match Source::open(opener, file)?.store(file)? {
        store if json => as_json(&store),
        store => store.blobs().map(|blob| blob.map(line)).collect(),
    };
    print(lines.about(file)?)
}

fn as_json(store: &Store<&Source>) -> Outcome<Vec<String>> {
    let mut names = match read_names(store) {
        (names, Ok(()) | Err(Error::Damaged(_))) => names.into_iter().peekable(),
        (_, Err(error)) => return Err(error),
    };
    let mut lines = vec!["[".to_owned()];
    for (number, blob) in (1..).zip(store.blobs()) {
        let Blob { offset, size, .. } = blob?;
        let len = match store.reader(offset) {
            Err(Error::NotARecord(_) | Error::Damaged(_)) => "null".to_owned(),
            reader => reader?.len().to_string(),
        };
        let name = names.next_if(|it| it.0 == offset);
        let name = name.map_or(String::new(), |it| format!(", {}", it.1.to_json()));
        let is_last = number == store.stats().blobs;
        let comma = if is_last { "" } else { "," };
        lines.push(format!(
            r#"  {{"offset": {offset}, "size": {size}, "record_len": {len}{name}}}{comma}"#
        ));
    }
    lines.push("]".to_owned());
    Ok(lines)
}

/// Lists every name that can be read, and then fails if one could not.
pub(crate) fn names(opener: Opener, file: &Path) -> Result<(), Failure> {
    let (mut names, outcome) = read_names(&Source::open(opener, file)?.store(file)?);
    names.sort_unstable_by(|a, b| a.1.cmp(&b.1));
    print((names.iter()).map(|(_, name, len)| format!("{len} {}", name.escaped())))?;
    outcome.about(file)
}

pub(crate) fn info(opener: Opener, file: &Path) -> Result<(), Failure> {
    let source = Source::open(opener, file)?;
    let store = source.store(file)?;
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
    if let Some(layout) = source.layout() {
        lines.push(format!(
            "flash          {:#x?} of the dump, erase size {}, write size {}",
            layout.range, layout.erase_size, layout.write_size
        ));
    }
    if stats.blobs + stats.free_runs > 0 {
        lines.push(String::new());
        lines.extend(picture(&store).about(file)?);
    }
    print(lines)
}

/// Draws the blocks, markers included, one character for each equal share of the store.
fn picture(store: &Store<&Source>) -> Outcome<Vec<String>> {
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
    let source = Source::open(opener, file)?;
    let store = source.store(file)?;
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

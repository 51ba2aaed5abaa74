//! The `palloc` tool: what it runs, and how it ends.

mod arguments;
mod change;
mod copy;
mod failure;
mod input;
mod inspect;
mod name;
mod opener;
mod progress;
mod source;

use std::io::{self, Write};
use std::process::ExitCode;

use arguments::{Arguments, Command};
use failure::Failure;

/// How much is read or written at once.
const CHUNK: usize = 1 << 20;

fn run(Arguments { command, opener }: Arguments) -> Result<(), Failure> {
    match command {
        Command::Init { file, size } => change::init(opener, &file, size),
        Command::Put { file, name, paths } => change::put(opener, &file, name.as_ref(), &paths),
        Command::Get {
            file,
            offset,
            name,
            raw,
        } => match (offset, name) {
            (Some(offset), _) if raw => inspect::get_raw(opener, &file, offset),
            (Some(offset), _) => inspect::get(opener, &file, offset),
            (None, name) => inspect::get_named(opener, &file, &name.expect("one is required")),
        },
        Command::Alloc { file, size } => change::alloc(opener, &file, size),
        Command::Rm {
            file,
            offsets,
            names,
        } => change::remove(opener, &file, &offsets, &names),
        Command::Compact { file } => change::compact(opener, &file),
        Command::Backup { file, out } => copy::backup(opener, &file, &out),
        Command::Image { file, out, chip } => copy::image(opener, &file, &out, chip.layout()),
        Command::Ls { file, json } => inspect::list(opener, &file, json),
        Command::Names { file } => inspect::names(opener, &file),
        Command::Info { file } => inspect::info(opener, &file),
        Command::Check { file } => inspect::check(opener, &file),
        Command::Salvage { file, out } => copy::salvage(opener, &file, &out),
    }
}

/// As in "1 record" and "2 records".
fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Writes one line for each item to standard output.
fn print(lines: impl IntoIterator<Item: std::fmt::Display>) -> Result<(), Failure> {
    let mut output = io::BufWriter::new(io::stdout().lock());
    (lines.into_iter())
        .try_for_each(|line| writeln!(output, "{line}"))
        .and_then(|()| output.flush())
        .map_err(Failure::of_output)
}

/// Writes a line to standard error. If that is closed, there is nobody to tell.
fn warn(message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "palloc: {message}");
}

fn main() -> ExitCode {
    match run(Arguments::read()) {
        Ok(()) | Err(Failure::ReaderLeft) => ExitCode::SUCCESS,
        Err(Failure::Message(message)) => {
            warn(message);
            ExitCode::FAILURE
        }
    }
}

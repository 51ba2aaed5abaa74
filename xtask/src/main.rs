//! The workspace's commands.

mod bench;
mod ci;
mod compat;
mod firmware;
mod fuzz;
mod headline;
mod install;
mod portable;
mod systems;
mod test;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use xtask::process::{Run, cargo};
use xtask::{ALLOCATORS, Result, count, root};

/// The workspace's commands.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Pass real files through all five allocators and verify every byte.
    Demo {
        /// The folder to read [default: this repository]
        dir: Option<PathBuf>,
    },
    /// Run every test: unit, model, documentation and loom.
    Test,
    /// Run every other check: linters, feature sets, sanitizer, other targets, firmware and more.
    Ci {
        /// The steps to run [default: all]
        steps: Vec<ci::Step>,
    },
    /// Check that each release's programs and data still work, and that it opens today's data.
    Compat,
    /// Run the tests that need no files or processes under Miri, with both aliasing models.
    Miri {
        /// One crate [default: all]
        #[arg(value_name = "CRATE", value_parser = ALLOCATORS)]
        name: Option<String>,
    },
    /// Build the firmware images and run them under QEMU.
    Firmware,
    /// Benchmark beside the peers, and rewrite docs/benchmarks.md and the README's figures from the run.
    Bench {
        /// One crate [default: each in turn]
        #[arg(value_name = "CRATE", value_parser = ALLOCATORS)]
        name: Option<String>,
    },
    /// Count pager's instructions and bytes on a Cortex-M3 and under Node; fail if a target is missed.
    ///
    /// PAGER_TRACES=DIR replays the .trace files of another folder.
    Count(count::Choice),
    /// Fuzz opening and using damaged stores and segments (needs a C++ compiler).
    Fuzz {
        /// One target [default: each in turn]
        #[arg(value_parser = fuzz::TARGETS)]
        target: Option<String>,
        /// How long to run each target
        #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
        seconds: u32,
    },
}

/// The one that was asked for, or else all.
fn chosen<'a>(all: &'a [&str], one: Option<String>) -> impl Iterator<Item = &'a str> {
    let all = all.iter().copied();
    all.filter(move |name| one.as_deref().is_none_or(|one| one == *name))
}

fn demo(dir: Option<PathBuf>) -> Result {
    let paths = match dir {
        Some(dir) => vec![std::path::absolute(dir)?],
        None => std::fs::read_dir(root())?
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| !path.ends_with("target") && !path.ends_with(".git"))
            .collect(),
    };
    cargo("run --quiet --release --package allocs --features full --example demo --")
        .args(paths)
        .run()
}

fn main() -> ExitCode {
    let outcome = match Task::parse() {
        Task::Demo { dir } => demo(dir),
        Task::Test => test::run(),
        Task::Ci { steps } => ci::run(&steps),
        Task::Compat => compat::run(),
        Task::Miri { name } => test::miri(&chosen(&ALLOCATORS, name).collect::<Vec<_>>()),
        Task::Firmware => firmware::run(),
        Task::Bench { name } => chosen(&ALLOCATORS, name).try_for_each(bench::run),
        Task::Count(choice) => count::check(&choice),
        Task::Fuzz { target, seconds } => {
            chosen(&fuzz::TARGETS, target).try_for_each(|target| fuzz::run(target, seconds))
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

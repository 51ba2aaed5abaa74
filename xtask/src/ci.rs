//! `cargo xtask ci`: every check besides `cargo xtask test`.

use std::process::Command;
use std::time::Instant;
use std::{fs, thread};

use clap::ValueEnum;
use xtask::process::{Run, cargo};
use xtask::{Result, count, crates, flash, root};

use crate::{compat, firmware, fuzz, install, portable, systems, test};

/// Packages outside the workspace.
const STANDALONE: &[&str] = &[
    "benches/firmware",
    "benches/flash",
    "benches/slot",
    "benches/wasm",
    "tests/firmware",
    "tests/firmware/riscv",
    "tests/fuzz",
];

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Step {
    /// rustfmt and clippy on all code
    Lint,
    /// Each crate with no features, each feature alone, and all
    Features,
    /// rustdoc, without warnings
    Doc,
    /// The tests under AddressSanitizer, with leak detection
    Sanitize,
    /// Each release's programs and data against today's crates
    Compat,
    /// Every core type-checked for other chips
    Targets,
    /// The tests as 32-bit programs
    I686,
    /// The firmware images, linted and run
    Firmware,
    /// pager's instructions and bytes on a Cortex-M3 and in WebAssembly, and palloc's bytes on
    /// flash, against their targets
    Count,
    /// Lua, in C, with its memory on pager
    Lua,
    /// Power cuts to palloc on a real ext4; needs root
    Ext4,
    /// A few seconds of each fuzz target
    Fuzz,
    /// The packages and a git URL, used from outside the checkout
    Install,
    /// All tests type-checked for Windows and macOS; the demo and the file tests under Wine
    Systems,
}

/// A step often uses one core only, so the lanes run side by side. They are about equally long, and
/// as far as that allows, steps that share a build folder are in one lane.
#[derive(Clone, Copy, PartialEq)]
enum Lane {
    Host,
    Cross,
    Images,
}

impl Step {
    fn lane(self) -> Lane {
        match self {
            Self::Lint
            | Self::Features
            | Self::Doc
            | Self::Sanitize
            | Self::Compat
            | Self::Lua
            | Self::Ext4 => Lane::Host,
            Self::Targets | Self::I686 => Lane::Cross,
            Self::Firmware | Self::Count | Self::Fuzz | Self::Install | Self::Systems => {
                Lane::Images
            }
        }
    }
}

pub(crate) fn run(steps: &[Step]) -> Result {
    let steps = if steps.is_empty() {
        Step::value_variants()
    } else {
        steps
    };
    thread::scope(|scope| {
        let lanes = [Lane::Host, Lane::Cross, Lane::Images].map(|lane| {
            let chosen = steps.iter().filter(move |step| step.lane() == lane);
            scope.spawn(|| run_in_turn(chosen).map_err(|error| error.to_string()))
        });
        let failures = lanes.into_iter().filter_map(|lane| match lane.join() {
            Ok(outcome) => outcome.err(),
            Err(_) => Some("a step panicked".into()),
        });
        match failures.collect::<Vec<_>>().join("\n") {
            none if none.is_empty() => Ok(()),
            failures => Err(failures.into()),
        }
    })
}

fn run_in_turn<'a>(steps: impl Iterator<Item = &'a Step>) -> Result {
    for step in steps {
        let start = Instant::now();
        match step {
            Step::Lint => lint(),
            Step::Features => crates().try_for_each(features),
            Step::Doc => doc(),
            Step::Sanitize => test::sanitized(),
            Step::Compat => compat::run(),
            Step::Targets => portable::check_cores(),
            Step::I686 => portable::test_32_bit(),
            Step::Systems => systems::run(),
            Step::Firmware => firmware::lint().and_then(|()| firmware::run()),
            Step::Count => {
                count::check(&count::Choice::with_targets()).and_then(|()| flash::check())
            }
            Step::Lua => cargo("run --quiet --package allocs-lua").run(),
            Step::Ext4 => cargo("run --quiet --package allocs-ext4").run(),
            Step::Fuzz => fuzz::TARGETS
                .into_iter()
                .try_for_each(|target| fuzz::run(target, 5)),
            Step::Install => install::run(),
        }
        .map_err(|error| format!("{step:?}: {error}"))?;
        eprintln!("== {step:?} passed in {} s", start.elapsed().as_secs());
    }
    Ok(())
}

fn lint() -> Result {
    cargo("fmt --all --check").run()?;
    for package in STANDALONE {
        cargo("fmt --check")
            .current_dir(root().join(package))
            .run()?;
    }
    for program in fs::read_dir(root().join("tests/install"))? {
        let mut rustfmt = Command::new("rustfmt");
        rustfmt
            .args(["--check", "--edition", "2024"])
            .arg(program?.path())
            .run()?;
    }
    cargo("clippy --quiet --locked --workspace --all-targets --all-features -- -D warnings")
        .run()?;
    test::loom("clippy --quiet --lib --profile test")
        .args(["--", "-D", "warnings"])
        .run()?;
    cargo("clippy --quiet --manifest-path tests/fuzz/Cargo.toml --target-dir target/fuzz -- -D warnings").run()
}

fn features(name: &str) -> Result {
    let features = xtask::features(&root().join("crates").join(name))?;
    for set in [""]
        .into_iter()
        .chain(features.iter().map(String::as_str))
        .chain([&*features.join(",")])
    {
        let selection = format!("--quiet --package {name} --no-default-features --features={set}");
        cargo(&format!("clippy {selection} -- -D warnings")).run()?;
    }
    Ok(())
}

fn doc() -> Result {
    for (features, flags) in [
        ("--no-default-features", ""),
        ("--all-features", "--cfg docsrs"),
    ] {
        cargo("doc --quiet --no-deps")
            .args(crates().flat_map(|name| ["--package", name]))
            .arg(features)
            .env("RUSTDOCFLAGS", format!("-D warnings {flags}"))
            // The marks on feature-gated items are an unstable feature of rustdoc.
            .env(
                "RUSTC_BOOTSTRAP",
                crates().collect::<Vec<_>>().join(",").replace('-', "_"),
            )
            .run()?;
    }
    Ok(())
}

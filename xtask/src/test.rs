//! `cargo xtask test`, and the same tests under AddressSanitizer and Miri.

use std::process::Command;

use xtask::process::{Run, cargo, host};
use xtask::{Result, root};

/// The benchmarks' features only add peers, which have no tests here and are slow to build.
const EVERYTHING: &str = "test --workspace --exclude allocs-benches --all-features";

/// For a second run of the tests: the first has cut palloc's simulated disks in all the workloads.
pub(crate) const ONE_CRASH_SEED: [(&str, &str); 1] = [("PALLOC_CRASH_SEEDS", "1")];

pub(crate) fn run() -> Result {
    cargo(EVERYTHING).arg("--quiet").run()?;
    cargo("test --quiet --package allocs-benches --profile dev").run()?;
    loom("test --quiet --lib loom").run()
}

/// Cargo for the packages that have loom tests, with loom's atomics in place of the real ones.
pub(crate) fn loom(args: &str) -> Command {
    let mut command = cargo(args);
    command
        .args(["--package", "pager", "--package", "shm-alloc"])
        .env("RUSTFLAGS", "--cfg loom");
    command
}

/// Runs the unit and integration tests of `packages` under Stacked Borrows, then Tree Borrows.
pub(crate) fn miri(packages: &[&str]) -> Result {
    let miri = |args: &str| {
        let mut command = Command::new("rustup");
        command
            .current_dir(root())
            .args(["run", "nightly", "cargo", "miri"])
            .args(args.split(' '))
            // These name the toolchain that built this program.
            .env_remove("CARGO")
            .env_remove("RUSTC");
        command
    };
    if !miri("--version")
        .output()
        .is_ok_and(|output| output.status.success())
    {
        return Err(
            "Miri is missing: run `rustup toolchain install nightly --component miri,rust-src`"
                .into(),
        );
    }
    let flags = std::env::var("MIRIFLAGS").unwrap_or_default();
    for model in ["", "-Zmiri-tree-borrows"] {
        miri("test --all-features --tests")
            .args(packages.iter().flat_map(|name| ["--package", name]))
            // proptest asks for the current folder, which isolation refuses. pager's shared heaps
            // expose provenance by design.
            .env(
                "MIRIFLAGS",
                format!("-Zmiri-disable-isolation -Zmiri-permissive-provenance {model} {flags}"),
            )
            // Many tests panic on purpose, and Miri is slow to make a backtrace.
            .env("RUST_BACKTRACE", "0")
            .run()?;
    }
    Ok(())
}

/// With an explicit target, build scripts and macros are left uninstrumented.
pub(crate) fn sanitized() -> Result {
    cargo(EVERYTHING)
        .args([
            "--exclude",
            "xtask",
            "--quiet",
            "--tests",
            "--target",
            &host()?,
        ])
        .env("RUSTC_BOOTSTRAP", "1")
        .env("RUSTFLAGS", "-Zsanitizer=address")
        .envs(ONE_CRASH_SEED)
        .env("ASAN_OPTIONS", "detect_leaks=1:allocator_may_return_null=1")
        .run()
}

//! `cargo xtask compat`: programs written against the first release still compile, and its data and
//! today's are open to each other.

mod examples;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use xtask::process::{Run, cargo};
use xtask::{Result, crates, features, root};

/// The commit of version 1.0.0.
const RELEASE: &str = "9153675fcbbb4e200350cdd73f1c036c22ac458a";

pub(crate) fn run() -> Result {
    check_callers()?;
    exchange_data()
}

/// Writes the release's crates into `target/compat/{name}`, as a workspace with `member` besides.
fn unpack(name: &str, member: &str) -> Result<PathBuf> {
    let dir = root().join("target/compat").join(name);
    if dir.exists() {
        fs::remove_dir_all(&dir)?;
    }
    fs::create_dir_all(&dir)?;
    let archive = dir.join("release.tar");
    Command::new("git")
        .current_dir(root())
        .args(["archive", "--output"])
        .arg(&archive)
        .args([RELEASE, "Cargo.toml", "crates", "tests/cross"])
        .read()
        .map_err(|error| format!("{error}; a shallow clone needs `git fetch --unshallow`"))?;
    Command::new("tar")
        .arg("-xf")
        .arg(archive)
        .current_dir(&dir)
        .read()?;

    // Another version keeps these packages apart from today's, in the lock file and in the build
    // folder. Today's lock file lets them share the dependencies that are built there.
    edit(&dir.join("Cargo.toml"), |manifest| {
        manifest.replace("1.0.0", "1.0.0-released").replace(
            r#""benches", "tests/cross", "xtask""#,
            &format!("{member:?}"),
        )
    })?;
    fs::copy(root().join("Cargo.lock"), dir.join("Cargo.lock"))?;
    Ok(dir)
}

fn edit(file: &Path, change: impl FnOnce(String) -> String) -> Result {
    Ok(fs::write(file, change(fs::read_to_string(file)?))?)
}

fn cargo_in(dir: &Path, args: &str) -> Command {
    let mut command = cargo(args);
    command
        .current_dir(dir)
        .env("CARGO_TARGET_DIR", root().join("target"));
    command
}

/// Turns each of the release's libraries into a re-export of today's, with the features that it
/// had. What is left of the release are its callers: tests, examples and the `palloc` tool.
fn check_callers() -> Result {
    let dir = unpack("callers", "tests/cross")?;
    for name in crates() {
        let (old, new) = (
            dir.join("crates").join(name),
            root().join("crates").join(name),
        );
        let count = examples::extract(&old)?;
        eprintln!("{name}: {count} documentation examples");
        let features = features(&old)?;
        edit(&old.join("Cargo.toml"), |manifest| {
            format!(
                "{manifest}\n[dependencies.today]\npackage = {name:?}\npath = {new:?}\nfeatures = {features:?}\n"
            )
        })?;
        fs::write(
            old.join("src/lib.rs"),
            "//! Today's crate.\npub use today::*;\n",
        )?;
    }
    cargo_in(
        &dir,
        "check --quiet --workspace --all-features --all-targets --keep-going",
    )
    .run()
}

/// Builds `tests/compat` with each release, and lets the two programs check each other.
fn exchange_data() -> Result {
    let dir = unpack("release", "tests/compat")?;
    Command::new("cp")
        .arg("-Rp")
        .args([root().join("tests/compat"), dir.join("tests")])
        .read()?;
    let build = |workspace: &Path, name: &str| -> Result<PathBuf> {
        cargo_in(workspace, "build --quiet --package allocs-compat").run()?;
        let program = root().join("target/compat").join(name);
        fs::copy(root().join("target/debug/compat"), &program)?;
        Ok(program)
    };
    let (released, today) = (build(&dir, "with-1.0")?, build(root(), "with-today")?);
    let data = tempfile::tempdir()?;
    Command::new(today)
        .arg("check")
        .args([&released, data.path()])
        .run()
}

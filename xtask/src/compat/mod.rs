//! `cargo xtask compat`: programs written against each release still compile, and its data and
//! today's are open to each other.

mod examples;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use xtask::process::{Run, cargo};
use xtask::{Result, crates, features, root};

/// A version and its commit.
#[derive(Clone, Copy)]
struct Release(&'static str, &'static str);

/// Every release, oldest first.
const RELEASES: &[Release] = &[
    Release("1.0.0", "9153675fcbbb4e200350cdd73f1c036c22ac458a"),
    Release("1.1.0", "c7cc3fe6dde20c0c3fada420950b4dd506692b16"),
];

pub(crate) fn run() -> Result {
    let today = build(root(), "today")?;
    for (index, &release) in RELEASES.iter().enumerate() {
        check_callers(release)?;
        let released = build_released(release, &RELEASES[index + 1..])?;
        let data = tempfile::tempdir()?;
        Command::new(&today)
            .arg("check")
            .args([&released, data.path()])
            .run()?;
    }
    Ok(())
}

/// Writes a release's crates into a folder of their own, as a workspace with `member` besides.
fn unpack(Release(version, commit): Release, name: &str, member: &str) -> Result<PathBuf> {
    let dir = root().join(format!("target/compat/{name}-{version}"));
    if dir.exists() {
        fs::remove_dir_all(&dir)?;
    }
    fs::create_dir_all(&dir)?;
    let archive = dir.join("release.tar");
    Command::new("git")
        .current_dir(root())
        .args(["archive", "--output"])
        .arg(&archive)
        .args([commit, "Cargo.toml", "crates", "tests/cross"])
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
        let manifest = manifest.replace(&format!("{version}\""), &format!("{version}-{name}\""));
        set(&manifest, "members", &format!("['crates/*', {member:?}]"))
    })?;
    fs::copy(root().join("Cargo.lock"), dir.join("Cargo.lock"))?;
    Ok(dir)
}

fn edit(file: &Path, change: impl FnOnce(String) -> String) -> Result {
    Ok(fs::write(file, change(fs::read_to_string(file)?))?)
}

/// Gives `key`, which has a line to itself in `manifest`, another value.
fn set(manifest: &str, key: &str, value: &str) -> String {
    let lines = manifest.lines().map(|line| match line.split_once(" = ") {
        Some((found, _)) if found == key => format!("{key} = {value}\n"),
        _ => format!("{line}\n"),
    });
    lines.collect()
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
fn check_callers(release: Release) -> Result {
    let dir = unpack(release, "callers", "tests/cross")?;
    for name in crates() {
        let (old, new) = (
            dir.join("crates").join(name),
            root().join("crates").join(name),
        );
        let count = examples::extract(&old)?;
        eprintln!("{name} {}: {count} documentation examples", release.0);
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

/// Builds `tests/compat` with `release`, less the parts that need a `later` one.
fn build_released(release: Release, later: &[Release]) -> Result<PathBuf> {
    let dir = unpack(release, "released", "tests/compat")?;
    Command::new("cp")
        .arg("-Rp")
        .args([root().join("tests/compat"), dir.join("tests")])
        .read()?;
    let package = dir.join("tests/compat");
    let (lacking, offered): (Vec<_>, Vec<_>) = (features(&package)?.into_iter())
        .filter(|feature| feature != "default")
        .partition(|feature| {
            let needs = |it: &Release| *feature == format!("since-{}", it.0.replace('.', "-"));
            later.iter().any(needs)
        });
    edit(&package.join("Cargo.toml"), |manifest| {
        let manifest = set(&manifest, "default", &format!("{offered:?}"));
        // Cargo resolves a feature even when it is off.
        (lacking.iter()).fold(manifest, |manifest, feature| set(&manifest, feature, "[]"))
    })?;
    build(&dir, release.0)
}

/// Builds the `tests/compat` of `workspace`, and keeps the program under a name of its own.
fn build(workspace: &Path, name: &str) -> Result<PathBuf> {
    cargo_in(workspace, "build --quiet --package allocs-compat").run()?;
    let folder = root().join("target/compat");
    fs::create_dir_all(&folder)?;
    let program = folder.join(format!("with-{name}"));
    fs::copy(root().join("target/debug/compat"), &program)?;
    Ok(program)
}

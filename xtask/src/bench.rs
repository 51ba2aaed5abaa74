//! `cargo xtask bench`: runs one crate's benchmark and puts its report into the manual.

use std::fs;
use std::path::Path;
use std::process::Command;

use xtask::process::{Run, cargo, host};
use xtask::{Result, root};

use crate::headline;

pub(crate) fn run(name: &str) -> Result {
    let report = root().join("target/bench").join(name);
    if report.exists() {
        fs::remove_dir_all(&report)?;
    }
    let mut bench = cargo("bench --package allocs-benches");
    bench.args(["--features", name, "--bench", name]);
    if name == "blayout" {
        // Its cases take a nanosecond, so a loop that straddles a cache line would decide them.
        bench.env("RUSTFLAGS", "-Cllvm-args=-align-loops=64");
    }
    bench.run()?;

    let section = fs::read_to_string(report.join("section.md"))
        .map_err(|error| format!("the benchmark of {name} left no complete report: {error}"))?;
    replace_section(
        name,
        &format!("`cargo xtask bench {name}` on {}.\n{section}", machine()?),
    )?;
    replace_charts(name, &report)?;
    let readme = root().join("README.md");
    let refreshed = headline::refresh(&fs::read_to_string(&readme)?, name, &section)?;
    fs::write(readme, refreshed)?;
    eprintln!("wrote the figures of `{name}` in docs/benchmarks.md and README.md");
    Ok(())
}

/// Replaces what stands between the heading `## name` and the next of that rank.
fn replace_section(name: &str, section: &str) -> Result {
    let path = root().join("docs/benchmarks.md");
    let page = fs::read_to_string(&path)?;
    let heading = format!("\n## {name}\n");
    let (before, rest) = page
        .split_once(&heading)
        .ok_or(format!("docs/benchmarks.md has no heading `## {name}`"))?;
    let after = rest.find("\n## ").map_or("", |next| &rest[next..]);
    Ok(fs::write(
        path,
        format!("{before}{heading}\n{section}{after}"),
    )?)
}

fn replace_charts(name: &str, report: &Path) -> Result {
    let charts = root().join("docs/charts");
    fs::create_dir_all(&charts)?;
    let is_ours = |file: &fs::DirEntry| file.file_name().to_string_lossy().starts_with(name);
    for old in fs::read_dir(&charts)?.flatten().filter(is_ours) {
        fs::remove_file(old.path())?;
    }
    for new in fs::read_dir(report)?.flatten().filter(is_ours) {
        fs::copy(new.path(), charts.join(new.file_name()))?;
    }
    Ok(())
}

fn machine() -> Result<String> {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo
        .lines()
        .find_map(|line| line.strip_prefix("model name"));
    let model = model.map_or("an unnamed processor", |rest| {
        rest.trim_start_matches([' ', '\t', ':'])
    });
    let kind = if cpuinfo.contains("hypervisor") {
        "virtual cores"
    } else {
        "cores"
    };
    let cores = std::thread::available_parallelism()?;
    let rustc = Command::new("rustc").arg("--version").read()?;
    let rustc = rustc.split(" (").next().unwrap_or_default();
    Ok(format!("{model}, {cores} {kind}, {}, {rustc}", host()?))
}

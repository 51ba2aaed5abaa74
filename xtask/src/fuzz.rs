//! `cargo xtask fuzz`: libFuzzer and AddressSanitizer on the targets in `tests/fuzz`.

use std::fs;
use std::process::Command;

use xtask::process::{Run, cargo, host};
use xtask::{Result, root};

pub(crate) const TARGETS: [&str; 3] = ["palloc", "palloc-flash", "shm-alloc"];

const INSTRUMENTATION: &str = "--cfg fuzzing -Zsanitizer=address -Cpasses=sancov-module \
    -Cllvm-args=-sanitizer-coverage-level=4 \
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
    -Cllvm-args=-sanitizer-coverage-pc-table \
    -Cllvm-args=-sanitizer-coverage-trace-compares";

/// Fuzzes `target` for `seconds`. Its corpus, and any input that fails, stay in `target/fuzz`.
pub(crate) fn run(target: &str, seconds: u32) -> Result {
    let host = host()?;
    let dir = root().join("target/fuzz");
    cargo("build --release --manifest-path tests/fuzz/Cargo.toml")
        .args(["--bin", target, "--target", &host])
        .env("CARGO_TARGET_DIR", &dir)
        .env("RUSTFLAGS", INSTRUMENTATION)
        .env("RUSTC_BOOTSTRAP", "1")
        .run()?;

    let corpus = dir.join("corpus").join(target);
    fs::create_dir_all(&corpus)?;
    Command::new(dir.join(host).join("release").join(target))
        .arg(corpus)
        .arg(format!("-max_total_time={seconds}"))
        .arg(format!("-artifact_prefix={}/{target}-", dir.display()))
        .args([
            "-timeout=5",
            "-malloc_limit_mb=64",
            "-verbosity=0",
            "-print_funcs=0",
            "-print_final_stats=1",
        ])
        .run()
}

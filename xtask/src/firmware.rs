//! `cargo xtask firmware`: the images in `tests/firmware` under QEMU.

use std::fs;

use xtask::cross::{Toolchain, WASM};
use xtask::process::Run;
use xtask::qemu::{CORTEX_M0, CORTEX_M3, emulate};
use xtask::{Result, root};

const BOARDS: [(&str, &str); 2] = [(CORTEX_M3, "lm3s6965evb"), (CORTEX_M0, "microbit")];

pub(crate) fn run() -> Result {
    let package = root().join("tests/firmware");
    for (target, board) in BOARDS {
        let toolchain = Toolchain::find(target)?;
        toolchain.cargo(&package, "build --quiet --release").run()?;
        for source in fs::read_dir(package.join("src/bin"))? {
            let source = source?.path();
            let name = source.file_stem().unwrap_or_default().to_string_lossy();
            // Time counts instructions, so a run repeats and an interrupt can fall on any of them.
            emulate(
                board,
                &toolchain.release_binary(&name),
                &["-icount", "shift=4"],
            )
            .map_err(|error| format!("{name} on {board}: {error}"))?;
            eprintln!("{name} on {board}: passed");
        }
    }
    Ok(())
}

pub(crate) fn lint() -> Result {
    let toolchain = Toolchain::find(CORTEX_M3)?;
    let clippy = |package: &str, features: &str| {
        let args = format!("clippy --quiet --release --features={features}");
        let mut clippy = toolchain.cargo(&root().join(package), &args);
        clippy.args(["--", "-D", "warnings"]).run()
    };
    clippy("tests/firmware", "")?;
    clippy("benches/flash", "")?;
    let wasm = Toolchain::find(WASM)?;
    for features in ["", "--no-default-features --features=talc-claim"] {
        let args = format!("clippy --quiet --release {features}");
        let mut clippy = wasm.cargo(&root().join("benches/wasm"), &args);
        clippy.args(["--", "-D", "warnings"]).run()?;
    }
    ["", "timed-lock,set-up", "malloc", "talc", "tlsf"]
        .into_iter()
        .try_for_each(|features| clippy("benches/firmware", features))
}

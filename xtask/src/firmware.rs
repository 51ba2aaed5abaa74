//! `cargo xtask firmware`: the images in `tests/firmware` under QEMU.

use std::fs;
use std::path::Path;
use std::process::Command;

use xtask::cross::{Toolchain, WASM};
use xtask::process::Run;
use xtask::qemu::{CORTEX_M0, CORTEX_M3, RISCV, emulate, emulate_riscv};
use xtask::{Result, root};

const BOARDS: [(&str, &str); 2] = [(CORTEX_M3, "lm3s6965evb"), (CORTEX_M0, "microbit")];

/// Time counts instructions, so a run repeats and an interrupt can fall on any of them.
const COUNTED_TIME: [&str; 2] = ["-icount", "shift=4"];

const NEWLIB: &str = "--specs=rdimon.specs -Wl,--section-start=.vectors=0,--undefined=vectors";
const PICOLIBC: &str = "--specs=picolibc.specs --oslib=semihost --crt0=hosted \
    -Wl,--defsym=__flash=0,--defsym=__flash_size=0x400000 \
    -Wl,--defsym=__ram=0x20000000,--defsym=__ram_size=0x400000,--defsym=__stack_size=0x4000";
/// Each C library, and the flags that link it for the board `mps2-an385`.
const C_LIBRARIES: [(&str, &[&str]); 3] = [
    ("newlib", &[NEWLIB]),
    ("newlib-nano", &["--specs=nano.specs", NEWLIB]),
    ("picolibc", &[PICOLIBC]),
];

pub(crate) fn run() -> Result {
    let package = root().join("tests/firmware");
    cortex_m(&package)?;
    c_libraries(&package)?;
    riscv(&package.join("riscv"))
}

fn cortex_m(package: &Path) -> Result {
    for (target, board) in BOARDS {
        let toolchain = Toolchain::find(target)?;
        toolchain.cargo(package, "build --quiet --release").run()?;
        for source in fs::read_dir(package.join("src/bin"))? {
            let source = source?.path();
            let name = source.file_stem().unwrap_or_default().to_string_lossy();
            emulate(board, &toolchain.release_binary(&name), &COUNTED_TIME)
                .map_err(|error| format!("{name} on {board}: {error}"))?;
            eprintln!("{name} on {board}: passed");
        }
    }
    Ok(())
}

fn c_libraries(package: &Path) -> Result {
    let toolchain = Toolchain::find(CORTEX_M3)?;
    toolchain
        .cargo(package, "build --quiet --release --example heap")
        .run()?;
    for (library, flags) in C_LIBRARIES {
        let image = toolchain.release_binary(library);
        Command::new("arm-none-eabi-gcc")
            .args("-mcpu=cortex-m3 -mthumb -Os -fno-builtin -Wall -Werror".split(' '))
            .args(flags.iter().flat_map(|flags| flags.split(' ')))
            .arg("-Wl,--gc-sections,-z,noexecstack")
            .arg(package.join("c/main.c"))
            .arg(toolchain.release_binary("examples/libheap.a"))
            .arg("-o")
            .arg(&image)
            .read()
            .map_err(|error| {
                format!(
                    "{error}\nOn Debian, this needs `apt-get install gcc-arm-none-eabi \
                     libnewlib-arm-none-eabi picolibc-arm-none-eabi`"
                )
            })?;
        let printed =
            emulate("mps2-an385", &image, &[]).map_err(|error| format!("{library}: {error}"))?;
        if !printed.contains(" bytes used, peak ") {
            return Err(format!("{library}: no line from malloc_stats in {printed:?}").into());
        }
        eprintln!("C with {library}: passed");
    }
    Ok(())
}

fn riscv(package: &Path) -> Result {
    let toolchain = Toolchain::find(RISCV)?;
    toolchain.cargo(package, "build --quiet --release").run()?;
    emulate_riscv(&toolchain.release_binary("allocs-riscv"), &COUNTED_TIME)
        .map_err(|error| format!("RISC-V: {error}"))?;
    eprintln!("RISC-V: passed");
    Ok(())
}

pub(crate) fn lint() -> Result {
    let toolchain = Toolchain::find(CORTEX_M3)?;
    let clippy = |package: &str, features: &str| {
        let args = format!("clippy --quiet --release --bins --examples --features={features}");
        let mut clippy = toolchain.cargo(&root().join(package), &args);
        clippy.args(["--", "-D", "warnings"]).run()
    };
    clippy("tests/firmware", "")?;
    clippy("benches/flash", "")?;
    clippy("benches/slot", "slot,second")?;
    Toolchain::find(RISCV)?
        .cargo(
            &root().join("tests/firmware/riscv"),
            "clippy --quiet --release",
        )
        .args(["--", "-D", "warnings"])
        .run()?;
    let wasm = Toolchain::find(WASM)?;
    for features in ["", "--no-default-features --features=talc-claim"] {
        let args = format!("clippy --quiet --release {features}");
        let mut clippy = wasm.cargo(&root().join("benches/wasm"), &args);
        clippy.args(["--", "-D", "warnings"]).run()?;
    }
    [
        "",
        "timed-lock,set-up",
        "malloc",
        "timed-lock,malloc,odd-settings",
        "talc",
        "tlsf",
    ]
    .into_iter()
    .try_for_each(|features| clippy("benches/firmware", features))
}

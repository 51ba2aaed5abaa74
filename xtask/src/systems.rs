//! The crates on other operating systems: run as Windows programs under Wine, and type-checked for
//! macOS.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use xtask::cross::Toolchain;
use xtask::process::Run;
use xtask::{Result, crates, root};

const WINDOWS: &str = "x86_64-pc-windows-gnu";
const MACOS: &str = "aarch64-apple-darwin";

/// The modules of shm-alloc's and palloc's integration tests that use files or processes.
const UNDER_WINE: [&str; 6] = [
    "opening::",
    "peers::",
    "global::",
    "files::",
    "kill::",
    "tool::",
];
/// MinGW cannot link `defmt` without a logger.
const FEATURES: &str = "allocs/full,palloc/cli,palloc/flash,palloc/embedded-storage";

/// Rust's `std` imports this function, which Wine 8 lacks.
const PROCESS_PRNG: &str = "
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T len) {
    return RtlGenRandom(data, len);
}
";

/// Type-checks all tests and examples for both systems, and then runs some under Wine.
pub(crate) fn run() -> Result {
    for target in [WINDOWS, MACOS] {
        Toolchain::with_libraries(target, "std")?
            .cargo(root(), "check --quiet --all-features --all-targets")
            .args(crates().flat_map(|name| ["--package", name]))
            .args(["--package", "xtask"])
            .run()?;
    }
    let wine = prepare_wine().map_err(|error| {
        format!("{error}; on Debian, install wine, wine64 and gcc-mingw-w64-x86-64-win32")
    })?;
    let toolchain = Toolchain::with_libraries(WINDOWS, "std")?;
    // One selection and one profile for all that runs, so that nothing is built twice.
    let cargo = |args: &str| {
        let mut command = toolchain.cargo(root(), args);
        command.args(["--quiet", "--profile", "dev", "--features", FEATURES]);
        command.args(["allocs", "palloc", "shm-alloc"].map(|name| format!("--package={name}")));
        command.env("CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER", "wine");
        use_wine(&mut command, &wine);
        command
    };
    let listed = cargo("test --test it").args(["--", "--list"]).read()?;
    if let Some(module) = UNDER_WINE.iter().find(|&module| !listed.contains(module)) {
        return Err(format!("there are no tests in {module} on Windows").into());
    }
    cargo("test --test it --no-fail-fast")
        .arg("--")
        .args(UNDER_WINE)
        .run()?;
    cargo("build --example demo").run()?;
    let demo = toolchain.debug_folder().join("examples/demo.exe");
    let mut command = Command::new("wine");
    command
        .current_dir(root())
        .arg(demo)
        .args(["crates", "docs"]);
    use_wine(&mut command, &wine).run()
}

/// Returns a folder with Wine's files and the library that it lacks.
fn prepare_wine() -> Result<PathBuf> {
    let dir = root().join("target/wine");
    fs::create_dir_all(&dir)?;
    fs::write(dir.join("prng.c"), PROCESS_PRNG)?;
    Command::new("x86_64-w64-mingw32-gcc")
        .current_dir(&dir)
        .args("-shared -o bcryptprimitives.dll prng.c -ladvapi32".split(' '))
        .run()?;
    if !dir.join("prefix/system.reg").exists() {
        use_wine(Command::new("wine").args(["wineboot", "--init"]), &dir).run()?;
    }
    Ok(dir)
}

fn use_wine<'c>(command: &'c mut Command, dir: &Path) -> &'c mut Command {
    command
        .env("WINEPREFIX", dir.join("prefix"))
        .env("WINEPATH", dir)
        .env("WINEDEBUG", "-all")
        // Wine would offer to download these two.
        .env("WINEDLLOVERRIDES", "mscoree,mshtml=")
}

//! The crates on targets other than the host: type checks for many chips, and the tests as 32-bit
//! programs.

use xtask::cross::Toolchain;
use xtask::process::Run;
use xtask::{ALLOCATORS, Result, features, root};

use crate::test::ONE_CRASH_SEED;

/// Each target, and whether it has the compare-and-swap that shm-alloc needs.
const TARGETS: [(&str, bool); 7] = [
    ("riscv32imafc-unknown-none-elf", true),
    ("riscv32imc-unknown-none-elf", false),
    ("riscv32e-unknown-none-elf", false),
    ("thumbv8m.main-none-eabihf", true),
    ("aarch64-unknown-none", true),
    ("wasm32-unknown-unknown", true),
    // Big-endian.
    ("armebv7r-none-eabi", true),
];

/// These need an operating system; bitvec assumes 64-bit atomics on a chip that it does not know.
const NOT_FOR_FIRMWARE: [&str; 4] = ["default", "std", "cli", "bitvec"];

/// Type-checks every core for every target, with no features and with all that firmware may use.
pub(crate) fn check_cores() -> Result {
    let mut optional = features(&root().join("crates/allocs"))?;
    optional.retain(|feature| {
        let feature = &feature.as_str();
        !ALLOCATORS.contains(feature) && *feature != "full" && !NOT_FOR_FIRMWARE.contains(feature)
    });
    for (target, has_compare_and_swap) in TARGETS {
        let toolchain = Toolchain::with_libraries(target, "core,alloc")?;
        let check = |features: &str| {
            let args = "check --quiet --package allocs --no-default-features --features";
            toolchain.cargo(root(), &format!("{args} {features}"))
        };
        let cores = match has_compare_and_swap {
            true => "full",
            false => "blayout,pager,slot,palloc",
        };
        check(cores).run()?;
        check(&format!("{cores},{}", optional.join(","))).run()?;
        if !has_compare_and_swap {
            let refusal = check("shm-alloc").output()?;
            let message = String::from_utf8_lossy(&refusal.stderr);
            if refusal.status.success() || !message.contains("needs 32-bit compare-and-swap") {
                return Err(format!(
                    "shm-alloc does not say why it cannot serve {target}:\n{message}"
                )
                .into());
            }
        }
    }
    Ok(())
}

/// Runs the five crates' unit and integration tests as i686 programs.
pub(crate) fn test_32_bit() -> Result {
    Toolchain::with_libraries("i686-unknown-linux-gnu", "std")?
        .cargo(root(), "test --quiet --all-features --tests --no-fail-fast")
        .args(ALLOCATORS.iter().flat_map(|name| ["--package", name]))
        .envs(ONE_CRASH_SEED)
        .run()
        .map_err(|error| {
            format!("{error}; linking needs a 32-bit C library (on Debian, gcc-multilib)").into()
        })
}

//! Running an image under QEMU.

use std::io::{Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::Result;

/// The target of a Cortex-M3.
pub const CORTEX_M3: &str = "thumbv7m-none-eabi";
/// The target of a Cortex-M0, which has no compare-and-swap.
pub const CORTEX_M0: &str = "thumbv6m-none-eabi";
/// The target of a 32-bit RISC-V core without atomics.
pub const RISCV: &str = "riscv32imc-unknown-none-elf";

const TIME_LIMIT: Duration = Duration::from_secs(120);

/// Runs `image` on the ARM `board`, with `args` for QEMU, and returns what it printed. An image reports its
/// verdict through semihosting, as QEMU's exit status.
pub fn emulate(board: &str, image: &Path, args: &[&str]) -> Result<String> {
    run("qemu-system-arm", "qemu-system-arm", board, image, args)
}

/// [`emulate`], on the 32-bit RISC-V board `virt`.
pub fn emulate_riscv(image: &Path, args: &[&str]) -> Result<String> {
    let args = [&["-bios", "none"], args].concat();
    run(
        "qemu-system-riscv32",
        "qemu-system-misc",
        "virt",
        image,
        &args,
    )
}

fn run(program: &str, package: &str, board: &str, image: &Path, args: &[&str]) -> Result<String> {
    let mut log = tempfile::tempfile()?;
    let mut qemu = Command::new(program)
        .args(["-M", board, "-nographic", "-nic", "none"])
        .args(args)
        .args(["-semihosting-config", "enable=on,target=native", "-kernel"])
        .arg(image)
        .stdin(Stdio::null())
        .stdout(log.try_clone()?)
        .stderr(log.try_clone()?)
        .spawn()
        .map_err(|error| {
            format!("{program}: {error}: install QEMU (on Debian, `apt-get install {package}`)")
        })?;
    let start = Instant::now();
    let failure = loop {
        match qemu.try_wait()? {
            Some(status) => break (!status.success()).then(|| status.to_string()),
            None if start.elapsed() < TIME_LIMIT => thread::sleep(Duration::from_millis(10)),
            None => {
                qemu.kill()?;
                qemu.wait()?;
                break Some(format!("no verdict within {TIME_LIMIT:?}"));
            }
        }
    };
    let mut printed = String::new();
    log.rewind()?;
    log.read_to_string(&mut printed)?;
    match failure {
        Some(failure) => Err(format!("{failure}\n{printed}").into()),
        None => Ok(printed),
    }
}

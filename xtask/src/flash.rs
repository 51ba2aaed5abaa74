//! What named values on flash add to a Cortex-M3 image. The figures repeat exactly with one
//! compiler, so CI holds them to their limits.

use crate::cross::Toolchain;
use crate::process::Run;
use crate::qemu::{CORTEX_M3, emulate};
use crate::{Result, root};

/// The most that palloc may add.
pub const LIMITS: Weight = Weight {
    code: 24 * 1024,
    ram: 5124,
};

/// Bytes of an image.
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    /// Code and constants.
    pub code: u32,
    /// The deepest stack, which is where the store lives.
    pub ram: u32,
}

/// What `store`, a feature of `benches/flash`, adds to an image that has a flash driver.
pub fn weigh(store: &str) -> Result<Weight> {
    let (bare, whole) = (run_image("")?, run_image(store)?);
    Ok(Weight {
        code: whole.code - bare.code,
        ram: whole.ram - bare.ram,
    })
}

/// Fails if palloc exceeds its [`LIMITS`].
pub fn check() -> Result {
    let Weight { code, ram } = weigh("palloc")?;
    let report = format!(
        "palloc on flash: {code} bytes of code (at most {}), {ram} of RAM (at most {})",
        LIMITS.code, LIMITS.ram
    );
    if code > LIMITS.code || ram > LIMITS.ram {
        return Err(report.into());
    }
    println!("{report}");
    Ok(())
}

/// Builds and runs the image, which weighs itself.
fn run_image(feature: &str) -> Result<Weight> {
    let toolchain = Toolchain::find(CORTEX_M3)?;
    let args = format!("build --quiet --release --features={feature}");
    (toolchain.cargo(&root().join("benches/flash"), &args)).run()?;
    let image = toolchain.release_binary("flash-firmware");
    let printed = emulate("mps2-an385", &image, &[])?;
    let last_line = printed.lines().last().unwrap_or_default();
    let (code, ram) = last_line.split_once(' ').ok_or("no figures")?;
    Ok(Weight {
        code: code.parse()?,
        ram: ram.parse()?,
    })
}

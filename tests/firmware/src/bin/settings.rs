//! Named settings and a boot counter on NOR flash, across resets and power cuts. No heap.

#![no_std]
#![no_main]

use allocs::palloc::medium::{Flash, FlashError};
use allocs::palloc::{Config, Error, Store};
use allocs_firmware::flash::RamFlash;
use embedded_storage::nor_flash::NorFlash;

/// What a firmware does when it starts. `chip` is the flash driver of the board's HAL.
fn boot<C: NorFlash>(chip: C) -> Result<u32, Error<FlashError<C::Error>>> {
    let mut flash = Flash::open(chip, 0..4096).map_err(Error::Io)?;
    let mut store = Store::open_or_create(&mut flash, Config::new())?;

    let boots = match store.get_named_into("boots", &mut [0; 4])? {
        Some(&[a, b, c, d]) => u32::from_le_bytes([a, b, c, d]) + 1,
        _ => 1,
    };
    store.set("boots", &boots.to_le_bytes())?;

    // These two change together or not at all.
    let (mut network, mut key) = ([0; 32], [0; 32]);
    match (
        store.get_named_into("wifi/network", &mut network)?,
        store.get_named_into("wifi/key", &mut key)?,
    ) {
        (None, None) => {
            let mut batch = store.batch()?;
            batch.set("wifi/network", b"workshop")?;
            batch.set("wifi/key", b"correct horse")?;
            batch.commit()?;
        }
        found => assert!(found == (Some(b"workshop"), Some(b"correct horse"))),
    }

    // A reset closes nothing, and nothing needs it.
    core::mem::forget(store);
    Ok(boots)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut chip = RamFlash::new();
    let (mut acknowledged, mut cuts) = (0, 0);
    for operations in (0..40).cycle().take(120) {
        chip.cut_power_after(operations);
        match boot(&mut chip) {
            Ok(boots) => {
                // A boot that was cut may have been counted.
                assert!((1..=1 + cuts).contains(&(boots - acknowledged)));
                (acknowledged, cuts) = (boots, 0);
            }
            Err(Error::Io(FlashError::Driver(_))) => cuts += 1,
            Err(error) => panic!("{error}"),
        }
    }
    assert!((60..120).contains(&acknowledged));
    allocs_firmware::pass()
}

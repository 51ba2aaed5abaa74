//! Sets, gets and removes named values, and prints the bytes of its code and of its deepest stack.
//! Every store lives on the stack, so that is all its RAM.

#![no_std]
#![no_main]

#[path = "../../benches/palloc/flash/asynchronous.rs"]
mod asynchronous;
#[path = "../../benches/palloc/flash/chip.rs"]
mod chip;
#[path = "../../slot/src/exit.rs"]
mod exit;

use core::cell::Cell;
use core::hint::black_box;

use cortex_m_rt::STACK_PAINT_VALUE;
use cortex_m_semihosting::{debug, hprintln};

use chip::{Chip, LEN, Wear};
use exit::exit;

/// Each name with a value to store, or with none to remove it.
fn changes() -> impl Iterator<Item = ([u8; 8], Option<[u8; 24]>)> {
    let change = |step: u32| {
        (
            [(step % 20) as u8; 8],
            (!step.is_multiple_of(97)).then_some([step as u8; 24]),
        )
    };
    (1..2000).map(change).map(black_box)
}

#[inline(never)]
fn with_palloc(chip: Chip<'_>) -> Option<()> {
    use palloc::{Config, Store, medium::Flash};

    let mut flash = Flash::open(chip, 0..LEN as u32).ok()?;
    let mut store = Store::open_or_create(&mut flash, Config::new()).ok()?;
    for (name, value) in changes() {
        match value {
            Some(value) => store.set(name, &value).ok()?,
            None => _ = store.remove_named(name).ok()?,
        }
        let mut buffer = [0; 24];
        let found = store.get_named_into(name, &mut buffer).ok()?;
        assert!(found == value.as_ref().map(|value| &value[..]));
    }
    // A firmware never closes its store.
    core::mem::forget(store);
    Some(())
}

#[inline(never)]
fn with_sequential_storage(chip: Chip<'_>) -> Option<()> {
    use asynchronous::finish;
    use sequential_storage::cache::Cache;
    use sequential_storage::map::{MapConfig, MapStorage};

    let config = const { MapConfig::new(0..LEN as u32) };
    let mut map = MapStorage::new(chip, config, Cache::new_uncached());
    let mut buffer = [0; 32];
    for (name, value) in changes() {
        match value {
            Some(value) => finish(map.store_item(&mut buffer, &name, &&value[..])).ok()?,
            None => finish(map.remove_item(&mut buffer, &name)).ok()?,
        }
        let found = finish(map.fetch_item::<&[u8]>(&mut buffer, &name)).ok()?;
        assert!(found == value.as_ref().map(|value| &value[..]));
    }
    Some(())
}

/// What any firmware with a flash driver has.
#[inline(never)]
fn with_driver_alone(mut chip: Chip<'_>) -> Option<()> {
    use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

    for (name, value) in changes() {
        let (mut found, value) = ([0; 24], value.unwrap_or_default());
        chip.erase(0, 4096).ok()?;
        chip.write(u32::from(name[0]) * 4, &value).ok()?;
        chip.read(u32::from(name[0]) * 4, &mut found).ok()?;
        assert!(black_box(&found[..]) == black_box(&value[..]));
    }
    Some(())
}

unsafe extern "C" {
    /// The end of the code and constants, which start at address 0.
    static __erodata: u8;
    static _stack_end: u32;
    static _stack_start: u32;
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut CELLS: [u8; LEN] = [0; _];
    CELLS.fill(0xff);
    let (cells, wear) = (Cell::from_mut(CELLS).as_array_of_cells(), Wear::default());
    let work = if cfg!(feature = "palloc") {
        with_palloc
    } else if cfg!(feature = "sequential-storage") {
        with_sequential_storage
    } else {
        with_driver_alone
    };
    assert!(work(black_box(Chip { cells, wear: &wear })).is_some());

    let mut deepest = &raw const _stack_end;
    // SAFETY: this is RAM, painted at reset, and the loop stops at the first word in use.
    while unsafe { deepest.read_volatile() } == STACK_PAINT_VALUE {
        deepest = deepest.wrapping_add(1);
    }
    let stack = (&raw const _stack_start).addr() - deepest.addr();
    hprintln!("{} {}", (&raw const __erodata).addr(), stack);
    exit(debug::EXIT_SUCCESS)
}

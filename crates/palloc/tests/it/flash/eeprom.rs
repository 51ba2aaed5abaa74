//! A store on a 24C64, through the `eeprom24x` driver and a simulated I2C bus.

use std::cell::RefCell;

use eeprom24x::{Eeprom24x, SlaveAddr};
use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, Operation};
use embedded_storage::Storage;
use palloc::medium::{Eeprom, Flash, FlashError};
use palloc::{Config, Error, Store};

use crate::support::Rng;

const LEN: usize = 8192;
const PAGE: usize = 32;

#[derive(Clone)]
struct Chip {
    bytes: Vec<u8>,
    /// The write cycles of each page.
    wear: Vec<u32>,
    protected: bool,
    /// Whether a write cycle is under way, during which the chip does not answer.
    busy: bool,
    /// How many write cycles complete. The next garbles its whole page, and then power is gone.
    cycles_left: i64,
}

impl Chip {
    fn blank() -> RefCell<Self> {
        RefCell::new(Self {
            bytes: vec![0xff; LEN],
            wear: vec![0; LEN / PAGE],
            protected: false,
            busy: false,
            cycles_left: i64::MAX,
        })
    }

    fn write(&mut self, at: usize, data: &[u8]) {
        let page = &mut self.bytes[at / PAGE * PAGE..][..PAGE];
        for (offset, &byte) in (at..).zip(data) {
            page[offset % PAGE] = byte;
        }
        self.cycles_left -= 1;
        if self.cycles_left < 0 {
            page.copy_from_slice(&Rng(at as u64).bytes(PAGE));
        }
        self.wear[at / PAGE] += 1;
        self.busy = true;
    }
}

/// The bus and the timer.
struct Board<'a>(&'a RefCell<Chip>);

impl ErrorType for Board<'_> {
    type Error = ErrorKind;
}

impl I2c for Board<'_> {
    fn transaction(&mut self, _: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        let chip = &mut *self.0.borrow_mut();
        if chip.busy || chip.cycles_left < 0 {
            return Err(ErrorKind::Other);
        }
        let address = |high: &u8, low: &u8| usize::from(u16::from_be_bytes([*high, *low]));
        match operations {
            [Operation::Write([_, _, _, ..])] if chip.protected => {}
            [Operation::Write([high, low, data @ ..])] => chip.write(address(high, low), data),
            [Operation::Write([high, low]), Operation::Read(buffer)] => {
                assert!(!buffer.is_empty());
                buffer.copy_from_slice(&chip.bytes[address(high, low)..][..buffer.len()]);
            }
            other => panic!("{other:?}"),
        }
        Ok(())
    }
}

impl DelayNs for Board<'_> {
    fn delay_ns(&mut self, _: u32) {
        self.0.borrow_mut().busy = false;
    }
}

type Medium<S> = Flash<Eeprom<S, PAGE>>;

fn open(chip: &RefCell<Chip>) -> Medium<impl Storage<Error = eeprom24x::Error<ErrorKind>>> {
    let driver = Eeprom24x::new_24x64(Board(chip), SlaveAddr::default());
    let driver = eeprom24x::Storage::new(driver, Board(chip));
    Flash::open(Eeprom(driver), 0..LEN as u32).unwrap()
}

fn boot(chip: &RefCell<Chip>) -> Store<Medium<impl Storage<Error = eeprom24x::Error<ErrorKind>>>> {
    Store::open_or_create(open(chip), Config::new().index(false)).unwrap()
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_cut_in_any_write_cycle_leaves_the_old_setting_or_the_new() {
    let chip = Chip::blank();
    boot(&chip).set("serial", b"0042").unwrap();
    for round in 0..6 {
        boot(&chip).set("gain", &[0; 24]).unwrap();
        for cycles in 0.. {
            let chip = chip.clone();
            let mut store = boot(&chip);
            chip.borrow_mut().cycles_left = cycles;
            let set = |value: &u8| store.set("gain", &vec![*value; 24 + round * 8]).is_ok();
            let acknowledged = (1..=3).take_while(set).count() as u8;
            std::mem::forget(store);

            chip.borrow_mut().cycles_left = i64::MAX;
            let store = boot(&chip);
            store.validate().unwrap();
            assert_eq!(store.get_named("serial").unwrap().unwrap(), b"0042");
            let gain = store.get_named("gain").unwrap().unwrap();
            assert!((acknowledged..=acknowledged + 1).contains(&gain[0]));
            if acknowledged == 3 {
                assert!(cycles > 12);
                break;
            }
        }
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn updates_wear_every_page_alike() {
    for (strict, bound) in [(true, 32), (false, 46)] {
        let chip = Chip::blank();
        let mut flash = open(&chip);
        flash.set_strict(strict);
        let mut store = Store::open_or_create(flash, Config::new().index(false)).unwrap();
        for update in 0..1000_u32 {
            store.set("gain", &update.to_be_bytes()).unwrap();
        }
        let wear = chip.borrow().wear.clone();
        let (most, total) = (*wear.iter().max().unwrap(), wear.iter().sum::<u32>());
        assert!(most <= bound && most * 256 * 10 <= total * 12, "{wear:?}");
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn write_protection_is_an_error() {
    let chip = Chip::blank();
    let offset = boot(&chip).put(b"calibration").unwrap();
    chip.borrow_mut().protected = true;
    for refused in [
        boot(&chip).put(b"more").map(drop),
        boot(&chip).remove(offset),
    ] {
        assert!(matches!(
            refused,
            Err(Error::Io(FlashError::NotKept { .. }))
        ));
    }
    assert_eq!(boot(&chip).get(offset).unwrap(), b"calibration");
}

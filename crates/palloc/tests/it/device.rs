//! A store on an `embedded-storage` driver.

use std::cell::{Cell, RefCell};

use embedded_storage::{ReadStorage, Storage};
use palloc::medium::{Device, DeviceError};
use palloc::{Config, Error, Medium, Store};

#[derive(Clone, Copy, PartialEq)]
enum Writes {
    Kept,
    Refused,
    Ignored,
    IgnoredAt(usize),
}

struct Fram {
    cells: RefCell<Vec<u8>>,
    writes: Cell<Writes>,
    reads: Cell<usize>,
}

impl Fram {
    fn new(len: usize) -> Self {
        Self {
            cells: RefCell::new(vec![0xff; len]),
            writes: Cell::new(Writes::Kept),
            reads: Cell::new(0),
        }
    }
}

impl ReadStorage for &Fram {
    type Error = &'static str;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        assert!(!bytes.is_empty());
        self.reads.set(self.reads.get() + 1);
        bytes.copy_from_slice(&self.cells.borrow()[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.cells.borrow().len()
    }
}

impl Storage for &Fram {
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        assert!(!bytes.is_empty());
        for (at, &byte) in (offset as usize..).zip(bytes) {
            match self.writes.get() {
                Writes::Refused => return Err("protected"),
                Writes::Ignored => {}
                Writes::IgnoredAt(worn) if worn == at => {}
                _ => self.cells.borrow_mut()[at] = byte,
            }
        }
        Ok(())
    }
}

const CONFIG: Config = Config::new().index(false);

#[test]
fn a_record_outlives_a_reset_and_driver_errors_come_through() {
    let chip = Fram::new(512);
    let mut store = Store::open_or_create(Device::new(&chip), CONFIG).unwrap();
    let offset = store.put(b"calibration").unwrap();
    std::mem::forget(store);

    let store = Store::open_or_create(Device::new(&chip), CONFIG).unwrap();
    assert!(!store.was_closed_cleanly());
    assert_eq!(store.get(offset).unwrap(), b"calibration");
    drop(store);

    chip.writes.set(Writes::Refused);
    let refused = Store::open(Device::new(&chip), CONFIG).err();
    assert_eq!(refused, Some(Error::Io(DeviceError::Driver("protected"))));
}

#[test]
fn a_write_that_the_chip_does_not_keep_is_an_error() {
    // The worn cell lies far into the second record.
    for (writes, remove) in [
        (Writes::Ignored, false),
        (Writes::Ignored, true),
        (Writes::IgnoredAt(170), false),
    ] {
        let chip = Fram::new(512);
        let mut store = Store::open_or_create(Device::new(&chip), CONFIG).unwrap();
        let offset = store.put(b"kept").unwrap();
        chip.writes.set(writes);
        let outcome = match remove {
            true => store.remove(offset),
            false => store.put(&[7; 100]).map(drop),
        };
        assert!(matches!(
            outcome,
            Err(Error::Io(DeviceError::NotKept { .. }))
        ));
        drop(store);

        chip.writes.set(Writes::Kept);
        let store = Store::open(Device::new(&chip), CONFIG).unwrap();
        assert_eq!(store.get(offset).unwrap(), b"kept");
        assert_eq!(store.blobs().count(), 1);
    }
}

#[test]
fn a_device_stays_within_its_range() {
    let chip = Fram::new(512);
    chip.cells.borrow_mut().fill(0x5a);
    let device = || Device::with_range(&chip, 100..300).unwrap();
    let mut store = Store::create(device(), CONFIG).unwrap();
    while store.put(b"filler").is_ok() {}
    store.close().unwrap();
    assert_eq!(device().write_at(200, &[0]), Err(DeviceError::OutOfBounds));

    let cells = chip.cells.borrow();
    let mut outside = cells[..100].iter().chain(&cells[300..]);
    assert!(outside.all(|&byte| byte == 0x5a));
    let store = Store::open(&cells[100..300], CONFIG).unwrap();
    assert_eq!(store.blobs().count(), 4);

    for (start, end) in [(0, 513), (300, 100), (513, 513)] {
        let refused = Device::with_range(&chip, start..end).err();
        assert_eq!(refused, Some(DeviceError::OutOfBounds));
    }
}

#[test]
fn no_empty_transfer_reaches_the_driver() {
    let chip = Fram::new(512);
    let mut store = Store::open_or_create(Device::new(&chip), CONFIG).unwrap();
    let (empty, blob) = (store.put(b"").unwrap(), store.alloc(16).unwrap());
    assert_eq!(store.get(empty).unwrap(), b"");
    store.write(blob, 0, &[]).unwrap();
    store.read(blob, 16, &mut []).unwrap();
    store.validate().unwrap();
}

#[test]
#[cfg_attr(miri, ignore)]
fn listing_and_reading_take_a_few_reads_a_record() {
    for count in [17, 170] {
        let chip = Fram::new(16 * 1024);
        let mut store = Store::open_or_create(Device::new(&chip), CONFIG).unwrap();
        for index in 0..count {
            store.set([index], &[index; 24]).unwrap();
        }
        let most = 8 * usize::from(count);

        chip.reads.take();
        for (blob, index) in store.blobs().zip(0..) {
            assert_eq!(store.get(blob.unwrap().offset).unwrap(), [index; 24]);
        }
        assert!(chip.reads.take() < most);

        for named in store.names() {
            let named = named.unwrap();
            let mut buffer = [0; 32];
            let value = named.reader().read_chunk(&mut buffer).unwrap();
            assert_eq!(value, [named.name()[0]; 24]);
        }
        assert!(chip.reads.take() < most);
    }
}

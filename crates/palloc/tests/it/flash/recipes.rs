//! What `docs/firmware.md` tells a firmware to do.

use std::error::Error as Failure;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use palloc::medium::{Flash, FlashError, FlashImage};
use palloc::{Error, Store};

use super::chip::{Chip, Shape};
use super::store::{CONFIG, open, values};
use crate::support::Rng;

#[test]
#[cfg_attr(miri, ignore)]
fn as_many_values_fit_as_the_guide_says() {
    for (sector, sectors, count) in [
        (2048, 2, 20),
        (2048, 3, 20),
        (4096, 2, 41),
        (4096, 3, 41),
        (4096, 4, 84),
        (4096, 16, 340),
    ] {
        let mut store = open(&Chip::blank(Shape(4, sector, sectors)));
        let set = |name: &u64| store.set(name.to_be_bytes(), &[0; 24]).is_ok();
        assert_eq!((0..).take_while(set).count(), count);
    }
}

fn move_store(old: &Chip, new: &Chip) -> Result<(), Box<dyn Failure>> {
    match Store::open(old.open()?, CONFIG.read_only(true)) {
        Ok(store) => store.backup(new.wipe()?)?,
        Err(Error::NotAStore) => return Ok(()),
        Err(error) => return Err(error.into()),
    }
    old.wipe()?;
    Ok(())
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_move_to_a_larger_range_survives_every_cut() {
    let (old, new) = (Chip::blank(Shape(4, 512, 2)), Chip::blank(Shape(4, 512, 6)));
    for round in 0..30 {
        open(&old).set([round % 3], &[round; 20]).unwrap();
    }
    let (expected, before) = (values(&open(&old)), old.state().cells.clone());
    (old.state().journal, new.state().journal) = (Some(Vec::new()), Some(Vec::new()));
    move_store(&old, &new).unwrap();

    let rng = &mut Rng(0);
    let mut cuts = |chip: &Chip| {
        let journal = chip.state().journal.take().unwrap();
        let cuts = journal.iter().cycle().take(8 * journal.len());
        Vec::from_iter(cuts.map(|(cells, operation)| cells.cut(operation, true, rng)))
    };
    let copying = cuts(&new).into_iter().map(|new| [before.clone(), new]);
    let after = new.state().cells.clone();
    let wiping = cuts(&old).into_iter().map(|old| [old, after.clone()]);
    for cells in copying.chain(wiping) {
        let [old, new] = cells.map(|cells| Chip::power(cells, 0));
        move_store(&old, &new).unwrap();
        let mut store = open(&new);
        assert_eq!(values(&store), expected);
        store.set("too long for the old range", &[0; 600]).unwrap();
    }
}

/// A chip that erases to zero, or with `MASK` all ones, its inverting adapter.
struct Zeroed<const MASK: u8>(FlashImage<Vec<u8>>);

impl<const MASK: u8> ErrorType for Zeroed<MASK> {
    type Error = NorFlashErrorKind;
}

impl<const MASK: u8> ReadNorFlash for Zeroed<MASK> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.0.read(at, bytes)?;
        bytes.iter_mut().for_each(|byte| *byte ^= MASK);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl<const MASK: u8> NorFlash for Zeroed<MASK> {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 128;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.0.write(from, &vec![0; (to - from) as usize])
    }

    fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        (self.0).write(at, &Vec::from_iter(bytes.iter().map(|byte| byte ^ MASK)))
    }
}

#[test]
fn flash_that_erases_to_zero_needs_inverting_and_its_errors_say_so() {
    let mut plain = Zeroed::<0>(FlashImage(vec![0; 1024]));
    let refused = Flash::open(&mut plain, 0..1024).unwrap_err();
    assert!(refused == FlashError::Foreign && refused.to_string().contains("invert"));
    let refused = Flash::wipe(&mut plain, 0..1024).unwrap_err();
    assert!(refused.to_string().contains("does not erase to 0xFF"));

    let mut chip = Zeroed::<0xff>(plain.0);
    for boots in 0..20 {
        let flash = Flash::open(&mut chip, 0..1024).unwrap();
        let mut store = Store::open_or_create(flash, CONFIG).unwrap();
        let found = store.get_named("boots").unwrap();
        assert_eq!(found, (boots > 0).then(|| vec![boots]));
        store.set("boots", &[boots + 1]).unwrap();
    }
}

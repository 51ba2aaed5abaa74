//! Fills flash, cuts its writer short, damages it, and then salvages, opens, writes and wipes it.

#![no_main]

use arbitrary::Arbitrary;
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use libfuzzer_sys::fuzz_target;
use palloc::Medium;
use palloc::medium::{Flash, FlashError, FlashImage, FlashLayout};

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    word_shift: u8,
    sectors: u8,
    before: Vec<Step>,
    /// How many programs and erases succeed.
    operations: u8,
    damage: Vec<Damage<'a>>,
    after: Vec<Step>,
}

#[derive(Arbitrary, Debug)]
enum Step {
    Write { at: u16, len: u8, byte: u8 },
    Discard { at: u16, len: u16 },
    Flush,
}

#[derive(Arbitrary, Debug)]
enum Damage<'a> {
    Bytes(u16, &'a [u8]),
    Erase(u16, u16),
    Truncate(u16),
    /// Changes a field of a sector's header, and gives that a right checksum.
    Header {
        sector: u8,
        field: u8,
        value: u32,
    },
    /// Writes the head of a patch that passes its check at `position` of a stream.
    Patch {
        at: u16,
        position: u16,
        head: [u8; 5],
    },
}

const SECTOR: usize = 512;

/// An image that programs only erased bytes, and fails once `operations` runs out.
struct Chip<'a> {
    image: FlashImage<&'a mut [u8]>,
    operations: usize,
}

impl Chip<'_> {
    fn spend(&mut self) -> Result<(), NorFlashErrorKind> {
        self.operations = (self.operations.checked_sub(1)).ok_or(NorFlashErrorKind::Other)?;
        Ok(())
    }
}

impl ErrorType for Chip<'_> {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Chip<'_> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, at: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.image.read(at, bytes).expect("reads stay in bounds");
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.image.capacity()
    }
}

impl NorFlash for Chip<'_> {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 1;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.spend()?;
        self.image.erase(from, to).expect("erases stay in bounds");
        Ok(())
    }

    fn write(&mut self, at: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.spend()?;
        let old = &self.image.0[at as usize..][..bytes.len()];
        assert!(old.iter().all(|&byte| byte == 0xff));
        self.image.write(at, bytes)
    }
}

type Outcome<T> = Result<T, FlashError<NorFlashErrorKind>>;

fn open(image: &mut [u8], layout: FlashLayout, operations: usize) -> Outcome<Flash<Chip<'_>>> {
    let image = FlashImage(image);
    Flash::open_with(Chip { image, operations }, layout)
}

fn contents(flash: &Flash<Chip<'_>>) -> Vec<u8> {
    let mut bytes = vec![0; flash.size() as usize];
    flash
        .read_at(0, &mut bytes)
        .expect("what opens can be read");
    bytes
}

/// Takes the steps and flushes. Returns what the medium must then hold.
fn run(mut flash: Flash<Chip<'_>>, steps: &[Step]) -> Outcome<Vec<u8>> {
    let mut model = contents(&flash);
    for step in steps.iter().take(200) {
        match *step {
            Step::Write { at, len, byte } => {
                let at = usize::from(at) % model.len();
                let end = model.len().min(at + usize::from(len));
                model[at..end].fill(byte);
                flash.write_at(at as u64, &model[at..end])?;
            }
            Step::Discard { at, len } => {
                let at = usize::from(at) % model.len();
                let end = model.len().min(at + usize::from(len));
                model[at..end].fill(0xff);
                flash.discard(at as u64, (end - at) as u64)?;
            }
            Step::Flush => flash.flush()?,
        }
    }
    flash.flush()?;
    assert_eq!(contents(&flash), model);
    Ok(model)
}

fn overwrite(image: &mut [u8], at: usize, bytes: &[u8]) {
    let places = image.iter_mut().skip(at);
    places.zip(bytes).for_each(|(place, &byte)| *place = byte);
}

fn inflict(image: &mut Vec<u8>, damage: &Damage<'_>) {
    match *damage {
        Damage::Bytes(at, bytes) => overwrite(image, at.into(), bytes),
        Damage::Erase(at, len) => overwrite(image, at.into(), &vec![0xff; len.into()]),
        Damage::Truncate(len) => image.truncate(len.into()),
        Damage::Header {
            sector,
            field,
            value,
        } => {
            let at = usize::from(sector % 8) * SECTOR;
            if let Some(header) = image.get_mut(at..at + 56) {
                overwrite(header, usize::from(field % 13) * 4, &value.to_be_bytes());
                let check = crc32fast::hash(&header[..52]);
                overwrite(header, 52, &check.to_be_bytes());
            }
        }
        Damage::Patch { at, position, head } => {
            let check = crc32fast::hash(&[&u32::from(position).to_be_bytes()[..], &head].concat());
            overwrite(
                image,
                at.into(),
                &[&head, &check.to_be_bytes()[1..]].concat(),
            );
        }
    }
}

fuzz_target!(|input: Input<'_>| {
    let mut image = vec![0xff; SECTOR * usize::from(2 + input.sectors % 7)];
    let word = 1 << (input.word_shift % 8);
    let layout = FlashLayout::new(0..image.len() as u32, word, SECTOR as u32);
    let flash = open(&mut image, layout.clone(), input.operations.into()).unwrap();
    let _ = run(flash, &input.before);

    (input.damage.iter()).for_each(|damage| inflict(&mut image, damage));
    let intact = input.damage.is_empty();
    let forged = (input.damage.iter()).any(|it| matches!(it, Damage::Header { .. }));

    FlashImage(&image).salvage(|_| assert!(!intact));

    let layout = FlashLayout::find(&image).unwrap_or(layout);
    let written = open(&mut image, layout.clone(), usize::MAX).and_then(|it| run(it, &input.after));
    match written.and_then(|model| Ok((contents(&open(&mut image, layout.clone(), 0)?), model))) {
        // A forged header may outrank the generation that was just written.
        Ok((found, model)) => assert!(forged || found == model),
        Err(error) => assert!(!intact, "{error}"),
    }

    match Flash::wipe_with(FlashImage(&mut image), layout.clone()).map(drop) {
        Ok(()) => {
            let found = contents(&open(&mut image, layout, 0).expect("what is wiped opens"));
            assert!(found.iter().all(|&byte| byte == 0xff));
        }
        Err(error) => assert_eq!(error, FlashError::OutOfBounds),
    }
});

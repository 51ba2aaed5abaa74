//! Two builds take turns at the same flash chips, as when firmware is updated and rolled back.
//! Most boots end in a power cut, and cells that it spoils read differently in later boots.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use palloc::medium::{Flash, FlashLayout};
use palloc::{Config, Error, Store};

use crate::process::Process;
use crate::{Result, pattern};

/// The word size, the sector size and the number of sectors.
const SHAPES: [(usize, usize, usize); 4] = [(4, 512, 2), (1, 256, 5), (8, 512, 6), (32, 2048, 3)];
const CHIPS: usize = 120;
/// Which build has each boot.
const TURNS: [usize; 16] = [0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 1];

type Values = BTreeMap<Vec<u8>, Vec<u8>>;
/// Bytes at an address, as which spoiled cells may read instead.
type OtherLook = (usize, Vec<u8>);
/// A chip's cells, which of them have been programmed, their other looks, and what it may hold.
type Saved = (Vec<u8>, Vec<bool>, Vec<OtherLook>, Vec<Values>);

struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = (self.0.wrapping_mul(6_364_136_223_846_793_005)).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }
}

struct Chip {
    cells: Vec<u8>,
    programmed: Vec<bool>,
    other_looks: Vec<OtherLook>,
    /// The programs and erases until the cut, or `None` after it.
    power: Option<usize>,
    random: Random,
}

impl Chip {
    /// Says whether the power lasts for one more operation.
    fn spend(&mut self) -> std::result::Result<bool, NorFlashErrorKind> {
        self.power = self.power.ok_or(NorFlashErrorKind::Other)?.checked_sub(1);
        Ok(self.power.is_some())
    }
}

impl ErrorType for Chip {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Chip {
    const READ_SIZE: usize = 1;

    fn read(&mut self, at: u32, bytes: &mut [u8]) -> std::result::Result<(), Self::Error> {
        bytes.copy_from_slice(&self.cells[at as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.cells.len()
    }
}

impl NorFlash for Chip {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = 1;

    fn erase(&mut self, from: u32, to: u32) -> std::result::Result<(), Self::Error> {
        let mut range = from as usize..to as usize;
        let lasts = self.spend()?;
        self.programmed[range.clone()].fill(!lasts);
        if !lasts {
            let middle = range.start + self.random.below(range.len());
            range = [range.start..middle, middle..range.end][self.random.below(2)].clone();
        }
        self.other_looks.retain(|(at, _)| !range.contains(at));
        self.cells[range].fill(0xff);
        lasts.then_some(()).ok_or(NorFlashErrorKind::Other)
    }

    fn write(&mut self, at: u32, bytes: &[u8]) -> std::result::Result<(), Self::Error> {
        let range = at as usize..at as usize + bytes.len();
        let lasts = self.spend()?;
        let is_mark = bytes.iter().take(4).all(|&byte| byte == 0) && bytes.len() <= 32;
        assert!(is_mark || !self.programmed[range.clone()].contains(&true));
        assert!(self.cells[range.clone()].iter().all(|&byte| byte == 0xff));
        self.programmed[range.clone()].fill(true);
        self.other_looks.retain(|(at, _)| !range.contains(at));
        if lasts {
            self.cells[range].copy_from_slice(bytes);
            return Ok(());
        }
        let look = match self.random.below(4) {
            0 => pattern(0x5a5a_5a5a_5a5a_5a5a, bytes.len()),
            _ => bytes.to_vec(),
        };
        self.other_looks.push((range.start, look));
        Err(NorFlashErrorKind::Other)
    }
}

/// Checks that `chip` holds one of `allowed`, and changes it until the cut. Updates `allowed`.
fn boot(chip: &mut Chip, layout: FlashLayout, allowed: &mut Vec<Values>) -> Result {
    let mut random = Random(chip.random.0);
    let mut flash = Flash::open_with(chip, layout)?;
    let mut store = match Store::open_or_create(&mut flash, Config::new().index(false)) {
        Err(Error::Io(palloc::medium::FlashError::Driver(_))) => return Ok(()),
        store => store?,
    };
    store.validate()?;
    let mut values = Values::new();
    for named in store.names() {
        let name = named?.name().to_vec();
        values.insert(name.clone(), store.get_named(&name)?.ok_or("no value")?);
    }
    assert!(allowed.contains(&values), "{values:?} for {allowed:?}");
    *allowed = vec![values.clone()];

    for _ in 0..=random.below(12) {
        let name = vec![b'a' + random.below(5) as u8];
        // Erased bytes must not be mistaken for bytes that need no writing.
        let mut value = pattern(random.0, [4, 4, 24, 90][random.below(4)]);
        value[..random.below(5)].fill(0xff);
        let outcome = match random.below(6) {
            0 => values
                .remove(&name)
                .map_or(Ok(true), |_| store.remove_named(&name)),
            1 => store.compact().map(|()| true),
            _ => {
                values.insert(name.clone(), value.clone());
                store.set(&name, &value).map(|()| true)
            }
        };
        match outcome {
            Ok(found) => assert!(found),
            Err(Error::OutOfMemory) => values = allowed[0].clone(),
            Err(Error::Io(palloc::medium::FlashError::Driver(_))) => {
                allowed.push(values);
                break;
            }
            Err(error) => return Err(error.into()),
        }
        *allowed = vec![values.clone()];
    }
    if random.below(4) > 0 {
        std::mem::forget(store);
    }
    Ok(())
}

/// Boots each chip of the file at `path` once, or blank chips if there is no such file.
pub(crate) fn boot_all(path: &str, seed: u64) -> Result {
    let shapes = SHAPES.into_iter().cycle().take(CHIPS);
    let blank = |len| {
        (
            vec![0xff; len],
            vec![false; len],
            vec![],
            vec![Values::new()],
        )
    };
    let mut chips: Vec<Saved> = match Path::new(path).exists() {
        true => postcard::from_bytes(&fs::read(path)?)?,
        false => shapes.clone().map(|it| blank(it.1 * it.2)).collect(),
    };
    let mut random = Random(seed);
    for (saved, (word, sector, sectors)) in chips.iter_mut().zip(shapes) {
        let (mut cells, programmed, mut other_looks, mut allowed) = std::mem::take(saved);
        for (at, look) in &mut other_looks {
            if random.below(2) == 0 {
                cells[*at..][..look.len()].swap_with_slice(look);
            }
        }
        let mut chip = Chip {
            cells,
            programmed,
            other_looks,
            power: Some(random.below(3) * random.below(12) + random.below(14)),
            random: Random(random.0 ^ seed),
        };
        let layout = FlashLayout::new(0..(sector * sectors) as u32, word as u32, sector as u32);
        boot(&mut chip, layout, &mut allowed)?;
        *saved = (chip.cells, chip.programmed, chip.other_looks, allowed);
    }
    let filled = chips.iter().filter(|it| !it.3[0].is_empty()).count();
    println!("{filled}");
    Ok(fs::write(path, postcard::to_allocvec(&chips)?)?)
}

pub(crate) fn check(builds: [&Path; 2], path: &str) -> Result {
    let mut filled = 0;
    for (seed, build) in TURNS.into_iter().enumerate() {
        let mut process = Process::start(builds[build], &["flash", path, &seed.to_string()])?;
        filled = process.reply()?.parse()?;
        process.finish()?;
    }
    assert!(filled > CHIPS * 3 / 4, "only {filled} chips hold values");
    Ok(())
}

//! A simulated chip that panics when a rule of NOR flash is broken, and can lose power.

use std::cell::{RefCell, RefMut};
use std::ops::Range;
use std::rc::Rc;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use palloc::medium::{Flash, FlashError, FlashLayout};

use crate::support::Rng;

/// The word size, the sector size and the number of sectors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape(pub(super) usize, pub(super) usize, pub(super) usize);

/// How spoiled cells answer one read.
#[derive(Clone, Copy, Debug)]
enum Look {
    /// As a finished program, or an erase that never began, would have left them.
    Intact,
    Erased,
    Zero,
    Garbage,
    /// Intact but for one bit.
    Weak,
    /// With an error, as where ECC fails.
    Unreadable,
}

/// Cells whose program or erase was cut.
#[derive(Clone, Debug)]
struct Spoiled {
    range: Range<usize>,
    is_program: bool,
    looks: &'static [Look],
    /// Whether they pick a look once per boot, and not for each read.
    moody: bool,
    seed: u64,
}

#[derive(Clone, Debug)]
pub(super) enum Operation {
    Program(usize, Vec<u8>),
    Erase(Range<usize>),
}

/// What a chip keeps without power.
#[derive(Clone, Debug)]
pub(super) struct Cells {
    pub(super) shape: Shape,
    pub(super) bytes: Vec<u8>,
    /// For each word, whether it must be erased before it is programmed.
    used: Vec<bool>,
    spoiled: Vec<Spoiled>,
    /// Where zeros were programmed into stuck cells.
    lost: Vec<usize>,
    /// For each sector, how often it was erased.
    pub(super) wear: Vec<u32>,
}

impl Cells {
    pub(super) fn blank(shape @ Shape(word, sector, sectors): Shape) -> Self {
        Self {
            shape,
            bytes: vec![0xff; sector * sectors],
            used: vec![false; sector * sectors / word],
            spoiled: Vec::new(),
            lost: Vec::new(),
            wear: vec![0; sectors],
        }
    }

    fn words(&mut self, range: &Range<usize>) -> &mut [bool] {
        &mut self.used[range.start / self.shape.0..range.end / self.shape.0]
    }

    fn is_used(&mut self, range: &Range<usize>) -> bool {
        self.words(range).contains(&true)
    }

    /// Whether this is a mark of zeros, over cells that a cut has spoiled or that lost such a mark.
    fn may_repeat(&self, at: usize, bytes: &[u8]) -> bool {
        let sector = self.shape.1;
        let is_hit = |it: &Spoiled| match it.is_program {
            true => (at..at + bytes.len()).contains(&it.range.start),
            false => it.range.start / sector == at / sector,
        };
        let was_lost = self.bytes[at..][..bytes.len()].iter().all(|&it| it == 0xff);
        bytes.len() <= self.shape.0.max(8)
            && bytes.iter().all(|&byte| byte == 0)
            && (self.spoiled.iter().any(is_hit) || self.lost.contains(&at) && was_lost)
    }

    fn apply(&mut self, operation: &Operation) {
        let Shape(word, sector, _) = self.shape;
        match operation {
            Operation::Program(at, bytes) => {
                let range = *at..at + bytes.len();
                assert!(at % word == 0 && bytes.len() % word == 0 && !bytes.is_empty());
                if self.is_used(&range) {
                    assert!(self.may_repeat(*at, bytes), "{range:?} twice");
                    self.spoiled
                        .retain(|it| !(it.is_program && range.contains(&it.range.start)));
                }
                self.words(&range).fill(true);
                self.bytes[range].copy_from_slice(bytes);
            }
            Operation::Erase(range) => {
                assert!(range.start % sector == 0 && range.end % sector == 0);
                self.words(range).fill(false);
                self.bytes[range.clone()].fill(0xff);
                for it in std::mem::take(&mut self.spoiled) {
                    let Range { start, end } = it.range;
                    let left = [start..end.min(range.start), start.max(range.end)..end];
                    for range in left.into_iter().filter(|range| !range.is_empty()) {
                        self.spoiled.push(Spoiled { range, ..it });
                    }
                }
                for index in range.start / sector..range.end / sector {
                    self.wear[index] += 1;
                }
            }
        }
    }

    /// The cells after a cut during `operation`. Only a chip with `ecc` refuses reads.
    pub(super) fn cut(&self, operation: &Operation, ecc: bool, rng: &mut Rng) -> Self {
        use Look::{Erased, Garbage, Intact, Unreadable, Weak, Zero};
        const LOOKS: [&[Look]; 13] = [
            &[Intact],
            &[Erased],
            &[Zero],
            &[Garbage],
            &[Weak],
            &[Intact, Erased],
            &[Intact, Erased],
            &[Intact, Weak],
            &[Intact, Garbage],
            &[Erased, Garbage],
            &[Intact, Erased, Garbage],
            &[Unreadable],
            &[Intact, Erased, Unreadable],
        ];
        let looks = LOOKS[rng.below(LOOKS.len() - if ecc { 0 } else { 2 })];
        let (mut cells, word) = (self.clone(), self.shape.0);
        let (mut moody, partly) = (rng.below(2) == 0, rng.below(3) == 0);
        let range = match operation {
            Operation::Program(at, bytes) if partly => {
                let done = rng.below(bytes.len() / word) * word;
                cells.apply(&Operation::Program(*at, bytes[..done + word].to_vec()));
                at + done..at + done + word
            }
            Operation::Program(at, bytes) => {
                cells.apply(operation);
                *at..at + bytes.len()
            }
            Operation::Erase(range) => {
                cells.words(range).fill(true);
                cells.wear[range.start / self.shape.1] += 1;
                // The one thing assumed: it does not read as intact for a whole boot, then decay.
                moody &= !matches!(looks[0], Intact);
                let middle = range.start + rng.below(range.len());
                match (partly, rng.below(2)) {
                    (true, 0) => range.start..middle,
                    (true, _) => middle..range.end,
                    _ => range.clone(),
                }
            }
        };
        let seed = rng.next();
        cells.spoiled.push(Spoiled {
            range,
            is_program: matches!(operation, Operation::Program(..)),
            looks,
            moody,
            seed,
        });
        cells
    }
}

/// What a chip makes of a second program of a mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Repeats {
    Taken,
    Refused,
    /// It panics, and the medium is told to be strict.
    Forbidden,
}

/// A chip with power.
pub(super) struct Powered {
    pub(super) cells: Cells,
    rng: Rng,
    mood: u64,
    /// If present, each operation with the cells that it found.
    pub(super) journal: Option<Vec<(Cells, Operation)>>,
    pub(super) calls: usize,
    /// The calls that fail.
    pub(super) outage: Range<usize>,
    /// Addresses that acknowledge programs and erases, and do not change.
    pub(super) stuck: Range<usize>,
    pub(super) operations: usize,
    pub(super) repeats: Repeats,
}

impl Powered {
    fn call(&mut self) -> Result<(), NorFlashErrorKind> {
        let fails = self.outage.contains(&self.calls);
        self.calls += 1;
        (!fails).then_some(()).ok_or(NorFlashErrorKind::Other)
    }

    fn change(&mut self, operation: Operation) -> Result<(), NorFlashErrorKind> {
        self.operations += 1;
        // No design can tell a blank chip from one whose very first program left no trace.
        if let Operation::Program(at, bytes) = &operation
            && self.cells.is_used(&(*at..at + bytes.len()))
            && (*at < self.cells.shape.1.max(256) || self.cells.wear[1..].iter().any(|&it| it > 0))
            && self.repeats != Repeats::Taken
        {
            assert!(self.repeats == Repeats::Refused && self.cells.may_repeat(*at, bytes));
            return Err(NorFlashErrorKind::Other);
        }
        if let Err(error) = self.call() {
            self.cells = self.cells.cut(&operation, false, &mut self.rng);
            return Err(error);
        }
        if let Some(journal) = &mut self.journal {
            journal.push((self.cells.clone(), operation.clone()));
        }
        let stuck = self.cells.bytes[self.stuck.clone()].to_vec();
        self.cells.apply(&operation);
        if let Operation::Program(at, bytes) = &operation
            && self.stuck.contains(at)
            && bytes.iter().all(|&byte| byte == 0)
        {
            self.cells.lost.push(*at);
        }
        self.cells.bytes[self.stuck.clone()].copy_from_slice(&stuck);
        Ok(())
    }

    fn read(&mut self, at: usize, bytes: &mut [u8]) -> Result<(), NorFlashErrorKind> {
        self.call()?;
        bytes.copy_from_slice(&self.cells.bytes[at..][..bytes.len()]);
        for spoiled in &self.cells.spoiled {
            let overlap = spoiled.range.start.max(at)..spoiled.range.end.min(at + bytes.len());
            if overlap.is_empty() {
                continue;
            }
            let look = match spoiled.moody {
                true => Rng(spoiled.seed ^ self.mood).below(spoiled.looks.len()),
                false => self.rng.below(spoiled.looks.len()),
            };
            let weak = spoiled.range.start + Rng(spoiled.seed).below(spoiled.range.len());
            for address in overlap {
                let byte = &mut bytes[address - at];
                *byte = match spoiled.looks[look] {
                    Look::Intact => *byte,
                    Look::Erased => 0xff,
                    Look::Zero => 0,
                    Look::Garbage => self.rng.next() as u8,
                    Look::Weak => *byte ^ u8::from(address == weak) << (spoiled.seed % 8),
                    Look::Unreadable => return Err(NorFlashErrorKind::Other),
                };
            }
        }
        Ok(())
    }
}

/// A driver that reads `READ` bytes at once. Clones share the chip.
///
/// Its word and sector size are enforced at run time, so that one type serves every shape.
#[derive(Clone)]
pub(super) struct Chip<const READ: usize = 1>(Rc<RefCell<Powered>>);

impl<const READ: usize> Chip<READ> {
    pub(super) fn power(cells: Cells, seed: u64) -> Self {
        Self(Rc::new(RefCell::new(Powered {
            cells,
            rng: Rng(seed),
            mood: seed,
            journal: None,
            calls: 0,
            outage: 0..0,
            stuck: 0..0,
            operations: 0,
            repeats: Repeats::Taken,
        })))
    }

    pub(super) fn blank(shape: Shape) -> Self {
        Self::power(Cells::blank(shape), 0)
    }

    pub(super) fn state(&self) -> RefMut<'_, Powered> {
        self.0.borrow_mut()
    }

    fn layout(&self) -> FlashLayout {
        let Shape(word, sector, sectors) = self.state().cells.shape;
        FlashLayout::new(0..(sector * sectors) as u32, word as u32, sector as u32)
    }

    pub(super) fn open(&self) -> Result<Flash<Self>, FlashError<NorFlashErrorKind>> {
        let mut flash = Flash::open_with(self.clone(), self.layout())?;
        flash.set_strict(self.state().repeats == Repeats::Forbidden);
        Ok(flash)
    }

    pub(super) fn wipe(&self) -> Result<Flash<Self>, FlashError<NorFlashErrorKind>> {
        Flash::wipe_with(self.clone(), self.layout())
    }

    pub(super) fn erases(&self) -> u32 {
        self.state().cells.wear.iter().sum()
    }

    /// Makes the word at `at` fail every read until it is erased.
    pub(super) fn break_word(&self, at: usize) {
        self.state().cells.spoiled.push(Spoiled {
            range: at..at + 1,
            is_program: true,
            looks: &[Look::Unreadable],
            moody: false,
            seed: 0,
        });
    }

    /// Where `bytes` are on the chip.
    pub(super) fn find(&self, bytes: &[u8]) -> Option<usize> {
        (self.state().cells.bytes.windows(bytes.len())).position(|it| it == bytes)
    }
}

impl<const READ: usize> ErrorType for Chip<READ> {
    type Error = NorFlashErrorKind;
}

impl<const READ: usize> ReadNorFlash for Chip<READ> {
    const READ_SIZE: usize = READ;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let at = offset as usize;
        assert!(at.is_multiple_of(READ) && bytes.len().is_multiple_of(READ));
        assert!(!bytes.is_empty() && bytes.as_ptr().addr().is_multiple_of(4));
        self.state().read(at, bytes)
    }

    fn capacity(&self) -> usize {
        self.state().cells.bytes.len()
    }
}

impl<const READ: usize> NorFlash for Chip<READ> {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = READ;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        (self.state()).change(Operation::Erase(from as usize..to as usize))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let word = self.state().cells.shape.0;
        assert!(!word.is_multiple_of(4) || bytes.as_ptr().addr().is_multiple_of(4));
        (self.state()).change(Operation::Program(offset as usize, bytes.to_vec()))
    }
}

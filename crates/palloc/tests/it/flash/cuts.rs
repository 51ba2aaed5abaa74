//! Power is cut at every program and erase of random workloads, and of the recoveries after that.
//!
//! A boot may find the state before the interrupted step, or one that the step passes through.
//! Once a writer has seen a state, no later boot may find another.

use std::fmt::Debug;

use palloc::Medium;
use palloc::medium::Flash;

use super::chip::{Cells, Chip, Repeats, Shape};
use crate::support::Rng;

/// Something that lives on a chip, with a model of it.
pub(super) trait Workload<const READ: usize>: Sized {
    type State: Clone + Debug + PartialEq;

    /// What a boot that does not write finds.
    fn peek(chip: &Chip<READ>) -> Self::State;
    fn boot(chip: &Chip<READ>) -> Self;
    fn state(&self) -> Self::State;
    /// Makes a durable change. Returns the states that the model passes through, starting at `from`.
    fn step(&mut self, from: Self::State, rng: &mut Rng) -> Vec<Self::State>;
}

/// Runs one boot of `steps` steps, and returns what it leaves.
///
/// Each of its operations is cut `cuts[0]` times in a hundred, the operations of the boots after
/// those cuts `cuts[1]` times in a hundred, and so on.
fn boot<const READ: usize, W: Workload<READ>>(
    cells: Cells,
    allowed: &[W::State],
    steps: usize,
    cuts: &[usize],
    rng: &mut Rng,
) -> (Cells, W::State) {
    let ecc = READ <= cells.shape.0;
    let peek = |cells: &Cells, seed| W::peek(&Chip::power(cells.clone(), seed));
    let found = peek(&cells, rng.next());
    assert!(allowed.contains(&found), "a reader found {found:?}");

    let chip = Chip::power(cells, rng.next());
    // Boots of each kind follow one another, as when firmware is rolled back.
    chip.state().repeats = match rng.below(5) {
        0 => Repeats::Refused,
        1 => Repeats::Forbidden,
        _ => Repeats::Taken,
    };
    chip.state().journal = cuts.first().map(|_| Vec::new());
    let cut_everywhere = |allowed: &[W::State], rng: &mut Rng| {
        let journal = chip.state().journal.as_mut().map(std::mem::take);
        for (before, operation) in journal.unwrap_or_default() {
            for _ in 0..(cuts[0] + rng.below(100)) / 100 {
                let cells = before.cut(&operation, ecc, rng);
                boot::<READ, W>(cells, allowed, rng.below(3), &cuts[1..], rng);
            }
        }
    };

    let mut workload = W::boot(&chip);
    let mut state = workload.state();
    assert!(allowed.contains(&state), "a writer found {state:?}");
    cut_everywhere(allowed, rng);
    for _ in 0..steps {
        let mut passed = workload.step(state, rng);
        cut_everywhere(&passed, rng);
        state = passed.pop().unwrap();
        assert_eq!(workload.state(), state);
    }
    let cells = chip.state().cells.clone();
    assert_eq!(peek(&cells, rng.next()), state);
    (cells, state)
}

/// Runs a boot for each of `steps`, starting on a blank chip.
pub(super) fn torture<const READ: usize, W: Workload<READ>>(
    shape: Shape,
    steps: &[usize],
    cuts: &[usize],
) {
    let seeds = std::env::var("PALLOC_CRASH_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        println!("{shape:?}, seed {seed}");
        let (mut cells, rng) = (Cells::blank(shape), &mut Rng(seed));
        let mut state = W::peek(&Chip::blank(shape));
        for &steps in steps {
            let (steps, cuts) = match cfg!(miri) {
                true => (steps.min(1), &[10][..]),
                false => (steps, cuts),
            };
            (cells, state) = boot::<READ, W>(cells, &[state], steps, cuts, rng);
        }
    }
}

/// Writes and discards of any size anywhere, straight to the medium.
struct Bytes<const READ: usize>(Flash<Chip<READ>>);

impl<const READ: usize> Workload<READ> for Bytes<READ> {
    type State = Vec<u8>;

    fn peek(chip: &Chip<READ>) -> Vec<u8> {
        Self(chip.open().unwrap()).state()
    }

    fn boot(chip: &Chip<READ>) -> Self {
        let mut flash = chip.open().unwrap();
        flash.flush().unwrap();
        Self(flash)
    }

    fn state(&self) -> Vec<u8> {
        super::everything(&self.0)
    }

    fn step(&mut self, mut model: Vec<u8>, rng: &mut Rng) -> Vec<Vec<u8>> {
        let mut passed = vec![model.clone()];
        for _ in 0..=rng.below(3) {
            super::write_at_random(&mut self.0, &mut model, rng).unwrap();
            passed.push(model.clone());
        }
        self.0.flush().unwrap();
        passed
    }
}

fn bytes<const READ: usize>(shape: Shape, steps: &[usize], cuts: &[usize]) {
    torture::<READ, Bytes<READ>>(shape, steps, cuts);
}

#[test]
fn the_smallest_chip_survives_every_cut_and_every_cut_of_its_recovery() {
    bytes::<1>(Shape(1, 256, 2), &[12, 0, 1, 12], &[400, 100]);
}

#[test]
fn cut_after_cut_loses_nothing() {
    for sectors in [2, 3, 4, 7] {
        let cuts = [100, 35, 25, 20, 10, 10];
        bytes::<1>(Shape(4, 256, sectors), &[3, 1, 6, 1, 1], &cuts);
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn every_word_size_survives_every_cut() {
    for word in [2, 8, 16, 32, 64, 128, 256] {
        bytes::<1>(Shape(word, 256.max(4 * word), 2), &[6, 2], &[100, 30]);
        bytes::<4>(Shape(word, 256, 17), &[8, 2], &[100, 10]);
    }
    bytes::<1>(Shape(3, 264, 4), &[10, 2], &[100, 30]);
    bytes::<256>(Shape(256, 4096, 2), &[10, 2], &[100, 10]);
    bytes::<256>(Shape(1, 256, 5), &[10, 2], &[100, 10]);
}

#[test]
#[cfg_attr(miri, ignore)]
fn large_sectors_survive_every_cut() {
    bytes::<4>(Shape(4, 4096, 16), &[5, 1], &[100]);
    bytes::<1>(Shape(32, 128 * 1024, 2), &[2, 1], &[5]);
}

#[test]
#[cfg_attr(miri, ignore)]
fn an_eeprom_survives_a_spoiled_page_at_every_write() {
    bytes::<1>(Shape(8, 8, 32), &[10, 2], &[100, 30]);
    bytes::<1>(Shape(32, 32, 64), &[10, 2], &[100, 30]);
}

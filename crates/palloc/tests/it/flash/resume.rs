//! Going on with the log after a reset.

use palloc::Medium;

use super::chip::{Cells, Chip, Operation, Repeats, Shape};
use super::everything;
use crate::support::Rng;

/// One boot, which writes `bytes` at the start of the medium.
fn wake(chip: &Chip, bytes: &[u8]) {
    let mut flash = chip.open().unwrap();
    flash.write_at(0, bytes).unwrap();
    flash.flush().unwrap();
}

/// The operations of a [`wake`], each with the cells that it found.
fn record(chip: &Chip, bytes: &[u8]) -> Vec<(Cells, Operation)> {
    chip.state().journal = Some(Vec::new());
    wake(chip, bytes);
    chip.state().journal.take().unwrap()
}

#[test]
fn a_reset_costs_no_erase() {
    for shape in [Shape(1, 1024, 2), Shape(8, 2048, 3), Shape(32, 4096, 4)] {
        let chip = Chip::blank(shape);
        for count in 0..20 {
            wake(&chip, &[count; 4]);
            assert_eq!(everything(&chip.open().unwrap())[..4], [count; 4]);
        }
        assert_eq!(chip.erases(), 1, "{shape:?}");
    }
}

#[test]
fn a_strict_handle_programs_only_what_it_has_erased() {
    let chip = Chip::blank(Shape(4, 1024, 4));
    wake(&chip, b"lax");
    chip.state().repeats = Repeats::Forbidden;
    for count in 0..6 {
        let journal = record(&chip, &[count]);
        let Operation::Erase(sector) = &journal[0].1 else {
            panic!("{:?}", journal[0].1);
        };
        for (_, operation) in &journal[1..] {
            assert!(matches!(operation, Operation::Program(at, _) if sector.contains(at)));
        }
    }
}

#[test]
fn a_chip_that_refuses_a_second_program_gets_a_new_generation() {
    let chip = Chip::blank(Shape(8, 1024, 4));
    wake(&chip, b"old");
    let (before, begun) = &record(&chip, b"cut")[0];
    assert!(matches!(begun, Operation::Program(_, word) if *word == [0; 8]));
    let mut resumed = 0;
    for seed in 0..60 {
        let cells = before.cut(begun, true, &mut Rng(seed));
        let [taken, refused] = [Repeats::Taken, Repeats::Refused].map(|repeats| {
            let chip = Chip::power(cells.clone(), seed);
            chip.state().repeats = repeats;
            wake(&chip, b"new");
            assert_eq!(everything(&chip.open().unwrap())[..3], *b"new");
            chip.erases()
        });
        assert!(refused > 1);
        resumed += u32::from(taken == 1);
    }
    assert!((1..30).contains(&resumed));
}

#[test]
fn a_chip_that_refuses_a_cut_claim_is_still_formatted() {
    let mut blank = Cells::blank(Shape(8, 1024, 2));
    // The model lets a chip that was never erased take a claim twice.
    blank.wear[1] = 1;
    for (before, claim) in &record(&Chip::power(blank, 0), b"cut")[..2] {
        for seed in 0..40 {
            let chip = Chip::power(before.cut(claim, true, &mut Rng(seed)), seed);
            chip.state().repeats = Repeats::Refused;
            wake(&chip, b"new");
            assert_eq!(everything(&chip.open().unwrap())[..3], *b"new");
        }
    }
}

/// A strict boot writes no seal, and neither does release 1.1. Only a seal shows a child whose
/// snapshot starts erased.
#[test]
fn no_boot_appends_behind_a_child_whose_header_hides() {
    for (repeats, start) in [(Repeats::Forbidden, 0), (Repeats::Taken, 0xff)] {
        let chip = Chip::blank(Shape(4, 1024, 4));
        let mut bytes = [start; 1000];
        wake(&chip, &bytes[..64]);
        wake(&chip, &[&bytes[..64], &[1; 100]].concat());
        chip.state().repeats = repeats;
        bytes[64..].fill(2);
        let journal = record(&chip, &bytes);
        let (mut cells, header) = (journal.into_iter())
            .find_map(|(cells, operation)| match operation {
                Operation::Program(1024, header) => Some((cells, header)),
                _ => None,
            })
            .unwrap();

        let chip = Chip::power(cells, 0);
        wake(&chip, b"acknowledged");
        cells = chip.state().cells.clone();
        if cells.wear[1] == 1 {
            cells.bytes[1024..][..header.len()].copy_from_slice(&header);
        }
        let found = everything(&Chip::<1>::power(cells, 0).open().unwrap());
        assert!(found.starts_with(b"acknowledged"), "{repeats:?}");
    }
}

#[test]
fn a_bit_that_flips_beyond_the_log_fails_no_write() {
    for at in 80..140 {
        let chip = Chip::blank(Shape(4, 1024, 2));
        wake(&chip, b"first");
        chip.state().cells.bytes[at + 8] &= 0xfe;
        wake(&chip, &[0x55; 40]);
        assert_eq!(everything(&chip.open().unwrap())[..40], [0x55; 40]);
    }
}

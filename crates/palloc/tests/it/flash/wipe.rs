//! Wiping a range, whatever it holds and wherever the power is cut.

use palloc::Medium;
use palloc::medium::{Flash, FlashError, FlashLayout};

use super::chip::{Cells, Chip, Operation, Shape};
use super::everything;
use crate::support::Rng;

const SECRET: &[u8] = b"secret";

/// A chip on which `layout` has had `rounds` writes, and what the medium then holds.
fn used(shape: Shape, layout: &FlashLayout, rounds: u8) -> (Cells, Vec<u8>) {
    let chip = Chip::<1>::blank(shape);
    let mut flash = Flash::open_with(chip.clone(), layout.clone()).unwrap();
    for round in 0..rounds {
        let pieces = [(0, &[round; 30][..]), (40, SECRET)];
        flash.write_together(&pieces).unwrap();
        flash.flush().unwrap();
    }
    let cells = chip.state().cells.clone();
    (cells, everything(&flash))
}

fn whole(Shape(word, sector, sectors): Shape) -> FlashLayout {
    FlashLayout::new(0..(sector * sectors) as u32, word as u32, sector as u32)
}

fn is_empty(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0xff)
}

/// Wipes `cells`. Cuts each operation and wipes again, `depth` deep, and lets `check` see each cut.
fn wipe(cells: Cells, depth: usize, check: &dyn Fn(&Chip), rng: &mut Rng) {
    let chip = Chip::<1>::power(cells, rng.next());
    chip.state().journal = Some(Vec::new());
    let mut flash = chip.wipe().unwrap();
    let journal = chip.state().journal.take().unwrap();
    assert!(is_empty(&everything(&flash)) && is_empty(&everything(&chip.open().unwrap())));
    // At most a header and its two marks are left.
    let written = (chip.state().cells.bytes.iter()).fold(0, |n, &it| n + usize::from(it != 0xff));
    assert!(written <= 64 && chip.find(SECRET).is_none());
    flash.write_at(0, b"new").unwrap();
    flash.flush().unwrap();
    assert!(everything(&chip.open().unwrap()).starts_with(b"new"));

    let tries = if cfg!(miri) { 0 } else { depth * depth };
    for (before, operation) in journal.iter().cycle().take(tries * journal.len()) {
        let cells = before.cut(operation, true, rng);
        check(&Chip::power(cells.clone(), rng.next()));
        wipe(cells, depth - 1, check, rng);
    }
}

const SHAPES: [Shape; 4] = [
    Shape(4, 256, 2),
    Shape(4, 256, 3),
    Shape(8, 256, 6),
    Shape(32, 32, 37),
];

#[test]
fn a_store_is_as_it_was_or_empty() {
    for (shape, rounds) in SHAPES.into_iter().zip([40, 41, 77, 30]) {
        let (cells, before) = used(shape, &whole(shape), rounds);
        let check = |chip: &Chip| {
            let found = everything(&chip.open().unwrap());
            assert!(found == before || is_empty(&found), "{shape:?}");
        };
        wipe(cells, if shape.2 < 9 { 2 } else { 1 }, &check, &mut Rng(0));
    }
}

fn is_refused_or_empty(chip: &Chip) {
    assert!(!chip.open().is_ok_and(|it| !is_empty(&everything(&it))));
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_damaged_store_shows_no_older_value() {
    let mut damaged = 0;
    for shape in &SHAPES[..3] {
        for rounds in [38, 40, 43] {
            let (cells, _) = used(*shape, &whole(*shape), rounds);
            for at in (6..cells.bytes.len()).step_by(32) {
                let chip = Chip::<1>::power(cells.clone(), 0);
                chip.state().cells.bytes[at] ^= 4;
                if matches!(chip.open(), Err(FlashError::Damaged { .. })) {
                    damaged += 1;
                    let cells = chip.state().cells.clone();
                    wipe(cells, 2, &is_refused_or_empty, &mut Rng(at as u64));
                }
            }
        }
    }
    assert!(damaged > 18, "{damaged}");
}

#[test]
fn a_store_of_another_layout_shows_no_older_value_in_either() {
    for (shape, range, word, sector) in [
        (Shape(4, 256, 6), 0..1024, 4, 256),
        (Shape(4, 256, 6), 512..1280, 8, 256),
        (Shape(4, 256, 6), 1024..1536, 4, 256),
        (Shape(4, 256, 6), 0..1536, 4, 512),
        // Small erase units are joined, and here no old sector starts where a new one does.
        (Shape(4, 128, 9), 128..1152, 4, 128),
    ] {
        let old = FlashLayout::new(range, word, sector);
        for (rounds, depth) in [(60, 2), (53, 1), (56, 1)] {
            let (cells, before) = used(shape, &old, rounds);
            let check = |chip: &Chip| {
                is_refused_or_empty(chip);
                if let Ok(flash) = Flash::open_with(chip.clone(), old.clone()) {
                    let found = everything(&flash);
                    assert!(found == before || is_empty(&found), "{old:?}");
                }
            };
            wipe(cells, depth, &check, &mut Rng(1));
        }
    }
}

#[test]
fn a_damaged_store_of_another_layout_shows_no_older_value_in_its_own() {
    let old = FlashLayout::new(256..1280, 4, 256);
    for rounds in [50, 53, 56, 59] {
        let (mut cells, _) = used(Shape(4, 256, 6), &old, rounds);
        let newest = newest_header(&cells);
        cells.bytes[newest + 9] ^= 1;
        let check = |chip: &Chip| {
            let opened = Flash::open_with(chip.clone(), old.clone());
            assert!(!opened.is_ok_and(|it| !is_empty(&everything(&it))));
        };
        wipe(cells, 1, &check, &mut Rng(6));
    }
}

fn newest_header(cells: &Cells) -> usize {
    let starts = (0..cells.bytes.len()).step_by(256);
    let headers = starts.filter(|&at| cells.bytes[at] == b'P');
    headers.max_by_key(|&at| cells.bytes[at + 7]).unwrap()
}

/// Only the mark behind the decayed header keeps its parent from opening.
#[test]
fn a_parent_that_hides_from_some_reads_is_still_erased_first() {
    let shape = SHAPES[0];
    let mut chips = (5..20).map(|rounds| used(shape, &whole(shape), rounds).0);
    let mut cells = chips.find(|cells| newest_header(cells) == 256).unwrap();
    cells.bytes[256 + 9] ^= 1;
    let chip = Chip::<1>::power(cells.clone(), 0);
    assert!(matches!(chip.open(), Err(FlashError::Damaged { .. })));
    let opening = chip.state().calls;
    for start in (opening..).take(if cfg!(miri) { 2 } else { 150 }) {
        let chip = Chip::<1>::power(cells.clone(), 0);
        chip.state().journal = Some(Vec::new());
        chip.state().outage = start..start + 2;
        let _ = chip.wipe();
        let journal = chip.state().journal.take().unwrap();
        if let Some((_, first)) = journal.first() {
            assert!(
                matches!(first, Operation::Erase(it) if it.start == 0),
                "{start}"
            );
        }
    }
}

/// A cut erase can leave such a word, and then the guide has firmware wipe again.
#[test]
fn a_range_that_fails_to_read_is_wiped_too() {
    let shape = SHAPES[1];
    for (rounds, at) in [(0, 300), (2, 72)] {
        let chip = Chip::<1>::power(used(shape, &whole(shape), rounds).0, 0);
        chip.break_word(at);
        assert!(matches!(chip.open(), Err(FlashError::Driver(_))));
        let cells = chip.state().cells.clone();
        wipe(cells, 1, &is_refused_or_empty, &mut Rng(5));
    }
}

#[test]
fn junk_and_blank_flash_are_wiped_too() {
    for shape in SHAPES {
        let mut cells = Cells::blank(shape);
        wipe(cells.clone(), 1, &is_refused_or_empty, &mut Rng(2));
        cells.bytes = Rng(3).bytes(cells.bytes.len());
        cells.bytes[100..106].copy_from_slice(SECRET);
        wipe(cells, 1, &is_refused_or_empty, &mut Rng(4));
    }
}

#[test]
fn nothing_outside_the_range_is_touched() {
    let shape = Shape(4, 256, 6);
    let (cells, _) = used(shape, &whole(shape), 90);
    let chip = Chip::<1>::power(cells.clone(), 0);
    let flash = Flash::wipe_with(chip.clone(), FlashLayout::new(256..1024, 4, 256)).unwrap();
    assert!(is_empty(&everything(&flash)));
    let bytes = &chip.state().cells.bytes;
    assert!(bytes[..256] == cells.bytes[..256] && bytes[1024..] == cells.bytes[1024..]);
    assert!(is_empty(&bytes[256..1024]));
}

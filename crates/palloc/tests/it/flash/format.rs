//! The stored bytes, worked out from the format page, and what fixed workloads cost.

use crc32fast::hash;
use palloc::Medium;
use palloc::medium::FlashError;

use super::chip::{Chip, Operation, Repeats, Shape};
use super::{everything, write_at_random};
use crate::support::Rng;

/// Its medium has 328 bytes. In the first sector, an address is 4 more than its position.
const SHAPE: Shape = Shape(4, 256, 4);

fn words(fields: &[u32]) -> Vec<u8> {
    fields.iter().flat_map(|it| it.to_be_bytes()).collect()
}

fn mark(key: u32, kind: u32) -> Vec<u8> {
    words(&[hash(&words(&[key, kind])) >> 1 | 1])
}

/// A header with its two marks. `rest` are its fields from *first* to *parent sum*.
fn header(sequence: u32, rest: [u32; 8]) -> Vec<u8> {
    let fields = [
        &b"PBF1"[..],
        &words(&[sequence, 4, 256, 1024]),
        &words(&rest),
    ]
    .concat();
    let check = words(&[hash(&fields)]);
    [fields, check, mark(sequence, 0), mark(sequence, 1)].concat()
}

fn head(position: u32, at: u32, last_and_len: u16) -> Vec<u8> {
    let fields = [&at.to_be_bytes()[1..], &last_and_len.to_be_bytes()].concat();
    let check = hash(&[&position.to_be_bytes()[..], &fields].concat());
    [&fields, &check.to_be_bytes()[1..]].concat()
}

fn put(image: &mut [u8], at: usize, bytes: &[u8]) {
    image[at..][..bytes.len()].copy_from_slice(bytes);
}

#[test]
fn every_byte_is_as_the_format_page_says() {
    let (chip, image) = (Chip::<1>::blank(SHAPE), &mut [0xff; 1024]);
    let mut flash = chip.open().unwrap();
    flash.write_at(8, b"abcd").unwrap();
    flash.flush().unwrap();
    let patch = [&head(68, 8, 0x8004)[..], b"abcd"].concat();
    put(image, 768 + 56, &[0; 8]); // The claim.
    put(image, 0, &header(1, [0, 1, 0, 328, 0, 0, 60, 0]));
    put(image, 252, &mark(1 ^ hash(&[0xff; 68]), 2));
    put(image, 248, &[0; 4]);
    put(image, 64, &[&[0; 8], &patch[..]].concat());
    assert_eq!(chip.state().cells.bytes, *image);

    let mut flash = chip.open().unwrap();
    flash.discard(9, 2).unwrap();
    flash.flush().unwrap();
    let discard = [head(88, 9, 0), head(96, 11, 0x8000)].concat();
    put(image, 244, &[0; 4]);
    put(image, 84, &[&[0; 8], &discard[..]].concat());
    assert_eq!(chip.state().cells.bytes, *image);

    chip.open().unwrap().write_at(100, &[7; 200]).unwrap();
    let snapshot = [&[0xff; 8][..], b"a\xff\xffd", &[7; 200], &[0xff; 28]].concat();
    let [sum, parent_sum] = [hash(&snapshot), hash(&[patch, discard].concat())];
    put(image, 236, &[0; 8]); // The seal.
    put(
        image,
        256,
        &header(2, [1, 2, 12, 100, sum, 1, 104, parent_sum]),
    );
    put(image, 256 + 64, &snapshot[..192]);
    put(image, 512 + 4, &snapshot[192..]);
    let open = mark(2 ^ hash(&image[768 + 4..][..68]), 2);
    put(image, 512 + 252, &open);
    assert_eq!(chip.state().cells.bytes, *image);
}

#[test]
fn a_barrier_goes_before_the_newest_header_and_is_erased_last() {
    for newest in 0..4 {
        let chip = Chip::<1>::blank(SHAPE);
        let mut bytes = header(9, [newest, 1, 0, 328, 0, 0, 0, 0]);
        // A committed frame with no head.
        bytes.extend([0; 16]);
        put(&mut chip.state().cells.bytes, newest as usize * 256, &bytes);
        let address = newest * 256 + 72;
        assert_eq!(chip.open().err(), Some(FlashError::Damaged { address }));

        chip.state().journal = Some(Vec::new());
        chip.wipe().unwrap();
        let (first, image) = ((newest + 3) % 4, &mut [0xff; 1024]);
        let barrier = header(u32::MAX, [first, 1, 0, 328, 0, u32::MAX, 0, 0]);
        put(image, first as usize * 256, &barrier);
        let (before_last, _) = chip.state().journal.take().unwrap().pop().unwrap();
        assert_eq!(before_last.bytes, *image);

        // A second wipe keeps the barrier that it finds.
        let chip = Chip::<1>::power(before_last, 0);
        chip.wipe().unwrap();
        assert_eq!(chip.state().operations, 4);
    }
}

#[test]
fn a_header_that_reaches_out_of_bounds_is_damage() {
    for (fields, fits) in [
        ([0, 2, 0, 0, 0, 2, 0, 0], true),
        ([0, 1, 0, 136, 0, 0, 0, 0], true),
        ([0, 1, 0, 135, 0, 0, 0, 0], false),
        ([0, 3, 0, 328, 0, 0, 0, 0], false),
        ([0, 2, 0, 328, 0, 3, 0, 0], false),
        ([0, 2, 9, 8, 0, 0, 0, 0], false),
        ([0, 2, 8, 329, 0, 0, 0, 0], false),
    ] {
        let chip = Chip::<1>::blank(SHAPE);
        put(&mut chip.state().cells.bytes, 0, &header(1, fields));
        let expected = (!fits).then_some(FlashError::Damaged { address: 0 });
        assert_eq!(chip.open().err(), expected, "{fields:?}");
    }
}

#[test]
fn a_patch_that_reaches_out_of_bounds_is_damage() {
    for (at, len, fits) in [
        (324, 4, true),
        (325, 4, false),
        (0, 176, true),
        (0, 177, false),
    ] {
        let chip = Chip::<1>::blank(SHAPE);
        let start = header(1, [0, 1, 0, 328, 0, 0, 60, 0]);
        let bytes = [start, vec![0; 8], head(68, at, 0x8000 | len)].concat();
        put(&mut chip.state().cells.bytes, 0, &bytes);
        let expected = (!fits).then_some(FlashError::Damaged { address: 72 });
        assert_eq!(chip.open().err(), expected, "{len} at {at}");
    }
}

#[test]
fn an_unconfirmed_child_is_taken_only_if_it_is_ready_and_intact() {
    let chip = Chip::<1>::blank(Shape(4, 256, 7));
    let mut flash = chip.open().unwrap();
    flash.write_at(0, b"old").unwrap();
    flash.write_at(0, &[7; 180]).unwrap();
    // The child starts in sector 1. Its marks are at 56 and 60, and its snapshot at 64.
    for (erased, first_byte, first_erase) in
        [(60..64, 7, 0), (56..64, b'o', 256), (60..68, b'o', 256)]
    {
        let chip = Chip::<1>::power(chip.state().cells.clone(), 0);
        chip.state().cells.bytes[256..][erased].fill(0xff);
        chip.state().journal = Some(Vec::new());
        let mut flash = chip.open().unwrap();
        assert_eq!(everything(&flash)[0], first_byte);
        flash.flush().unwrap();
        let journal = chip.state().journal.take().unwrap();
        assert!(matches!(&journal[0].1, Operation::Erase(it) if it.start == first_erase));
    }
}

#[test]
fn a_first_generation_that_is_not_ready_gives_way_to_blank_flash() {
    for (len, first_erase) in [(56, 0), (60, 256)] {
        let chip = Chip::<1>::blank(SHAPE);
        let start = header(1, [0, 1, 0, 328, 0, 0, 60, 0]);
        put(&mut chip.state().cells.bytes, 0, &start[..len]);
        put(&mut chip.state().cells.bytes, 768 + 56, &[0; 8]);
        chip.state().journal = Some(Vec::new());
        chip.open().unwrap().write_at(0, b"new").unwrap();
        let journal = chip.state().journal.take().unwrap();
        assert!(matches!(&journal[0].1, Operation::Erase(it) if it.start == first_erase));
    }
}

#[test]
fn a_parent_has_the_sequence_before_its_childs_and_never_0() {
    for (parent, child, opens) in [(4, 5, true), (3, 5, false), (0, 1, false)] {
        let (chip, image) = (Chip::<1>::blank(SHAPE), &mut [0xff; 1024]);
        put(image, 0, &header(parent, [0, 1, 0, 328, 0, 0, 60, 0]));
        // The child has no marks and a wrong sum.
        put(
            image,
            256,
            &header(child, [1, 1, 0, 328, 1, 1, 60, 0])[..56],
        );
        chip.state().cells.bytes = image.to_vec();
        let expected = (!opens).then_some(true);
        let error = chip.open().err();
        let is_damage = error.map(|it| matches!(it, FlashError::Damaged { .. }));
        assert_eq!(is_damage, expected, "{parent} before {child}");
    }
}

#[test]
fn a_trace_in_either_word_of_the_claim_excuses_the_first_sector() {
    for (at, error) in [(56, None), (63, None), (64, Some(FlashError::Foreign))] {
        let chip = Chip::<1>::blank(SHAPE);
        chip.state().cells.bytes[..256].fill(0x55);
        chip.state().cells.bytes[768 + at] = 0xfe;
        assert_eq!(chip.open().err(), error, "at {at}");
    }
}

#[test]
fn a_log_with_room_for_fewer_than_14_marks_is_not_left_open() {
    for (len, is_open) in [(252 - 60 - 14 * 4, true), (252 - 60 - 13 * 4, false)] {
        let chip = Chip::<1>::blank(Shape(4, 256, 2));
        let mut flash = chip.open().unwrap();
        flash.write_at(0, b"first").unwrap();
        flash.write_at(0, &vec![7; len]).unwrap();
        assert_eq!(chip.erases(), 2);
        assert_eq!(chip.state().cells.bytes[508..] != [0xff; 4], is_open);
    }
}

#[test]
fn a_boot_that_cannot_go_on_with_a_log_still_seals_it() {
    let chip = Chip::<1>::blank(SHAPE);
    let mut flash = chip.open().unwrap();
    flash.write_at(0, b"old").unwrap();
    flash.flush().unwrap();
    // The second frame's begun mark was cut.
    chip.state().cells.bytes[244] = 0xfe;
    chip.open().unwrap().write_at(0, b"new").unwrap();
    let seal = [0, 0, 0, 0, 0xfe, 0xff, 0xff, 0xff];
    assert_eq!(chip.state().cells.bytes[240..248], seal);
}

#[test]
fn what_follows_a_full_log_is_not_taken_for_a_frame() {
    for len in 150..=168 {
        let chip = Chip::<1>::blank(SHAPE);
        chip.state().repeats = Repeats::Forbidden;
        let mut flash = chip.open().unwrap();
        flash.write_at(0, &vec![7; len]).unwrap();
        flash.flush().unwrap();
        chip.state().cells.bytes[256..512].fill(0x55);
        chip.open().unwrap().flush().unwrap();
        assert_eq!(chip.erases(), 1, "{len}");
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_log_has_eight_times_its_snapshot_within_16_to_512_patches() {
    // A frame takes 16 bytes beside its data, and a sector holds 252.
    for (held, len, log) in [
        (2000, 60, 8 * 2060),
        (4000, 1, 512 * 20),
        (100, 100, 16 * 116),
    ] {
        let chip = Chip::<1>::blank(Shape(4, 256, 256));
        let mut flash = chip.open().unwrap();
        flash.write_at(0, &vec![0x80; held]).unwrap();
        let (mut generations, mut span) = (0, 0);
        for round in 0.. {
            let before = chip.erases();
            flash.write_at(0, &vec![round as u8 % 2; len]).unwrap();
            flash.flush().unwrap();
            span = (chip.erases() - before) as usize;
            generations += usize::from(span > 0);
            if generations == 3 {
                break;
            }
        }
        assert!(
            span.abs_diff((60 + held + log) / 252) <= 1,
            "{span} for {held}"
        );
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_log_makes_room_for_about_16_long_patches() {
    let chip = Chip::<1>::blank(Shape(4, 256, 256));
    let mut flash = chip.open().unwrap();
    let mut renewals = (0..60).filter(|&round| {
        let before = chip.erases();
        flash.write_at(0, &[round; 1000]).unwrap();
        chip.erases() > before
    });
    let (third, fourth) = (renewals.nth(2).unwrap(), renewals.next().unwrap());
    assert!((13..=17).contains(&(fourth - third)), "{third}, {fourth}");
}

/// The erased units, the programs and erases, and all calls of the driver for 600 writes to the
/// first `reach` bytes, with a reset after every 25.
fn costs<const READ: usize>(shape: Shape, reach: usize, repeats: Repeats) -> [usize; 3] {
    let (chip, rng) = (Chip::<READ>::blank(shape), &mut Rng(0));
    chip.state().repeats = repeats;
    let mut model = vec![0xff; reach];
    for boot in 0..24 {
        let mut flash = chip.open().unwrap();
        for _ in 0..25 {
            if boot % 4 == 0 {
                write_at_random(&mut flash, &mut model, rng).unwrap();
            } else {
                let at = rng.below(reach);
                model[at] = rng.next() as u8;
                flash.write_at(at as u64, &model[at..=at]).unwrap();
            }
            if rng.below(2) == 0 {
                flash.flush().unwrap();
            }
        }
        flash.flush().unwrap();
        let mut found = vec![0; reach];
        flash.read_at(0, &mut found).unwrap();
        assert_eq!(found, model);
    }
    let (erases, state) = (chip.erases() as usize, chip.state());
    [erases, state.operations, state.calls]
}

/// Wear and bus traffic can grow while every byte stays right. Whoever changes them says so here.
#[test]
#[cfg_attr(miri, ignore)]
fn fixed_workloads_cost_what_they_did() {
    let found = [
        costs::<1>(Shape(1, 128, 2), 40, Repeats::Taken),
        costs::<1>(Shape(4, 256, 64), 100, Repeats::Taken),
        costs::<4>(Shape(8, 512, 99), 3000, Repeats::Taken),
        costs::<1>(Shape(4, 256, 64), 600, Repeats::Forbidden),
        costs::<4>(Shape(48, 48, 203), 400, Repeats::Taken),
        costs::<1>(Shape(256, 4096, 4), 5000, Repeats::Taken),
    ];
    let expected = [
        [520, 2827, 10442],
        [66, 1396, 16696],
        [162, 1614, 82055],
        [642, 1986, 13813],
        [2000, 1598, 14895],
        [251, 3836, 56747],
    ];
    assert_eq!(found, expected);
}

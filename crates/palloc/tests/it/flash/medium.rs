//! The medium with the power on: what it holds, how it wears, and its dumps.

use palloc::Medium;
use palloc::medium::{Flash, FlashError, FlashImage, FlashLayout};

use super::chip::{Chip, Shape};
use super::{everything, write_at_random};
use crate::support::Rng;

#[test]
fn reads_are_right_with_more_patches_than_ram_can_track() {
    let (chip, rng) = (Chip::<4>::blank(Shape(4, 1024, 12)), &mut Rng(0));
    let mut flash = chip.open().unwrap();
    let mut model = everything(&flash);
    for step in 1..if cfg!(miri) { 100 } else { 6000 } {
        let at = rng.below(model.len());
        if step % 500 == 0 {
            write_at_random(&mut flash, &mut model, rng).unwrap();
        } else {
            model[at] = rng.next() as u8;
            flash.write_at(at as u64, &model[at..=at]).unwrap();
        }
        if rng.below(4) == 0 {
            flash.flush().unwrap();
            if rng.below(100) == 0 {
                flash = chip.open().unwrap();
            }
        }
        let at = rng.below(model.len());
        let mut found = vec![0; rng.below(300).min(model.len() - at)];
        flash.read_at(at as u64, &mut found).unwrap();
        assert_eq!(found, model[at..][..found.len()]);
    }
    assert_eq!(everything(&flash), model);
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_write_too_long_for_one_patch_is_kept() {
    let chip = Chip::<1>::blank(Shape(32, 128 * 1024, 2));
    let mut flash = chip.open().unwrap();
    let mut model = everything(&flash);
    for len in [0x7fff, 0x8000, 0x7ffe] {
        let bytes = Rng(len as u64).bytes(len);
        model[5..][..len].copy_from_slice(&bytes);
        flash.write_at(5, &bytes).unwrap();
        flash.flush().unwrap();
        assert!(everything(&chip.open().unwrap()) == model);
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn wear_is_even_however_often_the_board_is_reset() {
    for writes_per_boot in [1, 7, 300] {
        let chip = Chip::<1>::blank(Shape(4, 256, 16));
        for boot in 0..600 / writes_per_boot {
            let mut flash = chip.open().unwrap();
            for write in 0..writes_per_boot {
                let value = [(boot + write) as u8; 24];
                flash.write_at(write % 10 * 40, &value).unwrap();
                flash.flush().unwrap();
            }
        }
        let wear = chip.state().cells.wear.clone();
        let (least, most) = (wear.iter().min().unwrap(), wear.iter().max().unwrap());
        assert!(*least > 4 && most - least <= 1, "{wear:?}");
    }
}

#[test]
fn a_boot_that_changes_nothing_writes_nothing() {
    let chip = Chip::<1>::blank(Shape(4, 512, 2));
    chip.open().unwrap().flush().unwrap();
    assert_eq!(chip.state().operations, 0);
    let write = || {
        let mut flash = chip.open().unwrap();
        flash.write_at(9, b"the same").unwrap();
        flash.flush().unwrap();
        chip.state().operations
    };
    assert_eq!(write(), write());
}

/// Release 1.1 ignores a discard, so it would go on seeing the old bytes.
#[test]
fn erased_bytes_over_a_discard_are_logged_and_a_second_discard_is_not() {
    let chip = Chip::<1>::blank(Shape(4, 512, 2));
    let mut flash = chip.open().unwrap();
    flash.write_at(9, b"old").unwrap();
    let operations = [true, true, false].map(|discard| {
        match discard {
            true => flash.discard(9, 3).unwrap(),
            false => flash.write_at(9, &[0xff; 3]).unwrap(),
        }
        flash.flush().unwrap();
        chip.state().operations
    });
    assert!(operations[0] == operations[1] && operations[1] < operations[2]);
}

#[test]
fn the_medium_takes_about_800_bytes() {
    assert!(size_of::<Flash<()>>() <= 832);
}

#[test]
fn a_dump_describes_itself() {
    let layout = FlashLayout::new(0x300..0x1300, 8, 0x100);
    let mut dump = Rng(3).bytes(0x1500);
    assert_eq!(FlashLayout::find(&dump), None);
    dump[0x300..0x1300].fill(0xff);
    let before = dump.clone();
    for round in 0..if cfg!(miri) { 1 } else { 40 } {
        let mut flash = Flash::open_with(FlashImage(&mut dump), layout.clone()).unwrap();
        flash.write_at(0, &[round; 600]).unwrap();
        flash.flush().unwrap();
        assert_eq!(FlashLayout::find(&dump), Some(layout.clone()));

        let alone = dump[0x300..0x1300].to_vec();
        let found = FlashLayout::find(&alone).unwrap();
        let flash = Flash::open_with(FlashImage(alone), found).unwrap();
        assert_eq!(everything(&flash)[..600], [round; 600]);
    }
    assert!(dump[..0x300] == before[..0x300] && dump[0x1300..] == before[0x1300..]);

    dump.truncate(0x1200);
    let found = FlashLayout::find(&dump).unwrap();
    let refused = Flash::open_with(FlashImage(dump), found).err();
    assert_eq!(refused, Some(FlashError::OutOfBounds));
}

#[test]
#[cfg_attr(miri, ignore)]
fn an_image_within_a_store_is_not_taken_for_the_store() {
    let mut inner = [0xff; 512];
    let small = FlashLayout::new(0..512, 4, 256);
    let mut flash = Flash::open_with(FlashImage(&mut inner), small).unwrap();
    flash.write_at(0, b"inner").unwrap();

    let (mut dump, layout) = (vec![0xff; 0x1400], FlashLayout::new(0x200..0x1200, 4, 256));
    for boot in 0..20 {
        let mut flash = Flash::open_with(FlashImage(&mut dump), layout.clone()).unwrap();
        flash
            .write_together(&[(0, &[boot]), (400, &inner)])
            .unwrap();
        flash.flush().unwrap();
        assert_eq!(FlashLayout::find(&dump), Some(layout.clone()));
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn the_sizes_are_those_of_the_format_page() {
    for (shape, size) in [
        (Shape(4, 4096, 2), 3_024),
        (Shape(4, 4096, 16), 24_504),
        (Shape(256, 4096, 2), 2_496),
        (Shape(32, 128 * 1024, 2), 98_208),
        (Shape(64, 64, 512), 10_656),
        (Shape(1, 1, 240), 40),
    ] {
        let flash = Chip::<1>::blank(shape).open().unwrap();
        assert_eq!(flash.size(), size);
        assert_eq!(
            format!("{flash:?}"),
            format!("Flash {{ size: {size}, .. }}")
        );
        assert!(flash.is_ordered() && flash.atomic_unit() == 256);
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn the_largest_medium_ends_8_bytes_short_of_16_mib() {
    let layout = FlashLayout::new(0..43 << 20, 4, 1 << 16);
    let mut image = FlashImage(vec![0xff; 43 << 20]);
    let mut flash = Flash::open_with(&mut image, layout.clone()).unwrap();
    assert_eq!(flash.size(), (1 << 24) - 8);
    let (at, mut found) = (flash.size() - 4, [0; 4]);
    flash.write_at(at, b"last").unwrap();
    flash.flush().unwrap();
    let flash = Flash::open_with(image, layout).unwrap();
    flash.read_at(at, &mut found).unwrap();
    assert_eq!(found, *b"last");
}

/// The first patch has its data at position 76 of the stream.
#[test]
fn a_byte_may_have_the_same_place_in_the_medium_and_in_the_stream() {
    for at in 75..=77 {
        let mut flash = Chip::<1>::blank(Shape(4, 256, 4)).open().unwrap();
        flash.write_at(at as u64, &[7]).unwrap();
        assert_eq!(everything(&flash)[at], 7);
    }
}

#[test]
fn a_layout_that_fits_the_dump_is_preferred_to_a_larger_one_that_does_not() {
    let image = |len: u32| {
        let mut image = FlashImage(vec![0xff; len as usize]);
        let mut flash = Flash::open_with(&mut image, FlashLayout::new(0..len, 4, 256)).unwrap();
        flash.write_at(0, b"data").unwrap();
        image.0
    };
    for spare in [0, 8] {
        let dump = [&image(2048)[..256], &image(512), &vec![0; spare]].concat();
        assert_eq!(FlashLayout::find(&dump).unwrap().range, 256..768);
    }
}

#[test]
fn sizes_need_not_be_powers_of_two() {
    let (chip, rng) = (Chip::<3>::blank(Shape(12, 600, 4)), &mut Rng(0));
    let mut model = everything(&chip.open().unwrap());
    for _ in 0..if cfg!(miri) { 3 } else { 60 } {
        let mut flash = chip.open().unwrap();
        write_at_random(&mut flash, &mut model, rng).unwrap();
        flash.flush().unwrap();
        assert_eq!(everything(&chip.open().unwrap()), model);
    }
}

/// The first frame has 156 bytes for its heads and data, and keeps 8 of them for a head to end it.
#[test]
fn a_log_is_used_to_its_last_byte() {
    for (len, discards, fits) in [
        (140, false, true),
        (141, false, false),
        (124, true, true),
        (125, true, false),
    ] {
        let chip = Chip::<1>::blank(Shape(4, 256, 4));
        let mut flash = chip.open().unwrap();
        flash.write_at(0, &vec![1; len]).unwrap();
        flash.discard(0, discards.into()).unwrap();
        flash.flush().unwrap();
        assert_eq!(chip.erases() == 1, fits, "{len}");
    }
}

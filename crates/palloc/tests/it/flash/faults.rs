//! Foreign data, wrong layouts, decayed bits, and chips that fail or only pretend to write.

use embedded_storage::nor_flash::{NorFlashError, NorFlashErrorKind};
use palloc::Medium;
use palloc::medium::{DeviceError, Flash, FlashError, FlashImage, FlashLayout};

use super::chip::{Cells, Chip, Operation, Shape};
use super::{everything, write_at_random};
use crate::support::Rng;

const SMALL: Shape = Shape(4, 512, 4);

/// A chip whose ring has gone round, and whose log has several frames. Also what it holds.
pub(super) fn used_chip() -> (Cells, Vec<u8>) {
    let chip = Chip::<1>::blank(SMALL);
    let mut flash = chip.open().unwrap();
    for round in 0..150_u8 {
        let at = u64::from(round % 7) * 20;
        flash.write_at(at, &[round; 12]).unwrap();
        flash.flush().unwrap();
    }
    let bytes = everything(&flash);
    let cells = chip.state().cells.clone();
    assert!(cells.wear.iter().all(|&erases| erases > 1));
    (cells, bytes)
}

#[test]
#[cfg_attr(miri, ignore)]
fn one_foreign_byte_is_enough_to_be_refused() {
    // The place where a first format leaves its claim, which a cut may have spoiled.
    let claim = 3 * 512 + 56..3 * 512 + 64;
    for at in (0..2048).filter(|at| !claim.contains(at)) {
        let chip = Chip::<1>::blank(SMALL);
        chip.state().cells.bytes[at] = 0x7f;
        assert_eq!(chip.open().err(), Some(FlashError::Foreign), "at {at}");
        assert_eq!(chip.state().operations, 0);
    }
    for bytes in [vec![0; 2048], Rng(1).bytes(2048)] {
        let chip = Chip::<1>::blank(SMALL);
        chip.state().cells.bytes = bytes;
        assert_eq!(chip.open().err(), Some(FlashError::Foreign));
    }
}

#[test]
fn another_layout_is_refused() {
    let mut image = used_chip().0.bytes;
    image.resize(4096, 0xff);
    let before = image.clone();
    for (range, word, sector) in [
        (0..4096, 4, 512),
        (0..1536, 4, 512),
        (512..2560, 4, 512),
        (0..2048, 8, 512),
        (0..2048, 4, 256),
    ] {
        let layout = FlashLayout::new(range, word, sector);
        let refused = Flash::open_with(FlashImage(&mut image), layout).err();
        assert_eq!(refused, Some(FlashError::OtherLayout));
    }
    assert_eq!(image, before);
}

#[test]
fn an_impossible_layout_is_refused() {
    use FlashError::{Geometry, OutOfBounds, TooSmall};
    for (start, end, word, sector, error) in [
        (0, 4096, 0, 512, Geometry),
        (0, 4096, 512, 512, Geometry),
        (0, 4096, 3, 512, Geometry),
        (0, 4096, 4, 0, Geometry),
        (0, 4096, 1, u32::MAX, Geometry),
        (0, 4000, 4, 512, Geometry),
        (0, 8192, 4, 512, OutOfBounds),
        (0, u32::MAX, 1, 1, OutOfBounds),
        (0, 512, 4, 512, TooSmall { needed: 1024 }),
        (1024, 0, 4, 512, TooSmall { needed: 1024 }),
        (0, 239, 1, 1, TooSmall { needed: 240 }),
        (0, 0, 1, 1 << 30, Geometry),
        (0, 1792, 256, 256, TooSmall { needed: 2048 }),
    ] {
        let layout = FlashLayout::new(start..end, word, sector);
        let refused = Flash::open_with(FlashImage([0xff; 4096]), layout.clone()).err();
        assert_eq!(refused, Some(error), "{layout:?}");
    }
    for (range, sector) in [(2..1026, 512), (0..1020, 510)] {
        let unaligned = FlashLayout::new(range, 2, sector);
        let refused = Flash::open_with(Chip::<4>::blank(SMALL), unaligned).err();
        assert_eq!(refused, Some(Geometry));
    }
    assert_eq!(Chip::<512>::blank(SMALL).open().err(), Some(Geometry));

    let mut flash = Chip::<1>::blank(SMALL).open().unwrap();
    for at in [flash.size(), u64::MAX] {
        assert_eq!(flash.read_at(at, &mut [0]), Err(OutOfBounds));
        assert_eq!(flash.discard(at, 1), Err(OutOfBounds));
        assert_eq!(
            flash.write_together(&[(0, &[1]), (at, &[1])]),
            Err(OutOfBounds)
        );
    }
    assert!(everything(&flash).iter().all(|&byte| byte == 0xff));
}

/// The store above has checksums for its bytes. What it could not notice is going back in time.
#[test]
#[cfg_attr(miri, ignore)]
fn a_decayed_byte_is_an_error_or_spoils_one_byte() {
    let (cells, expected) = used_chip();
    let mut errors = 0;
    for at in 0..cells.bytes.len() {
        let old = cells.bytes[at];
        for new in [0xff, 0, old ^ 1, old ^ 0x80] {
            let chip = Chip::<1>::power(cells.clone(), 0);
            chip.state().cells.bytes[at] = new;
            match chip.open() {
                Ok(flash) => {
                    let found = everything(&flash);
                    let wrong = found.iter().zip(&expected).filter(|(a, b)| a != b);
                    assert!(wrong.count() <= 1, "{new} at {at}");
                }
                Err(FlashError::Damaged { .. }) => errors += 1,
                Err(error) => panic!("{new} at {at}: {error}"),
            }
        }
    }
    assert!(errors > 56 * 2);
}

/// Writes until `chip` fails, and checks what the handle and the next boot then find.
fn write_until_failure(chip: &Chip, mut model: Vec<u8>) -> Option<FlashError<impl Sized>> {
    let (mut allowed, rng) = (vec![model.clone()], &mut Rng(5));
    let outcome = chip.open().and_then(|mut flash| {
        let outcome = (0..24).try_for_each(|step| {
            let written = write_at_random(&mut flash, &mut model, rng);
            allowed.push(model.clone());
            written?;
            if step % 2 == 1 {
                flash.flush()?;
                allowed = vec![model.clone()];
            }
            Ok(())
        });
        chip.state().outage = 0..0;
        assert!(allowed.contains(&everything(&flash)));
        if outcome.is_err() {
            assert_eq!(flash.write_at(0, &[1]), Err(FlashError::Poisoned));
            assert_eq!(flash.submit(), Err(FlashError::Poisoned));
            assert_eq!(flash.flush(), Err(FlashError::Poisoned));
        }
        outcome
    });
    assert!(allowed.contains(&everything(&chip.open().unwrap())));
    outcome.err()
}

#[test]
#[cfg_attr(miri, ignore)]
fn any_call_of_the_driver_may_fail() {
    let (cells, model) = used_chip();
    let chip = Chip::power(cells.clone(), 0);
    assert!(write_until_failure(&chip, model.clone()).is_none());
    let (calls, mut failed) = (chip.state().calls, 0);
    for call in 0..calls {
        let chip = Chip::power(cells.clone(), call as u64);
        chip.state().outage = call..call + 1;
        match write_until_failure(&chip, model.clone()) {
            Some(FlashError::Driver(_)) => failed += 1,
            Some(_) => panic!("call {call} gave another error"),
            // Some reads are tried twice, or can be done without.
            None => {}
        }
    }
    assert!(failed > 300);
}

/// Reads that fail in a row look like words that a cut has spoiled.
#[test]
#[cfg_attr(miri, ignore)]
fn an_outage_of_the_bus_never_brings_back_an_older_state() {
    let chip = Chip::<1>::blank(SMALL);
    for boot in 0..6 {
        let mut flash = chip.open().unwrap();
        for at in 0..3 {
            flash.write_at(at, &[boot]).unwrap();
            flash.flush().unwrap();
        }
        let expected = everything(&flash);
        let cells = chip.state().cells.clone();
        for outage in (0..30).flat_map(|start| (1..40).map(move |len| start..start + len)) {
            let chip = Chip::<1>::power(cells.clone(), 0);
            chip.state().outage = outage.clone();
            let opened = chip.open();
            chip.state().outage = 0..0;
            match opened {
                Ok(flash) => assert!(everything(&flash) == expected, "boot {boot}, {outage:?}"),
                Err(FlashError::Driver(_)) => {}
                Err(error) => panic!("boot {boot}, {outage:?}: {error}"),
            }
        }
    }
}

#[test]
fn a_frame_that_an_unfinished_generation_dropped_stays_dropped() {
    fn open(image: &mut [u8]) -> Flash<FlashImage<&mut [u8]>> {
        Flash::open_with(FlashImage(image), FlashLayout::new(0..768, 4, 256)).unwrap()
    }
    let mut image = [0xff; 768];
    let mut flash = open(&mut image);
    flash.write_at(0, b"data").unwrap();
    flash.flush().unwrap();
    assert!(image[64..72] == [0; 8] && image[80..84] == *b"data");

    // The frame's first mark was cut, and looks erased to the boot that makes a generation.
    image[64..72].fill(0xff);
    open(&mut image).flush().unwrap();
    assert!(image[256..].starts_with(b"PBF1"));

    // So was that generation's. Then the frame's mark shows, and a cut erase has hit its data.
    image[256 + 56..][..8].fill(0xff);
    image[64..68].fill(0);
    image[80] = 0xff;
    assert_eq!(everything(&open(&mut image))[..4], [0xff; 4]);
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_half_erased_claim_is_not_taken_for_blank_flash() {
    let chip = Chip::<1>::blank(Shape(4, 256, 2));
    chip.open().unwrap().write_at(0, b"unflushed").unwrap();
    // A boot saw the first generation's cut mark, and was cut erasing the claim's sector.
    let mut cells = chip.state().cells.clone();
    cells.bytes[56..64].fill(0xff);
    for seed in 0..300 {
        let rng = &mut Rng(seed);
        let chip = Chip::<1>::power(cells.cut(&Operation::Erase(256..512), true, rng), seed);
        chip.state().journal = Some(Vec::new());
        chip.open().unwrap().write_at(0, b"again").unwrap();
        let journal = chip.state().journal.take().unwrap();
        let (before, operation) = &journal[0];
        // The same seed leaves out cells that look erased for one whole boot and not the next,
        // which no number of reads can find.
        let chip = Chip::<1>::power(before.cut(operation, true, rng), seed);
        for _ in 0..4 {
            assert_eq!(chip.open().err(), None, "seed {seed}");
        }
    }
}

#[test]
fn stored_data_cannot_pass_for_the_mark_of_a_later_generation() {
    // Each boot makes a generation of three sectors, so the third after it starts in its last.
    let chip = Chip::<1>::blank(Shape(4, 256, 7));
    for sequence in 2..8_u32 {
        let confirmed = [sequence + 3, 1].map(u32::to_be_bytes);
        let mark = crc32fast::hash(confirmed.as_flattened()) >> 1 | 1;
        let mut flash = chip.open().unwrap();
        let bytes = mark.to_be_bytes().repeat(flash.size() as usize / 4);
        flash.write_at(0, &bytes).unwrap();
        flash.flush().unwrap();
        assert_eq!(everything(&chip.open().unwrap()), bytes);
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_write_or_erase_that_the_chip_does_not_keep_is_an_error() {
    let (cells, model) = used_chip();
    let mut noticed = 0;
    for stuck in (0..2048).step_by(5).map(|at| at..at + 1) {
        let chip = Chip::power(cells.clone(), 0);
        chip.state().stuck = stuck;
        match write_until_failure(&chip, model.clone()) {
            Some(FlashError::NotKept { .. }) => noticed += 1,
            other => assert!(other.is_none()),
        }
    }
    assert!(noticed > 200);

    for cells in [cells, Cells::blank(SMALL)] {
        let protected = Chip::<1>::power(cells, 0);
        protected.state().stuck = 0..2048;
        let refused = protected.open().unwrap().write_at(0, b"new");
        assert!(matches!(refused, Err(FlashError::NotKept { .. })));
    }
}

#[test]
fn errors_say_what_is_wrong_and_where() {
    let errors: [(FlashError<u8>, _); 5] = [
        (FlashError::TooSmall { needed: 512 }, "at least 512 bytes"),
        (
            FlashError::Damaged { address: 72 },
            "damaged at address 0x48",
        ),
        (FlashError::NotKept { address: 72 }, "keep a write at 0x48"),
        (FlashError::Poisoned, "open it again"),
        (FlashError::Driver(7), "driver failed: 7"),
    ];
    for (error, words) in errors {
        assert!(error.to_string().contains(words), "{error}");
    }
    assert_eq!(
        DeviceError::<()>::OutOfBounds.kind(),
        NorFlashErrorKind::OutOfBounds
    );
    assert_eq!(DeviceError::Driver(()).kind(), NorFlashErrorKind::Other);
}

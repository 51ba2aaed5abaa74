//! Images for flash chips, and their dumps.

use std::ops::Range;

use palloc::medium::{Flash, FlashImage, FlashLayout};
use palloc::{Config, Offset, Store};

use super::Shell;
use crate::support::Rng;

const CHIP: &str = "--size 16K --erase-size 4K --write-size 4";

/// The store that firmware would find in `range` of `chip`. It has no index, so it can be
/// forgotten without a leak.
fn boot(
    chip: &mut [u8],
    range: Range<u32>,
    (write_size, erase_size): (u32, u32),
) -> Store<Flash<FlashImage<&mut [u8]>>> {
    let layout = FlashLayout::new(range, write_size, erase_size);
    let flash = Flash::open_with(FlashImage(chip), layout).unwrap();
    Store::open_or_create(flash, Config::new().index(false)).unwrap()
}

#[test]
fn an_image_is_flashed_used_and_read_back_from_a_whole_chip() {
    for sizes @ (write_size, erase_size) in [(1, 256), (4, 4096), (256, 4096), (32, 32)] {
        let shell = Shell::new("");
        shell.run("put s", b"removed secret");
        assert_eq!(shell.run("put s", b"calibration").stdout, b"64\n");
        shell.run("put s --name serial", b"0042");
        shell.ok("alloc s 100");
        shell.ok("rm s 16");
        let chip = format!("--size 16K --erase-size {erase_size} --write-size {write_size}");
        assert_eq!(shell.ok(&format!("image s image {chip}")), "");
        assert_eq!(shell.ok("ls image --json"), shell.ok("ls s --json"));
        let image = shell.read("image");
        assert!(!image.windows(6).any(|it| it == b"secret"));

        let mut chip = Rng(3).bytes(0x10000);
        chip[0x8000..0xc000].copy_from_slice(&image);
        let mut store = boot(&mut chip, 0x8000..0xc000, sizes);
        assert_eq!(store.get(Offset::new(64)).unwrap(), b"calibration");
        for boots in 0..500 {
            store.set("boots", boots.to_string().as_bytes()).unwrap();
        }
        // A dump is taken from a device that never closed its store.
        std::mem::forget(store);

        shell.write("dump", &chip);
        assert!(shell.ok("check dump").starts_with("dump: ok, 4 blobs"));
        assert_eq!(shell.ok("ls dump").lines().count(), 4);
        assert_eq!(shell.ok("get dump 64"), "calibration");
        assert_eq!(shell.ok("get dump --name boots"), "499");
        assert!(shell.ok("info dump").contains("0x8000..0xc000"));
        shell.fails("put dump", "only read");
        shell.ok("salvage dump out");
        assert_eq!(shell.ok("get out --name serial"), "0042");
        assert!(shell.read("dump") == chip);
    }
}

#[test]
fn an_image_that_cannot_be_made_says_why_and_leaves_no_file() {
    let shell = Shell::new("");
    shell.ok("alloc s 7000");
    for (chip, words) in [
        (CHIP, "s needs 7056 bytes"),
        ("--size 5K --erase-size 4K --write-size 4", "whole sectors"),
        ("--size 4K --erase-size 4K --write-size 4", "at least 8192"),
        ("--size 64K --erase-size 0 --write-size 0", "whole words"),
        ("--size 1T --erase-size 4K --write-size 4", "at most 256M"),
        ("--size 64K", "--erase-size"),
    ] {
        shell.fails(&format!("image s image {chip}"), words);
        assert!(!shell.path("image").exists());
    }
    shell.ok("rm s 16");
    shell.write("taken", b"x");
    shell.fails(&format!("image s taken {CHIP}"), "already exists");
    shell.fails(&format!("image s s {CHIP} --wait"), "into itself");
    shell.ok(&format!("image s image {CHIP}"));
    assert_eq!(shell.ok("check image"), "image: ok, 0 blobs\n");
}

#[test]
fn a_damaged_short_or_blank_dump_is_refused() {
    let shell = Shell::new("");
    shell.run("put s --name serial", b"number 0042");
    shell.ok(&format!("image s image {CHIP}"));
    let mut image = shell.read("image");
    shell.write("dump", &image[..0x3000]);
    shell.fails("ls dump", "the dump ends before its store does");
    shell.write("dump", &[0xff; 0x4000]);
    shell.fails("ls dump", "not a palloc store");

    let at = image.windows(6).position(|it| it == b"number").unwrap();
    image[at] ^= 1;
    shell.write("dump", &image);
    shell.fails("check dump", "damage");
    shell.fails("get dump --name serial", "damage");
}

#[test]
fn a_store_that_lost_its_header_is_not_taken_for_an_image_in_it() {
    let shell = Shell::new("");
    shell.ok(&format!("image s image {CHIP}"));
    shell.ok("put s image");
    let mut bytes = shell.read("s");
    bytes[0] = 0;
    shell.write("s", &bytes);
    shell.fails("check s", "not a palloc store");
    assert_eq!(shell.ok("salvage s out"), "16 16\n");
    assert!(shell.run("get out 16", b"").stdout == shell.read("image"));
}

#[test]
fn a_dump_that_firmware_refuses_is_salvaged() {
    let shell = Shell::new("");
    let mut chip = vec![0xff; 0x4000];
    let mut store = boot(&mut chip, 0..0x4000, (4, 4096));
    for (name, value) in [("serial", "0042"), ("mode", "old"), ("mode", "new")] {
        store.set(name, value.as_bytes()).unwrap();
    }
    store.set("more", b"last").unwrap();
    std::mem::forget(store);
    // The patch that replaced "old" starts at the record's sum, 16 bytes before the value.
    let head = chip.windows(3).position(|it| it == b"new").unwrap() - 16 - 8;

    for (index, places) in [0..1, 9..10, head..head + 1, head..head + 4]
        .into_iter()
        .enumerate()
    {
        let (mut dump, is_mended) = (chip.clone(), places.len() == 1);
        dump[places].iter_mut().for_each(|byte| *byte ^= 0x10);
        shell.write("dump", &dump);
        shell.fails("ls dump", "damaged");
        shell.fails("get dump --name serial", "palloc salvage");
        let warnings = shell.run(&format!("salvage dump out{index}"), b"").stderr;
        let warnings = String::from_utf8(warnings).unwrap();
        assert!(warnings.contains("left 1 damaged place"), "{warnings}");
        assert_eq!(warnings.contains("may be older"), !is_mended);
        let mode = if is_mended { "new" } else { "old" };
        for (name, value) in [("serial", "0042"), ("mode", mode), ("more", "last")] {
            assert_eq!(shell.ok(&format!("get out{index} --name {name}")), value);
        }
    }
}

#[test]
fn an_intel_hex_dump_is_named_with_the_way_to_convert_it() {
    let shell = Shell::new("");
    shell.write("dump", b":020000040800F2\r\n:00000001FF\r\n");
    for command in ["ls dump", "check dump", "salvage dump out", "rm dump 16"] {
        shell.fails(command, "Intel HEX");
        shell.fails(command, "objcopy -I ihex -O binary --gap-fill 0xff");
    }
}

//! Reading a dump that opening refuses.

use palloc::Medium;
use palloc::medium::{Flash, FlashImage, FlashLayout};

use super::everything;
use super::faults::used_chip;

#[test]
#[cfg_attr(miri, ignore)]
fn salvage_mends_any_byte_for_which_a_dump_is_refused() {
    let layout = FlashLayout::new(0..2048, 4, 512);
    let (mut image, mut refused) = (vec![0xff; 2048], 0);
    // First with a single generation, and then once the ring has gone round.
    for rounds in [3, 70] {
        let mut flash = Flash::open_with(FlashImage(&mut image), layout.clone()).unwrap();
        for round in 0..rounds {
            let at = u64::from(round % 7) * 20;
            flash.write_at(at, &[round; 12]).unwrap();
            flash.discard(at + 2, 3).unwrap();
            flash.flush().unwrap();
        }
        let expected = everything(&flash);
        for at in 0..image.len() {
            let mut dump = FlashImage(image.clone());
            dump.0[at] ^= [1 << (at % 8), 0x5b][at / 8 % 2];
            if Flash::open_with(&mut dump, layout.clone()).is_err() {
                let found = dump.salvage(|address| panic!("{at} lost {address}"));
                assert!(found.as_ref() == Some(&expected), "at {at}");
                refused += 1;
            }
        }
    }
    assert!(refused > 2 * 56 + 4 * 24, "{refused}");
}

#[test]
fn salvage_names_what_it_cannot_mend() {
    let (cells, expected) = used_chip();
    let newest = (0..2048).step_by(512).filter(|&at| cells.bytes[at] == b'P');
    let newest = newest.max_by_key(|&at| cells.bytes[at + 7]).unwrap();
    let (mut dump, mut lost) = (FlashImage(cells.bytes), Vec::new());
    dump.0[newest + 8..][..8].fill(0x77);
    let found = dump.salvage(|address| lost.push(address as usize));
    assert!(found.is_some_and(|older| older != expected) && lost == [newest]);
    assert_eq!(FlashImage([0x50; 2048]).salvage(|_| panic!()), None);
}

/// A dump with `frames` frames, each of which writes the next eight bytes and discards two of them.
fn dump_of(frames: usize) -> FlashImage<Vec<u8>> {
    let mut dump = FlashImage(vec![0xff; 0x8000]);
    let mut flash = Flash::open_with(&mut dump, FlashLayout::new(0..0x8000, 8, 0x4000)).unwrap();
    for frame in 0..frames {
        flash.write_at(frame as u64 * 8, &[1; 8]).unwrap();
        flash.discard(frame as u64 * 8, 2).unwrap();
        flash.flush().unwrap();
    }
    dump
}

/// The address of the frame's patch. The two heads of its discard come 16 and 24 bytes later.
fn patch_of(frame: usize) -> usize {
    88 + 48 * frame
}

const WHOLE: [u8; 8] = [0xff, 0xff, 1, 1, 1, 1, 1, 1];

#[test]
#[cfg_attr(miri, ignore)]
fn salvage_goes_on_at_the_next_patch_behind_a_lost_head() {
    for (offset, left) in [(0, [0xff; 8]), (16, [1; 8]), (24, [1; 8])] {
        for frame in 0..3 {
            let (mut dump, mut lost) = (dump_of(3), Vec::new());
            dump.0[patch_of(frame) + offset..][..8].fill(0x77);
            let found = dump.salvage(|address| lost.push(address as usize));
            let mut expected = [WHOLE; 3];
            expected[frame] = left;
            assert_eq!(found.unwrap()[..24], *expected.as_flattened());
            assert_eq!(lost, [patch_of(frame) + offset.min(16)]);
        }
    }
}

#[test]
#[cfg_attr(miri, ignore)]
fn salvage_does_not_take_the_end_of_a_discard_for_its_start() {
    let (mut dump, mut lost) = (dump_of(1), Vec::new());
    let layout = FlashLayout::find(&dump.0).unwrap();
    let mut flash = Flash::open_with(&mut dump, layout).unwrap();
    flash.discard(2, 1).unwrap();
    flash.write_at(8, &[2; 8]).unwrap();
    flash.flush().unwrap();
    dump.0[patch_of(1)..][..8].fill(0x77);
    let found = dump.salvage(|address| lost.push(address as usize));
    assert_eq!(found.unwrap()[..16], [WHOLE, [2; 8]].concat());
    assert_eq!(lost, [patch_of(1)]);
}

#[test]
#[cfg_attr(miri, ignore)]
fn salvage_mends_256_heads_and_256_headers_at_most() {
    let (mut dump, mut lost) = (dump_of(258), Vec::new());
    (0..257).for_each(|frame| dump.0[patch_of(frame) + 24] ^= 1);
    let found = dump.salvage(|address| lost.push(address as usize));
    assert_eq!(
        found.unwrap()[255 * 8..][..24],
        [WHOLE, [1; 8], WHOLE].concat()
    );
    assert_eq!(lost, [patch_of(256) + 16]);

    for decoys in [255, 256] {
        let mut dump = dump_of(1).0;
        dump[9] ^= 1;
        // A header is soon mended where the lowest bit of its first byte is wrong.
        let mut decoy = dump_of(1).0[..56].to_vec();
        decoy[20..24].fill(0x7f);
        let check = crc32fast::hash(&decoy[..52]);
        decoy[52..].copy_from_slice(&check.to_be_bytes());
        decoy[0] ^= 1;
        let found = FlashImage([decoy.repeat(decoys), dump].concat()).salvage(|_| panic!());
        assert_eq!(found.is_some(), decoys < 256);
    }
}

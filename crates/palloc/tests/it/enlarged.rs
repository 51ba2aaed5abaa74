//! A store on a block device that has been enlarged takes the new space.

use palloc::{Config, Error, Offset, Store};

use crate::crash::recover;
use crate::disk::Disk;
use crate::support::{Contents, FREE, Rng, c_image, c_markers, contents};

fn device(image: Vec<u8>) -> Disk {
    Disk::new(image, 512, false)
}

/// A store of 2,048 bytes with a marker at the start of each sector but the first.
fn sample(last: u64) -> (Vec<u8>, Contents) {
    let mut image = c_image(false, &[488, 496, 496, last | 496]);
    let expected = contents(&Store::open(&mut image, Config::new()).unwrap());
    (image, expected)
}

fn added_space() -> [Vec<u8>; 3] {
    [vec![0; 1024], vec![0xff; 1024], Rng(1).bytes(1024)]
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn the_new_space_becomes_free_whatever_it_holds_and_wherever_a_cut_falls() {
    let rng = &mut Rng(0);
    for (last, tail) in [(0, &[496, FREE | 1008][..]), (FREE, &[FREE | 1520])] {
        for added in added_space() {
            let (image, expected) = sample(last);
            let disk = device([image, added].concat());
            assert_eq!(recover(&disk, Config::new()), expected);
            assert_eq!(c_markers(&disk.image())[3..], *tail);
            for count in (0..=disk.events()).flat_map(|count| [count; 10]) {
                assert_eq!(recover(&disk.cut(count, rng), Config::new()), expected);
            }
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_store_that_a_cut_left_opens_after_enlarging_too() {
    let ((image, before), rng) = (sample(FREE), &mut Rng(0));
    let disk = device(image);
    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    let mut batch = store.batch().unwrap();
    batch.put(b"new").unwrap();
    batch.free(Offset::new(520)).unwrap();
    batch.commit().unwrap();
    for count in (0..=disk.events()).flat_map(|count| [count; 10]) {
        let image = [disk.cut(count, rng).image(), vec![0; 512]].concat();
        let found = recover(&device(image), Config::new());
        assert!(found == before || found == contents(&store));
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_lost_sector_or_marker_is_not_taken_for_the_old_end() {
    let is_damaged = |disk| matches!(Store::open(disk, Config::new()), Err(Error::Damaged(_)));
    for (start, len) in [(512, 8), (512, 512), (1024, 512), (1536, 8), (2040, 8)] {
        for added in [Vec::new()].into_iter().chain(added_space()) {
            let (mut image, _) = sample(0);
            image[start..][..len].fill(0);
            assert!(is_damaged(device([image, added].concat())), "{start}");
        }
    }
    // Only a device is enlarged behind its store's back.
    let longer = [sample(0).0, vec![0; 512]].concat();
    assert!(is_damaged(Disk::new(longer, 512, true)));
}

#[test]
fn the_old_end_must_start_a_sector_and_the_new_space_must_hold_a_block() {
    let opens = |size, added| {
        let image = [c_image(false, &[size]), vec![0; added]].concat();
        match Store::open(device(image), Config::new()) {
            Err(Error::Damaged(_)) => false,
            outcome => outcome.map(|_| true).unwrap(),
        }
    };
    assert!(opens(488, 32) && !opens(480, 512));
    assert!((1..32).all(|added| !opens(488, added)));
}

//! A truncation can zero the rest of a block and then lose the new length to a power cut.
//!
//! Releases before 1.2 let that happen to the seal, when they closed a file with spare space.

use palloc::{Config, Error, Store};

use crate::crash::recover;
use crate::disk::{BLOCK, Disk, Event};
use crate::support::{Contents, FREE, Rng, contents, set_word};

fn disk(image: Vec<u8>) -> Disk {
    Disk::new(image, 512, true)
}

fn zero_rest_of_block(image: &mut [u8], from: usize) {
    let end = from.next_multiple_of(BLOCK).min(image.len());
    image[from..end].fill(0);
}

/// The file as it is when closing first shortens it, where the store ends, and what it holds.
fn about_to_shrink(work: impl FnOnce(&mut Store<Disk>)) -> (Vec<u8>, usize, Contents) {
    let disk = disk(Vec::new());
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    work(&mut store);
    let (start, end, expected) = (disk.events(), store.stats().capacity, contents(&store));
    store.close().unwrap();
    let log = disk.state.borrow().log.clone();
    let shrink = (start..).find(|&at| matches!(log[at], Event::Shrink(_)));
    let image = disk.cut(shrink.unwrap(), &mut Rng(0)).image();
    (image, end as usize, expected)
}

fn set_names(count: u8, len: usize) -> impl Fn(&mut Store<Disk>) {
    move |store| (0..count).for_each(|name| store.set([name], &vec![7; len]).unwrap())
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn closing_a_file_with_spare_space_survives_every_cut() {
    let (disk, rng) = (disk(Vec::new()), &mut Rng(0));
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    set_names(3, 5)(&mut store);
    let (start, end, expected) = (disk.events(), store.stats().capacity, contents(&store));
    store.close().unwrap();
    for count in (start..=disk.events()).flat_map(|count| [count; 30]) {
        let crashed = disk.cut(count, rng);
        // Earlier releases must be able to open it too, and they need the seal.
        let image = crashed.image();
        let (has_journal, behind) = (image[6] & 0x02 != 0, &image[end as usize..]);
        assert!(has_journal || behind.len() <= 8 || behind[0] == 0x80);
        assert_eq!(recover(&crashed, Config::new()), expected);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_file_whose_seal_was_zeroed_opens_whole_and_its_recovery_survives_cuts() {
    let rng = &mut Rng(0);
    let check = |(mut image, end, expected): (Vec<u8>, usize, Contents), rng: &mut Rng| {
        zero_rest_of_block(&mut image, end);
        let crashed = disk(image);
        assert_eq!(recover(&crashed, Config::new()), expected);
        for count in (0..=crashed.events()).flat_map(|count| [count; 3]) {
            assert_eq!(recover(&crashed.cut(count, rng), Config::new()), expected);
        }
    };
    // The last of these ends with a sector.
    for (count, len) in [(2, 5), (3, 5), (40, 300), (9, 5000), (3, 127)] {
        check(about_to_shrink(set_names(count, len)), rng);
    }
    for len in [5, 3000, 9000] {
        let remove_last = |store: &mut Store<Disk>| {
            set_names(4, len)(store);
            store.remove_named([3]).unwrap();
        };
        check(about_to_shrink(remove_last), rng);
        let replace = |store: &mut Store<Disk>| (0..7).for_each(|_| set_names(1, len)(store));
        check(about_to_shrink(replace), rng);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn zeros_over_live_records_are_still_damage() {
    let one_batch = |count: u8, len| {
        let mut store = Store::create(disk(Vec::new()), Config::new()).unwrap();
        let mut batch = store.batch().unwrap();
        (0..count).for_each(|name| batch.set([name], &vec![7; len]).unwrap());
        batch.commit().unwrap();
        (store.medium().image(), contents(&store))
    };
    let journaled = |count, len| {
        let mut store = Store::create(disk(Vec::new()), Config::new()).unwrap();
        set_names(count, len)(&mut store);
        (store.medium().image(), contents(&store))
    };
    for (count, len) in [(6, 5), (40, 300), (9, 5000), (9, 471)] {
        let (closing, _, live) = about_to_shrink(set_names(count, len));
        let images = [
            (closing, live),
            one_batch(count, len),
            journaled(count, len),
        ];
        for (original, live) in images {
            for start in live.keys().map(|&offset| offset as usize - 8) {
                for end in [8, 512, BLOCK].map(|unit| (start + 1).next_multiple_of(unit)) {
                    let mut image = original.clone();
                    image[start..end.min(original.len())].fill(0);
                    match Store::open(disk(image), Config::new()) {
                        // The journal has the markers of the last two commits.
                        Ok(store) => assert!(contents(&store).keys().eq(live.keys())),
                        Err(error) => assert!(matches!(error, Error::Damaged(_))),
                    }
                }
            }
        }
    }
}

#[test]
fn a_closed_store_has_no_seal_to_lose() {
    let (mut image, end, _) = about_to_shrink(set_names(3, 5));
    zero_rest_of_block(&mut image, end);
    image[6] = 0;
    let refused = Store::open(disk(image), Config::new());
    assert!(matches!(refused, Err(Error::Damaged(_))));
}

/// The rest cannot be told from damage.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn after_random_changes_nearly_every_zeroed_seal_is_recognised() {
    let is_refused = |&seed: &u64| {
        let rng = &mut Rng(seed);
        let (mut image, end, expected) = about_to_shrink(|store| {
            let longest = [40, 400, 6000][rng.below(3)];
            set_names(2, 5)(store);
            for _ in 0..rng.below(40) {
                let (name, len) = ([rng.below(8) as u8], rng.below(longest));
                match rng.below(8) {
                    0 => _ = store.remove_named(name).unwrap(),
                    _ => store.set(name, &rng.bytes(len)).unwrap(),
                }
            }
        });
        zero_rest_of_block(&mut image, end);
        let opened = Store::open(disk(image), Config::new());
        (opened.map(|store| assert!(contents(&store) == expected))).is_err()
    };
    assert!((0..150).filter(is_refused).count() <= 3);
}

fn opens(image: Vec<u8>) -> bool {
    match Store::open(disk(image), Config::new()) {
        Err(Error::Damaged(_)) => false,
        outcome => outcome.map(|_| true).unwrap(),
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_seal_further_on_is_stale_only_where_nothing_live_can_have_led_to_it() {
    let (mut original, end, _) = about_to_shrink(|store| {
        // This makes the file grow ahead by more than a journal's commit can add.
        store.put(&vec![1; 200_000]).unwrap();
        set_names(3, 5)(store);
    });
    zero_rest_of_block(&mut original, end);
    let (start, zeros_end) = (end as u64, end.next_multiple_of(BLOCK) as u64);
    let opens_with = |marker: u64, seal: u64, has_journal: bool| {
        let mut image = original.clone();
        set_word(&mut image, zeros_end, u64::MAX);
        set_word(&mut image, seal - 8, seal - marker - 16);
        set_word(&mut image, seal, FREE | 0xe5_7a11_c39d_4ba7 ^ seal);
        if !has_journal {
            image[original.len() - 512..].fill(0);
        }
        opens(image)
    };
    let (near, far) = (zeros_end + 64, start + 16 + (64 << 10));
    assert!(opens_with(start, near, true) && !opens_with(start, near, false));
    assert!(opens_with(start, far, true) && !opens_with(start, far + 8, true));
    assert!(opens_with(zeros_end, near, false));
    // Here the zeros have taken the footer too.
    assert!(opens_with(zeros_end - 16, zeros_end, true));
    assert!(!opens_with(zeros_end - 16, zeros_end, false));
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_journal_that_does_not_know_the_seal_excuses_no_zeros_over_its_blocks() {
    let (mut gap, mut open) = (0, Vec::new());
    let (closing, end, _) = about_to_shrink(|store| {
        let records = [(); 4].map(|()| store.put(&[1; 24]).unwrap());
        store.remove(records[2]).unwrap();
        gap = store.put(&[2; 24]).unwrap().get() as usize - 8;
        open = store.medium().image();
    });
    let zeroed = |mut image: Vec<u8>, from| {
        zero_rest_of_block(&mut image, from);
        image
    };
    assert!(!opens(zeroed(closing.clone(), gap)));
    // Closing gives up the journal before it truncates.
    assert!(opens(zeroed(closing, end)) && !opens(zeroed(open, end)));
}

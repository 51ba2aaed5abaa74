//! The commit of one flush: what it costs, and how it tells an unfinished write from damage.

use palloc::{Config, DamageKind, Error, Medium, Offset, Store};

use crate::crash::{allowed, recover, seeds};
use crate::disk::{Disk, Event};
use crate::support::{Rng, c_markers, contents, digest, set_word, values};

const JOURNAL_FLAG: u8 = 0x02;

/// A store whose last commit went through the journal.
fn warm() -> (Disk, Store<Disk>) {
    let disk = Disk::new(Vec::new(), 512, true);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    (0..3).for_each(|number| store.set([number], &[number; 600]).unwrap());
    assert_ne!(disk.image()[6] & JOURNAL_FLAG, 0);
    (disk, store)
}

/// The disk as it was when its last flush returned.
fn as_flushed(disk: &Disk) -> Vec<u8> {
    let log = disk.state.borrow().log.clone();
    let last_flush = log.iter().rposition(|it| matches!(it, Event::Flush));
    disk.cut(last_flush.unwrap() + 1, &mut Rng(0)).image()
}

#[test]
fn a_series_of_small_commits_takes_one_flush_each() {
    let changes: [fn(&mut Store<Disk>); 4] = [
        |store| {
            let mut batch = store.batch().unwrap();
            let mut writer = batch.writer(None).unwrap();
            writer.write_chunk(&[0; 256]).unwrap();
            writer.finish().unwrap();
            batch.commit().unwrap();
        },
        |store| _ = store.put(&[1; 256]).unwrap(),
        |store| store.set("same", &[2; 256]).unwrap(),
        |store| {
            let mut batch = store.batch().unwrap();
            batch.set("one", &[3; 100]).unwrap();
            batch.set("other", &[4; 100]).unwrap();
            batch.commit().unwrap();
        },
    ];
    for change in changes {
        let (disk, mut store) = warm();
        let (start, count) = (disk.flushes(), if cfg!(miri) { 5_usize } else { 500 });
        for _ in 0..count {
            let before = disk.flushes();
            change(&mut store);
            assert!(disk.flushes() - before <= 2);
        }
        assert!(disk.flushes() - start <= count + count.div_ceil(50));
    }
}

/// Commits `count` records of `len` bytes, and returns how many flushes that took.
fn commit(store: &mut Store<Disk>, count: usize, len: usize) -> usize {
    let before = store.medium().flushes();
    let mut batch = store.batch().unwrap();
    (0..count).for_each(|_| _ = batch.put(&vec![7; len]).unwrap());
    batch.commit().unwrap();
    store.medium().flushes() - before
}

/// What the file has behind the seal.
fn spare(store: &Store<Disk>) -> u64 {
    store.medium().size() - store.stats().capacity - 8
}

/// A store that holds one record of `len` bytes, and has no spare space.
fn cold(len: usize, config: Config) -> Store<Disk> {
    let mut store = Store::create(Disk::new(Vec::new(), 512, true), config).unwrap();
    store.put(&vec![1; len]).unwrap();
    store
}

#[test]
fn five_blocks_that_each_split_a_gap_fill_the_journal() {
    for (count, flushes) in [(5, 1), (6, 3)] {
        let (disk, mut store) = warm();
        let records = [(); 12].map(|()| store.put(&[1; 200]).unwrap());
        (records.into_iter().step_by(2)).for_each(|it| store.remove(it).unwrap());
        assert_eq!(commit(&mut store, count, 120), flushes);
        let flushed = Store::open(as_flushed(&disk), Config::new()).unwrap();
        assert!(contents(&flushed) == contents(&store));
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn only_small_durable_commits_grow_the_file_ahead_and_by_half_its_length() {
    const KIB: usize = 1024;
    for (stored, count, len, ahead) in [
        (9 * KIB, 1, 8 * KIB - 16, 32 * KIB),
        (9 * KIB, 1, 8 * KIB - 8, 0),
        (9 * KIB, 6, 0, 0),
        (512 * KIB, 1, 64 * KIB - 16, 320 * KIB),
        (4096 * KIB, 1, 64 * KIB - 8, 0),
        (4096 * KIB, 1, 0, 1024 * KIB),
    ] {
        let mut store = cold(stored, Config::new());
        assert_eq!([(); 2].map(|()| commit(&mut store, count, len)), [2; 2]);
        let expected = ahead..=ahead + ahead.min(4 * KIB);
        assert!(expected.contains(&(spare(&store) as usize)), "{len}");
    }
    let mut store = cold(0, Config::new().sync(false));
    assert_eq!([(); 3].map(|()| commit(&mut store, 1, 0)), [0; 3]);
    assert_eq!(spare(&store), 0);
}

#[test]
fn a_journal_that_was_never_written_costs_a_large_commit_no_flush() {
    let mut store = cold(0, Config::new());
    commit(&mut store, 1, 0);
    assert!(spare(&store) > 0);
    assert_eq!(commit(&mut store, 1, 40_000), 2);
}

#[test]
fn a_new_journal_grows_the_file_only_once_half_of_the_spare_space_is_gone() {
    for (left, grows) in [(16 * 1024 + 8, false), (16 * 1024, true)] {
        let (disk, mut store) = warm();
        let (size, len) = (disk.size(), spare(&store) + 8 - left - 9 * 32);
        commit(&mut store, 1, len as usize);
        commit(&mut store, 6, 0);
        (0..2).for_each(|_| _ = commit(&mut store, 1, 0));
        assert_eq!(disk.size() > size, grows);
        assert_eq!(commit(&mut store, 1, 0), 1);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_record_whose_seal_just_meets_the_journal_survives_every_cut() {
    let rng = &mut Rng(0);
    for (overlap, flushes) in [(0, 2), (8, 4), (16, 4)] {
        let (disk, mut store) = warm();
        let (start, before) = (disk.events(), contents(&store));
        let len = spare(&store) - 512 - 32 + overlap;
        assert_eq!(commit(&mut store, 1, len as usize), flushes);
        for count in start..=disk.events() {
            let found = recover(&disk.cut(count, rng), Config::new());
            assert!(found == before || found == contents(&store));
        }
    }
}

#[test]
fn an_intact_journal_whose_block_reaches_it_is_damage() {
    let (disk, _store) = warm();
    let (mut image, position) = (disk.image(), disk.size() - 512);
    // The marker's position and its new value, in the last place for a change.
    set_word(&mut image, position + 488, 8);
    set_word(&mut image, position + 504, position - 16);
    let sum = digest(position, &image[position as usize + 24..]);
    set_word(&mut image, position + 16, sum);
    let refused = Store::open(image, Config::new());
    assert!(matches!(refused, Err(Error::Damaged(it)) if it.kind == DamageKind::Journal));
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_reader_consults_the_journal_for_few_markers() {
    let (disk, mut store) = warm();
    commit(&mut store, 1000, 8);
    (0..3).for_each(|_| _ = commit(&mut store, 1, 8));
    let crashed = Disk::new(as_flushed(&disk), 512, true);
    let reader = Store::open(crashed.clone(), Config::new().read_only(true)).unwrap();
    let (reads, _) = crashed.reads_of(|| assert_eq!(reader.blobs().count(), 1006));
    assert!(reads < 1200, "{reads}");
}

#[test]
fn flash_refuses_a_journal_instead_of_ignoring_it() {
    let (disk, _store) = warm();
    let copy = Disk::ordered(disk.image(), false);
    let refused = Store::open(copy, Config::new().read_only(true));
    assert!(matches!(refused, Err(Error::NotResizable)));
}

#[test]
fn a_closed_store_shows_nothing_of_the_journal() {
    let [journaled, plain] = [512, 256].map(|unit| {
        let disk = Disk::new(Vec::new(), unit, true);
        let mut store = Store::create(disk.clone(), Config::new()).unwrap();
        let offsets = [30, 700, 5, 90, 64].map(|len| store.put(&vec![7; len]).unwrap());
        store.remove(offsets[1]).unwrap();
        store.put(b"in the gap").unwrap();
        store.remove(offsets[4]).unwrap();
        store.close().unwrap();
        (disk.flushes(), disk.image())
    });
    assert!(journaled.0 < plain.0 && journaled.1 == plain.1);
}

#[test]
fn a_blob_in_space_that_was_kept_spare_has_the_bytes_of_one_in_new_space() {
    let [journaled, unflushed, plain] = [(512, true), (256, false), (256, true)].map(|case| {
        let disk = Disk::new(Vec::new(), case.0, true);
        let mut store = Store::create(disk.clone(), Config::new().sync(case.1)).unwrap();
        let offsets = [(); 4].map(|()| store.put(&[7; 300]).unwrap());
        store.remove(offsets[3]).unwrap();
        store.alloc(500).unwrap();
        store.close().unwrap();
        disk.image()
    });
    assert!(journaled == plain && unflushed == plain);
}

/// Records of up to 7 kB reach the journal, regrow the file, and leave it to shrink again.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn growing_and_shrinking_survive_every_cut() {
    for seed in seeds().take_while(|seed| seed * 3 < seeds().end) {
        let (disk, mut store) = warm();
        let (rng, mut live) = (&mut Rng(seed), Vec::new());
        let mut history = vec![(disk.events(), contents(&store))];
        for round in 0..24 {
            if round < 14 {
                let len = if round == 9 {
                    40_000
                } else {
                    1000 + rng.below(6000)
                };
                live.push(store.put(&rng.bytes(len)).unwrap());
            } else {
                store.remove(live.pop().unwrap()).unwrap();
            }
            history.push((disk.events(), contents(&store)));
        }
        assert!(disk.size() <= store.stats().capacity + 64 * 1024);
        store.close().unwrap();
        for count in (history[0].0..=disk.events()).flat_map(|count| [count; 2]) {
            let found = recover(&disk.cut(count, rng), Config::new());
            assert!(allowed(&history, count).contains(&&found), "{seed} {count}");
        }
    }
}

/// Values that end in their own CRC all have the same CRC.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn an_older_value_in_the_same_place_does_not_pass_for_the_new() {
    let value = |byte| {
        let mut store = Store::create(Vec::new(), Config::new()).unwrap();
        store.put(&[byte; 900]).unwrap();
        let word = |at: usize| u32::from_be_bytes(store.medium()[at..][..4].try_into().unwrap());
        [&[byte; 900][..], &(word(24) ^ word(28)).to_le_bytes()].concat()
    };
    let ((disk, mut store), rng) = (warm(), &mut Rng(0));
    for byte in 0..6 {
        let (start, before) = (disk.events(), values(&store));
        store.set("name", &value(byte)).unwrap();
        for count in (start..disk.events()).flat_map(|count| [count; 10]) {
            let found = values(&Store::open(disk.cut(count, rng), Config::new()).unwrap());
            assert!(found == before || found == values(&store));
        }
    }
}

#[test]
fn damage_to_the_last_commit_is_damage_once_it_has_its_receipt() {
    let (disk, mut store) = warm();
    let [earlier, last] = [1, 2].map(|byte| store.put(&[byte; 40]).unwrap());
    let spoil = |mut image: Vec<u8>, record: Offset| {
        image[record.get() as usize + 20] ^= 1;
        Store::open(image, Config::new()).unwrap().get(record)
    };
    assert!(matches!(spoil(disk.image(), last), Err(Error::Damaged(_))));
    assert!(matches!(
        spoil(as_flushed(&disk), earlier),
        Err(Error::Damaged(_))
    ));
    assert_eq!(
        spoil(as_flushed(&disk), last),
        Err(Error::NotAllocated(last))
    );
}

#[test]
fn a_changed_journal_is_harmless_or_damage() {
    let (disk, mut store) = warm();
    store.set([1], b"replaced").unwrap();
    let (original, expected) = (as_flushed(&disk), values(&store));
    let journal = original.len() - 512;
    for at in (journal..original.len()).step_by(if cfg!(miri) { 100 } else { 1 }) {
        let mut image = original.clone();
        image[at] ^= 4;
        match Store::open(&image[..], Config::new()) {
            Ok(store) => assert!(at < journal + 16 && values(&store) == expected),
            Err(Error::Damaged(damage)) => assert_eq!(damage.kind, DamageKind::Journal),
            Err(error) => panic!("{error}"),
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn writing_into_a_new_blob_does_not_undo_its_commit() {
    let ((disk, mut store), rng) = (warm(), &mut Rng(0));
    let blob = store.alloc(2000).unwrap();
    let start = disk.events();
    store.write(blob, 0, &[5; 2000]).unwrap();
    for count in (start..=disk.events()).flat_map(|count| [count; 30]) {
        assert!(recover(&disk.cut(count, rng), Config::new()).contains_key(&blob.get()));
    }
}

/// Release 1.0 reads neither the flag nor what lies behind the seal.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn without_names_a_killed_store_recovers_by_its_tags_alone() {
    let ((disk, mut store), rng) = (warm(), &mut Rng(5));
    let mut history = vec![(disk.events(), contents(&store))];
    let mut live = Vec::new();
    for _ in 0..20 {
        let (mut batch, len) = (store.batch().unwrap(), rng.below(900));
        live.push(batch.put(&rng.bytes(len)).unwrap());
        if rng.below(3) > 0 {
            batch
                .remove(live.swap_remove(rng.below(live.len())))
                .unwrap();
        }
        batch.commit().unwrap();
        history.push((disk.events(), contents(&store)));
    }
    for count in history[0].0..=disk.events() {
        let mut image = disk.killed(count, rng).image();
        image[6] &= !JOURNAL_FLAG;
        let found = recover(&Disk::new(image, 512, true), Config::new());
        assert!(allowed(&history, count).contains(&&found));
    }
}

#[test]
fn a_flag_that_release_1_0_left_behind_is_cleared() {
    let (disk, store) = warm();
    let expected = values(&store);
    store.close().unwrap();
    for unclean in [0, 1] {
        let mut image = disk.image();
        image[6] = JOURNAL_FLAG | unclean;
        assert_eq!(
            values(&Store::open(&mut image, Config::new()).unwrap()),
            expected
        );
        c_markers(&image);
    }
}

#[test]
fn a_disk_too_full_to_grow_ahead_takes_every_record_that_fits() {
    let disk = Disk::new(Vec::new(), 512, true);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    disk.state.borrow_mut().limit = Some(16 + 10 * 128);
    let fitting = (0..20).take_while(|_| store.put(&[1; 96]).is_ok());
    assert_eq!(fitting.count(), 10);
    store.close().unwrap();
    assert_eq!(c_markers(&disk.image()), [112; 10]);
}

#[test]
fn a_store_that_had_no_room_for_its_seal_does_not_grow_without_one() {
    let (disk, store) = warm();
    store.close().unwrap();
    disk.state.borrow_mut().limit = Some(disk.image().len());
    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    disk.state.borrow_mut().limit = None;
    assert!(store.remove_named([0]).unwrap() && store.remove_named([1]).unwrap());
    assert_eq!(
        recover(&disk.cut(disk.events(), &mut Rng(0)), Config::new()).len(),
        1
    );
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_journal_that_was_given_up_does_not_count_when_the_flag_is_set_again() {
    let ((disk, mut store), rng) = (warm(), &mut Rng(0));
    let mut batch = store.batch().unwrap();
    (0..6).for_each(|number| batch.set([number], b"too many").unwrap());
    batch.commit().unwrap();
    assert_eq!(disk.image()[6] & JOURNAL_FLAG, 0);
    store.put(b"one").unwrap();
    store.put(b"two").unwrap();
    let (start, before) = (disk.events(), contents(&store));
    store.put(b"three").unwrap();
    assert_ne!(disk.image()[6] & JOURNAL_FLAG, 0);
    for count in (start..=disk.events()).flat_map(|count| [count; 8]) {
        let found = recover(&disk.cut(count, rng), Config::new());
        assert!(found == before || found == contents(&store));
    }
}

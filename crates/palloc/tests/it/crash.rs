//! The crash promise, on a simulated disk that is cut after every write, and then cut again.
//!
//! `PALLOC_CRASH_SEEDS` sets the number of workloads for each kind of store.

use palloc::{Config, Error, Medium, Offset, Store};

use crate::disk::{Disk, Event};
use crate::support::{Contents, FREE, Rng, both_ways, c_image, c_markers, contents};

/// A run of the store: after each acknowledged step, the number of events and the contents.
pub(crate) type History = Vec<(usize, Contents)>;

/// Commits, or sometimes drops, one random batch.
fn random_batch(store: &mut Store<Disk>, rng: &mut Rng) {
    let mut live: Vec<Offset> = store.blobs().map(|blob| blob.unwrap().offset).collect();
    let mut batch = store.batch().unwrap();
    for _ in 0..[1, 1, 2, 4, 7][rng.below(5)] {
        let longest = [20, 90, 330][rng.below(3)];
        let len = rng.below(longest);
        let added = match rng.below(10) {
            _ if rng.below(12) < live.len() && rng.below(8) > 0 => {
                batch.free(live.swap_remove(rng.below(live.len()))).unwrap();
                continue;
            }
            0 | 1 => batch.alloc(len as u64),
            2 => batch.writer(None).and_then(|mut writer| {
                writer.write_chunk(&rng.bytes(len))?;
                writer.finish()
            }),
            _ => batch.put(&rng.bytes(len)),
        };
        match added {
            Ok(offset) => live.push(offset),
            Err(error) => assert!(matches!(error, Error::OutOfMemory)),
        }
    }
    if rng.below(8) > 0 {
        batch.commit().unwrap();
    }
}

pub(crate) fn run_workload(disk: &Disk, config: Config, steps: usize, rng: &mut Rng) -> History {
    let before = contents(&Store::open(disk.clone(), config.read_only(true)).unwrap());
    let mut history = vec![(disk.events(), before)];
    let mut store = Store::open(disk.clone(), config).unwrap();
    for _ in 0..steps {
        random_batch(&mut store, rng);
        assert!(disk.is_submitted());
        history.push((disk.events(), contents(&store)));
    }
    store.close().unwrap();
    assert!(disk.is_submitted());
    history
}

/// The states allowed after a crash at `count` events: the last acknowledged, and the one in flight.
pub(crate) fn allowed<T>(history: &[(usize, T)], count: usize) -> Vec<&T> {
    let last = history.iter().rposition(|step| step.0 <= count).unwrap();
    history[last..].iter().take(2).map(|step| &step.1).collect()
}

/// Recovers `disk`, checks all that can be checked, and returns what it holds.
pub(crate) fn recover(disk: &Disk, config: Config) -> Contents {
    let reader = Store::open(disk.clone(), config.read_only(true)).unwrap();
    reader.validate().unwrap();
    let (seen, used) = (contents(&reader), reader.stats().used);

    let store = Store::open(disk.clone(), config).unwrap();
    assert!(
        contents(&store) == seen,
        "a reader sees what recovery leaves"
    );
    assert_eq!(store.stats().used, used);
    let seal = if store.is_dynamic() { 8 } else { 0 };
    assert_eq!(disk.size(), store.stats().capacity + seal);
    store.close().unwrap();

    // Every byte is in one of those blobs or in a merged, linked free run, so no space is lost.
    let markers = c_markers(&disk.image());
    let sizes = markers.into_iter().filter(|marker| marker & FREE == 0);
    assert!(sizes.eq(seen.values().map(|blob| blob.len() as u64)));
    seen
}

pub(crate) fn cut_everywhere(disk: Disk, seed: u64) {
    let rng = &mut Rng(seed);
    let config = Config::new().index(seed.is_multiple_of(2));
    let history = run_workload(&disk, config, 12, rng);
    for count in 0..=disk.events() {
        let allowed = allowed(&history, count);
        for attempt in 0..4 {
            let crashed = match attempt {
                0 => disk.killed(count, rng),
                _ => disk.cut(count, rng),
            };
            let start = crashed.events();
            let found = recover(&crashed, config);
            assert!(allowed.contains(&&found), "seed {seed}, event {count}");

            // After a kill nothing is settled until recovery's first flush.
            for _ in 0..2 {
                let again = crashed.cut(start + rng.below(crashed.events() - start + 1), rng);
                let refound = recover(&again, config);
                let stable = refound == found || (attempt == 0 && allowed.contains(&&refound));
                assert!(stable, "seed {seed}, event {count}, second cut");
            }
        }
    }
}

pub(crate) fn seeds() -> std::ops::Range<u64> {
    let usual = if cfg!(miri) { 1 } else { 6 };
    0..std::env::var("PALLOC_CRASH_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

/// As the C library leaves a file: unaligned markers, unmerged neighbours and useless links.
pub(crate) fn unaligned(dynamic: bool, seed: u64) -> Vec<u8> {
    let mut rng = Rng(seed);
    let mut marker = || 16 + rng.below(300) as u64 + [0, FREE][rng.below(2)];
    c_image(dynamic, &[(); 9].map(|()| marker()))
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_dynamic_file_survives_every_cut() {
    for seed in seeds() {
        cut_everywhere(Disk::new(c_image(true, &[]), 512, true), seed);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_fixed_file_survives_every_cut() {
    for seed in seeds() {
        cut_everywhere(Disk::new(c_image(false, &[FREE | 1000]), 512, true), seed);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn an_eeprom_that_tears_by_the_byte_survives_every_cut() {
    for seed in seeds() {
        cut_everywhere(Disk::new(c_image(false, &[FREE | 1000]), 1, false), seed);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_growing_medium_that_tears_by_the_byte_survives_every_cut() {
    for seed in seeds() {
        cut_everywhere(Disk::new(unaligned(true, seed), 1, true), seed);
    }
}

/// With sectors of 8 bytes, nearly every marker of a C file straddles two.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn unaligned_markers_survive_every_cut() {
    for seed in seeds() {
        cut_everywhere(Disk::new(unaligned(seed % 4 < 2, seed), 8, true), seed);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_marker_across_a_real_sector_survives_every_cut() {
    for start in 505..512 {
        let image = c_image(true, &[start - 24, FREE | 700, 33]);
        cut_everywhere(Disk::new(image, 512, true), start);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn an_ordered_medium_survives_every_cut() {
    for seed in seeds() {
        let dynamic = seed % 4 < 2;
        cut_everywhere(Disk::ordered(unaligned(dynamic, seed), dynamic), seed);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn without_sync_a_kill_loses_nothing_acknowledged() {
    for seed in seeds() {
        for unit in [1, 8, 512] {
            let (rng, config) = (&mut Rng(seed), Config::new().sync(false));
            let disk = Disk::new(unaligned(seed % 2 == 0, seed), unit, true);
            let history = run_workload(&disk, config, 12, rng);
            for count in (0..=disk.events()).flat_map(|count| [count; 3]) {
                let found = recover(&disk.killed(count, rng), config);
                assert!(allowed(&history, count).contains(&&found));
            }
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_recovered_store_survives_the_next_crash() {
    for (seed, unit) in [(1, 1), (2, 8), (3, 512)] {
        let rng = &mut Rng(seed);
        let mut disk = Disk::new(unaligned(true, seed), unit, true);
        for _ in 0..300 {
            let history = run_workload(&disk, Config::new(), 3, rng);
            let count = rng.below(disk.events() + 1);
            disk = disk.cut(count, rng);
            let store = Store::open(disk.clone(), Config::new().read_only(true)).unwrap();
            assert!(allowed(&history, count).contains(&&contents(&store)));
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_cut_while_formatting_a_blank_chip_is_harmless() {
    let rng = &mut Rng(0);
    for erased in [0x00, 0xff] {
        let disk = Disk::new(vec![erased; 700], 1, false);
        drop(Store::open_or_create(disk.clone(), Config::new()).unwrap());
        for count in (0..=disk.events()).flat_map(|count| [count; 50]) {
            let store = Store::open_or_create(disk.cut(count, rng), Config::new()).unwrap();
            assert_eq!(store.stats().largest_free, 700 - 24);
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_crash_while_formatting_an_empty_file_is_harmless() {
    let rng = &mut Rng(0);
    for (config, capacity) in [(Config::new(), 8), (Config::new().fixed(2000), 2000)] {
        let disk = Disk::new(Vec::new(), 512, true);
        drop(Store::open_or_create(disk.clone(), config).unwrap());
        // Until the first flush, a power cut can leave garbage that nothing tells from a user's.
        let log = disk.state.borrow().log.clone();
        let first_flush = log
            .iter()
            .position(|it| matches!(it, Event::Flush))
            .unwrap();
        for count in (0..=log.len()).flat_map(|count| [count; 20]) {
            let cut = (count > first_flush).then(|| disk.cut(count, rng));
            for crashed in cut.into_iter().chain([disk.killed(count, rng)]) {
                let store = Store::open_or_create(crashed, config).unwrap();
                assert_eq!(store.stats().capacity, capacity);
            }
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_cut_while_formatting_over_a_store_leaves_it_whole_or_gone() {
    let rng = &mut Rng(0);
    for (config, resizable) in [(Config::new(), true), (Config::new().fixed(900), false)] {
        let mut old = Store::create(Vec::new(), config).unwrap();
        old.put(b"old").unwrap();
        let disk = Disk::new(old.medium().clone(), 8, resizable);
        drop(Store::create(disk.clone(), config).unwrap());
        for count in (0..=disk.events()).flat_map(|count| [count; 30]) {
            match Store::open(disk.cut(count, rng), config) {
                Ok(store) => assert!([contents(&old), Contents::new()].contains(&contents(&store))),
                Err(error) => assert!(matches!(error, Error::NotAStore), "{error}"),
            }
        }
    }
}

#[test]
fn without_sync_a_blob_write_survives_a_kill() {
    let (disk, rng) = (Disk::new(Vec::new(), 512, true), &mut Rng(0));
    let mut store = Store::create(disk.clone(), Config::new().sync(false)).unwrap();
    let blob = store.alloc(16).unwrap();
    store.write(blob, 0, &[7; 16]).unwrap();
    for _ in 0..20 {
        let found = recover(&disk.killed(disk.events(), rng), Config::new());
        assert_eq!(found[&blob.get()], [7; 16]);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_commit_to_a_file_takes_two_flushes_or_on_average_fewer() {
    for dynamic in [true, false] {
        let image = c_image(dynamic, if dynamic { &[] } else { &[FREE | 2000] });
        let (disk, rng) = (Disk::new(image, 512, true), &mut Rng(9));
        let mut store = Store::open(disk.clone(), Config::new()).unwrap();
        let mut commits_by_flushes = [0; 4];
        for _ in 0..500 {
            let (flushes, before) = (disk.flushes(), contents(&store));
            random_batch(&mut store, rng);
            let taken = disk.flushes() - flushes;
            assert!(taken > 0 || contents(&store) == before);
            commits_by_flushes[taken] += 1;
        }
        let [_, one, _, three] = commits_by_flushes;
        assert!(if dynamic {
            one > three
        } else {
            one + three == 0
        });
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn committing_appended_records_takes_no_write_for_each() {
    both_ways(|config| {
        let [few, many] = [2, 200].map(|count| {
            let disk = Disk::new(Vec::new(), 512, true);
            let mut store = Store::create(disk.clone(), config).unwrap();
            let mut batch = store.batch().unwrap();
            for _ in 0..count {
                batch.put(b"record").unwrap();
            }
            let before = disk.events();
            batch.commit().unwrap();
            disk.events() - before
        });
        assert_eq!(few, many);
    });
}

#[test]
fn opening_and_closing_a_tidy_store_flush_only_its_flag_its_links_and_its_seal() {
    for (dynamic, last, flushes) in [(false, FREE | 16, 1), (false, 16, 1), (true, 16, 2)] {
        let disk = Disk::new(c_image(dynamic, &[FREE | 16, 16, last]), 512, true);
        let store = Store::open(disk.clone(), Config::new()).unwrap();
        assert_eq!(disk.flushes(), flushes);
        store.close().unwrap();
        assert_eq!(disk.flushes(), 2 * flushes);
    }
}

#[test]
fn a_marker_that_can_tear_costs_a_put_four_flushes() {
    let disk = Disk::new(vec![0; 2000], 1, false);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    let before = disk.flushes();
    store.put(b"record").unwrap();
    assert_eq!(disk.flushes() - before, 4);
}

#[test]
fn sync_decides_whether_a_blob_write_is_flushed() {
    for (sync, expected) in [(true, 3), (false, 0)] {
        let disk = Disk::new(Vec::new(), 512, true);
        let mut store = Store::create(disk.clone(), Config::new().sync(sync)).unwrap();
        let before = disk.flushes();
        let blob = store.alloc(16).unwrap();
        store.write(blob, 0, b"data").unwrap();
        store.write(blob, 0, b"").unwrap();
        assert_eq!(disk.flushes() - before, expected);
        store.flush().unwrap();
        assert_eq!(disk.flushes() - before, expected + 1);
    }
}

/// Merging leaves Done tags, which must not be taken for the commit of the batch being undone.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn merging_during_recovery_does_not_commit_an_abandoned_batch() {
    let mut image = c_image(false, &[FREE | 16, FREE | 16, 16, 16]);
    (image[6], image[104], image[128]) = (0x01, 0x22, 0x18);
    let (disk, rng) = (Disk::new(image, 512, true), &mut Rng(0));
    assert_eq!(recover(&disk, Config::new()).len(), 2);
    for count in (0..=disk.events()).flat_map(|count| [count; 30]) {
        assert_eq!(recover(&disk.cut(count, rng), Config::new()).len(), 2);
    }
}

#[test]
fn garbage_in_a_seal_being_written_commits_nothing() {
    let mut image = c_image(true, &[16]);
    (image[6], image[8], image[32]) = (0x01, 0x22, 0x18);
    image.extend((0xa4e5_7a11_c39d_4ba7_u64 ^ 40).to_be_bytes());
    assert_eq!(
        recover(&Disk::new(image, 512, true), Config::new()).len(),
        1
    );
}

#[test]
fn whatever_a_torn_seal_holds_is_no_tag_to_recover() {
    let seal = 0xe5_7a11_c39d_4ba7 ^ 40_u64;
    for torn in [0xff << 56 | seal, 0x22 << 56 | seal, 0xa4 << 56 | 16] {
        let mut image = c_image(true, &[16]);
        image[6] = 0x01;
        image.extend(torn.to_be_bytes());
        let disk = Disk::new(image, 1, true);
        let _store = Store::open(disk.clone(), Config::new()).unwrap();
        assert_eq!(disk.flushes(), 2);
        assert_eq!(disk.image()[40..], (FREE | seal).to_be_bytes());
    }
}

//! Salvage copies the intact records, all of them and nothing else.

use palloc::{Config, Error, Finding, Medium, Offset, Salvaged, Store, salvage};

use crate::crash::run_workload;
use crate::disk::Disk;
use crate::support::{FREE, Rng, c_image, c_markers, set_word, values};

type Records = Vec<(Offset, Vec<u8>)>;

fn rescue(image: &[u8]) -> Records {
    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    let mut moves = Vec::new();
    let outcome = salvage(image, &mut target, |finding| {
        if let Finding::Copied { from, to, .. } = finding {
            moves.push((from, to));
        }
    });
    assert_eq!(outcome.unwrap().records, target.stats().blobs);
    let records = moves
        .into_iter()
        .map(|(from, to)| (from, target.get(to).unwrap()));
    records.collect()
}

/// A store with removed records, a raw blob, and a record that holds another store.
fn sample() -> (Vec<u8>, Records) {
    let mut inner = Store::create(Vec::new(), Config::new()).unwrap();
    inner.put(b"not one of the outer store's records").unwrap();
    let mut payloads: Vec<_> = (0..12).map(|len| Rng(len as u64).bytes(len * 9)).collect();
    payloads[8].clone_from(inner.medium());

    let mut image = Vec::new();
    let mut store = Store::create(&mut image, Config::new()).unwrap();
    let mut records: Records = payloads
        .into_iter()
        .map(|it| (store.put(&it).unwrap(), it))
        .collect();
    store.alloc(50).unwrap();
    for (offset, _) in records.drain(3..7) {
        store.remove(offset).unwrap();
    }
    store.close().unwrap();
    (image, records)
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn wiping_any_range_loses_only_the_records_it_touches() {
    let (original, records) = sample();
    for len in [1, 8, 30, 200] {
        for start in 0..original.len() - len {
            let mut image = original.clone();
            image[start..][..len]
                .iter_mut()
                .for_each(|byte| *byte ^= 0x5b);
            let intact = records.iter().filter(|(offset, payload)| {
                let from = offset.get() as usize;
                start + len <= from || start >= from + 16 + payload.len()
            });
            let rescued = rescue(&image);
            assert!(rescued.iter().eq(intact), "{start}+{len}");
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn truncation_loses_only_the_records_it_cuts() {
    let (image, records) = sample();
    for len in 8..image.len() {
        let whole = |it: &&(Offset, Vec<u8>)| it.0.get() as usize + 16 + it.1.len() <= len;
        assert!(
            rescue(&image[..len])
                .iter()
                .eq(records.iter().filter(whole)),
            "{len}"
        );
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn after_a_mere_crash_it_finds_what_recovery_finds() {
    let (disk, rng) = (Disk::new(c_image(true, &[]), 1, true), &mut Rng(4));
    run_workload(&disk, Config::new(), 20, rng);
    for count in 0..disk.events() {
        let image = disk.cut(count, rng).image();
        let store = Store::open(&image[..], Config::new()).unwrap();
        let offsets = store.blobs().map(|blob| blob.unwrap().offset);
        let records: Records = offsets
            .filter_map(|it| Some((it, store.get(it).ok()?)))
            .collect();
        assert_eq!(rescue(&image), records);
    }
}

#[test]
fn it_counts_what_it_leaves_and_refuses_what_never_was_a_store() {
    let (mut image, records) = sample();
    image[records[1].0.get() as usize + 17] ^= 1;
    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    let totals = salvage(&image[..], &mut target, |_| {}).unwrap();
    assert_eq!(
        (totals.records, totals.raw_blobs, totals.damaged),
        (7, 1, 1)
    );
    assert_eq!(
        salvage(Rng(0).bytes(999), &mut target, |_| {}),
        Err(Error::NotAStore)
    );
}

#[test]
fn the_stump_of_a_block_counts_as_damage_and_a_seal_does_not() {
    let damaged = |image: &[u8]| {
        let mut target = Store::create(Vec::new(), Config::new()).unwrap();
        salvage(image, &mut target, |_| {}).unwrap().damaged
    };
    let image = c_image(true, &[16, 16]);
    for len in 40..=image.len() {
        let whole = len == 40 || len == image.len();
        assert_eq!(damaged(&image[..len]), u64::from(!whole), "{len}");
    }
    assert_eq!(
        damaged(Store::open(image, Config::new()).unwrap().medium()),
        0
    );
}

/// Undoes the witnesses in free space, which release 1.1 left out when `set` replaced a record.
fn without_witnesses(mut image: Vec<u8>) -> Vec<u8> {
    for word in image.as_chunks_mut::<8>().0 {
        if word[..6] == [0x18, 0, 0, 0, 0, 0] {
            word[0] = 0;
        }
    }
    image
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_flipped_bit_in_a_marker_brings_back_no_replaced_or_removed_value() {
    for seed in 0..200 {
        let disk = match seed % 2 {
            0 => Disk::new(Vec::new(), 512, true),
            _ => Disk::ordered(vec![0; 1500], false),
        };
        let (mut store, rng) = (
            Store::create(disk.clone(), Config::new()).unwrap(),
            &mut Rng(seed),
        );
        for version in 0..3 + rng.below(14) {
            let (name, len) = ([rng.below(3) as u8], rng.below(20) * 8);
            match len {
                0 => _ = store.remove_named(name).unwrap(),
                _ => store.set(name, &vec![version as u8 + 1; len]).unwrap(),
            }
            if rng.below(8) == 0 {
                store.close().unwrap();
                store = Store::open(disk.clone(), Config::new()).unwrap();
            }
        }
        let expected = values(&store);
        store.close().unwrap();
        let mut start = 8;
        for marker in c_markers(&disk.image()) {
            for (byte, bit) in [(0, 0x80), (0, 1), (1, 1), (6, 1), (7, 8), (7, 0x40)] {
                for mut image in [disk.image(), without_witnesses(disk.image())] {
                    image[start + byte] ^= bit;
                    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
                    salvage(&image[..], &mut target, |_| {}).unwrap();
                    assert!(values(&target) == expected, "{seed} {start} {byte} {bit}");
                }
            }
            start += (marker & !FREE) as usize + 16;
        }
    }
}

#[test]
fn a_record_between_two_lost_markers_is_copied_without_its_name() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    ["a", "b"]
        .iter()
        .for_each(|it| store.set(it, b"value").unwrap());
    let mut image = store.medium().clone();
    [8, 56]
        .into_iter()
        .for_each(|at| set_word(&mut image, at, 0));
    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    let totals = salvage(&image[..], &mut target, |_| {}).unwrap();
    assert_eq!((totals.records, totals.damaged), (2, 1));
    assert_eq!(target.get(Offset::new(16)).unwrap(), b"value");
    assert!(values(&target).keys().eq([b"b"]));
}

#[test]
fn a_removed_name_stays_away_when_its_free_bit_flips_in_an_unclosed_store() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    for name in ["a", "b"] {
        store.set(name, b"value").unwrap();
    }
    store.remove_named("a").unwrap();
    let mut image = store.medium().clone();
    image[8] ^= 0x80;
    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    salvage(&image[..], &mut target, |_| {}).unwrap();
    assert!(values(&target).keys().eq([b"b"]));
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn no_flipped_state_bit_of_a_marker_or_footer_brings_back_a_name() {
    let unclean_and_closed = |disk: Disk| {
        let mut store = Store::create(disk.clone(), Config::new()).unwrap();
        (0..7).for_each(|name| store.set([name], b"value").unwrap());
        // A record that is a run by itself, and one that another run has swallowed.
        for name in [1, 3, 4] {
            store.remove_named([name]).unwrap();
        }
        let unclean = disk.image();
        store.close().unwrap();
        [unclean, disk.image()]
    };
    let disks = [
        Disk::new(Vec::new(), 8, true),
        Disk::ordered(Vec::new(), true),
    ];
    for original in disks.into_iter().flat_map(unclean_and_closed) {
        let words = (0..7).flat_map(|block| [8 + 48 * block, 48 + 48 * block]);
        for (at, bit) in words.flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            let mut image = original.clone();
            image[at] ^= 1 << bit;
            let mut target = Store::create(Vec::new(), Config::new()).unwrap();
            salvage(&image[..], &mut target, |_| {}).unwrap();
            let is_live = |name: Vec<u8>| matches!(name[..], [0 | 2 | 5 | 6]);
            assert!(values(&target).into_keys().all(is_live), "{at} {bit}");
            assert!(values(&target).len() >= 3, "{at} {bit}");
        }
    }
}

#[test]
fn a_last_record_in_doubt_does_not_lead_behind_the_seal() {
    let mut store = Store::create(Vec::new(), Config::new().sync(false)).unwrap();
    store.set("a", b"value").unwrap();
    let mut batch = store.batch().unwrap();
    for name in ["b", "c", "d"] {
        batch.set(name, b"never committed").unwrap();
    }
    drop(batch);
    let mut image = store.medium().clone();
    image[48] ^= 0x80;
    assert_eq!(rescue(&image), [(Offset::new(16), b"value".to_vec())]);
}

/// Salvages a closed store of the records `a`, `b` and `c` and a raw blob, at 8, 56, 104 and 152.
fn salvage_abc(spoil: impl FnOnce(&mut [u8])) -> (Vec<u8>, Salvaged) {
    let mut image = Vec::new();
    let mut store = Store::create(&mut image, Config::new()).unwrap();
    for name in ["a", "b", "c"] {
        store.set(name, b"value").unwrap();
    }
    store.alloc(16).unwrap();
    store.close().unwrap();
    spoil(&mut image);
    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    let totals = salvage(&image[..], &mut target, |_| {}).unwrap();
    (values(&target).into_keys().flatten().collect(), totals)
}

#[test]
fn past_a_break_the_chain_is_followed_again() {
    let (names, totals) = salvage_abc(|image| image[8..32].fill(0));
    assert_eq!((&names[..], totals.raw_blobs), (&b"bc"[..], 1));
}

#[test]
fn in_a_closed_store_a_record_keeps_its_name_when_its_footer_says_free() {
    assert_eq!(salvage_abc(|image| image[48] ^= 0x80).0, b"abc");
}

#[test]
fn a_record_without_its_marker_keeps_its_name_only_if_a_whole_block_follows() {
    assert_eq!(salvage_abc(|image| image[15] = 0).0, b"abc");
    let (names, totals) = salvage_abc(|image| (image[15], image[103]) = (0, 0));
    assert_eq!((&names[..], totals.records), (&b"bc"[..], 3));
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_long_search_reports_its_progress() {
    let image = [c_image(true, &[]), vec![0; 40_000]].concat();
    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    let mut findings = Vec::new();
    salvage(image, &mut target, |finding| findings.push(finding)).unwrap();
    assert_eq!(findings[1..], [16_384, 32_768].map(Finding::Reached));
}

#[test]
fn a_medium_too_large_for_any_store_is_not_searched() {
    struct Zeros;

    impl Medium for Zeros {
        type Error = palloc::medium::MemoryError;

        fn size(&self) -> u64 {
            1 << 55
        }

        fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), Self::Error> {
            assert_eq!(at, 0);
            buffer.fill(0);
            Ok(())
        }

        fn write_at(&mut self, _: u64, _: &[u8]) -> Result<(), Self::Error> {
            Err(Self::Error::ReadOnly)
        }

        fn flush(&mut self) -> Result<(), Self::Error> {
            Ok(())
        }
    }

    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    assert_eq!(salvage(Zeros, &mut target, |_| {}), Err(Error::NotAStore));
}

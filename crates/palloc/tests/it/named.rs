//! Named records: their calls, their cost in reads and writes, and damage to them.

use std::collections::BTreeMap;
use std::io::{Read, Write};

use palloc::{Config, DamageKind, Error, Offset, Store, salvage};

use crate::disk::{Disk, Event};
use crate::support::{Rng, Values, both_ways, digest, values};

fn kind<T: std::fmt::Debug, E: std::fmt::Debug>(outcome: Result<T, Error<E>>) -> DamageKind {
    match outcome {
        Err(Error::Damaged(damage)) => damage.kind,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_name_is_any_bytes_up_to_255() {
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        let names = [&b""[..], b"\0", b"\0\0", "größe".as_bytes(), &[0xff; 255]];
        let expected: Values = (names.iter().zip(0..))
            .map(|(name, len)| (name.to_vec(), vec![7; len]))
            .collect();
        for (name, value) in &expected {
            assert_eq!(store.get_named(name), Ok(None));
            store.set(name, value).unwrap();
        }
        let long = [0xff; 256];
        assert_eq!(store.set(long, b""), Err(Error::NameTooLong));
        assert_eq!(store.get_named(long), Err(Error::NameTooLong));
        assert_eq!(store.remove_named(long), Err(Error::NameTooLong));
        assert_eq!(values(&store), expected);
        assert_eq!(
            store.get_named_into("größe", &mut [0; 2]),
            Err(Error::TooSmall { needed: 3 })
        );
    });
}

#[test]
#[cfg_attr(miri, ignore = "tries some 80,000 names")]
fn names_with_one_hash_are_told_apart() {
    let mut seen = BTreeMap::new();
    let mut names = (0..).map(|number| format!("name-{number:07}"));
    let (first, second) = names
        .find_map(|name| {
            Some((
                seen.insert(digest(12, name.as_bytes()) >> 32, name.clone())?,
                name,
            ))
        })
        .unwrap();
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        store.set(&first, b"1").unwrap();
        assert_eq!(store.get_named(&second), Ok(None));
        assert_eq!(store.remove_named(&second), Ok(false));
        store.set(&second, b"2").unwrap();
        let label = |record: palloc::Named<'_, _>| {
            store.medium()[record.offset().get() as usize + 16..][..5].to_vec()
        };
        let labels: Vec<_> = store.names().map(Result::unwrap).map(label).collect();
        assert_eq!(labels[0], labels[1]);
        store.set(&second, b"3").unwrap();
        assert!(values(&store).values().eq([b"1", b"3"]));
    });
}

#[test]
fn a_named_record_is_also_a_blob() {
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        store.set("name", b"value").unwrap();
        let offset = store.names().next().unwrap().unwrap().offset();
        assert_eq!(store.blobs().next().unwrap().unwrap().offset, offset);
        assert_eq!(store.get(offset).unwrap(), b"value");
        store.remove(offset).unwrap();
        assert_eq!(store.get_named("name"), Ok(None));
    });
}

#[test]
fn a_raw_blob_in_a_named_records_place_has_no_name() {
    both_ways(|config| {
        let mut store = Store::create(vec![], config.fixed(256)).unwrap();
        store.set("name", b"more").unwrap();
        store.remove_named("name").unwrap();
        let blob = store.alloc(32).unwrap();
        for len in 0..=16 {
            store.write(blob, 0, &[b'@'; 16][..len]).unwrap();
            assert_eq!(store.get_named("name"), Ok(None));
            assert_eq!(store.names().count(), 0);
        }
    });
}

#[test]
fn a_named_record_streams_in_and_out() {
    let bytes = Rng(1).bytes(if cfg!(miri) { 500 } else { 100_001 });
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    store.set("film", b"old").unwrap();
    let mut batch = store.batch().unwrap();
    let mut abandoned = batch.named_writer("film", None).unwrap();
    abandoned.write_all(b"never finished").unwrap();
    drop(abandoned);
    batch.commit().unwrap();
    assert_eq!(store.get_named("film").unwrap().unwrap(), b"old");

    let mut batch = store.batch().unwrap();
    let mut writer = batch.named_writer("film", None).unwrap();
    writer.write_all(&bytes).unwrap();
    writer.finish().unwrap();
    batch.commit().unwrap();
    let (mut copy, reader) = (Vec::new(), store.named_reader("film").unwrap());
    reader.unwrap().read_to_end(&mut copy).unwrap();
    assert!(copy == bytes && store.stats().blobs == 1);
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn any_changed_byte_of_a_named_record_is_damage() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    // A flipped bit turns one name into the other.
    store.set("key0", b"zero").unwrap();
    store.set("key1", b"one!").unwrap();
    for (at, bits) in (16..48).flat_map(|at| [(at, 1), (at, 0x40), (at, 0xff)]) {
        let expected = match at {
            ..28 => DamageKind::RecordHeader,
            32..44 => DamageKind::Name,
            _ => DamageKind::Checksum,
        };
        both_ways(|config| {
            let mut image = store.medium().clone();
            image[at] ^= bits;
            let mut spoiled_while_open = Store::open(store.medium().clone(), config).unwrap();
            (spoiled_while_open.write(Offset::new(16), at as u64 - 16, &image[at..=at])).unwrap();
            for mut damaged in [Store::open(image, config).unwrap(), spoiled_while_open] {
                assert_eq!(kind(damaged.get_named("key0")), expected, "byte {at}");
                assert_eq!(kind(damaged.validate()), expected);
                assert_eq!(damaged.get_named("key1").unwrap().unwrap(), b"one!");
                // Only without its label can the record have had any name.
                assert_eq!(damaged.get_named("key2").is_err(), (32..40).contains(&at));
                let listed: Vec<_> = damaged.names().map(|it| it.is_ok()).collect();
                assert_eq!(listed, [expected == DamageKind::Checksum, true]);

                damaged.set("key0", b"anew").unwrap();
                assert_eq!(damaged.get_named("key0").unwrap().unwrap(), b"anew");
                if damaged.validate().is_err() {
                    damaged.remove(Offset::new(16)).unwrap();
                }
                assert_eq!(values(&damaged).len(), 2);
                assert_eq!(damaged.get_named("key2"), Ok(None));
            }
        });
    }
}

#[test]
fn damage_behind_an_open_stores_back_is_damage_too() {
    for at in 16..48 {
        let disk = Disk::new(Vec::new(), 8, true);
        let mut store = Store::create(disk.clone(), Config::new()).unwrap();
        store.set("key0", b"zero").unwrap();
        disk.state.borrow_mut().image[at] ^= 2;
        kind(store.get_named("key0"));
        store.remove(Offset::new(16)).unwrap();
        store.put(b"in its place").unwrap();
        assert_eq!(store.get_named("key0").unwrap(), None);
    }
}

#[test]
fn a_lost_label_is_reported_until_its_removal_commits() {
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        (0..3).for_each(|name| store.set([name], b"value").unwrap());
        let offsets: Vec<_> = store.names().map(|it| it.unwrap().offset()).collect();
        for &offset in &offsets[..2] {
            store.write(offset, 16, &[0xff; 8]).unwrap();
        }
        for &offset in &offsets[..2] {
            store.batch().unwrap().remove(offset).unwrap();
            let Err(Error::Damaged(damage)) = store.get_named("absent") else {
                panic!("damage reads as absence");
            };
            assert_eq!(damage.offset, offset.get());
            assert_eq!(store.get_named([2]).unwrap().unwrap(), b"value");
            store.remove(offset).unwrap();
        }
        assert_eq!(store.get_named("absent"), Ok(None));
    });
}

#[test]
fn salvage_keeps_names_and_never_prefers_a_replaced_value() {
    let disks = [
        Disk::new(Vec::new(), 512, true),
        Disk::ordered(Vec::new(), true),
    ];
    for disk in disks {
        let (mut store, mut rng) = (Store::create(disk.clone(), Config::new()).unwrap(), Rng(3));
        for _ in 0..40 {
            let len = rng.below(90);
            store.set([rng.below(6) as u8], &rng.bytes(len)).unwrap();
        }
        let expected = values(&store);
        store.close().unwrap();
        let original = disk.image();
        for at in (0..original.len()).step_by(if cfg!(miri) { 97 } else { 1 }) {
            let mut image = original.clone();
            image[at] ^= 0x5b;
            let mut target = Store::create(Vec::new(), Config::new()).unwrap();
            salvage(&image[..], &mut target, |_| {}).unwrap();
            let rescued = values(&target);
            assert!(rescued.len() >= expected.len() - 1);
            assert!(rescued.iter().all(|(name, value)| expected[name] == *value));
        }
    }
}

fn settings(disk: &Disk, count: u8, config: Config) -> Store<Disk> {
    let mut store = Store::open_or_create(disk.clone(), config).unwrap();
    (0..count).for_each(|number| store.set([number], &[number; 24]).unwrap());
    store
}

#[test]
fn with_the_index_a_look_up_reads_one_record() {
    let disk = Disk::new(vec![0; 4000], 1, false);
    let store = settings(&disk, 40, Config::new());
    assert_eq!(disk.reads_of(|| store.get_named([39])), (3, 24 + 1 + 24));
    assert_eq!(disk.reads_of(|| store.get_named("absent")), (0, 0));
}

#[test]
fn without_the_index_searching_opening_and_listing_read_a_little_of_each_block() {
    let (disk, config) = (
        Disk::new(vec![0; 4000], 1, false),
        Config::new().index(false),
    );
    let store = settings(&disk, 40, config);
    assert_eq!(disk.reads_of(|| store.get_named([39])), (42, 40 * 32 + 25));
    let (calls, bytes) = disk.reads_of(|| Store::open(disk.clone(), config.read_only(true)));
    assert!(calls <= 45 && bytes <= 45 * 16, "{calls} {bytes}");

    let by_name = || {
        store
            .names()
            .all(|it| it.unwrap().reader().read_chunk(&mut [0; 24]).is_ok())
    };
    assert!(disk.reads_of(by_name).0 <= 4 * 41);
    let by_offset = || {
        store
            .blobs()
            .all(|it| store.get(it.unwrap().offset).is_ok())
    };
    assert!(disk.reads_of(by_offset).0 <= 6 * 41);
}

#[test]
fn a_full_ordered_medium_replaces_in_one_write_and_removes() {
    both_ways(|config| {
        let disk = Disk::ordered(vec![0; 8 + 5 * 72], false);
        let mut store = settings(&disk, 5, config);
        assert!(matches!(store.set("more", b""), Err(Error::OutOfMemory)));
        assert!(matches!(store.set([2], &[0; 32]), Err(Error::OutOfMemory)));
        for len in [24, 0, 31] {
            let before = disk.events();
            store.set([2], &vec![9; len]).unwrap();
            let log = disk.state.borrow().log[before..].to_vec();
            assert!(matches!(log[..], [Event::Together(_), Event::Flush]));
            assert_eq!(store.get_named([2]).unwrap(), Some(vec![9; len]));
        }
        let flushes = disk.flushes();
        assert!(store.remove_named([2]).unwrap());
        assert_eq!(disk.flushes(), flushes + 1);
    });
}

#[test]
fn a_session_that_changes_nothing_writes_nothing_to_an_ordered_medium() {
    let disk = Disk::ordered(vec![0; 1000], false);
    settings(&disk, 5, Config::new()).close().unwrap();
    let before = disk.events();
    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    assert!(!store.remove_named("absent").unwrap());
    store.close().unwrap();
    let log = &disk.state.borrow().log[before..];
    assert!(log.iter().all(|event| matches!(event, Event::Flush)));
}

#[test]
fn dropping_a_store_that_was_only_read_leaves_an_unclosed_ordered_medium_alone() {
    let disk = Disk::ordered(vec![0; 1000], false);
    let mut store = settings(&disk, 5, Config::new());
    store.remove_named([2]).unwrap();
    let disk = Disk::ordered(disk.image(), false);
    drop(store);
    let before = disk.events();
    assert_eq!(
        values(&Store::open(disk.clone(), Config::new()).unwrap()).len(),
        4
    );
    let log = disk.state.borrow().log[before..].to_vec();
    assert!(log.iter().all(|event| matches!(event, Event::Flush)));

    drop(settings(&disk, 1, Config::new()));
    assert!(
        Store::open(disk, Config::new())
            .unwrap()
            .was_closed_cleanly()
    );
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn without_the_index_appending_reads_only_the_last_blocks() {
    let blank = vec![0; 20_000];
    for disk in [
        Disk::ordered(blank.clone(), false),
        Disk::new(blank, 1, false),
    ] {
        let mut store = Store::create(disk.clone(), Config::new().index(false)).unwrap();
        for count in 0..300 {
            let (calls, _) = disk.reads_of(|| store.put(&[1; 16]).unwrap());
            assert!(calls <= 40, "{calls} after {count}");
        }
        // The first after opening walks the chain, once.
        drop(store);
        let mut store = Store::open(disk.clone(), Config::new().index(false)).unwrap();
        store.set("first change", b"").unwrap();
        store.remove(Offset::new(16)).unwrap();
        assert!(disk.reads_of(|| store.put(&[1; 40]).unwrap()).0 <= 300 + 40);
    }
}

#[test]
fn without_the_index_the_first_append_does_not_walk_what_opening_has() {
    let (disk, config) = (
        Disk::ordered(vec![0; 9000], false),
        Config::new().index(false),
    );
    settings(&disk, 100, config).close().unwrap();
    let mut store = Store::open(disk.clone(), config).unwrap();
    assert!(disk.reads_of(|| store.put(b"more").unwrap()).0 < 20);
}

//! Compaction gives space back, and moves only named records.

use palloc::{Config, Error, Medium, Offset, Store};

use crate::disk::{Disk, Event};
use crate::named_model::{Model, recovered};
use crate::support::{Rng, both_ways, contents, values};

/// Sets a record of each length, and then removes those that are marked.
fn fragment<M: Medium<Error: std::fmt::Debug>>(store: &mut Store<M>, records: &[(usize, bool)]) {
    let mut batch = store.batch().unwrap();
    for (number, &(len, _)) in records.iter().enumerate() {
        let value = Rng(number as u64).bytes(len);
        batch.set(number.to_string(), &value).unwrap();
    }
    for (number, _) in records.iter().enumerate().filter(|it| it.1.1) {
        assert!(batch.remove_named(number.to_string()).unwrap());
    }
    batch.commit().unwrap();
}

#[test]
fn a_store_of_named_records_ends_up_with_no_free_byte() {
    for seed in 0..if cfg!(miri) { 1 } else { 40 } {
        let rng = &mut Rng(seed);
        let lengths = if cfg!(miri) { [90; 3] } else { [30, 400, 9000] };
        let (longest, odds) = (lengths[rng.below(3)], 2 + rng.below(20));
        let records = [(); 40].map(|()| (rng.below(longest), rng.below(odds) == 0));
        both_ways(|config| {
            let disk = Disk::new(Vec::new(), 512, true);
            let mut store = Store::create(disk.clone(), config).unwrap();
            fragment(&mut store, &records);
            let (before, capacity) = (values(&store), store.stats().capacity);
            store.compact().unwrap();
            assert!(values(&store) == before && store.stats().capacity <= capacity);
            assert_eq!(store.stats().free_runs, 0);
            assert_eq!(disk.size(), store.stats().capacity + 8);

            let events = disk.events();
            store.compact().unwrap();
            assert_eq!(disk.events(), events);
        });
    }
}

#[test]
fn offsets_that_were_handed_out_stay_and_the_gaps_between_them_fill() {
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        store.set("gap", &[0; 500]).unwrap();
        let (record, raw) = (store.put(b"pinned").unwrap(), store.alloc(24).unwrap());
        store.write(raw, 0, &[9; 24]).unwrap();
        fragment(&mut store, &[(200, false), (3000, true), (200, false)]);
        store.remove_named("gap").unwrap();
        let before = values(&store);
        store.compact().unwrap();

        assert_eq!(store.stats().capacity, raw.get() + 24 + 8);
        assert_eq!(store.get(record).unwrap(), b"pinned");
        let mut bytes = [0; 24];
        store.read(raw, 0, &mut bytes).unwrap();
        assert!(bytes == [9; 24] && values(&store) == before);
    });
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn one_narrow_gap_takes_few_commits_and_little_room() {
    let disk = Disk::new(Vec::new(), 256, true);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    fragment(
        &mut store,
        &[&[(1, true)], &[(100, false); 5000][..]].concat(),
    );
    let (flushes, size) = (disk.flushes(), disk.size() as usize);
    disk.state.borrow_mut().limit = Some(size + size / 15);
    store.compact().unwrap();
    assert!(store.stats().free == 0 && disk.flushes() - flushes <= 2 * 20);
}

#[test]
fn a_fixed_store_without_room_to_move_keeps_its_gap() {
    let mut store = Store::create([0; 512], Config::new()).unwrap();
    fragment(&mut store, &[(10, true), (300, false)]);
    let before = (store.stats(), contents(&store));
    store.compact().unwrap();
    assert_eq!((store.stats(), contents(&store)), before);
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn no_byte_of_a_removed_value_is_left() {
    const SECRET: u8 = b'#';
    for seed in 0..20 {
        let disks = [
            Disk::new(Vec::new(), 512, true),
            Disk::new(vec![0; 9000], 512, false),
            Disk::new(vec![0xff; 9000], 1, false),
            Disk::ordered(vec![0xff; 9000], false),
        ];
        for disk in disks {
            let (rng, config) = (&mut Rng(seed), Config::new().index(seed % 2 == 0));
            let mut store = Store::create(disk.clone(), config).unwrap();
            for name in 0..12 {
                store.set([name], &vec![SECRET; rng.below(300)]).unwrap();
                store.put(b"pinned").unwrap();
            }
            let raw = store.alloc(16).unwrap();
            store.write(raw, 0, &[SECRET; 16]).unwrap();
            store.put(b"pinned").unwrap();
            for name in 0..12 {
                match rng.below(3) {
                    0 => _ = store.remove_named([name]).unwrap(),
                    _ => store.set([name], &vec![7; rng.below(300)]).unwrap(),
                }
            }
            store.free(raw).unwrap();
            let before = values(&store);
            store.compact().unwrap();
            assert_eq!(values(&store), before);
            let image = disk.cut(disk.events(), rng).image();
            assert!(!image.windows(3).any(|it| it == [SECRET; 3]), "{seed}");
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn wiping_writes_only_the_pages_that_held_something() {
    for erased in [0, 0xff] {
        let disk = Disk::new(vec![erased; 1 << 20], 512, false);
        let mut store = Store::create(disk.clone(), Config::new()).unwrap();
        let blob = store.alloc(900_000).unwrap();
        store.write(blob, 500_000, b"secret").unwrap();
        store.free(blob).unwrap();
        let before = disk.events();
        store.compact().unwrap();
        // Those of the blob's preamble, the secret, and its footer.
        let log = &disk.state.borrow().log[before..];
        let pages = log.iter().filter_map(|event| match event {
            Event::Write(at, bytes) => Some((at / 4096, (at + bytes.len() - 1) / 4096)),
            _ => None,
        });
        assert!(pages.eq([(0, 0), (122, 122), (219, 219)]));
    }
}

#[test]
fn a_damaged_record_is_still_damaged_after_it_moves() {
    for at in [24, 30] {
        let mut store = Store::create(Vec::new(), Config::new()).unwrap();
        fragment(&mut store, &[(100, true), (50, false)]);
        let offset = store.blobs().next().unwrap().unwrap().offset;
        store.write(offset, at, b"!").unwrap();
        store.compact().unwrap();
        let Err(Error::Damaged(damage)) = store.get_named("1") else {
            panic!("the damage is gone");
        };
        assert_eq!(Offset::new(damage.offset), Offset::new(16));
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_slide_survives_every_cut() {
    let disks = [
        Disk::new(Vec::new(), 512, true),
        Disk::new(vec![0; 3000], 1, false),
        Disk::ordered(vec![0; 3000], false),
    ];
    for disk in disks {
        let mut store = Store::create(disk.clone(), Config::new()).unwrap();
        let lengths = [5, 300, 600, 20, 90, 500, 100].map(|len| (len, len < 50));
        fragment(&mut store, &lengths);
        let (start, expected, rng) = (disk.events(), Model::of(&store), &mut Rng(0));
        store.compact().unwrap();
        assert_eq!(store.stats().free_runs, u64::from(!store.is_dynamic()));
        for count in (start..=disk.events()).flat_map(|count| [count; 3]) {
            assert!(recovered(&disk.cut(count, rng), Config::new()) == expected);
        }
    }
}

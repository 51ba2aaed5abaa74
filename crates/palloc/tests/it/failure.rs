//! A full disk, failed writes and failed flushes.

use std::io::ErrorKind;

use palloc::{Config, Error, Offset, Store};

use crate::crash::recover;
use crate::disk::Disk;
use crate::support::{Rng, both_ways, c_image, contents};

fn three_records(unit: usize, config: Config) -> (Disk, Store<Disk>, [Offset; 3]) {
    let disk = Disk::new(Vec::new(), unit, true);
    let mut store = Store::create(disk.clone(), config).unwrap();
    let mut batch = store.batch().unwrap();
    let records = [300, 40, 500].map(|len| batch.put(&vec![7; len]).unwrap());
    batch.commit().unwrap();
    (disk, store, records)
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_failure_at_any_call_leaves_the_batch_whole_or_absent() {
    let run = |(unit, drops_buffer), config, failing_call| {
        let (disk, mut store, [first, second, _]) = three_records(unit, config);
        store.remove(first).unwrap();
        let before = (disk.events(), contents(&store));
        disk.state.borrow_mut().failing_call = failing_call;
        disk.state.borrow_mut().drops_buffer = drops_buffer;
        let outcome = store.batch().and_then(|mut batch| {
            batch.put(&[1; 100])?;
            batch.put(&[2; 900])?;
            batch.remove(second)?;
            batch.commit()
        });
        (disk, store, before, outcome.is_ok())
    };
    both_ways(|config| {
        // Units of 256 bytes keep a marker whole but are too small for a journal.
        for kind in [1, 256, 512]
            .into_iter()
            .flat_map(|it| [(it, false), (it, true)])
        {
            let after = contents(&run(kind, config, None).1);
            for call in 0.. {
                let (disk, mut store, (start, before), succeeded) = run(kind, config, Some(call));
                if succeeded {
                    assert!(call > 10 && disk.state.borrow_mut().failing_call.take().is_some());
                    break;
                }
                let seen = contents(&store);
                let undone = store.flush().is_ok();
                assert!(seen == before || (!undone && seen == after));
                if undone {
                    assert_eq!(
                        store.stats(),
                        Store::open(&disk.image()[..], config).unwrap().stats()
                    );
                }
                drop(store);
                let rng = &mut Rng(call as u64);
                for count in start..=disk.events() {
                    let found = recover(&disk.cut(count, rng), config);
                    assert!(found == before || (!undone && found == after));
                }
            }
        }
    });
}

#[test]
fn after_a_failed_flush_the_handle_refuses_to_write() {
    let (disk, mut store, [first, ..]) = three_records(512, Config::new());
    disk.state.borrow_mut().failing_call = Some(0);
    assert!(matches!(store.flush(), Err(Error::Io(_))));
    let events = disk.events();
    assert!(matches!(store.put(b"more"), Err(Error::Poisoned)));
    assert!(matches!(store.free(first), Err(Error::Poisoned)));
    assert!(matches!(store.write(first, 0, b"x"), Err(Error::Poisoned)));
    assert_eq!(store.get(first).unwrap(), [7; 300]);
    assert!(matches!(store.close(), Err(Error::Poisoned)));
    assert_eq!(disk.events(), events);
}

#[test]
fn a_full_disk_aborts_the_batch_and_leaves_the_store_usable() {
    let (disk, mut store, [first, ..]) = three_records(512, Config::new());
    let (before, size) = (contents(&store), disk.image().len());
    disk.state.borrow_mut().limit = Some(size + 200);

    let mut batch = store.batch().unwrap();
    batch.put(b"fits").unwrap();
    let refused = batch.put(&[0; 500]);
    assert!(matches!(refused, Err(Error::Io(error)) if error.kind() == ErrorKind::StorageFull));
    assert!(matches!(batch.put(b"x"), Err(Error::Aborted)));
    assert!(matches!(batch.commit(), Err(Error::Aborted)));

    assert_eq!((contents(&store), disk.image().len()), (before, size));
    store.remove(first).unwrap();
    assert_eq!(store.put(&[1; 300]).unwrap(), first);
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_store_on_a_disk_with_no_byte_to_spare_opens_and_frees() {
    let (disk, store, [first, ..]) = three_records(512, Config::new());
    store.close().unwrap();
    let size = disk.image().len();
    disk.state.borrow_mut().limit = Some(size);

    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    assert!(matches!(store.put(b"x"), Err(Error::Io(_))));
    store.remove(first).unwrap();

    disk.state.borrow_mut().limit = None;
    let (start, before) = (disk.events(), contents(&store));
    store.put(&[3; 999]).unwrap();
    let (after, rng) = (contents(&store), &mut Rng(0));
    for count in (start..=disk.events()).flat_map(|count| [count; 20]) {
        let found = recover(&disk.cut(count, rng), Config::new());
        assert!(found == before || found == after);
    }
}

#[test]
fn a_write_that_gets_no_further_than_the_seal_is_taken_back() {
    let (disk, mut store, _) = three_records(512, Config::new());
    let before = disk.image();
    disk.state.borrow_mut().limit = Some(before.len());
    disk.state.borrow_mut().writes_short = true;
    assert!(matches!(store.put(b"x"), Err(Error::Io(_))));
    assert!(disk.image() == before);
}

#[test]
fn only_a_failed_flush_of_a_blob_write_poisons_the_store() {
    // The calls are: read the marker, write, submit, flush.
    for call in 0..4 {
        let (disk, mut store, _) = three_records(512, Config::new());
        let blob = store.alloc(16).unwrap();
        disk.state.borrow_mut().failing_call = Some(call);
        assert!(matches!(store.write(blob, 0, b"x"), Err(Error::Io(_))));
        assert_eq!(store.free(blob).is_ok(), call < 3);
    }
}

#[test]
fn a_put_that_fills_an_ordered_disk_leaves_the_store_usable() {
    let disk = Disk::ordered(Vec::new(), true);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    let first = store.put(&[1; 300]).unwrap();
    disk.state.borrow_mut().limit = Some(500);
    assert!(matches!(store.put(&[2; 300]), Err(Error::Io(_))));
    store.remove(first).unwrap();
    assert_eq!(store.put(&[2; 300]).unwrap(), first);
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_read_that_fails_while_opening_hides_no_commit() {
    let (disk, mut store, [first, ..]) = three_records(1, Config::new());
    let start = disk.events();
    store.remove(first).unwrap();
    let mut batch = store.batch().unwrap();
    batch.put(&[1; 300]).unwrap();
    batch.put(&[2; 300]).unwrap();
    batch.commit().unwrap();
    let (config, rng) = (Config::new().read_only(true), &mut Rng(0));
    // One block proves the commit that frees the next. No read from a chip is tried twice.
    let mut image = c_image(false, &[16, 16]);
    (image[6], image[8], image[40], image[64]) = (0x01, 0x24, 0x22, 0x18);
    let cuts = (start..=disk.events()).map(|count| disk.cut(count, rng));
    for crashed in cuts.chain([Disk::new(image, 1, false)]) {
        let expected = contents(&Store::open(crashed.clone(), config).unwrap());
        for call in 0.. {
            crashed.state.borrow_mut().failing_call = Some(call);
            let opened = Store::open(crashed.clone(), config);
            let has_failed = crashed.state.borrow_mut().failing_call.take().is_none();
            match opened {
                Ok(store) => assert!(contents(&store) == expected),
                Err(error) => assert!(matches!(error, Error::Io(_))),
            }
            if !has_failed {
                break;
            }
        }
    }
}

#[test]
fn a_poisoned_handle_says_so_and_reads_what_recovery_will_leave() {
    for call in 0.. {
        let (disk, mut store, [_, second, _]) = three_records(1, Config::new());
        let mut batch = store.batch().unwrap();
        batch.remove(second).unwrap();
        batch.put(b"new").unwrap();
        disk.state.borrow_mut().failing_call = Some(call);
        if batch.commit().is_ok() {
            break;
        }
        let reopened = Store::open(disk.image(), Config::new()).unwrap();
        assert_eq!(contents(&store), contents(&reopened));
        let is_poisoned = matches!(store.flush(), Err(Error::Poisoned));
        assert_eq!(format!("{store:?}").contains("Poisoned"), is_poisoned);
    }
}

#[test]
fn a_medium_that_keeps_no_write_ends_a_commit_with_an_error() {
    let (disk, mut store, _) = three_records(1, Config::new());
    let mut batch = store.batch().unwrap();
    batch.put(b"new").unwrap();
    disk.state.borrow_mut().ignores_writes = true;
    assert!(matches!(batch.commit(), Err(Error::Damaged(_))));
}

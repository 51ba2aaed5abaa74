//! A backup is a closed store with the same contents, or no store at all.

use palloc::{BackupError, Config, Error, Offset, Store};

use crate::crash::unaligned;
use crate::disk::Disk;
use crate::named_model::{Model, step};
use crate::support::{Rng, c_markers, contents, values};

fn sample() -> Store<Vec<u8>> {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    store.set("secret", b"a removed password").unwrap();
    store.set("name", b"value").unwrap();
    store.put(&[7; 600]).unwrap();
    store.remove_named("secret").unwrap();
    store
}

#[test]
fn a_backup_at_any_moment_has_the_last_commit() {
    for dynamic in [true, false] {
        let disk = Disk::new(unaligned(dynamic, 1), 512, true);
        let mut store = Store::open(disk, Config::new()).unwrap();
        let (mut model, rng) = (Model::of(&store), &mut Rng(1));
        for _ in 0..if cfg!(miri) { 3 } else { 150 } {
            step(&mut store, &mut model, rng).unwrap();
            let mut image = Vec::new();
            store.backup(&mut image).unwrap();
            c_markers(&image);
            let copy = Store::open(&image[..], Config::new()).unwrap();
            assert!(contents(&copy) == contents(&store) && values(&copy) == values(&store));
            assert_eq!((copy.stats(), copy.is_dynamic()), (store.stats(), dynamic));
        }
    }
}

#[test]
fn a_backup_leaves_out_what_was_freed() {
    let (store, mut image) = (sample(), Vec::new());
    store.backup(&mut image).unwrap();
    let has_secret = |image: &[u8]| image.windows(8).any(|it| it == b"password");
    assert!(has_secret(store.medium()) && !has_secret(&image));
}

#[test]
fn a_backup_fills_a_chip_or_says_how_large_it_must_be() {
    let store = sample();
    let end = store.stats().capacity;
    for size in (end - 2..end + 40).chain([0]) {
        let mut chip = vec![0xff; size as usize];
        let outcome = store.backup(&mut chip[..]);
        if size == end || size >= end + 32 {
            outcome.unwrap();
            c_markers(&chip);
            let copy = Store::open(&mut chip[..], Config::new()).unwrap();
            assert!(!copy.is_dynamic() && contents(&copy) == contents(&store));
        } else {
            assert_eq!(outcome, Err(Error::TooSmall { needed: end + 32 }));
            assert!(chip.iter().all(|&byte| byte == 0xff));
        }
    }
}

#[test]
fn a_refused_backup_writes_nothing() {
    let (mut store, mut taken, mut blank) = (sample(), b"precious".to_vec(), Vec::new());
    assert_eq!(store.backup(&mut taken), Err(Error::NotBlank));
    assert_eq!(store.backup(&[0_u8; 999][..]), Err(Error::ReadOnly));
    let offset: Offset = store.blobs().last().unwrap().unwrap().offset;
    store.write(offset, 100, b"!").unwrap();
    assert!(matches!(store.backup(&mut blank), Err(Error::Damaged(_))));
    assert!(taken == b"precious" && blank.is_empty());
}

#[test]
fn an_interrupted_backup_is_not_a_store() {
    let (store, rng) = (sample(), &mut Rng(0));
    for disk in [
        Disk::new(Vec::new(), 512, true),
        Disk::new(vec![0xff; 999], 1, false),
    ] {
        store.backup(disk.clone()).unwrap();
        for count in (0..=disk.events()).flat_map(|count| [count; if cfg!(miri) { 1 } else { 30 }])
        {
            match Store::open(disk.cut(count, rng), Config::new()) {
                Ok(copy) => assert!(contents(&copy) == contents(&store)),
                Err(error) => assert!(matches!(error, Error::NotAStore) && count < disk.events()),
            }
        }
    }
}

#[test]
fn an_error_says_which_medium_failed() {
    let disk = Disk::new(sample().medium().clone(), 512, true);
    let store = Store::open(disk.clone(), Config::new()).unwrap();
    // A failed read ahead is tried again, so not every failure shows.
    let outcomes = (0..10).map(|call| {
        disk.state.borrow_mut().failing_call = Some(call);
        store.backup(Vec::new())
    });
    let errors: Vec<_> = outcomes.filter_map(Result::err).collect();
    let is_source = |error: &_| matches!(error, Error::Io(BackupError::Source(_)));
    assert!(!errors.is_empty() && errors.iter().all(is_source));

    disk.state.borrow_mut().failing_call = None;
    let target = Disk::new(Vec::new(), 512, true);
    target.state.borrow_mut().limit = Some(100);
    assert!(matches!(
        store.backup(target),
        Err(Error::Io(BackupError::Target(_)))
    ));
}

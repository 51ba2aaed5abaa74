//! Random changes by name, and compactions, against a map: undisturbed, cut, and failing.

use std::collections::BTreeMap;
use std::io;

use palloc::{Config, Error, Offset, Store};

use crate::crash::{allowed, recover, seeds, unaligned};
use crate::disk::Disk;
use crate::support::{FREE, Rng, Values, c_image, values};

const NAMES: usize = 7;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Model {
    named: Values,
    /// Each blob without a name, and its value if it is a record.
    pinned: BTreeMap<Offset, Option<Vec<u8>>>,
}

impl Model {
    pub(crate) fn of(store: &Store<Disk>) -> Self {
        let named: Vec<_> = store.names().map(|it| it.unwrap().offset()).collect();
        let offsets = store.blobs().map(|blob| blob.unwrap().offset);
        let pinned = offsets.filter(|offset| !named.contains(offset));
        let model = Self {
            named: values(store),
            pinned: pinned.map(|it| (it, store.get(it).ok())).collect(),
        };
        for name in (0..NAMES).map(name) {
            let found = store.named_reader(&name).unwrap();
            assert_eq!(found.is_some(), model.named.contains_key(&name));
        }
        model
    }
}

fn name(number: usize) -> Vec<u8> {
    vec![b'a' + number as u8; number * 3]
}

/// A name and a value. Half of the values have one length, as settings do.
fn entry(rng: &mut Rng) -> (Vec<u8>, Vec<u8>) {
    let len = [24, 24, rng.below(90), rng.below(700)][rng.below(4)];
    (name(rng.below(NAMES)), rng.bytes(len))
}

type Outcome<T = ()> = Result<T, Error<io::Error>>;

fn unless_full<T>(outcome: Outcome<T>) -> Outcome<Option<T>> {
    match outcome {
        Err(Error::OutOfMemory) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Makes one random change. If it fails, `model` is what it would have made.
pub(crate) fn step(store: &mut Store<Disk>, model: &mut Model, rng: &mut Rng) -> Outcome {
    let (name, value) = entry(rng);
    match rng.below(12) {
        0 => store.compact(),
        1 => {
            let was_there = model.named.remove(&name).is_some();
            (store.remove_named(name)).map(|removed| assert_eq!(removed, was_there))
        }
        2..5 => batch(store, model, rng),
        _ => {
            let outcome = store.set(&name, &value);
            if !matches!(outcome, Err(Error::OutOfMemory)) {
                model.named.insert(name, value);
            }
            unless_full(outcome).map(drop)
        }
    }
}

fn batch(store: &mut Store<Disk>, model: &mut Model, rng: &mut Rng) -> Outcome {
    let (mut next, mut batch) = (model.clone(), store.batch()?);
    for _ in 0..[1, 2, 2, 6][rng.below(4)] {
        let (name, value) = entry(rng);
        let stored = match rng.below(8) {
            0 => {
                assert_eq!(
                    batch.remove_named(&name)?,
                    next.named.remove(&name).is_some()
                );
                continue;
            }
            1 => {
                let offset = unless_full(batch.put(&value))?;
                next.pinned.extend(offset.map(|it| (it, Some(value))));
                continue;
            }
            2 if let Some((offset, _)) = next.pinned.pop_last() => {
                batch.free(offset)?;
                continue;
            }
            3 | 4 => batch.named_writer(&name, None).and_then(|mut writer| {
                value
                    .chunks(100)
                    .try_for_each(|it| writer.write_chunk(it))?;
                writer.finish()
            }),
            _ => batch.set(&name, &value),
        };
        next.named
            .extend(unless_full(stored)?.map(|()| (name, value)));
    }
    let mut listed = Vec::new();
    for record in batch.names() {
        listed.push(record?.name().to_vec());
    }
    listed.sort();
    assert!(listed.iter().eq(next.named.keys()));
    for name in (0..NAMES).map(name) {
        assert_eq!(batch.get_named(&name)?.as_ref(), next.named.get(&name));
    }
    match rng.below(10) {
        0 => drop(batch),
        1 => std::mem::forget(batch),
        _ => {
            *model = next;
            batch.commit()?;
        }
    }
    Ok(())
}

fn disks(seed: u64) -> [Disk; 7] {
    let (empty, fixed) = (c_image(true, &[]), c_image(false, &[FREE | 1800]));
    [
        Disk::new(empty.clone(), 512, true),
        Disk::new(unaligned(true, seed), 512, true),
        Disk::new(unaligned(seed % 4 < 2, seed), 8, true),
        Disk::new(fixed.clone(), 512, true),
        Disk::new(fixed.clone(), 1, false),
        Disk::ordered(fixed, false),
        Disk::ordered(empty, true),
    ]
}

/// Returns the number of events and the model after each step.
fn run(disk: &Disk, config: Config, steps: usize, rng: &mut Rng) -> Vec<(usize, Model)> {
    let mut store = Store::open(disk.clone(), config).unwrap();
    let mut model = Model::of(&store);
    let mut history = vec![(0, model.clone())];
    for _ in 0..steps {
        step(&mut store, &mut model, rng).unwrap();
        assert_eq!(Model::of(&store), model);
        let reader = Store::open(disk.clone(), config.read_only(true)).unwrap();
        assert_eq!(store.stats(), reader.stats());
        history.push((disk.events(), model.clone()));
    }
    store.close().unwrap();
    history
}

pub(crate) fn recovered(disk: &Disk, config: Config) -> Model {
    let seen = Model::of(&Store::open(disk.clone(), config.read_only(true)).unwrap());
    recover(disk, config);
    seen
}

#[test]
fn names_follow_the_model_and_the_index_changes_no_byte() {
    for seed in seeds() {
        for (indexed, plain) in disks(seed).iter().zip(&disks(seed)) {
            let steps = if cfg!(miri) { 5 } else { 300 };
            run(indexed, Config::new(), steps, &mut Rng(seed));
            run(plain, Config::new().index(false), steps, &mut Rng(seed));
            assert!(indexed.image() == plain.image());
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn names_and_compaction_survive_every_cut() {
    for seed in seeds() {
        let (rng, config) = (&mut Rng(seed), Config::new().index(seed.is_multiple_of(2)));
        for (kind, disk) in disks(seed).iter().enumerate() {
            let history = run(disk, config, 20, rng);
            for count in 0..=disk.events() {
                let allowed = allowed(&history, count);
                let place = format!("seed {seed}, disk {kind}, event {count}");
                let crashed = match rng.below(4) {
                    0 => disk.killed(count, rng),
                    _ => disk.cut(count, rng),
                };
                let start = crashed.events();
                assert!(allowed.contains(&&recovered(&crashed, config)), "{place}");
                let again = crashed.cut(start + rng.below(crashed.events() - start + 1), rng);
                assert!(allowed.contains(&&recovered(&again, config)), "{place}");
            }
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn without_sync_names_survive_every_kill() {
    for seed in seeds() {
        let (rng, config) = (&mut Rng(seed), Config::new().sync(false));
        let disk = Disk::new(unaligned(seed % 2 == 0, seed), 8, true);
        let history = run(&disk, config, 20, rng);
        for count in 0..=disk.events() {
            let found = recovered(&disk.killed(count, rng), config);
            assert!(allowed(&history, count).contains(&&found));
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn a_failed_call_leaves_a_change_whole_or_absent_and_the_handle_truthful() {
    for seed in seeds().flat_map(|seed| 20 * seed..20 * (seed + 1)) {
        let (rng, config) = (&mut Rng(seed), Config::new().index(seed % 4 > 0));
        for (kind, disk) in disks(seed).iter().enumerate() {
            let mut store = Store::open(disk.clone(), config).unwrap();
            let mut model = Model::of(&store);
            disk.state.borrow_mut().drops_buffer = seed % 3 == 0;
            for _ in 0..30 {
                let before = model.clone();
                disk.state.borrow_mut().failing_call = Some(rng.below(120));
                let failed = step(&mut store, &mut model, rng).is_err();
                disk.state.borrow_mut().failing_call = None;
                let seen = Model::of(&store);
                let is_allowed = |found: &Model| *found == model || (failed && *found == before);
                assert!(is_allowed(&seen), "seed {seed}, disk {kind}");
                if failed {
                    let cut = recovered(&disk.cut(disk.events(), rng), config);
                    assert!(is_allowed(&cut), "seed {seed}, disk {kind}");
                }
                if matches!(store.batch(), Err(Error::Poisoned)) {
                    drop(store);
                    store = Store::open(disk.clone(), config).unwrap();
                    assert_eq!(Model::of(&store), seen);
                }
                model = seen;
            }
        }
    }
}

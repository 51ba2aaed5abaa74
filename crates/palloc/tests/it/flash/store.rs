//! A store on flash.

use std::collections::BTreeMap;
use std::fmt::Debug;

use palloc::medium::{Flash, FlashError, FlashImage, FlashLayout};
use palloc::{Config, Error, Medium, Store};

use super::chip::{Chip, Shape};
use super::cuts::{Workload, torture};
use crate::support::Rng;

pub(super) const CONFIG: Config = Config::new().index(false);

type Values = BTreeMap<Vec<u8>, Vec<u8>>;

#[track_caller]
pub(super) fn values<M: Medium<Error: Debug>>(store: &Store<M>) -> Values {
    store.validate().unwrap();
    let values = store.names().map(|named| {
        let name = named.unwrap().name().to_vec();
        let value = store.get_named(&name).unwrap().unwrap();
        (name, value)
    });
    let values: Values = values.collect();
    assert_eq!(store.stats().blobs, values.len() as u64);
    values
}

pub(super) fn open(chip: &Chip) -> Store<Flash<Chip>> {
    Store::open_or_create(chip.open().unwrap(), CONFIG).unwrap()
}

/// Ends `store` without a trace on the chip. Forgetting it would leak its share of the chip.
pub(super) fn lose_power(chip: &Chip, store: Store<Flash<Chip>>) {
    let cells = chip.state().cells.clone();
    let operations = chip.state().operations;
    drop(store);
    let mut state = chip.state();
    (state.cells, state.operations) = (cells, operations);
}

/// Named values that are set and removed, alone and in batches, in a store that is often full.
struct Settings(Store<Flash<Chip>>);

impl Workload<1> for Settings {
    type State = Values;

    fn peek(chip: &Chip) -> Values {
        match Store::open(chip.open().unwrap(), CONFIG.read_only(true)) {
            Err(Error::NotAStore) => Values::new(),
            store => values(&store.unwrap()),
        }
    }

    fn boot(chip: &Chip) -> Self {
        Self(open(chip))
    }

    fn state(&self) -> Values {
        values(&self.0)
    }

    fn step(&mut self, before: Values, rng: &mut Rng) -> Vec<Values> {
        let (store, mut after) = (&mut self.0, before.clone());
        let pick = |rng: &mut Rng| {
            let (name, len) = (
                vec![b'a' + rng.below(8) as u8],
                [4, 4, 20, 150][rng.below(4)],
            );
            (name, rng.bytes(len))
        };
        let (name, value) = pick(rng);
        match rng.below(10) {
            0 => assert_eq!(store.remove_named(&name), Ok(after.remove(&name).is_some())),
            1 => store.compact().unwrap(),
            kind @ 2..5 => {
                let mut batch = store.batch().unwrap();
                assert_eq!(batch.remove_named(&name), Ok(after.remove(&name).is_some()));
                for (name, value) in [pick(rng), pick(rng)] {
                    match batch.set(&name, &value) {
                        Err(Error::OutOfMemory) => {}
                        outcome => _ = after.insert(name, outcome.map(|()| value).unwrap()),
                    }
                }
                if kind == 2 {
                    after = before.clone();
                } else {
                    batch.commit().unwrap();
                }
            }
            _ => match store.set(&name, &value) {
                Err(Error::OutOfMemory) => {
                    assert!(before.get(&name).is_none_or(|old| old.len() < value.len()));
                }
                outcome => _ = after.insert(name, outcome.map(|()| value).unwrap()),
            },
        }
        vec![before, after]
    }
}

#[test]
fn each_change_of_a_store_is_atomic_and_durable() {
    torture::<1, Settings>(Shape(1, 256, 2), &[20, 5], &[100, 12]);
    torture::<1, Settings>(Shape(4, 256, 7), &[30, 1, 10], &[100, 6]);
    torture::<1, Settings>(Shape(256, 2048, 2), &[20, 5], &[100, 3]);
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_full_store_still_replaces_and_removes() {
    for shape in [Shape(1, 256, 2), Shape(256, 1024, 2), Shape(8, 1024, 5)] {
        let (chip, rng) = (Chip::blank(shape), &mut Rng(0));
        let mut store = open(&chip);
        let mut model = Values::new();
        // The first record takes as much as it can, up to most of the store.
        for len in (0..store.stats().capacity as usize * 2 / 3).rev() {
            let (name, value) = (vec![model.len() as u8], rng.bytes(len));
            if store.set(&name, &value).is_ok() {
                model.insert(name, value);
            }
        }
        assert_eq!(store.set("more", b""), Err(Error::OutOfMemory));

        for shrink in [0, 0, 0, 1, 9, 70] {
            for (name, value) in &mut model {
                *value = rng.bytes(value.len().saturating_sub(shrink));
                store.set(name, value).unwrap();
            }
            lose_power(&chip, store);
            store = open(&chip);
            assert_eq!(values(&store), model);
        }
        for name in model.keys() {
            assert_eq!(store.remove_named(name), Ok(true));
        }
        assert_eq!(values(&open(&chip)), Values::new());
    }
}

#[test]
fn opening_reading_and_closing_wear_nothing() {
    for (close, sector) in [(false, 512), (true, 512), (true, 4096)] {
        let chip = Chip::blank(Shape(4, sector, 4));
        let mut store = open(&chip);
        for name in ["a", "b", "c"] {
            store.set(name, b"value").unwrap();
        }
        store.remove_named("a").unwrap();
        let end = |store: Store<_>| match close {
            true => store.close().unwrap(),
            false => lose_power(&chip, store),
        };
        end(store);
        let operations = chip.state().operations;
        let store = open(&chip);
        assert_eq!(store.was_closed_cleanly(), close);
        assert_eq!(values(&store).len(), 2);
        end(store);
        assert_eq!(chip.state().operations, operations);
    }
}

#[test]
fn dropping_a_store_that_only_read_writes_nothing_after_a_reset() {
    let chip = Chip::blank(Shape(4, 512, 4));
    let mut store = open(&chip);
    for name in ["a", "b", "c"] {
        store.set(name, b"value").unwrap();
    }
    store.remove_named("a").unwrap();
    lose_power(&chip, store);
    let operations = chip.state().operations;
    assert_eq!(values(&open(&chip)).len(), 2);
    assert_eq!(chip.state().operations, operations);
}

#[test]
fn a_protected_chip_refuses_changes_and_is_still_read() {
    for remove in [false, true] {
        let chip = Chip::blank(Shape(4, 512, 4));
        let mut store = open(&chip);
        store.set("a", b"old").unwrap();
        let before = values(&store);
        chip.state().stuck = 0..2048;
        let refused = match remove {
            true => store.remove_named("a").map(drop),
            false => store.set("a", b"new"),
        };
        assert!(matches!(
            refused,
            Err(Error::Io(FlashError::NotKept { .. }))
        ));
        assert_eq!(values(&store), before);
        assert_eq!(values(&open(&chip)), before);
    }
}

/// Four sectors of 512 bytes. The newest generation wraps round the ring, and has a log. That of
/// release 1.2 is open, and has a discard.
const RELEASED: [&[u8]; 2] = [
    include_bytes!("../../data/settings-1.1.flash"),
    include_bytes!("../../data/settings-1.2.flash"),
];

#[test]
fn the_released_dumps_open_and_take_changes() {
    RELEASED
        .map(Vec::from)
        .into_iter()
        .for_each(open_and_change);
}

#[test]
fn only_the_log_of_an_open_generation_goes_on() {
    let generations = RELEASED.map(|released| {
        let mut dump = released.to_vec();
        let layout = FlashLayout::new(0..2048, 4, 512);
        let flash = Flash::open_with(FlashImage(&mut dump), layout).unwrap();
        Store::open(flash, CONFIG)
            .unwrap()
            .set("boots", b"next")
            .unwrap();
        let headers = (0..2048).step_by(512);
        headers
            .filter(|&at| dump[at..][..56] != released[at..][..56])
            .count()
    });
    assert!(generations[0] > 0 && generations[1] == 0);
}

fn open_and_change(mut dump: Vec<u8>) {
    let layout = FlashLayout::find(&dump).unwrap();
    assert_eq!(layout, FlashLayout::new(0..2048, 4, 512));
    let mut expected = Values::from([
        (b"boots".into(), 40_u32.to_be_bytes().into()),
        (b"serial".into(), b"0042".into()),
        (b"table".into(), (0..=255).collect()),
    ]);
    for boots in 41..44_u32 {
        let flash = Flash::open_with(FlashImage(&mut dump), layout.clone()).unwrap();
        let mut store = Store::open(flash, CONFIG).unwrap();
        assert_eq!(values(&store), expected);
        store.set("boots", &boots.to_be_bytes()).unwrap();
        expected.insert(b"boots".into(), boots.to_be_bytes().into());
    }
}

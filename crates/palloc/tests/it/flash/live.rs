//! A new generation copies only what the store still uses.

use palloc::medium::{Flash, FlashError};
use palloc::{Error, Medium, Store};

use super::chip::{Chip, Repeats, Shape};
use super::store::{CONFIG, lose_power, open, values};
use crate::support::Rng;

const SECRET: &[u8] = b"correct horse battery staple";

type Change = fn(&mut Store<Flash<Chip>>);

/// The ways in which the value called `secret` can die.
const DEATHS: [Change; 5] = [
    |store| assert_eq!(store.remove_named("secret"), Ok(true)),
    |store| store.set("secret", &[1; SECRET.len() + 40]).unwrap(),
    |store| store.set("secret", b"").unwrap(),
    |store| store.set("secret", &[1; 200]).unwrap(),
    |store| {
        let mut batch = store.batch().unwrap();
        batch.set("secret", b"other").unwrap();
        batch.commit().unwrap();
    },
];

fn chip_with_secret(shape: Shape) -> Chip {
    let chip = Chip::blank(shape);
    let mut store = open(&chip);
    store.set("count", &[0; 4]).unwrap();
    store.set("secret", &[&[7; 40], SECRET].concat()).unwrap();
    store.set("last", b"kept").unwrap();
    lose_power(&chip, store);
    chip
}

/// Updates a counter until the ring has turned twice.
fn turn_twice(chip: &Chip, mut store: Store<Flash<Chip>>) {
    let until = chip.erases() + 2 * chip.state().cells.shape.2 as u32;
    for count in (0_u32..).take_while(|_| chip.erases() < until) {
        store.set("count", &count.to_be_bytes()).unwrap();
    }
    assert_eq!(values(&store)[&b"last"[..]], b"kept");
}

fn has_part_of_secret(chip: &Chip) -> bool {
    SECRET.windows(5).any(|part| chip.find(part).is_some())
}

#[test]
#[cfg_attr(miri, ignore)]
fn a_removed_value_is_gone_after_two_turns_of_the_ring() {
    for shape in [Shape(4, 1024, 2), Shape(8, 512, 7), Shape(32, 2048, 4)] {
        for (index, death) in DEATHS.into_iter().enumerate() {
            for repeats in [Repeats::Taken, Repeats::Forbidden] {
                let chip = chip_with_secret(shape);
                chip.state().repeats = repeats;
                let mut store = open(&chip);
                death(&mut store);
                turn_twice(&chip, store);
                assert!(!has_part_of_secret(&chip), "{shape:?}, {index}");
            }
        }
    }
}

#[test]
fn a_value_that_was_never_committed_goes_too() {
    let chip = chip_with_secret(Shape(4, 1024, 2));
    let mut store = open(&chip);
    store.remove_named("secret").unwrap();
    store.batch().unwrap().set("dropped", SECRET).unwrap();
    let mut batch = store.batch().unwrap();
    (batch.writer(Some(200)).unwrap().write_chunk(SECRET)).unwrap();
    batch.commit().unwrap();
    turn_twice(&chip, store);
    assert!(!has_part_of_secret(&chip));
}

/// Release 1.1 discards nothing, and a cut can come before a discard.
#[test]
fn what_was_left_in_free_space_goes_too() {
    let chip = chip_with_secret(Shape(4, 1024, 4));
    DEATHS[0](&mut open(&chip));
    let mut flash = chip.open().unwrap();
    flash.write_at(110, SECRET).unwrap();
    flash.write_at(900, SECRET).unwrap();
    flash.flush().unwrap();
    turn_twice(&chip, open(&chip));
    assert!(!has_part_of_secret(&chip));
}

#[test]
#[cfg_attr(miri, ignore)]
fn an_unreadable_word_in_a_dead_value_stops_nothing() {
    for is_in_snapshot in [false, true] {
        for death in DEATHS {
            let chip = chip_with_secret(Shape(4, 1024, 2));
            if is_in_snapshot {
                turn_twice(&chip, open(&chip));
            }
            death(&mut open(&chip));
            let bytes = chip.state().cells.bytes.clone();
            let copies = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"horse"));
            assert!(copies.map(|at| chip.break_word(at)).count() > 0);
            let mut store = open(&chip);
            store.set("over it", &[9; 60]).unwrap();
            turn_twice(&chip, store);
        }
    }
}

#[test]
fn an_unreadable_word_that_was_left_in_free_space_stops_nothing() {
    let chip = chip_with_secret(Shape(4, 1024, 4));
    DEATHS[0](&mut open(&chip));
    let mut flash = chip.open().unwrap();
    flash.write_at(110, b"in the first free block").unwrap();
    flash.write_at(900, SECRET).unwrap();
    flash.flush().unwrap();
    let at = (chip.state().cells.bytes.windows(5)).rposition(|it| it == b"horse");
    chip.break_word(at.unwrap());
    // As with a chip of release 1.1, nothing can be logged before a new generation is made.
    chip.state().repeats = Repeats::Forbidden;
    turn_twice(&chip, open(&chip));
}

#[test]
fn an_unreadable_word_in_a_live_value_is_an_error_until_the_value_is_replaced() {
    let chip = chip_with_secret(Shape(4, 1024, 2));
    chip.break_word(chip.find(b"horse").unwrap());
    let mut store = open(&chip);
    let outcome = (0..100_u32).try_for_each(|count| store.set("count", &count.to_be_bytes()));
    assert!(matches!(outcome, Err(Error::Io(FlashError::Driver(_)))));
    assert_eq!(chip.erases(), 1);
    drop(store);
    let mut store = open(&chip);
    DEATHS[1](&mut store);
    turn_twice(&chip, store);
}

#[test]
#[cfg_attr(miri, ignore)]
fn wear_is_as_before_once_a_large_value_is_removed() {
    let erases = |large: usize, is_last: bool| {
        let chip = Chip::blank(Shape(4, 4096, 16));
        let mut store = open(&chip);
        store.set("first", &[0; 24]).unwrap();
        store.set("large", &Rng(0).bytes(large)).unwrap();
        let name = if is_last { "first" } else { "behind" };
        store.set(name, &[0; 24]).unwrap();
        store.remove_named("large").unwrap();
        let before = chip.erases();
        for update in 0..4000 {
            store.set(name, &Rng(update).bytes(24)).unwrap();
        }
        chip.erases() - before
    };
    for is_last in [true, false] {
        let [small, large] = [8, 22_000].map(|len| erases(len, is_last));
        assert!(large * 100 <= small * 115, "{large} against {small}");
    }
}

#[test]
fn a_cut_while_a_store_is_created_leaves_the_old_one_or_an_empty_one() {
    for repeats in [Repeats::Taken, Repeats::Forbidden] {
        let chip = chip_with_secret(Shape(4, 1024, 2));
        let before = values(&open(&chip));
        chip.state().repeats = repeats;
        chip.state().journal = Some(Vec::new());
        let mut store = Store::create(chip.open().unwrap(), CONFIG).unwrap();
        let (journal, rng) = (chip.state().journal.take().unwrap(), &mut Rng(0));
        for (cells, operation) in journal
            .iter()
            .cycle()
            .take(if cfg!(miri) { 4 } else { 200 })
        {
            let found = values(&open(&Chip::power(cells.cut(operation, true, rng), 0)));
            assert!(found == before || found.is_empty());
        }
        store.set("last", b"kept").unwrap();
        turn_twice(&chip, store);
        assert!(!has_part_of_secret(&chip));
    }
}

//! Callers that are killed, or stopped while others run, before each of their accesses in turn.

use core::sync::atomic::AtomicU32;
use std::vec::Vec;

use super::entry::{LIVE, VACANT};
use super::scene::Call::{self, Find, Publish, Replace, Swap, Unpublish};
use super::scene::{Value, count, is_serial, table};
use crate::tripwire::{interrupt, kill};

fn atomics(cells: &[u32]) -> Vec<AtomicU32> {
    cells.iter().copied().map(AtomicU32::new).collect()
}

/// The table after `call` was killed at each step that leaves it different.
fn kills(start: &[u32], call: Call) -> Vec<Vec<u32>> {
    let mut tables = Vec::new();
    for step in 0.. {
        let cells = atomics(start);
        let was_killed = interrupt(&cells, step, &kill, |cells| _ = call.make(cells));
        tables.push(cells.into_iter().map(AtomicU32::into_inner).collect());
        if !was_killed {
            break;
        }
    }
    tables.dedup();
    tables
}

/// The name is absent, first, later than a vacant entry, or has a shadow from either direction.
fn scenes() -> Vec<Vec<u32>> {
    let mut scenes = [None, Some(0), Some(1)].map(table).to_vec();
    for index in [0, 1] {
        let tables = kills(&table(Some(index)), Replace(7));
        scenes.extend(tables.into_iter().find(|it| count(&atomics(it), LIVE) == 2));
    }
    assert_eq!(scenes.len(), 5);
    scenes
}

#[test]
fn a_kill_at_any_step_leaves_the_old_root_or_the_new_and_loses_an_entry_at_most() {
    for scene in scenes() {
        let before = Find.make(&atomics(&scene));
        for call in [Publish(2), Unpublish, Replace(2), Swap(1, 2)] {
            for cells in kills(&scene, call) {
                let found = Find.make(&atomics(&cells));
                assert!([before, call.model(before).1].contains(&found), "{call:?}");
                for next in [Publish(3), Unpublish, Replace(3), Swap(2, 3)] {
                    let cells = atomics(&cells);
                    assert_eq!((next.make(&cells), Find.make(&cells)), next.model(found));
                    Replace(4).make(&cells);
                    assert_eq!((Unpublish.make(&cells), Find.make(&cells)), (Some(4), None));
                    assert!(count(&cells, VACANT) >= 3);
                }
            }
        }
    }
}

#[test]
fn a_stop_at_any_step_holds_nobody_up_and_is_one_step_to_the_others() {
    let rivals: [&[Call]; 7] = [
        &[Find],
        &[Publish(3)],
        &[Unpublish, Find],
        &[Unpublish, Publish(3), Replace(4)],
        &[Replace(3), Find],
        &[Replace(3), Replace(4), Unpublish],
        &[Swap(1, 3), Swap(2, 4)],
    ];
    for scene in scenes() {
        let before = Find.make(&atomics(&scene));
        for call in [Find, Publish(2), Unpublish, Replace(2), Swap(1, 2)] {
            for rival in rivals {
                for step in 0.. {
                    let (cells, mut ours) = (atomics(&scene), None);
                    let theirs = core::cell::Cell::new(Vec::<(Call, Value)>::new());
                    let event =
                        || theirs.set(rival.iter().map(|&it| (it, it.make(&cells))).collect());
                    if !interrupt(&cells, step, &event, |cells| ours = call.make(cells)) {
                        break;
                    }
                    let threads = [&[(call, ours)][..], &theirs.take()];
                    assert!(
                        is_serial(before, &threads, Find.make(&cells)),
                        "{threads:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_full_table_recovers_the_shadow_of_a_killed_replacement() {
    let two_entries = &table(Some(0))[..33];
    let shadowed = kills(two_entries, Replace(2));
    let cells = (shadowed.iter().map(|it| atomics(it))).find(|it| count(it, LIVE) == 2);
    assert_eq!(Replace(3).make(&cells.unwrap()), Some(1));
}

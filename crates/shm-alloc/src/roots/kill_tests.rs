//! Callers that are killed, or stopped while others run, before each of their accesses in turn.

use core::sync::atomic::AtomicU32;
use std::sync::{Condvar, Mutex};
use std::thread;
use std::vec::Vec;

use super::Roots;
use super::entry::{LIVE, VACANT, WRITING};
use super::scene::Call::{self, Find, Publish, Replace, Swap, Unpublish};
use super::scene::{Value, count, is_serial, name, roots, table};
use crate::format::Cell;
use crate::tripwire::{Tripwire, interrupt, kill};
use crate::{DamageKind, Offset};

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

#[test]
fn an_unfinished_entry_comes_back_once_its_author_is_known_to_be_dead() {
    for signature in [None, Some(0), Some(u16::MAX)] {
        let mut unfinished = 0;
        for step in 0.. {
            let cells = atomics(&table(Some(0))[..33]);
            if !interrupt(&cells, step, &kill, |cells| {
                let roots = Roots::new(&cells[1..], &cells[0], signature);
                roots.replace(name(), None, Offset::new(2)).unwrap();
            }) {
                break;
            }
            let (roots, lost) = (roots(&cells), count(&cells, WRITING));
            let fault =
                (lost == 1 && signature.is_none()).then_some((DamageKind::UnfinishedRoot, 1));
            assert_eq!(roots.fault(|_| true), fault);
            assert_eq!(roots.recover(|author| author != signature), 0);
            assert_eq!(roots.recover(|author| author == signature), lost);
            assert!(matches!(Replace(3).make(&cells), Some(1 | 2)));
            unfinished += lost;
        }
        assert!(unfinished > 15);
    }
}

#[test]
fn a_version_never_looks_like_a_signature() {
    let cells = atomics(&table(None)[..17]);
    cells[1].set((!0 << 18) - 4);
    interrupt(&cells, 12, &kill, |cells| _ = Publish(1).make(cells));
    assert_eq!(roots(&cells).recover(|author| author.is_none()), 1);
}

#[test]
#[cfg(all(feature = "std", target_os = "linux"))]
fn a_shadow_is_not_listed_and_can_be_vacated_without_its_name() {
    for scene in &scenes()[3..] {
        let cells = atomics(scene);
        let root = [("name".into(), Offset::new(Find.make(&cells).unwrap()))];
        assert_eq!(count(&cells, LIVE), 2);
        assert_eq!(roots(&cells).names(), root);
        roots(&cells).vacate_shadows();
        assert_eq!(count(&cells, LIVE), 1);
        assert_eq!(roots(&cells).names(), root);
    }
}

#[test]
#[cfg(all(feature = "std", target_os = "linux"))]
fn a_visit_is_repeated_if_its_root_has_become_a_shadow() {
    for scene in scenes() {
        // The visit begins at one step of a replacement, and ends at a later one.
        let steps = kills(&scene, Replace(2));
        for (index, before) in steps.iter().enumerate() {
            for after in &steps[index..] {
                let cells = atomics(before);
                let visited = roots(&cells).with(name(), |offset| {
                    cells.iter().zip(after).for_each(|(it, &new)| it.set(new));
                    offset.get()
                });
                assert_eq!(visited, Find.make(&cells));
            }
        }
    }
}

/// Makes two calls that take strict turns of one access each, and returns the number of turns.
fn in_lock_step(cells: &[AtomicU32], calls: [Call; 2], head_start: usize) -> usize {
    // The number of turns, and whether a call has ended.
    let (state, changed) = (&Mutex::new((0, false)), &Condvar::new());
    thread::scope(|scope| {
        for (side, call) in calls.into_iter().enumerate() {
            scope.spawn(move || {
                let is_ours = |turn: usize| turn.saturating_sub(head_start) % 2 == side;
                let has_turn = core::cell::Cell::new(false);
                let before = &|| {
                    let mut state = state.lock().unwrap();
                    state.0 += usize::from(has_turn.replace(true));
                    state.1 |= state.0 > 20_000;
                    changed.notify_all();
                    drop(changed.wait_while(state, |it| !is_ours(it.0) && !it.1));
                };
                call.make(&Vec::from_iter(
                    cells.iter().map(|cell| Tripwire { cell, before }),
                ));
                state.lock().unwrap().1 = true;
                changed.notify_all();
            });
        }
    });
    state.lock().unwrap().0
}

#[test]
fn rivals_in_lock_step_do_not_go_on_cancelling_each_other() {
    for (start, calls) in [
        (Some(0), [Replace(2), Replace(3)]),
        (None, [Publish(2), Publish(3)]),
    ] {
        for head_start in (0..120).step_by(8) {
            let turns = in_lock_step(&atomics(&table(start)), calls, head_start);
            assert!(turns < 4000, "{turns} turns after {head_start}");
        }
    }
}

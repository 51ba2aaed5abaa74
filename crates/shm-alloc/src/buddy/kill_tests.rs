//! Callers that are killed, or stopped while another runs, before each of their accesses in turn.

use core::sync::atomic::AtomicU32;
use std::vec::Vec;

use super::Buddy;
use super::scene::Call::{self, Alloc, Free, Guess};
use super::scene::Scene;
use crate::format::Run;
use crate::tripwire::{self, kill};

/// Makes `call`, with `event` ahead of its access number `step`. False if it made fewer accesses.
fn interrupt(
    buddy: &Buddy<'_, AtomicU32>,
    (call, step): (Call, usize),
    block: &mut Option<Run>,
    event: &dyn Fn(),
) -> bool {
    tripwire::interrupt(buddy.cells, step, event, |cells| {
        *block = call.make(&Buddy::new(cells, buddy.shape.clone()));
    })
}

/// Trees that are empty, split, covered, full and sealed, each with the calls to try on it.
fn scenes() -> impl Iterator<Item = (Scene, Vec<Call>)> {
    let scattered = [Guess(17, 0), Guess(256, 5), Free(17), Free(256)];
    let sealed = [Alloc(12), Alloc(9), Alloc(0), Alloc(0), Alloc(0)];
    let scenes = [
        Scene::new(512, &[]),
        Scene::new(512, &scattered),
        Scene::new(512, &[Alloc(0), Alloc(5), Alloc(9)]),
        Scene::new(512, &[Alloc(9), Alloc(0)]),
        Scene::new(4096 + 514, &sealed),
        Scene::new(8192, &scattered),
        Scene::new(8192, &[Alloc(13), Alloc(0)]),
    ];
    scenes.into_iter().map(|scene| {
        let orders = [0, 4, 5, 8, 9, 13].into_iter();
        let allocs = orders.filter(|&order| order <= scene.shape.max_order);
        let frees = scene.live.iter().map(|run| Free(run.unit));
        let guesses = [Guess(17, 0), Guess(16, 4), Guess(0, 6)];
        let calls = allocs.map(Alloc).chain(guesses).chain(frees).collect();
        (scene, calls)
    })
}

#[test]
fn a_kill_at_any_step_loses_at_most_the_block_in_flight() {
    let mut kills_with_a_loss = 0;
    for (scene, calls) in scenes() {
        for call in calls {
            let in_flight = 1
                << match call {
                    Alloc(order) | Guess(_, order) => order,
                    Free(unit) => scene.live.iter().find(|it| it.unit == unit).unwrap().order,
                };
            let mut last = None;
            for step in 0.. {
                let mut scene = scene.clone();
                if !scene.change(|buddy| interrupt(buddy, (call, step), &mut None, &kill)) {
                    break;
                }
                // A step that only reads leaves what the step before it did.
                if last.replace(scene.cells.clone()).as_ref() == Some(&scene.cells) {
                    continue;
                }
                scene.record(&[(call, None)]);
                scene.check_blocks();
                kills_with_a_loss += usize::from(scene.lost(0..1) > 0);

                // What the survivors free afterwards comes back whole, too.
                for _ in 0..2 {
                    let largest_first = (0..=scene.shape.max_order).rev();
                    let lost = scene.lost(largest_first).max(scene.lost(0..1));
                    assert!(lost <= in_flight, "{call:?} lost {lost} at step {step}");
                    for run in core::mem::take(&mut scene.live) {
                        scene.change(|buddy| Free(run.unit).make(buddy));
                    }
                }
            }
        }
    }
    assert!(kills_with_a_loss > 100, "the kills miss their mark");
}

#[test]
fn resetting_the_hints_finds_the_block_of_a_killed_free() {
    let sealed = Scene::new(4098, &[Alloc(12), Alloc(0), Alloc(0), Alloc(0)]);
    let mut hidden = 0;
    for step in 0.. {
        let mut scene = sealed.clone();
        if !scene.change(|buddy| interrupt(buddy, (Free(4096), step), &mut None, &kill)) {
            break;
        }
        if scene.change(|buddy| buddy.block_at(4096)).is_none() {
            scene.record(&[(Free(4096), None)]);
        }
        hidden += scene.lost(0..1);
        scene.change(|buddy| buddy.reset_hints());
        scene.check_exactly();
    }
    assert!(hidden > 0);
}

#[test]
fn a_stop_at_any_step_holds_nobody_up_and_loses_nothing() {
    for (scene, calls) in scenes() {
        for (&call, &rival) in calls.iter().flat_map(|a| calls.iter().map(move |b| (a, b))) {
            if matches!((call, rival), (Free(a), Free(b)) if a == b) {
                continue;
            }
            for step in 0.. {
                let (mut scene, mut ours) = (scene.clone(), None);
                let theirs = core::cell::Cell::new(None);
                if !scene.change(|buddy| {
                    interrupt(buddy, (call, step), &mut ours, &|| {
                        buddy.validate().unwrap();
                        theirs.set(rival.make(buddy));
                    })
                }) {
                    break;
                }
                scene.record(&[(call, ours), (rival, theirs.get())]);
                scene.check_exactly();
            }
        }
    }
}

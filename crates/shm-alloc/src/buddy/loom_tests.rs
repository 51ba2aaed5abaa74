//! The shipped core on loom's atomics. Run with `RUSTFLAGS="--cfg loom"`.
//!
//! After each schedule, no two blocks overlap, the tree is valid, and a request of any order is
//! refused only if there is no room for it: a false "full" never lasts.

use std::sync::Arc;
use std::vec::Vec;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU32;
use loom::thread;

use super::Buddy;
use super::scene::Call::{self, Alloc, Free, Guess};
use super::scene::Scene;
use crate::format::Run;

struct Shared {
    cells: Vec<AtomicU32>,
    /// Stands for the bytes of the first units. Loom fails if two writes to one are not ordered.
    bytes: [UnsafeCell<()>; 32],
}

impl Shared {
    fn write(&self, block: Run) {
        for unit in self.bytes.iter().take(block.end()).skip(block.unit) {
            unit.with_mut(|_| ());
        }
    }

    /// Makes the call, and writes to the block just after getting it or just before freeing it.
    fn make(&self, call: Call, scene: &Scene) -> (Call, Option<Run>) {
        if let Free(unit) = call {
            self.write(*scene.live.iter().find(|run| run.unit == unit).unwrap());
        }
        let block = call.make(&Buddy::new(&self.cells, scene.shape.clone()));
        block.inspect(|&block| self.write(block));
        (call, block)
    }
}

/// Makes each of `calls` in a thread of its own, in every schedule with up to `preemptions`.
fn race(scene: Scene, preemptions: Option<usize>, calls: &'static [Call]) {
    let scene = Arc::new(scene);
    let mut model = loom::model::Builder::new();
    model.preemption_bound = preemptions;
    model.max_branches = 20_000;
    model.check(move || {
        #[expect(
            clippy::arc_with_non_send_sync,
            reason = "loom's threads are coroutines"
        )]
        let shared = Arc::new(Shared {
            cells: scene.cells.iter().copied().map(AtomicU32::new).collect(),
            bytes: core::array::from_fn(|_| UnsafeCell::new(())),
        });
        let spawn = |&call| {
            let (shared, scene) = (shared.clone(), scene.clone());
            thread::spawn(move || shared.make(call, &scene))
        };
        let others: Vec<_> = calls[1..].iter().map(spawn).collect();
        let mut results = std::vec![shared.make(calls[0], &scene)];
        results.extend(others.into_iter().map(|other| other.join().unwrap()));

        let cells = Arc::into_inner(shared).unwrap().cells;
        let mut after = Scene::clone(&scene);
        after.cells = cells.into_iter().map(AtomicU32::into_inner).collect();
        after.record(&results);
        after.check_exactly();
    });
}

/// Two words at level 0, of which the first is open and empty.
fn split() -> Scene {
    Scene::new(32, &[Alloc(0), Free(0)])
}

#[test]
fn the_last_block_is_given_once() {
    race(
        Scene::new(2, &[Alloc(0)]),
        None,
        &[Guess(1, 0), Guess(1, 0)],
    );
    race(Scene::new(2, &[Alloc(0)]), Some(4), &[Alloc(0), Alloc(0)]);
}

#[test]
fn two_callers_split_an_empty_heap_together() {
    race(Scene::new(32, &[]), Some(6), &[Guess(0, 0), Guess(1, 0)]);
    race(Scene::new(32, &[]), Some(4), &[Alloc(0), Alloc(4)]);
}

#[test]
fn a_split_races_a_block_above_it() {
    race(Scene::new(32, &[]), Some(4), &[Alloc(0), Alloc(5)]);
    race(Scene::new(512, &[]), Some(4), &[Guess(0, 0), Alloc(9)]);
}

#[test]
fn a_split_races_a_merge() {
    race(split(), Some(4), &[Guess(0, 0), Alloc(5)]);
    race(split(), Some(4), &[Alloc(4), Alloc(5)]);
}

#[test]
fn a_split_races_a_merge_of_two_levels() {
    let scene = Scene::new(512, &[Alloc(0), Free(0)]);
    race(scene, Some(4), &[Guess(16, 0), Alloc(9)]);
}

#[test]
fn two_merges_race() {
    race(split(), Some(4), &[Alloc(5), Alloc(5)]);
}

#[test]
fn a_free_a_split_and_a_merge_race() {
    let scene = Scene::new(32, &[Alloc(0)]);
    race(scene, Some(2), &[Free(0), Guess(1, 0), Guess(0, 5)]);
}

#[test]
fn the_next_owner_sees_the_writes_of_the_last() {
    for next in [&[Free(0), Guess(0, 0)], &[Free(0), Alloc(5)]] {
        race(Scene::new(32, &[Alloc(0)]), Some(4), next);
    }
    race(
        Scene::new(32, &[Alloc(5)]),
        Some(4),
        &[Free(0), Guess(3, 0)],
    );
}

#[test]
fn a_search_that_fails_does_not_hide_a_free() {
    let scene = Scene::new(2, &[Alloc(0), Alloc(0)]);
    race(scene, None, &[Free(0), Alloc(0)]);
}

#[test]
fn hints_at_two_levels_do_not_hide_a_free() {
    let full = [Alloc(12), Alloc(0), Alloc(0)];
    race(Scene::new(4098, &full), Some(4), &[Free(4096), Alloc(0)]);
    race(Scene::new(4098, &full), Some(4), &[Free(0), Alloc(0)]);
}

#[test]
fn two_frees_unseal_the_hints_while_a_search_seals_them() {
    let sealed = Scene::new(4098, &[Alloc(12), Alloc(0), Alloc(0), Alloc(0)]);
    race(sealed, Some(2), &[Free(4096), Free(4097), Alloc(1)]);
}

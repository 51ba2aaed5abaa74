//! What calls cost, counted in accesses to shared cells.
//!
//! The general code stands behind every shortcut, so a broken one still gives the right answer.

use std::vec::Vec;

use super::cursor::SMALL_ORDERS;
use super::scene::Call::{Alloc, Guess};
use super::scene::Scene;
use super::{Buddy, Cursor};
use crate::format::Cell;

type Counter = core::cell::Cell<usize>;

#[derive(Default)]
struct Meter {
    reads: Counter,
    swaps: Counter,
}

impl Meter {
    /// The reads and the swaps that `call` makes.
    fn cost(&self, call: impl FnOnce()) -> [usize; 2] {
        let counters = [&self.reads, &self.swaps];
        counters.iter().for_each(|counter| counter.set(0));
        call();
        counters.map(Counter::take)
    }
}

struct Metered<'a>(core::cell::Cell<u32>, &'a Meter);

impl Cell for Metered<'_> {
    fn get(&self) -> u32 {
        self.1.reads.update(|count| count + 1);
        self.0.get()
    }

    fn replace(&self, current: u32, new: u32) -> Result<u32, u32> {
        self.1.swaps.update(|count| count + 1);
        assert_eq!(self.0.replace(new), current, "there is no other caller");
        Ok(current)
    }
}

fn with_tree<T>(units: usize, test: impl FnOnce(&Buddy<'_, Metered<'_>>, &Meter) -> T) -> T {
    let (Scene { shape, cells, .. }, meter) = (Scene::new(units, &[]), &Meter::default());
    let cells: Vec<_> = cells.iter().map(|&it| Metered(it.into(), meter)).collect();
    test(&Buddy::new(&cells, shape), meter)
}

#[test]
fn a_small_block_is_freed_and_reused_with_one_swap_each_and_no_search() {
    for order in 0..SMALL_ORDERS as u32 {
        with_tree(1 << 16, |buddy, meter| {
            let cursor = &Cursor::<64>::new();
            let units: Vec<_> = (0..40).map(|_| buddy.alloc(cursor, order)).collect();
            let mut checked = 0;
            // The first free in a chunk may have hints to tell.
            for (round, &unit) in units.iter().chain(&units).enumerate() {
                let free =
                    meter.cost(|| assert_eq!(buddy.free(cursor, unit.unwrap()), Some(order)));
                let alloc = meter.cost(|| assert_eq!(buddy.alloc(cursor, order), unit));
                assert!(round < units.len() || free == [3, 1], "{order}: {free:?}");
                assert_eq!(alloc[1], 1, "order {order}");
                checked += usize::from(alloc[0] > 2);
            }
            // A block with no neighbour may have its chunk looked at.
            assert!(checked <= 8, "order {order}: {checked}");
        });
    }
}

/// The reads of 4,000 requests that follow as many others, with room for `DEPTH` guesses.
fn reads_in_a_run<const DEPTH: usize>(order: u32) -> usize {
    with_tree(1 << 18, |buddy, meter| {
        let cursor = Cursor::<DEPTH>::new();
        let run = || (0..4000).for_each(|_| assert!(buddy.alloc(&cursor, order).is_some()));
        run();
        meter.cost(run)[0]
    })
}

#[test]
fn batches_more_than_halve_the_reads_of_a_run_of_requests() {
    for order in [0, 2, 5] {
        let (batched, single) = (reads_in_a_run::<64>(order), reads_in_a_run::<0>(order));
        assert!(2 * batched < single, "{order}: {batched} against {single}");
    }
}

#[test]
fn a_full_tree_refuses_with_one_read() {
    with_tree(1 << 17, |buddy, meter| {
        let cursor = &Cursor::<64>::new();
        while buddy.alloc(cursor, 4).is_some() {}
        for order in (0..=17).rev() {
            let refuse = || assert_eq!(buddy.alloc(cursor, order), None);
            refuse();
            assert_eq!(meter.cost(refuse), [1, 0], "order {order}");
        }
    });
}

#[test]
fn a_fragmented_tree_refuses_with_one_read() {
    with_tree(1 << 17, |buddy, meter| {
        for unit in (0..1 << 17).step_by(32) {
            Guess(unit, 0).make(buddy);
        }
        for order in (5..=17).rev() {
            let refuse = || assert_eq!(Alloc(order).make(buddy), None);
            refuse();
            assert_eq!(meter.cost(refuse), [1, 0], "order {order}");
        }
    });
}

#[test]
fn callers_keep_apart_in_an_eighth_of_the_chunks() {
    with_tree(32 * 4096, |buddy, _| {
        let chunk = |_| Alloc(0).make(buddy).unwrap().unit / 4096;
        assert_eq!(core::array::from_fn(chunk), [0, 1, 2, 3, 0, 1, 2, 3, 0]);
    });
}

//! The shipped table on loom's atomics. Every schedule must look like one call at a time.

use std::sync::Arc;
use std::vec::Vec;

use loom::sync::atomic::AtomicU32;
use loom::thread;

use super::entry::LIVE;
use super::scene::Call::{self, Find, Publish, Replace, Swap, Unpublish};
use super::scene::{count, is_serial, table};
use crate::format::{Cell, ROOT_CELLS};

/// Loom sees the counter, the stamps and the offsets. The other cells never differ between calls
/// on one name, and would only multiply the schedules.
enum Mixed {
    Modelled(AtomicU32),
    Plain(core::sync::atomic::AtomicU32),
}

impl Mixed {
    fn new((index, value): (usize, u32)) -> Self {
        if index == 0 || [1, 3].contains(&(index % ROOT_CELLS)) {
            Self::Modelled(AtomicU32::new(value))
        } else {
            Self::Plain(value.into())
        }
    }
}

macro_rules! either {
    ($cell:ident.$method:ident($($argument:ident),*)) => {
        match $cell {
            Mixed::Modelled(cell) => Cell::$method(cell, $($argument),*),
            Mixed::Plain(cell) => Cell::$method(cell, $($argument),*),
        }
    };
}

impl Cell for Mixed {
    fn get(&self) -> u32 {
        either!(self.get())
    }

    fn peek(&self) -> u32 {
        either!(self.peek())
    }

    fn set(&self, new: u32) {
        either!(self.set(new))
    }

    fn replace(&self, current: u32, new: u32) -> Result<u32, u32> {
        either!(self.replace(current, new))
    }

    fn write_before_read() {
        AtomicU32::write_before_read();
    }
}

/// Runs `threads` with the name first in the table, and with a vacant entry before it.
fn race(preemptions: usize, threads: &'static [&'static [Call]]) {
    for index in [0, 1] {
        race_from(Some(index), preemptions, threads);
    }
}

fn race_from(index: Option<usize>, preemptions: usize, threads: &'static [&'static [Call]]) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    model.max_branches = 20_000;
    model.check(move || {
        let cells: Arc<[_]> = table(index)
            .into_iter()
            .enumerate()
            .map(Mixed::new)
            .collect();
        let job = |calls: &'static [Call]| {
            let cells = cells.clone();
            move || Vec::from_iter(calls.iter().map(|&call| (call, call.make(&cells))))
        };
        let others: Vec<_> = threads[1..]
            .iter()
            .map(|it| thread::spawn(job(it)))
            .collect();
        let mut results = std::vec![job(threads[0])()];
        results.extend(others.into_iter().map(|other| other.join().unwrap()));

        let results: Vec<_> = results.iter().map(Vec::as_slice).collect();
        assert!(count(&cells, LIVE) <= 1, "a shadow is left: {results:?}");
        let last = Unpublish.make(&cells);
        assert!(is_serial(index.map(|_| 1), &results, last), "{results:?}");
        assert_eq!(Find.make(&cells), None);
    });
}

#[test]
fn a_reader_never_misses_a_root_that_is_being_replaced() {
    race(2, &[&[Replace(2)], &[Find]]);
}

#[test]
fn each_old_offset_goes_to_one_replacer() {
    race(2, &[&[Replace(2)], &[Replace(3)]]);
    race_from(None, 2, &[&[Replace(2)], &[Replace(3)]]);
}

#[test]
fn one_of_two_swaps_wins() {
    race(2, &[&[Swap(1, 2)], &[Swap(1, 3)]]);
}

#[test]
fn a_replacement_races_an_unpublisher_and_a_publisher() {
    race(2, &[&[Swap(1, 2)], &[Unpublish, Publish(3)]]);
    race(2, &[&[Replace(2)], &[Publish(3), Unpublish]]);
}

#[test]
fn one_of_two_publishers_wins() {
    race_from(None, 2, &[&[Publish(2)], &[Publish(3)]]);
}

//! The scripts: recorded, random, and built to make a heap search.

use std::ops::RangeInclusive;

use allocs_benches::Random;
use xtask::workload::{Mix, Sizes, Workload, alignment};

use crate::script::Script;

const ALIGN: RangeInclusive<usize> = 8..=1024;

/// Each trace with its name, in the order of the names.
pub(crate) fn traces() -> Vec<(String, Script)> {
    let traces = Workload::traces(8).unwrap_or_else(|error| panic!("{error}"));
    let script = |trace: Workload| {
        let mut script = Script::from(&trace);
        script.free_the_rest();
        (trace.name, script)
    };
    traces.into_iter().map(script).collect()
}

/// Allocates, frees and reallocates in the ratio 3:3:1, with at least 300 blocks live.
pub(crate) fn random(max_size: usize) -> Script {
    let mix = Mix {
        live: 300..=usize::MAX,
        sizes: Sizes::Uniform(max_size),
        align: ALIGN,
    };
    let mut script = Script::from(&Workload::random("random", 100_000, &mix));
    script.stop_clock();
    script
}

/// Makes a script with a given number of live blocks.
pub(crate) type Pattern = fn(usize) -> Script;

pub(crate) const PATTERNS: [(&str, Pattern); 5] = [
    ("replace at random", replace_at_random),
    ("resize at random", resize_at_random),
    ("fill, then drain", fill_then_drain),
    ("holes just too short", |live| {
        among_holes(live, 4096, (4112, 8))
    }),
    ("holes out of alignment", |live| {
        among_holes(live, 64, (64, 4096))
    }),
];

const PATTERN_CALLS: usize = 100_000;

fn replace_at_random(live: usize) -> Script {
    let (mut script, mut random) = (Script::default(), Random::new(1));
    for id in 0..live {
        script.alloc(
            id,
            1 + random.below(200),
            alignment(random.next_u64(), &ALIGN),
        );
    }
    script.start_clock();
    for _ in 0..PATTERN_CALLS / 2 {
        let id = random.below(live);
        script.free(id);
        script.alloc(
            id,
            1 + random.below(200),
            alignment(random.next_u64(), &ALIGN),
        );
    }
    script.stop_clock();
    script
}

fn resize_at_random(live: usize) -> Script {
    let (mut script, mut random) = (Script::default(), Random::new(3));
    for id in 0..live {
        script.alloc(
            id,
            1 + random.below(200),
            alignment(random.next_u64(), &ALIGN),
        );
    }
    script.start_clock();
    for _ in 0..PATTERN_CALLS {
        script.realloc(random.below(live), 1 + random.below(200));
    }
    script.stop_clock();
    script
}

pub(crate) fn fill_then_drain(live: usize) -> Script {
    let (mut script, mut random) = (Script::default(), Random::new(2));
    for _ in 0..(PATTERN_CALLS / 2 / live).max(5) {
        (0..live).for_each(|id| script.alloc(id, 1 + random.below(200), 8));
        script.free_the_rest();
    }
    script
}

/// Leaves a hole beside each live block, then makes requests that hardly any hole can serve.
fn among_holes(live: usize, hole: usize, (size, align): (usize, usize)) -> Script {
    let mut script = Script::default();
    for id in 0..live {
        script.alloc(id, 16, 8);
        script.alloc(live + id, hole, 8);
    }
    (live..2 * live).for_each(|id| script.free(id));
    for round in 0..PATTERN_CALLS / 2 / 8 {
        if round == 1 {
            script.start_clock();
        }
        (live..live + 8).for_each(|id| script.alloc(id, size, align));
        (live..live + 8).for_each(|id| script.free(id));
    }
    script.stop_clock();
    script
}

//! Full pools of many sizes, beside slab.
//!
//! The worst of thirty ratios is at the mercy of noise, so the two pools are timed in turns and not
//! one after the other.

use std::hint::black_box;
use std::time::{Duration, Instant};

use allocs_benches::{Bound, Suite, TableRun, Unit, geometric_mean};
use slab::Slab;
use slot::Slot;

use crate::memory::release_spare_pages;
use crate::work::{Consumer, filled};

const LENS: [(&str, usize); 3] = [("4,000", 4000), ("100,000", 100_000), ("800,000", 800_000)];
const TURNS: usize = 21;
const TURN: Duration = Duration::from_millis(8);

pub(crate) fn run(suite: &mut Suite) {
    let mut table = suite.table(
        "grid",
        "Iterating a full pool",
        Unit::Nanos("value"),
        &format!(
            "One field of each value is summed, by a `for` loop or by `map` and `sum`. The two \
             pools take {TURNS} turns each, and this is the median."
        ),
    );
    let sizes = [cells::<1>, cells::<2>, cells::<5>, cells::<8>, cells::<38>];
    let speeds = sizes.map(|cells| cells(&mut table)).concat();
    let worst = speeds.iter().copied().fold(f64::MAX, f64::min);
    for (which, speed, target) in [
        ("the worst", worst, 0.9),
        ("the geometric mean", geometric_mean(&speeds), 1.3),
    ] {
        let measure = format!("Iterating a full pool, {which} of {} cases", speeds.len());
        suite.ratio(&measure, "slab", speed);
        suite.target(&measure, Bound::AtLeast(target), speed, "x");
    }
}

/// Enters the rows for values of `W` words, and returns slot's speed against slab's in each.
fn cells<const W: usize>(table: &mut TableRun<'_>) -> Vec<f64> {
    let mut speeds = Vec::new();
    for (count, len) in LENS {
        release_spare_pages();
        let (slot, _) = filled::<Slot<_>, W>(len);
        let (slab, _) = filled::<Slab<_>, W>(len);
        for consumer in Consumer::BOTH {
            let ours = || consumer.sum()(black_box(&slot));
            let theirs = || consumer.sum()(black_box(&slab));
            assert_eq!(ours(), theirs());
            let [ours, theirs] = in_turns([&ours, &theirs]);

            let (size, how) = (size_of::<[u64; W]>(), consumer.name().replace('`', ""));
            let case = format!("{count} of {size} bytes, {how}");
            table.record(&case, "slot", ours / len as f64);
            table.record(&case, "slab", theirs / len as f64);
            speeds.push(theirs / ours);
        }
    }
    speeds
}

/// The median nanoseconds of each pass. A turn starts by bringing its pool back into the caches.
fn in_turns(passes: [&dyn Fn() -> u64; 2]) -> [f64; 2] {
    let turns = [(); TURNS].map(|()| {
        passes.map(|pass| {
            repeat(pass);
            repeat(pass)
        })
    });
    [0, 1].map(|pool| {
        let mut times = turns.map(|turn| turn[pool]);
        times.sort_by(f64::total_cmp);
        times[TURNS / 2]
    })
}

/// Runs `pass` for half a turn, and returns its mean nanoseconds.
fn repeat(pass: &dyn Fn() -> u64) -> f64 {
    let (start, mut passes, mut batch) = (Instant::now(), 0, 1);
    while passes == 0 || start.elapsed() < TURN / 2 {
        (0..batch).for_each(|_| _ = black_box(pass()));
        (passes, batch) = (passes + batch, passes + batch);
    }
    start.elapsed().as_secs_f64() * 1e9 / f64::from(passes)
}

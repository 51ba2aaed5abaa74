//! Holding a block, beside allocating one.

use std::hint::black_box;
use std::time::{Duration, Instant};

use allocs_benches::{Bound, Suite, Unit, in_turns};
use shm_alloc::{Config, Hold, Segment};

use crate::CAPACITY;

#[inline(never)]
fn turn(calls: u64, call: impl Fn()) -> Duration {
    let start = Instant::now();
    (0..calls).for_each(|_| call());
    start.elapsed()
}

pub(crate) fn table(suite: &mut Suite) {
    let method = "One process, with blocks of 64 bytes. The plain segment has no owners. The other \
        has 16, with 4 holds each. Each time is the median of 101 turns.";
    let mut table = suite.table("holds", "Holding a block", Unit::Nanos("round"), method);
    let plain = Segment::anonymous(Config::new(CAPACITY)).unwrap();
    let segment = Segment::anonymous(Config::new(CAPACITY).owners(16).holds(4)).unwrap();
    let (owner, block) = (segment.owner().unwrap(), segment.alloc(64).unwrap());
    segment.publish("table", block).unwrap();

    let alloc = |segment: &Segment| segment.alloc(black_box(64)).unwrap();
    // SAFETY: each block is freed once, by the code that allocated it.
    let free = |segment: &Segment, block| unsafe { segment.free(black_box(block)) }.unwrap();
    // Like an allocation, a hold shows its offset. To pass the whole of it would time a copy too.
    let release = |hold: Hold<'_>| _ = black_box(hold.offset());
    let hold = |block| owner.hold(black_box(block)).unwrap();
    let cases = [
        "allocate and free, in a plain segment",
        "allocate and free",
        "hold and release, by offset",
        "hold and release, by name",
        "allocate, hold, release and free",
    ];
    let times = in_turns(
        cases.len(),
        Duration::from_millis(2),
        |case, calls| match case {
            0 => turn(calls, || free(&plain, alloc(&plain))),
            1 => turn(calls, || free(&segment, alloc(&segment))),
            2 => turn(calls, || release(hold(block))),
            3 => turn(calls, || {
                release(owner.hold_named(black_box("table")).unwrap().unwrap())
            }),
            _ => turn(calls, || {
                let block = alloc(&segment);
                release(hold(block));
                free(&segment, block);
            }),
        },
    );
    for (case, &time) in cases.into_iter().zip(&times) {
        table.record(case, "shm-alloc", time);
    }
    let measure = "Holding and releasing by offset: time against a plain allocation and free";
    suite.target(measure, Bound::AtMost(2.0), times[2] / times[0], "x");
}

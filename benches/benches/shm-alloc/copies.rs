//! The safe copies beside `memcpy` and `memset` on the same block.

use std::hint::black_box;
use std::time::{Duration, Instant};

use allocs_benches::{Bound, Suite, TableRun, Unit, in_turns};
use shm_alloc::{Config, Segment};

use crate::FRAME;

const SIZES: [(&str, usize); 3] = [("4 KiB", 4 << 10), ("64 KiB", 64 << 10), ("1080p", FRAME)];

#[inline(never)]
fn turn(calls: u64, buffer: &mut [u8], call: impl Fn(&mut [u8])) -> Duration {
    let start = Instant::now();
    (0..calls).for_each(|_| call(black_box(buffer)));
    start.elapsed()
}

/// Returns how many times as fast `ours` is. Both work on `buffer`.
fn compare(
    table: &mut TableRun<'_>,
    case: &str,
    buffer: &mut [u8],
    ours: impl Fn(&mut [u8]),
    plain: impl Fn(&mut [u8]),
) -> f64 {
    let times = in_turns(2, Duration::from_millis(2), |side, calls| match side {
        0 => turn(calls, buffer, &ours),
        _ => turn(calls, buffer, &plain),
    });
    let ours = table.record(case, "shm-alloc", times[0]);
    table.record(case, "memcpy or memset", times[1]) / ours
}

/// The speeds of `read`, `write` and `alloc_zeroed` against the plain calls.
fn ratios(table: &mut TableRun<'_>, name: &str, size: usize) -> [f64; 3] {
    let least = if size.is_power_of_two() { 32 } else { size };
    let segment = Segment::anonymous(Config::new(64 << 20).min_block(least)).unwrap();
    let (block, buffer) = (segment.alloc_zeroed(size).unwrap(), &mut vec![1; size]);
    let address = |block| segment.ptr(block).unwrap().as_ptr();
    let start = address(block);
    // SAFETY: each block is freed once, by the code that allocated it.
    let free = |block| unsafe { segment.free(block) }.unwrap();

    let read = |it: &mut [u8]| segment.read(black_box(block), 0, it).unwrap();
    // SAFETY: the block has the buffer's size, and nobody else uses it.
    let copy_out =
        |it: &mut [u8]| unsafe { start.copy_to_nonoverlapping(it.as_mut_ptr(), it.len()) };
    let write = |it: &mut [u8]| segment.write(black_box(block), 0, it).unwrap();
    // SAFETY: as above.
    let copy_in = |it: &mut [u8]| unsafe { start.copy_from_nonoverlapping(it.as_ptr(), it.len()) };
    let zeroed = |it: &mut [u8]| free(segment.alloc_zeroed(it.len()).unwrap());
    let cleared = |it: &mut [u8]| {
        let block = segment.alloc(it.len()).unwrap();
        // SAFETY: the block is new, and has this size.
        unsafe { address(block).write_bytes(0, it.len()) };
        free(block);
    };
    [
        compare(table, &format!("read {name}"), buffer, read, copy_out),
        compare(table, &format!("write {name}"), buffer, write, copy_in),
        compare(table, &format!("zero {name}"), buffer, zeroed, cleared),
    ]
}

pub(crate) fn table(suite: &mut Suite) {
    let method = "`read` and `write` beside `memcpy` on the same block and buffer. `alloc_zeroed` \
        beside `alloc` and `memset`, each followed by `free`. Each time is the median of 101 turns.";
    let mut table = suite.table("copies", "Safe copies", Unit::Nanos("call"), method);
    let by_size = SIZES.map(|(name, size)| ratios(&mut table, name, size));
    let calls = [
        ("read", "memcpy"),
        ("write", "memcpy"),
        ("alloc_zeroed", "memset"),
    ];
    for (index, (call, peer)) in calls.into_iter().enumerate() {
        let worst = by_size.iter().map(|it| it[index]).fold(f64::NAN, f64::min);
        let measure = format!("`{call}` of 4 KiB or more, speed at the worst size");
        suite.ratio(&measure, peer, worst);
        suite.target(&measure, Bound::AtLeast(0.8), worst, "x");
    }
}

//! The safe copies beside `memcpy` and `memset` on the same block.

use std::hint::black_box;

use allocs_benches::{Bound, Suite, TableRun, Unit};
use shm_alloc::{Config, Segment};

use crate::{FRAME, TRIES};

const OURS: &str = "shm-alloc";
const PLAIN: &str = "memcpy or memset";
const SIZES: [(&str, usize); 3] = [("4 KiB", 4 << 10), ("64 KiB", 64 << 10), ("1080p", FRAME)];

/// Returns how many times as fast `ours` is. Both work on `buffer`.
fn compare(
    table: &mut TableRun<'_>,
    case: &str,
    buffer: &mut [u8],
    ours: impl Fn(&mut [u8]),
    plain: impl Fn(&mut [u8]),
) -> f64 {
    // A short call is a few dozen nanoseconds, so a slow second of the machine would decide it.
    let tries = if buffer.len() <= 4 << 10 { TRIES } else { 1 };
    let mut best = [f64::NAN; 2];
    for _ in 0..tries {
        let times = [
            table.measure(case, OURS, |b| b.iter(|| ours(black_box(buffer)))),
            table.measure(case, PLAIN, |b| b.iter(|| plain(black_box(buffer)))),
        ];
        best = [0, 1].map(|side| best[side].min(times[side]));
    }
    let ours = table.record(case, OURS, best[0]);
    table.record(case, PLAIN, best[1]) / ours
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
        beside `alloc` and `memset`, each followed by `free`. Above 4 KiB, a time is one median.";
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

//! How much of a file that is made for blocks of one size ends up holding them.

use std::iter;

use allocs_benches::{Bound, Suite, Unit};
use shm_alloc::{Config, Segment};

use crate::boost::Boost;
use crate::contenders::{Contender, Handle};
use crate::{FRAME, folder};

const FILE_LEN: usize = 256 << 20;
const SIZES: [(&str, usize); 4] = [
    ("1,500 bytes", 1500),
    ("9,000 bytes", 9000),
    ("a 1080p frame", FRAME),
    ("20 MB", 20_000_000),
];

fn percent(mut heap: impl Handle, size: usize) -> f64 {
    let count = iter::from_fn(|| heap.take(size)).count();
    100.0 * (count * size) as f64 / FILE_LEN as f64
}

pub(crate) fn table(suite: &mut Suite, boost: Option<Boost>) {
    let method = "Allocate one size until a file of 256 MiB is full. shm-alloc has that size as \
        its `min_block`. rts-alloc has no block above 4 KiB.";
    let unit = Unit::More("% of the file in requested bytes");
    let mut table = suite.table("fill", "Blocks of one size", unit, method);
    let (mut least, mut worst_ratio) = (f64::NAN, f64::NAN);
    for (case, size) in SIZES {
        let dir = folder();
        let config = Config::new(FILE_LEN).min_block(size).fit(FILE_LEN).unwrap();
        let segment = Segment::create(dir.path().join("ours"), config).unwrap();
        let ours = table.record(case, "shm-alloc", percent(segment, size));
        least = least.min(ours);
        if let Some(boost) = boost {
            let heap = boost.attach(&dir.path().join("theirs"), FILE_LEN);
            let theirs = table.record(case, boost.name(), percent(heap, size));
            worst_ratio = worst_ratio.min(ours / theirs);
        }
    }
    let measure = "Blocks of one size in a file, at the worst size";
    if let Some(boost) = boost {
        suite.ratio(measure, boost.name(), worst_ratio);
    }
    suite.target(measure, Bound::AtLeast(95.0), least, "%");
}

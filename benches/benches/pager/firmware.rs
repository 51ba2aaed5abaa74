//! The figures of `cargo xtask count`, entered into the report.

use allocs_benches::{Bound, Suite, Unit};
use xtask::count;

pub(crate) fn enter(suite: &mut Suite) {
    let report =
        count::measure(&count::Choice::default()).unwrap_or_else(|error| panic!("{error}"));
    for from in &report.tables {
        let mut table = suite.table(&from.id, &from.title, Unit::Less(from.unit), from.method);
        for (case, contender, value) in &from.figures {
            table.record(case, contender, *value);
        }
    }
    for ratio in &report.ratios {
        suite.ratio(&ratio.measure, ratio.peer, ratio.value);
    }
    for target in &report.targets {
        let bound = match target.at_least {
            true => Bound::AtLeast(target.limit),
            false => Bound::AtMost(target.limit),
        };
        suite.target(target.measure, bound, target.measured, target.suffix);
    }
}

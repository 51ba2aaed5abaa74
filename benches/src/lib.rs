//! What the benchmarks share: criterion or short turns for the timing, and a report of the run.
//!
//! A benchmark fills tables, states its ratios and targets, and finishes. A complete run leaves a
//! Markdown section and SVG charts in `target/bench`, which `cargo xtask bench` copies into the
//! manual. The targets go to the terminal only.
//!
//! ```no_run
//! use allocs_benches::{Bound, Suite, Unit};
//!
//! let mut suite = Suite::new("slot", &["slab"]);
//!
//! let mut table = suite.table("insert", "Inserting", Unit::Nanos("insert"), "From empty.");
//! let ours = table.time("a million", "slot", 1_000_000, |b| b.iter(|| { /* the work */ }));
//! let slab = table.time("a million", "slab", 1_000_000, |b| b.iter(|| { /* the same work */ }));
//!
//! suite.ratio("Inserting, speed", "slab", slab / ours);
//! suite.target("Insert speed against slab", Bound::AtLeast(1.0), slab / ours, "x");
//! suite.finish();
//! ```
//!
//! Criterion's arguments apply: `cargo bench -p allocs-benches --features slot -- insert/` times
//! one table. A case that the filter leaves out measures as NaN, and no report is written.

mod chart;
mod random;
mod suite;
mod table;
mod target;
mod turns;

pub use random::Random;
pub use suite::{Suite, TableRun};
pub use table::Unit;
pub use target::Bound;
pub use turns::in_turns;

/// The geometric mean of `values`.
pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

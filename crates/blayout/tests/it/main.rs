//! blayout, through its public API.

#[cfg(feature = "alloc")]
mod block;
mod placement;
mod size;

use blayout::Request;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

#[cfg(feature = "defmt")]
static_assertions::assert_impl_all!(blayout::Error: defmt::Format);

/// The strictest alignment that [`requests`] makes.
const MAX_ALIGN: usize = 128;

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::with_cases(if cfg!(miri) { 4 } else { 1000 })
    }
}

fn alignment() -> impl Strategy<Value = usize> {
    (0..=MAX_ALIGN.ilog2()).prop_map(|shift| 1 << shift)
}

fn requests() -> impl Strategy<Value = Vec<Request>> {
    let request = (0..4usize, 0..70usize, alignment())
        .prop_map(|(count, size, align)| Request::new(count, size, align).unwrap());
    prop::collection::vec(request, 0..7)
}

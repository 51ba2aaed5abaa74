//! pager beside its peers on small targets: RAM and instructions on an emulated Cortex-M3, bytes of
//! code, and memory in WebAssembly. Every figure repeats exactly, so CI holds them to their targets.
//! The limits on code and on instructions leave 5% or more for another compiler.

mod bytes;
mod image;
mod instructions;
mod ram;
mod report;
mod wasm;

use clap::{Args, ValueEnum};

use crate::Result;
pub use report::{Ratio, Report, Table, Target};

/// What to measure. An empty list stands for all.
#[derive(Args, Debug, Default)]
pub struct Choice {
    /// The measures to take [default: all]
    measures: Vec<Measure>,
    /// The heaps to build [default: all]
    #[arg(long, value_delimiter = ',')]
    heap: Vec<Heap>,
    /// The optimisation levels; the targets are set for s [default: both]
    #[arg(long, value_delimiter = ',')]
    opt_level: Vec<Level>,
}

impl Choice {
    /// Only the builds that some target is set for.
    pub fn with_targets() -> Self {
        Self {
            measures: Vec::new(),
            heap: vec![Heap::Pager, Heap::NoParking, Heap::Talc, Heap::Tlsf],
            opt_level: vec![Level::Size],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Measure {
    /// The least heap that completes each trace of an embedded program
    Ram,
    /// Instructions of the mean call, and of the worst alloc or free
    Calls,
    /// Instructions of pager's longest hold of its lock
    Lock,
    /// Instructions of C's malloc and free, beside the calls that know the size
    Malloc,
    /// Bytes of linear memory that a growing vector takes in WebAssembly
    Wasm,
    /// Bytes of code and of the control structure
    Size,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Heap {
    Pager,
    NoParking,
    Talc,
    Tlsf,
    Llff,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Level {
    #[value(name = "s")]
    Size,
    #[value(name = "3")]
    Speed,
}

impl Heap {
    fn name(self) -> &'static str {
        match self {
            Self::Pager => "pager",
            Self::NoParking => "pager, no parking",
            Self::Talc => "talc",
            Self::Tlsf => "embedded-alloc TLSF",
            Self::Llff => "embedded-alloc LLFF",
        }
    }

    /// Its feature in `benches/firmware`.
    fn feature(self) -> &'static str {
        match self {
            Self::Pager => "pager",
            Self::NoParking => "no-parking",
            Self::Talc => "talc",
            Self::Tlsf => "tlsf",
            Self::Llff => "llff",
        }
    }
}

impl Level {
    fn name(self) -> &'static str {
        match self {
            Self::Size => "s",
            Self::Speed => "3",
        }
    }
}

/// Those of `all` that `choice` asks for.
fn chosen<T: Copy + PartialEq>(all: &[T], choice: &[T]) -> Vec<T> {
    let all = all.iter().copied();
    all.filter(|one| choice.is_empty() || choice.contains(one))
        .collect()
}

/// The greatest of `values`, or NaN if one of them is.
fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    let greater = |a: f64, b: f64| if a.is_nan() || a > b { a } else { b };
    values.into_iter().fold(f64::NEG_INFINITY, greater)
}

/// Builds and measures what `choice` asks for.
pub fn measure(choice: &Choice) -> Result<Report> {
    let mut report = Report::default();
    let levels = chosen(Level::value_variants(), &choice.opt_level);
    for measure in chosen(Measure::value_variants(), &choice.measures) {
        match measure {
            Measure::Ram => ram::needed(&mut report, &choice.heap),
            Measure::Calls => instructions::calls(&mut report, &levels, &choice.heap),
            Measure::Lock => instructions::lock(&mut report),
            Measure::Malloc => instructions::malloc(&mut report),
            Measure::Wasm => wasm::grow(&mut report),
            Measure::Size => bytes::weigh(&mut report, &levels, &choice.heap),
        }?;
    }
    Ok(report)
}

/// Measures and prints what `choice` asks for, and fails if a target is missed.
pub fn check(choice: &Choice) -> Result {
    let report = measure(choice)?;
    print!("{report}");
    match report
        .targets
        .iter()
        .filter(|target| !target.is_met())
        .count()
    {
        0 => Ok(()),
        missed => Err(format!("pager misses {missed} of its targets").into()),
    }
}

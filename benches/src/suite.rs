//! One crate's run: drives criterion, collects the figures and writes the report.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io};

use criterion::{Bencher, Criterion, SamplingMode};

use crate::chart::Chart;
use crate::table::{Figure, Table, Unit};
use crate::target::{Bound, Target};

/// The benchmark of one crate.
pub struct Suite {
    name: &'static str,
    peers: Vec<String>,
    criterion: Criterion,
    tables: Vec<Table>,
    ratios: Vec<Ratio>,
    targets: Vec<Target>,
}

/// One row of the table that opens a crate's section.
struct Ratio {
    measure: String,
    peer: String,
    value: f64,
}

impl Suite {
    /// Starts the benchmark of the crate `name`. A peer that is a package in the lock file is
    /// reported with its version; any other, such as `"Boost 1.74"`, as it is given.
    pub fn new(name: &'static str, peers: &[&str]) -> Self {
        let criterion = Criterion::default()
            .output_directory(&criterion_dir())
            .sample_size(20)
            .nresamples(2_000)
            .warm_up_time(Duration::from_millis(300))
            .measurement_time(Duration::from_secs(1))
            .configure_from_args();
        Self {
            name,
            peers: peers.iter().map(|peer| with_version(peer)).collect(),
            criterion,
            tables: Vec::new(),
            ratios: Vec::new(),
            targets: Vec::new(),
        }
    }

    /// Starts a table. `id` names its chart and is what a filter matches; `method` says in a
    /// sentence or two of Markdown what every contender is made to do.
    pub fn table(&mut self, id: &str, title: &str, unit: Unit, method: &str) -> TableRun<'_> {
        self.tables.push(Table {
            id: format!("{}-{id}", self.name),
            title: title.to_owned(),
            method: method.to_owned(),
            unit,
            contenders: Vec::new(),
            rows: Vec::new(),
        });
        TableRun {
            table: self.tables.last_mut().expect("just pushed"),
            criterion: &mut self.criterion,
            samples: None,
            brief: false,
            timed: 0,
        }
    }

    /// Adds a row to the table that opens the section: how the crate does against `peer`, the best
    /// one at this measure. Above 1 the crate is the better.
    pub fn ratio(&mut self, measure: &str, peer: &str, ratio: f64) {
        self.ratios.push(Ratio {
            measure: measure.to_owned(),
            peer: peer.to_owned(),
            value: ratio,
        });
    }

    /// States a target beside its measured figure, for the terminal. `suffix` follows both: `"x"`,
    /// `"%"`, `" bytes"`.
    pub fn target(&mut self, measure: &str, bound: Bound, measured: f64, suffix: &'static str) {
        self.targets.push(Target {
            measure: measure.to_owned(),
            bound,
            measured,
            suffix,
        });
    }

    /// Prints the figures and, if no case was left out, writes the report.
    pub fn finish(mut self) {
        let complete = !self.tables.iter().flat_map(Table::values).any(f64::is_nan);
        if complete {
            self.write_report().expect("writing the report");
        } else {
            self.targets.retain(|target| !target.measured.is_nan());
            self.ratios.retain(|ratio| !ratio.value.is_nan());
            self.tables.retain(|table| !table.values().all(f64::is_nan));
        }
        println!("\n{self}\n{}", Target::HEADING);
        for target in &self.targets {
            println!("{target}");
        }
    }

    fn write_report(&self) -> io::Result<()> {
        let dir = root().join("target/bench").join(self.name);
        fs::create_dir_all(&dir)?;
        for table in &self.tables {
            let chart = Chart {
                table,
                ours: self.name,
            };
            fs::write(dir.join(format!("{}.svg", table.id)), chart.to_string())?;
        }
        fs::write(dir.join("section.md"), self.to_string())
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Beside {}.\n", self.peers.join(", "))?;
        writeln!(
            f,
            "| Measure | Best peer | Above 1x, {} is better |",
            self.name
        )?;
        writeln!(f, "|---|---|--:|")?;
        for Ratio {
            measure,
            peer,
            value,
        } in &self.ratios
        {
            writeln!(f, "| {measure} | {peer} | {}x |", Figure(*value))?;
        }
        for table in &self.tables {
            writeln!(f, "\n{table}\n![{}](charts/{}.svg)", table.title, table.id)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Suite").field(&self.name).finish()
    }
}

/// A table that is being filled. Name the crate's own contenders so that they start with its name.
pub struct TableRun<'a> {
    table: &'a mut Table,
    criterion: &'a mut Criterion,
    samples: Option<usize>,
    brief: bool,
    timed: usize,
}

impl TableRun<'_> {
    /// Takes criterion's least number of samples, for cases whose one iteration is long.
    #[must_use]
    pub fn few_samples(mut self) -> Self {
        self.samples = Some(10);
        self
    }

    /// Halves the time for each case, for a large table of cases whose one iteration is short.
    #[must_use]
    pub fn brief(mut self) -> Self {
        self.brief = true;
        self
    }

    /// Times a routine whose one iteration does `operations` operations, enters the median in
    /// nanoseconds per operation and returns it: NaN if a filter left the case out.
    pub fn time(
        &mut self,
        case: &str,
        contender: &str,
        operations: usize,
        routine: impl FnMut(&mut Bencher<'_>),
    ) -> f64 {
        let nanos = self.measure(case, contender, routine) / operations as f64;
        self.record(case, contender, nanos)
    }

    /// Times one iteration in nanoseconds without entering it, for a figure derived from a time.
    pub fn measure(
        &mut self,
        case: &str,
        contender: &str,
        routine: impl FnMut(&mut Bencher<'_>),
    ) -> f64 {
        // The number keeps apart names that differ only where the slugs are cut.
        self.timed += 1;
        let name = format!("{}.{}.{}", slug(case), slug(contender), self.timed);
        let dir = criterion_dir().join(&self.table.id).join(&name);
        let estimates = dir.join("new/estimates.json");
        // A figure from an earlier run must not stand in for a case that is filtered out.
        let _ = fs::remove_dir_all(&dir);

        let mut group = self.criterion.benchmark_group(&self.table.id);
        group.sampling_mode(SamplingMode::Flat);
        if let Some(samples) = self.samples {
            group.sample_size(samples);
        }
        if self.brief {
            group.warm_up_time(Duration::from_millis(150));
            group.measurement_time(Duration::from_millis(500));
        }
        group.bench_function(&name, routine);
        group.finish();

        let Ok(json) = fs::read(estimates) else {
            return f64::NAN;
        };
        let json: serde_json::Value = serde_json::from_slice(&json).expect("criterion's estimates");
        json["median"]["point_estimate"].as_f64().expect("a median")
    }

    /// Enters a figure that was measured some other way, and returns it.
    pub fn record(&mut self, case: &str, contender: &str, value: f64) -> f64 {
        self.table.set(case, contender, value);
        value
    }
}

impl fmt::Debug for TableRun<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.table, f)
    }
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn criterion_dir() -> PathBuf {
    root().join("target/criterion")
}

/// A name short and plain enough for criterion to use unchanged as a folder's.
fn slug(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric());
    let mut slug = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("-");
    slug.truncate(29);
    slug
}

fn with_version(peer: &str) -> String {
    let lock = fs::read_to_string(root().join("Cargo.lock")).expect("the lock file");
    let entry = lock.split_once(&format!("name = \"{peer}\"\nversion = \""));
    match entry.and_then(|(_, rest)| rest.split_once('"')) {
        Some((version, _)) => format!("{peer} {version}"),
        None => peer.to_owned(),
    }
}

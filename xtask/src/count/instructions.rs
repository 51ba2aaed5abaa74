//! The instructions that a heap's calls take on a Cortex-M3.

use super::image::{Counts, Image};
use super::{Heap, Level, Report, Table, chosen};
use crate::Result;
use crate::qemu::CORTEX_M3;
use crate::workload::{Call, Mix, Sizes, Verb, Workload};

const HEAPS: [Heap; 4] = [Heap::Pager, Heap::NoParking, Heap::Talc, Heap::Tlsf];
const CALLS: usize = 60_000;
/// pager's default page, in bytes.
const PAGE: usize = 16;

fn traces() -> Result<Vec<Workload>> {
    let mut traces = Workload::traces(4)?;
    for trace in &mut traces {
        trace.calls.truncate(CALLS);
    }
    Ok(traces)
}

fn all_sizes() -> Workload {
    let mix = Mix {
        live: 100..=200,
        sizes: Sizes::Logarithmic(256 << 10),
        align: 4..=PAGE,
    };
    Workload::random("all sizes", CALLS, &mix)
}

fn over_aligned() -> Workload {
    let mix = Mix {
        live: 300..=1000,
        sizes: Sizes::Logarithmic(2048),
        align: PAGE..=4096,
    };
    Workload::random("over-aligned", CALLS / 3, &mix)
}

fn table(id: &str, title: &str, method: &'static str) -> Table {
    Table {
        id: id.to_owned(),
        title: format!("Cortex-M3: {title}"),
        unit: "instructions",
        method,
        figures: Vec::new(),
    }
}

/// The greatest of `values`, or NaN if one of them is.
fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .fold(0.0, |a, b| if a.is_nan() || a > b { a } else { b })
}

/// One heap's figures.
struct Summary {
    heap: Heap,
    /// The mean call of each trace.
    means: Vec<f64>,
    /// The worst alloc or free of any workload.
    worst: f64,
}

pub(super) fn calls(report: &mut Report, levels: &[Level], heaps: &[Heap]) -> Result {
    let mut means = table(
        "m3-mean",
        "the mean call",
        "The first 60,000 calls of each trace, with alignment 4, through `GlobalAlloc` with a \
        critical section, in a heap of twice their peak. QEMU counts instructions, not cycles, \
        and the count of a heap that does nothing is subtracted.",
    );
    let mut worsts = table(
        "m3-worst",
        "the worst alloc or free",
        "The dearest single call in the same runs, and among 60,000 random calls for all sizes up \
        to 256 KiB with alignments up to 16. Only pager lets interrupts in during such a call.",
    );
    let (traces, random) = (traces()?, all_sizes());
    for &level in levels {
        let case = |name: &str| format!("{name}, opt-level {}", level.name());
        let mut summaries = Vec::new();
        for heap in chosen(&HEAPS, heaps) {
            let image = Image::build(CORTEX_M3, level, "replay", heap.feature())?;
            let runs = traces.iter().map(|trace| image.replay(trace, 2.0));
            let runs: Vec<Counts> = runs.collect::<Result<_>>()?;
            for (trace, run) in traces.iter().zip(&runs) {
                means.record(&case(&trace.name), heap.name(), run.mean);
            }
            let worst = [
                ("traces", greatest(runs.iter().map(|run| run.worst))),
                (&random.name, image.replay(&random, 2.0)?.worst),
            ];
            summaries.push(Summary {
                heap,
                means: runs.iter().map(|run| run.mean).collect(),
                worst: greatest(
                    worst.map(|(name, worst)| worsts.record(&case(name), heap.name(), worst)),
                ),
            });
        }
        judge(report, level, &summaries);
    }
    report.tables.extend([means, worsts]);
    Ok(())
}

fn judge(report: &mut Report, level: Level, summaries: &[Summary]) {
    let [pager, no_parking, talc, tlsf] =
        HEAPS.map(|heap| summaries.iter().find(|summary| summary.heap == heap));
    if let (Some(pager), Some(talc), Some(tlsf)) = (pager, talc, tlsf) {
        let peers = talc
            .means
            .iter()
            .zip(&tlsf.means)
            .map(|(talc, tlsf)| talc.min(*tlsf));
        let leads: Vec<_> = peers
            .zip(&pager.means)
            .map(|(peer, ours)| peer / ours)
            .collect();
        let mean = leads.iter().product::<f64>().powf(1.0 / leads.len() as f64);
        let measure = format!(
            "Cortex-M3: instructions per call, opt-level {}, geometric mean of the traces",
            level.name()
        );
        report.ratio(&measure, "talc or TLSF, whichever is faster", mean);
        if level == Level::Size {
            let least = leads.into_iter().fold(mean, f64::min);
            report.at_least(
                "Cortex-M3, against the faster of talc and TLSF, geometric mean",
                1.5,
                mean,
                "x",
            );
            report.at_least(
                "Cortex-M3, against the faster of talc and TLSF, worst trace",
                1.0,
                least,
                "x",
            );
        }
    }
    if level != Level::Size {
        return;
    }
    if let Some(Summary { worst, .. }) = no_parking {
        report.at_most(
            "Cortex-M3, worst alloc or free without parking",
            300.0,
            *worst,
            " instructions",
        );
    }
    let peers = [talc, tlsf].into_iter().flatten();
    if let Some(best) = peers.min_by(|a, b| a.worst.total_cmp(&b.worst)) {
        for (ours, setting) in [(pager, "with"), (no_parking, "without")] {
            if let Some(ours) = ours {
                let measure = format!("Cortex-M3: worst alloc or free, {setting} parking");
                report.ratio(&measure, best.heap.name(), best.worst / ours.worst);
            }
        }
    }
}

pub(super) fn lock(report: &mut Report, levels: &[Level]) -> Result {
    let mut table = table(
        "m3-lock",
        "the longest hold of pager's lock",
        "The most instructions under one hold in any alloc, free or realloc, with default \
        settings. Each column gives the heap's size over the peak, so the last has refusals. The \
        over-aligned calls are random, for up to 2 KiB with alignments up to 4,096.",
    );
    let mut workloads = traces()?;
    workloads.extend([all_sizes(), over_aligned()]);
    for &level in levels {
        let image = Image::build(CORTEX_M3, level, "replay", "timed-lock")?;
        let mut longest = 0_f64;
        for workload in &workloads {
            let case = format!("{}, opt-level {}", workload.name, level.name());
            for room in [2.0, 1.25, 0.9] {
                let hold = image.replay(workload, room)?.hold;
                longest = longest.max(table.record(&case, &format!("pager, {room}x"), hold));
            }
        }
        if level == Level::Size {
            report.at_most(
                "Cortex-M3, longest hold of the lock",
                500.0,
                longest,
                " instructions",
            );
        }
    }
    report.tables.push(table);
    Ok(())
}

/// One block of `size` bytes that comes and goes, among a few that stay.
fn pairs(size: usize) -> Workload {
    let call = |verb, id, size| Call {
        verb,
        id,
        size,
        align: 4,
    };
    let stay = (1..4).map(|id| call(Verb::Alloc, id, size));
    let pair = [call(Verb::Alloc, 0, size), call(Verb::Free, 0, 0)];
    Workload {
        name: format!("pairs of {size} bytes"),
        calls: stay.chain(pair.repeat(1000)).collect(),
    }
}

pub(super) fn malloc(report: &mut Report) -> Result {
    let mut table = table(
        "m3-malloc",
        "the mean call from C",
        "`malloc`, `realloc` and `free`, which know no size and refuse a bad pointer, beside the \
        calls of `GlobalAlloc`, at opt-level s. A pair allocates one block and frees it.",
    );
    let build = |feature| Image::build(CORTEX_M3, Level::Size, "replay", feature);
    let (sized, checked) = (build("pager")?, build("malloc")?);
    let mut ratio = |workload: &Workload| -> Result<f64> {
        // The heap's own header must not count against a peak of four blocks.
        let room = (4096.0 / workload.peak() as f64).max(2.0);
        let mut mean = |image: &Image, name| -> Result<f64> {
            Ok(table.record(&workload.name, name, image.replay(workload, room)?.mean))
        };
        Ok(mean(&checked, "pager, malloc")? / mean(&sized, "pager, sized")?)
    };
    let mut workloads = Vec::from([16, 100, 1000, 10_000].map(pairs));
    workloads.extend(traces()?);
    let ratios = workloads
        .iter()
        .map(&mut ratio)
        .collect::<Result<Vec<_>>>()?;
    let measure = "Cortex-M3, malloc and free against the sized calls, worst case";
    report.at_most(measure, 2.0, greatest(ratios), "x");
    report.tables.push(table);
    Ok(())
}

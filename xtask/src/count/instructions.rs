//! The instructions that a heap's calls take on a Cortex-M3.

use super::image::{Counts, Image};
use super::{Heap, Level, Report, Table, chosen, greatest};
use crate::Result;
use crate::qemu::CORTEX_M3;
use crate::workload::{Call, Mix, Sizes, Verb, Workload};

const HEAPS: [Heap; 4] = [Heap::Pager, Heap::NoParking, Heap::Talc, Heap::Tlsf];
const CALLS: usize = 60_000;
/// pager's default page, in bytes.
const PAGE: usize = 16;

/// The board traces and then the desktop ones, and how many of the first there are.
fn traces() -> Result<(Vec<Workload>, usize)> {
    let mut traces = Workload::board_traces()?;
    let on_boards = traces.len();
    let mut others = Workload::traces(4)?;
    others.retain(|other| traces.iter().all(|trace| trace.name != other.name));
    traces.extend(others);
    for trace in &mut traces {
        trace.calls.truncate(CALLS);
    }
    Ok((traces, on_boards))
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

/// Nearly fills 64 KiB with the smallest blocks, frees them out of order, and asks for all at once.
fn all_parked() -> Workload {
    const BLOCKS: usize = 4000;
    let fill = (0..BLOCKS).map(|id| call(Verb::Alloc, id, PAGE));
    let drain = (0..BLOCKS).map(|id| call(Verb::Free, id * 1237 % BLOCKS, 0));
    let all = call(Verb::Alloc, 0, BLOCKS * PAGE);
    Workload {
        name: "64 KiB, all parked".to_owned(),
        calls: fill.chain(drain).chain([all]).collect(),
    }
}

fn call(verb: Verb, id: usize, size: usize) -> Call {
    Call {
        verb,
        id,
        size,
        align: 4,
    }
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

fn geometric_mean(values: &[f64]) -> f64 {
    values
        .iter()
        .product::<f64>()
        .powf(1.0 / values.len() as f64)
}

/// Each of `above` over its fellow in `below`.
fn ratios(above: impl IntoIterator<Item = f64>, below: &[f64]) -> Vec<f64> {
    let pairs = above.into_iter().zip(below);
    pairs.map(|(above, below)| above / below).collect()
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
        to 256 KiB with alignments up to 16. The row of 64 KiB is the worst that parking can do to \
        such a heap: one request merges 4,000 blocks. Only pager lets interrupts in during such a call.",
    );
    let mut tight = table(
        "m3-tight",
        "the mean call in a tight heap",
        "The board traces again, at opt-level s, in a heap of 1.25 times their peak. A heap that \
        refuses a call has no figure.",
    );
    let ((traces, on_boards), random) = (traces()?, all_sizes());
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
            if level == Level::Size && matches!(heap, Heap::Pager | Heap::Talc) {
                for trace in &traces[..on_boards] {
                    let mean = image.replay(trace, 1.25)?.mean;
                    if !mean.is_nan() {
                        tight.record(&trace.name, heap.name(), mean);
                    }
                }
            }
            if heap == Heap::Pager {
                let parked = all_parked();
                let worst = image
                    .replay(&parked, 65_536.0 / parked.peak() as f64)?
                    .worst;
                worsts.record(&case(&parked.name), heap.name(), worst);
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
        judge(report, level, &summaries, on_boards);
    }
    report.tables.extend([means, tight, worsts]);
    Ok(())
}

fn judge(report: &mut Report, level: Level, summaries: &[Summary], on_boards: usize) {
    let [pager, no_parking, talc, tlsf] =
        HEAPS.map(|heap| summaries.iter().find(|summary| summary.heap == heap));
    if let (Some(pager), Some(talc), Some(tlsf)) = (pager, talc, tlsf) {
        let peers = talc.means.iter().zip(&tlsf.means);
        let leads = ratios(peers.map(|(talc, tlsf)| talc.min(*tlsf)), &pager.means);
        let (board, desktop) = leads.split_at(on_boards);
        let groups = [
            (
                "board",
                board,
                "Cortex-M3, against the faster peer, board traces",
            ),
            (
                "desktop",
                desktop,
                "Cortex-M3, against the faster peer, desktop traces",
            ),
        ];
        for (name, leads, target) in groups.into_iter().filter(|group| !group.1.is_empty()) {
            let measure = format!(
                "Cortex-M3: instructions per call, opt-level {}, geometric mean of the {name} traces",
                level.name()
            );
            let mean = geometric_mean(leads);
            report.ratio(&measure, "talc or TLSF, whichever is faster", mean);
            if level == Level::Size {
                report.at_least(target, 1.5, mean, "x");
            }
        }
        if level == Level::Size {
            let least = 1.0 / greatest(leads.iter().map(|lead| lead.recip()));
            let measure = "Cortex-M3, against the faster peer, worst trace";
            report.at_least(measure, 1.0, least, "x");
        }
    }
    if level != Level::Size {
        return;
    }
    if let (Some(ours), Some(talc)) = (no_parking, talc) {
        let cost = greatest(ratios(ours.means.iter().copied(), &talc.means));
        let measure = "Cortex-M3, mean call without parking over talc's, worst trace";
        // The target is 1.35, and this leaves 5% for another compiler.
        report.at_most(measure, 1.42, cost, "x");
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

pub(super) fn lock(report: &mut Report) -> Result {
    let mut table = table(
        "m3-lock",
        "the longest hold of pager's lock",
        "The most instructions under one hold in 20,000 calls at opt-level s, in heaps of 2, 1.25 \
        and 0.9 times the peak; the last has refusals. In the columns for C, Rust frees most \
        blocks and C the others, which is the worst for C's `free`. The odd settings are pages of \
        8 bytes and 16 parked blocks. The over-aligned calls are random, for up to 2 KiB with \
        alignments up to 4,096.",
    );
    let mut workloads = traces()?.0;
    workloads.extend([all_sizes(), over_aligned()]);
    for workload in &mut workloads {
        workload.calls.truncate(CALLS / 3);
    }
    let mut longest = 0_f64;
    for (name, features) in [
        ("pager", "timed-lock"),
        ("pager from C", "timed-lock,malloc"),
        (
            "pager from C, odd settings",
            "timed-lock,malloc,odd-settings",
        ),
    ] {
        let image = Image::build(CORTEX_M3, Level::Size, "replay", features)?;
        for workload in &workloads {
            let holds = [2.0, 1.25, 0.9].map(|room| Ok(image.replay(workload, room)?.hold));
            let hold = greatest(holds.into_iter().collect::<Result<Vec<_>>>()?);
            longest = longest.max(table.record(&workload.name, name, hold));
        }
    }
    let measure = "Cortex-M3, longest hold of the lock";
    report.at_most(measure, 500.0, longest, " instructions");
    report.tables.push(table);
    Ok(())
}

/// One block of `size` bytes that comes and goes, among a few that stay.
fn pairs(size: usize) -> Workload {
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
    workloads.extend(traces()?.0);
    let ratios = workloads
        .iter()
        .map(&mut ratio)
        .collect::<Result<Vec<_>>>()?;
    let measure = "Cortex-M3, malloc and free against the sized calls, worst case";
    report.at_most(measure, 2.0, greatest(ratios), "x");
    report.tables.push(table);
    Ok(())
}

//! pager beside talc, rlsf, linked_list_allocator and the system allocator, on the host and on an
//! emulated Cortex-M3.
//!
//! `PAGER_TRACES=DIR` replays the `.trace` files of another folder.

mod firmware;
mod heaps;
mod script;
mod workloads;

use std::time::Duration;

use allocs_benches::{Bound, Suite, TableRun, Unit, geometric_mean, in_turns};

use heaps::{Heap, LinkedList, Memory, Pager, Rlsf, System, SystemHeap, Talc};
use script::Script;

/// The heap of the workloads that are not traces. None fills it.
const ARENA: usize = 64 << 20;
const LIVE: [usize; 2] = [1_000, 10_000];
const TURN: Duration = Duration::from_millis(4);

/// Nanoseconds per call of the heaps that the ratios name.
struct Times {
    pager: f64,
    talc: f64,
    rlsf: f64,
}

impl Times {
    /// The faster peer, and pager's speed against it.
    fn lead(&self) -> (&'static str, f64) {
        let peer = if self.talc < self.rlsf {
            Talc::NAME
        } else {
            Rlsf::NAME
        };
        (peer, least([self.talc, self.rlsf]) / self.pager)
    }
}

/// One row of a table: a script, in a heap of `len` bytes.
struct Row<'a, 't> {
    table: &'a mut TableRun<'t>,
    case: &'a str,
    script: &'a Script,
    memory: &'a mut Memory,
    len: usize,
}

impl Row<'_, '_> {
    /// A heap that runs out gets no figure.
    fn time<H: Heap>(&mut self) {
        if self.script.replay::<H>(self.memory, self.len).is_some() {
            self.table
                .time(self.case, H::NAME, self.script.timed_calls(), |b| {
                    self.script.bench::<H>(b, self.memory, self.len);
                });
        }
    }

    /// The three heaps that the ratios name take turns. One that runs out is infinitely slow.
    fn time_all(&mut self) -> Times {
        let (script, len) = (self.script, self.len);
        let heaps: [(&str, Replay); 3] = [
            (<Pager>::NAME, Script::replay::<Pager>),
            (Talc::NAME, Script::replay::<Talc>),
            (Rlsf::NAME, Script::replay::<Rlsf>),
        ];
        let times = in_turns(heaps.len(), TURN, |heap, times| {
            let times = (0..times).map(|_| heaps[heap].1(script, self.memory, len));
            times.sum::<Option<_>>().unwrap_or(Duration::MAX)
        });
        let [pager, talc, rlsf] = [0, 1, 2].map(|heap| {
            let ((name, replay), calls) = (heaps[heap], script.timed_calls() as f64);
            match replay(script, self.memory, len) {
                Some(_) => self.table.record(self.case, name, times[heap] / calls),
                None => f64::INFINITY,
            }
        });
        self.time::<Pager<false>>();
        self.time::<LinkedList>();
        self.time::<System>();
        Times { pager, talc, rlsf }
    }
}

type Replay = fn(&Script, &mut Memory, usize) -> Option<Duration>;

/// The least of `values`, or NaN if a filter left one of them out.
fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    let lesser = |a: f64, b: f64| if a.is_nan() || a < b { a } else { b };
    values.into_iter().fold(f64::INFINITY, lesser)
}

fn trace_speed(suite: &mut Suite, traces: &[(String, Script)], memory: &mut Memory) {
    let method = "The heap calls of real programs, replayed with alignment 8 on a new heap of twice \
        the trace's peak, with one byte written to each block. Only the system allocator is \
        thread-safe here, and takes what memory it likes. pager, talc and rlsf take 101 turns each, \
        here and in the next table.";
    let mut table = suite
        .table(
            "traces",
            "Host: recorded programs",
            Unit::Nanos("call"),
            method,
        )
        .few_samples();
    let mut leads = Vec::new();
    for (case, script) in traces {
        let (table, len) = (&mut table, 2 * script.peak_bytes());
        leads.push(
            Row {
                table,
                case,
                script,
                memory,
                len,
            }
            .time_all()
            .lead()
            .1,
        );
    }
    let (mean, worst) = (geometric_mean(&leads), least(leads));
    for (which, lead, bound) in [
        ("geometric mean of the traces", mean, 1.9),
        ("worst trace", worst, 1.0),
    ] {
        let measure = format!("Host: speed, {which}");
        suite.ratio(&measure, "talc or rlsf, whichever is faster", lead);
        suite.target(&measure, Bound::AtLeast(bound), lead, "x");
    }
}

fn global_speed(suite: &mut Suite, traces: &[(String, Script)]) {
    fn time<H: Heap>(
        table: &mut TableRun<'_>,
        (name, script): &(String, Script),
        (threads, words): (usize, &str),
    ) -> f64 {
        table.time(
            &format!("{name}, {words}"),
            H::NAME,
            script.timed_calls(),
            |b| script.bench_threads::<H>(b, threads),
        )
    }

    let method = "The same traces through `GlobalAlloc`, on heaps that grow from the operating \
        system. Each thread replays the whole trace, and the time is that of the slower. \
        `SystemHeap` has one lock and no cache per thread, so threads wait for each other.";
    let mut table = suite
        .table(
            "global",
            "Host: as the global allocator",
            Unit::Nanos("call"),
            method,
        )
        .few_samples();
    let leads = [(1, "one thread"), (2, "two threads")].map(|threads| {
        let lead = |trace| {
            let pager = time::<SystemHeap>(&mut table, trace, threads);
            time::<System>(&mut table, trace, threads) / pager
        };
        (
            threads.1,
            geometric_mean(&traces.iter().map(lead).collect::<Vec<_>>()),
        )
    });
    for (threads, lead) in leads {
        let measure = format!("Host: speed of `SystemHeap` with its lock, {threads}");
        suite.ratio(&measure, "the system allocator", lead);
    }
}

fn random_speed(suite: &mut Suite, memory: &mut Memory) {
    let method = "100,000 random calls of alloc, free and realloc in the ratio 3:3:1, with at least \
        300 blocks live in a heap of 64 MiB. Sizes are uniform. Three alignments in four are 8, and \
        the rest reach 1,024.";
    let mut table = suite
        .table("random", "Host: random calls", Unit::Nanos("call"), method)
        .few_samples();
    let rows = [200, 1_000, 10_000].map(|size| {
        let (case, script) = (format!("up to {size} bytes"), workloads::random(size));
        let times = Row {
            table: &mut table,
            case: &case,
            script: &script,
            memory,
            len: ARENA,
        }
        .time_all();
        (size, format!("Host: speed of random calls, {case}"), times)
    });
    for (size, measure, times) in rows {
        let (peer, lead) = times.lead();
        suite.ratio(&measure, peer, lead);
        // Blocks of 10 kB are not parked, and there talc has no map to write.
        if size <= 1_000 {
            let (measure, lead) = (format!("{measure}, against talc"), times.talc / times.pager);
            suite.target(&measure, Bound::AtLeast(1.0), lead, "x");
        }
    }
}

fn efficiency(suite: &mut Suite, traces: &[(String, Script)], memory: &mut Memory) {
    fn enter<H: Heap>(
        table: &mut TableRun<'_>,
        (name, script): &(String, Script),
        memory: &mut Memory,
    ) -> f64 {
        let percent = if selected("efficiency") {
            script.efficiency::<H>(memory)
        } else {
            f64::NAN
        };
        table.record(name, H::NAME, percent)
    }

    let method = "A trace's peak live bytes over the smallest arena that completes it, found by \
        bisection, plus the heap's control structure. The system allocator has no arena to shrink.";
    let mut table = suite.table("efficiency", "Host: efficiency", Unit::More("%"), method);
    let (mut sum, mut leads) = (0.0, Vec::new());
    let mut peers = [Talc::NAME, Rlsf::NAME, LinkedList::NAME].map(|name| (name, 0.0));
    for trace in traces {
        let pager = enter::<Pager>(&mut table, trace, memory);
        enter::<Pager<false>>(&mut table, trace, memory);
        let talc = enter::<Talc>(&mut table, trace, memory);
        peers[0].1 += talc;
        peers[1].1 += enter::<Rlsf>(&mut table, trace, memory);
        peers[2].1 += enter::<LinkedList>(&mut table, trace, memory);
        leads.push(pager - talc);
        sum += pager;
    }
    peers.sort_by(|a, b| b.1.total_cmp(&a.1));
    let measure = "Host: efficiency, mean of the traces";
    suite.ratio(measure, peers[0].0, sum / peers[0].1);
    suite.target(
        measure,
        Bound::AtLeast(90.0),
        sum / traces.len() as f64,
        "%",
    );
    let measure = "Host: efficiency above talc's, worst trace";
    suite.target(measure, Bound::AtLeast(-2.0), least(leads), " points");
}

fn scaling(suite: &mut Suite, memory: &mut Memory) {
    fn growth<H: Heap>(
        table: &mut TableRun<'_>,
        case: &str,
        scripts: &[Script; 2],
        memory: &mut Memory,
    ) -> f64 {
        let times = in_turns(2, TURN, |script, times| {
            scripts[script].repeat::<H>(times, memory, ARENA)
        });
        let [few, many] = [0, 1].map(|script| times[script] / scripts[script].timed_calls() as f64);
        table.record(case, H::NAME, many / few)
    }

    let method = "The time per call with 10,000 live blocks over that with 1,000. A pattern with \
        holes leaves one beside each live block, then asks for what hardly any of them can serve. \
        The last row has 100,000 over 10,000. The two sizes take 101 turns each.";
    let mut table = suite.table(
        "scaling",
        "Host: ten times the live blocks",
        Unit::Less("times as long"),
        method,
    );
    let mut row = |case, scripts| {
        let pager = growth::<Pager>(&mut table, case, &scripts, memory);
        growth::<Talc>(&mut table, case, &scripts, memory);
        growth::<Rlsf>(&mut table, case, &scripts, memory);
        pager
    };
    let growths = workloads::PATTERNS.map(|(case, pattern)| row(case, LIVE.map(pattern)));
    let worst = -least(growths.map(|growth| -growth));
    let scripts = LIVE.map(|live| workloads::fill_then_drain(10 * live));
    row("fill, then drain, 100,000 blocks", scripts);
    let measure = "Host: time per call with ten times the live blocks, worst pattern";
    // A search would give 10. The caches alone can give 2, as they do for the peers.
    suite.target(measure, Bound::AtMost(3.0), worst, "x");
}

/// Whether the command line's filter, if it has one, names a table that criterion does not time.
fn selected(table: &str) -> bool {
    let first = std::env::args().skip(1).find(|word| word != "--bench");
    let filter = first.filter(|word| !word.starts_with('-'));
    filter.is_none_or(|filter| filter.contains(table))
}

fn main() {
    let peers = [
        "talc",
        "rlsf",
        "linked_list_allocator",
        "embedded-alloc 0.7",
        "the system allocator",
    ];
    let mut suite = Suite::new("pager", &peers);
    let (traces, mut memory) = (workloads::traces(), Memory::new(ARENA));
    if selected("firmware") {
        firmware::enter(&mut suite);
    } else {
        // This marks the run as incomplete, so that it writes no report.
        suite
            .table("firmware", "", Unit::Less(""), "")
            .record("", "", f64::NAN);
    }
    trace_speed(&mut suite, &traces, &mut memory);
    random_speed(&mut suite, &mut memory);
    efficiency(&mut suite, &traces, &mut memory);
    if selected("scaling") {
        scaling(&mut suite, &mut memory);
    }
    global_speed(&mut suite, &traces);
    suite.finish();
}

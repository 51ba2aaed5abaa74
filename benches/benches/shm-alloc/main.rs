//! shm-alloc beside rts-alloc, Boost.Interprocess and `malloc`, in real processes.

mod boost;
mod contenders;
#[cfg(target_os = "linux")]
mod copies;
mod fill;
#[cfg(target_os = "linux")]
mod frames;
#[cfg(target_os = "linux")]
mod holds;
mod processes;
mod teams;
mod workloads;

use std::path::Path;
use std::time::Duration;

use allocs_benches::{Bound, Random, Suite, Unit};
use shm_alloc::Config;
use tempfile::TempDir;

use boost::Boost;
use contenders::{Contender, Malloc, Rts, RtsBatched, ShmAlloc};
use processes::{Queue, Worker};
use teams::Team;
use workloads::ROUND;

const CAPACITY: usize = 64 << 20;
const FRAME: usize = 1920 * 1080 * 3;
const TURN: Duration = Duration::from_millis(15);

fn folder() -> TempDir {
    let dir = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
    dir.expect("a temporary folder")
}

fn churn_workers(who: impl Contender, path: &Path, capacity: usize, count: usize) -> Vec<Worker> {
    let job = |cpu| workloads::churn(who.attach(path, capacity), Random::new(cpu as u64));
    (0..count)
        .map(|cpu| Worker::start(cpu, || job(cpu)))
        .collect()
}

fn churn(who: impl Contender) -> [Team; 2] {
    [("one process", 1), ("two processes", 2)].map(|(case, count)| {
        Team::new((case, who.name()), count * ROUND, |path| {
            churn_workers(who, path, CAPACITY, count)
        })
    })
}

fn burst(who: impl Contender) -> [Team; 1] {
    [Team::new(("one process", who.name()), ROUND, |path| {
        let job = || workloads::burst(who.attach(path, CAPACITY), Random::new(0));
        vec![Worker::start(0, job)]
    })]
}

const HANDOFFS: [(&str, u64); 2] = [("sent singly", 1), ("sent 64 at a time", 64)];

fn handoff(who: impl Contender) -> [Team; 2] {
    HANDOFFS.map(|(case, batch)| {
        Team::new((case, who.name()), ROUND, |path| {
            let (queue, heap) = (Queue::new(), || who.attach(path, CAPACITY));
            vec![
                Worker::start(0, || workloads::produce(heap(), queue, batch)),
                Worker::start(1, || workloads::consume(heap(), queue, batch)),
            ]
        })
    })
}

/// As usual, with ten times the capacity, 90% full, and refusing.
fn pressure(who: impl Contender) -> [Team; 4] {
    let [usual, larger] = [("64 MiB", 1), ("640 MiB", 10)].map(|(case, times)| {
        Team::new((case, who.name()), 2 * ROUND, |path| {
            churn_workers(who, path, times * CAPACITY, 1)
        })
    });
    let crowded = Team::new(("90% full", who.name()), 2 * ROUND, |path| {
        vec![Worker::start(0, || {
            let (mut heap, mut random) = (who.attach(path, CAPACITY), Random::new(0));
            workloads::fill_nine_tenths(&mut heap, &mut random);
            workloads::churn(heap, random)
        })]
    });
    let refusal = Team::new(("refusal when full", who.name()), ROUND, |path| {
        let job = || workloads::refuse(who.attach(path, CAPACITY), Random::new(0));
        vec![Worker::start(0, job)]
    });
    [usual, larger, crowded, refusal]
}

/// States our speed in each case against the fastest of the `peers` that share memory.
fn ratios<const N: usize>(
    suite: &mut Suite,
    cases: [String; N],
    ours: [f64; N],
    peers: &[(&str, [f64; N])],
) {
    for (index, case) in cases.iter().enumerate() {
        let times = peers.iter().map(|(name, times)| (name, times[index]));
        let (name, best) = times.min_by(|a, b| a.1.total_cmp(&b.1)).expect("a peer");
        suite.ratio(&format!("{case}, speed"), name, best / ours[index]);
    }
}

fn main() {
    let boost = Boost::load();
    let description = boost.map(|boost| boost.description());
    if boost.is_none() {
        eprintln!("Boost is left out: it needs a C++ compiler and the headers of libboost-dev.");
    }
    let mut peers = vec!["rts-alloc", "the C library's malloc"];
    peers.extend(description.as_deref());
    let mut suite = Suite::new("shm-alloc", &peers);

    churn_table(&mut suite, boost);
    burst_table(&mut suite, boost);
    handoff_table(&mut suite, boost);
    pressure_table(&mut suite, boost);
    #[cfg(target_os = "linux")]
    {
        frames::table(&mut suite);
        holds::table(&mut suite);
        copies::table(&mut suite);
    }
    fill::table(&mut suite, boost);

    let metadata = Config::new(CAPACITY).segment_len().unwrap() - CAPACITY;
    let share = 100.0 * metadata as f64 / CAPACITY as f64;
    suite.target("Metadata, without owners", Bound::AtMost(2.0), share, "%");
    suite.finish();
}

fn churn_table(suite: &mut Suite, boost: Option<Boost>) {
    let method = "Each process keeps 4,096 blocks in one 64 MiB segment. It frees a random one, \
        allocates 16 to 1,000 bytes and writes a byte. The time is divided by the pairs of all \
        processes. `malloc` shares nothing, so no ratio is against it. The contenders take turns, \
        and each time is the median of 101.";
    let mut table = suite.table("churn", "Replacing blocks", Unit::Nanos("pair"), method);
    let mut teams = vec![churn(ShmAlloc), churn(Rts), churn(Malloc)];
    teams.extend(boost.map(churn));
    let mut peers = teams::race(&mut table, TURN, &teams);
    let (_, [one, two]) = peers.remove(0);
    peers.retain(|&(name, _)| name != Malloc.name());
    let cases = ["in one process", "in two processes"];
    ratios(
        suite,
        cases.map(|it| format!("Replacing blocks {it}")),
        [one, two],
        &peers,
    );
    let (_, [rts, _]) = peers[0];
    let measure = "One process: time against rts-alloc";
    suite.target(measure, Bound::AtMost(1.5), one / rts, "x");
}

fn burst_table(suite: &mut Suite, boost: Option<Boost>) {
    let method = "Allocate 4,096 blocks of the same sizes, free them all, and start again. Each \
        time is the median of 101 turns.";
    let mut table = suite.table("burst", "Bursts", Unit::Nanos("pair"), method);
    let mut teams = vec![burst(ShmAlloc), burst(Rts), burst(Malloc)];
    teams.extend(boost.map(burst));
    let mut peers = teams::race(&mut table, TURN, &teams);
    let (_, ours) = peers.remove(0);
    peers.retain(|&(name, _)| name != Malloc.name());
    ratios(suite, ["Bursts".into()], ours, &peers);
}

fn handoff_table(suite: &mut Suite, boost: Option<Boost>) {
    let method = "One process allocates blocks of the same sizes and sends them through a ring of \
        4,096 offsets to another, which frees them. rts-alloc collects its remote frees after \
        every 256 blocks; in its batched form, the consumer also holds them back that long. \
        Each time is the median of 101 turns.";
    let title = "One process allocates, another frees";
    let mut table = suite.table("handoff", title, Unit::Nanos("block"), method);
    let mut teams = vec![handoff(ShmAlloc), handoff(Rts), handoff(RtsBatched)];
    teams.extend(boost.map(handoff));
    let mut peers = teams::race(&mut table, TURN, &teams);
    let ((_, ours), (_, rts), (_, batched)) = (peers.remove(0), peers[0], peers[1]);
    ratios(
        suite,
        HANDOFFS.map(|(case, _)| format!("{title}, {case}")),
        ours,
        &peers,
    );
    for (index, (case, _)) in HANDOFFS.into_iter().enumerate() {
        let measure = format!("{title}, {case}: time against rts-alloc");
        let best = rts[index].min(batched[index]);
        suite.target(&measure, Bound::AtMost(1.5), ours[index] / best, "x");
    }
}

fn pressure_table(suite: &mut Suite, boost: Option<Boost>) {
    let method = "The first workload in one process, by the call. For 90%, the segment is filled \
        with blocks of the same sizes and a random tenth of them are freed. Each time is the \
        median of 101 turns.";
    let mut table = suite.table("pressure", "Size and fullness", Unit::Nanos("call"), method);
    let mut teams = vec![pressure(ShmAlloc), pressure(Rts)];
    teams.extend(boost.map(pressure));
    let mut peers = teams::race(&mut table, TURN, &teams);
    let (_, [usual, larger, crowded, refusal]) = peers.remove(0);
    let peers = Vec::from_iter(peers.into_iter().map(|(name, [.., a, b])| (name, [a, b])));
    let cases = ["Replacing blocks when 90% full", "Refusing when full"];
    ratios(suite, cases.map(String::from), [crowded, refusal], &peers);
    for (case, nanos) in [
        ("Ten times the capacity", larger),
        ("A segment 90% full", crowded),
        ("A refusal when full", refusal),
    ] {
        let measure = format!("{case}: time per call against the usual");
        suite.target(&measure, Bound::AtMost(2.0), nanos / usual, "x");
    }
}

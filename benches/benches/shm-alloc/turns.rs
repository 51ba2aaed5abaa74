//! Timing contenders in short turns.
//!
//! A virtual machine's speed, and the distance between its two cores, change from second to second
//! by more than the contenders differ. Criterion would give each of them a second of its own.

use std::path::Path;
use std::time::Duration;

use allocs_benches::TableRun;
use tempfile::TempDir;

use crate::folder;
use crate::processes::{self, Worker};

const TURNS: usize = 101;

/// Returns each contender's median nanoseconds per round. A turn lasts at least `least`, and
/// `run` times so many rounds of the contender with that index.
pub(crate) fn medians(
    contenders: usize,
    least: Duration,
    mut run: impl FnMut(usize, u64) -> Duration,
) -> Vec<f64> {
    let (mut rounds, mut times) = (vec![1; contenders], vec![Vec::new(); contenders]);
    while times.iter().any(|times| times.len() < TURNS) {
        for index in 0..contenders {
            let mut time = run(index, rounds[index]);
            while time < least {
                rounds[index] += rounds[index] / 2 + 1;
                time = run(index, rounds[index]);
            }
            times[index].push(time.as_nanos() as f64 / rounds[index] as f64);
        }
    }
    let median = |mut times: Vec<f64>| *times.select_nth_unstable_by(TURNS / 2, f64::total_cmp).1;
    times.into_iter().map(median).collect()
}

/// Workers on a segment of their own, which sleep between their turns.
pub(crate) struct Team {
    case: &'static str,
    contender: &'static str,
    /// What they do between them in a round.
    operations: usize,
    workers: Vec<Worker>,
    _folder: TempDir,
}

impl Team {
    pub(crate) fn new(
        (case, contender): (&'static str, &'static str),
        operations: usize,
        start: impl FnOnce(&Path) -> Vec<Worker>,
    ) -> Self {
        let folder = folder();
        Self {
            case,
            contender,
            operations,
            workers: start(&folder.path().join("segment")),
            _folder: folder,
        }
    }
}

/// Enters and returns the nanoseconds per operation of each contender, in each of `N` cases.
pub(crate) fn race<const N: usize>(
    table: &mut TableRun<'_>,
    turn: Duration,
    contenders: &[[Team; N]],
) -> Vec<(&'static str, [f64; N])> {
    let teams = contenders.as_flattened();
    let run = |index: usize, rounds| processes::run(&teams[index].workers, rounds);
    let mut times = medians(teams.len(), turn, run);
    for (team, time) in teams.iter().zip(&mut times) {
        *time = table.record(team.case, team.contender, *time / team.operations as f64);
    }
    let names = contenders.iter().map(|teams| teams[0].contender);
    names.zip(times.as_chunks().0.iter().copied()).collect()
}

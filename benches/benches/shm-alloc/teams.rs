//! Teams of processes that are timed in turns.

use std::path::Path;
use std::time::Duration;

use allocs_benches::{TableRun, in_turns};
use tempfile::TempDir;

use crate::folder;
use crate::processes::{self, Worker};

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
    let mut times = in_turns(teams.len(), turn, run);
    for (team, time) in teams.iter().zip(&mut times) {
        *time = table.record(team.case, team.contender, *time / team.operations as f64);
    }
    let names = contenders.iter().map(|teams| teams[0].contender);
    names.zip(times.as_chunks().0.iter().copied()).collect()
}

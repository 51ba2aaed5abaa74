//! Timing contenders in short turns.
//!
//! A virtual machine's speed, and the distance between its two cores, change from second to second
//! by more than the contenders differ. Criterion would give each of them a second of its own.

use std::time::Duration;

const TURNS: usize = 101;

/// Returns each contender's median nanoseconds per round. A turn lasts at least `least`, and
/// `run` times so many rounds of the contender with that index.
pub fn in_turns(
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

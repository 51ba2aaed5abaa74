//! The medium for NOR flash and EEPROM.

mod chip;
mod cuts;
mod eeprom;
mod faults;
mod format;
mod live;
mod medium;
mod recipes;
mod resume;
mod salvage;
mod store;
mod wipe;

use std::fmt::Debug;

use palloc::Medium;

use crate::support::Rng;

#[track_caller]
fn everything(medium: &impl Medium<Error: Debug>) -> Vec<u8> {
    let mut bytes = vec![0; medium.size() as usize];
    medium.read_at(0, &mut bytes).unwrap();
    bytes
}

/// Makes one discard, or one write of up to three pieces, to `model` and then to `medium`.
fn write_at_random<M: Medium>(
    medium: &mut M,
    model: &mut [u8],
    rng: &mut Rng,
) -> Result<(), M::Error> {
    if rng.below(6) == 0 {
        let at = rng.below(model.len());
        let len = rng.below([20, model.len()][usize::from(at.is_multiple_of(2))]);
        let len = len.min(model.len() - at);
        model[at..at + len].fill(0xff);
        return medium.discard(at as u64, len as u64);
    }
    let (mut pieces, mut at) = (Vec::new(), 0);
    for _ in 0..=rng.below(3) {
        if pieces.is_empty() || rng.below(2) == 0 {
            // Low addresses are the busiest, as in a store.
            let reach = [model.len(), model.len() / 4, 16][rng.below(3)];
            at = rng.below(reach);
        }
        let longest = [1, 8, 8, 40, 40, 40, 300, model.len()][rng.below(8)];
        let len = rng.below(longest + 1).min(model.len() - at);
        let bytes = match rng.below(8) {
            0 => vec![0xff; len],
            1 => vec![0; len],
            2 => model[at..at + len].to_vec(),
            _ => rng.bytes(len),
        };
        model[at..at + len].copy_from_slice(&bytes);
        pieces.push((at as u64, bytes));
        at += len;
    }
    let pieces: Vec<_> = pieces.iter().map(|(at, it)| (*at, &it[..])).collect();
    medium.write_together(&pieces)
}

//! Judging what lies behind a break in the chain, where the store may simply end.
//!
//! Wherever the bytes could as well be a store that has lost a live block, they count as damage.

use crate::Medium;
use crate::format::{Change, Journal, MIN_SIZE, Marker, OVERHEAD, State, WORD};
use crate::replay::made;

const SECTOR: u64 = 512;
const PIECE: usize = if cfg!(feature = "std") { 4096 } else { 64 };

/// Whether the seal stood at `start` until a truncation zeroed it, and a cut then kept the old
/// length. Releases before 1.2 cut off the seal together with the spare space behind it.
pub(crate) fn has_lost_seal<M: Medium>(medium: &M, start: u64) -> Result<bool, M::Error> {
    let size = medium.size();
    let zeros_end = end_of_zeros(medium, start)?;
    let was_grown_ahead = size.is_multiple_of(SECTOR);
    if zeros_end < (start + WORD).next_multiple_of(SECTOR)
        || (zeros_end == size && !was_grown_ahead)
    {
        return Ok(false);
    }

    // A journal that was given up still tells where the store ended after its last commit.
    let (mut journal, mut end) = (Journal::EMPTY, size);
    if was_grown_ahead {
        medium.read_at(size - Journal::LEN, &mut journal.0)?;
        match journal.is_intact(size - Journal::LEN) {
            true => end -= Journal::LEN,
            false => journal = Journal::EMPTY,
        }
    }
    let (mut reached, mut sealed) = (0, None);
    for change in journal.earlier().chain(journal.last()) {
        match made(change) {
            seal if seal.is_seal() => (reached, sealed) = (seal.start, Some(change)),
            block => reached = reached.max(block.start.saturating_add(block.size + OVERHEAD)),
        }
    }
    let sealed = sealed.filter(|change| change.start == start);
    // Zeros that start with a sector are what a lost sector looks like.
    if (start + 1..=zeros_end).contains(&reached)
        || (sealed.is_none() && start.is_multiple_of(SECTOR))
    {
        return Ok(false);
    }
    let was_freed = |at, marker| sealed.is_some_and(|it| was_freed_by(it, at, marker));
    let is_lost = |at, marker| at < zeros_end && !was_freed(at, marker);
    Ok(!shows_live_block(medium, start, end, is_lost)?)
}

/// Whether `change`, which made a seal, freed the block with this marker at position `at`.
fn was_freed_by(change: Change, at: u64, marker: Marker) -> bool {
    match change.old.state() {
        Some(State::Used) => at == change.start && marker == change.old,
        _ => at == change.start + change.old.size() + OVERHEAD,
    }
}

/// The position of the first byte from `start` on that is not zero, or else the end.
fn end_of_zeros<M: Medium>(medium: &M, start: u64) -> Result<u64, M::Error> {
    let mut buffer = [0; PIECE];
    for at in (start..medium.size()).step_by(PIECE) {
        let piece = &mut buffer[..(medium.size() - at).min(PIECE as u64) as usize];
        medium.read_at(at, piece)?;
        if let Some(zeros) = piece.iter().position(|&byte| byte != 0) {
            return Ok(at + zeros as u64);
        }
    }
    Ok(medium.size())
}

/// Whether `start..end` holds the footer of a used block whose marker, at or after `start`, either
/// matches or `is_lost`.
fn shows_live_block<M: Medium>(
    medium: &M,
    start: u64,
    end: u64,
    is_lost: impl Fn(u64, Marker) -> bool,
) -> Result<bool, M::Error> {
    let mut buffer = [0; PIECE];
    // Pieces overlap, since the C library does not align its markers.
    for at in (start..end).step_by(PIECE - 7) {
        let piece = &mut buffer[..(end - at).min(PIECE as u64) as usize];
        medium.read_at(at, piece)?;
        if piece.iter().fold(0, |bits, byte| bits | byte) == 0 {
            continue;
        }
        for (position, &word) in (at..).zip(piece.array_windows()) {
            let size = u64::from_be_bytes(word);
            if (MIN_SIZE..=(position - start).saturating_sub(WORD)).contains(&size) {
                let (head, mut marker) = (position - size - WORD, [0; 8]);
                medium.read_at(head, &mut marker)?;
                if marker == word || is_lost(head, Marker::from_bytes(word)) {
                    return Ok(true);
                }
            }
        }
    }
    Ok(false)
}

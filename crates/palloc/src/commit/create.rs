//! Formatting a medium.

use crate::chain::{CHUNK, chunks};
use crate::error::Outcome;
use crate::format::{FIRST, Header, LIMIT, MIN_SIZE, Marker, OVERHEAD, WORD};
use crate::{Config, Error, Medium};

const MIN_CAPACITY: u64 = FIRST + OVERHEAD + MIN_SIZE;

/// Makes an empty store of `medium`.
pub(crate) fn create<M: Medium>(medium: &mut M, config: Config) -> Outcome<M> {
    if config.read_only || medium.is_read_only() {
        return Err(Error::ReadOnly);
    }
    let capacity = match config.fixed {
        fixed if medium.is_resizable() => fixed,
        Some(capacity) if capacity != medium.size() => return Err(Error::NotResizable),
        _ => Some(medium.size()),
    };
    let needed = MIN_CAPACITY;
    let outcome = match capacity {
        Some(..MIN_CAPACITY) => return Err(Error::TooSmall { needed }),
        Some(LIMIT..) => return Err(Error::TooLarge),
        Some(capacity) if medium.is_ordered() && !medium.is_resizable() => {
            format_at_once(medium, capacity)
        }
        _ => format(medium, capacity).and_then(|()| medium.submit()),
    };
    if outcome.is_err() && medium.is_resizable() {
        let _ = medium.shrink(0);
    }
    outcome.map_err(Error::Io)
}

/// The marker and footer of an empty fixed store.
fn sole_marker(capacity: u64) -> [u8; 8] {
    Marker::plain(true, capacity - FIRST - OVERHEAD).to_bytes()
}

/// The header and first marker of an empty fixed store, less the first byte of the magic.
fn unfinished_start(capacity: u64) -> [u8; 16] {
    let mut start = [0; 16];
    start[1..8].copy_from_slice(&Header::new(false).to_bytes()[1..]);
    start[8..].copy_from_slice(&sole_marker(capacity));
    start
}

/// On an ordered medium a cut leaves the empty store, or all that was there.
fn format_at_once<M: Medium>(medium: &mut M, capacity: u64) -> Result<(), M::Error> {
    let (header, marker) = (Header::new(false).to_bytes(), sole_marker(capacity));
    medium.write_together(&[(0, &header), (FIRST, &marker), (capacity - WORD, &marker)])?;
    medium.discard(FIRST + WORD, capacity - FIRST - OVERHEAD)?;
    medium.flush()
}

/// The magic's first byte is spoiled first and written last, so half a store is never a store.
fn format<M: Medium>(medium: &mut M, capacity: Option<u64>) -> Result<(), M::Error> {
    let header = Header::new(capacity.is_none()).to_bytes();
    if medium.size() > 0 {
        medium.write_at(0, &[0])?;
        medium.flush()?;
        if medium.is_resizable() {
            medium.shrink(0)?;
            medium.flush()?;
        }
    }
    let Some(capacity) = capacity else {
        return medium.write_at(0, &header);
    };
    medium.write_at(0, &unfinished_start(capacity))?;
    medium.flush()?;
    medium.write_at(capacity - WORD, &sole_marker(capacity))?;
    medium.flush()?;
    medium.write_at(0, &header[..1])?;
    medium.flush()
}

/// Whether `medium` holds nothing, or nothing but what an interrupted `format` wrote.
pub(crate) fn is_blank<M: Medium>(medium: &M) -> Result<bool, M::Error> {
    match medium.size() {
        0 => Ok(true),
        16.. if medium.is_resizable() => is_unfinished(medium),
        MIN_CAPACITY..LIMIT => is_erased(medium),
        _ => Ok(false),
    }
}

/// Whether a resizable medium has an unfinished start, whose free block covers all the rest.
fn is_unfinished<M: Medium>(medium: &M) -> Result<bool, M::Error> {
    let mut start = [0; 16];
    medium.read_at(0, &mut start)?;
    let capacity = FIRST + OVERHEAD + (u128::from_be_bytes(start) as u64 & Marker::SIZE_MASK);
    Ok(medium.size() <= capacity && start == unfinished_start(capacity))
}

/// Whether each byte of a chip is erased, or as an unfinished store has it.
fn is_erased<M: Medium>(medium: &M) -> Result<bool, M::Error> {
    let size = medium.size();
    let (start, footer) = (unfinished_start(size), sole_marker(size));
    let mut buffer = [0; CHUNK];
    medium.read_at(FIRST + WORD, &mut buffer[..1])?;
    let erased = if buffer[0] == 0 { 0x00 } else { 0xff };
    // A store shows in its header, so none of its data is read.
    for (range, ours) in [
        (0..FIRST + WORD, &start[..]),
        (size - WORD..size, &footer),
        (FIRST + WORD..size - WORD, &[]),
    ] {
        for (at, len) in chunks(range, CHUNK) {
            medium.read_at(at, &mut buffer[..len])?;
            let is_foreign =
                |(at, found): (usize, &u8)| *found != erased && ours.get(at) != Some(found);
            if buffer[..len].iter().enumerate().any(is_foreign) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

//! A hash table from addresses to leaves.
//!
//! Memory is cut into frames at least as long as a leaf, so an address lies in a leaf that starts
//! in its own frame or the one before. A leaf is filed under the frame in which it starts, with
//! linear probing.

/// A leaf's slot plus one, or zero when empty.
pub(super) type Bucket = u32;

/// Keeps the table at most half full, so probes are short and always end.
pub(super) const BUCKETS_PER_SLOT: usize = 2;

/// Files `slot` under `frame`.
pub(super) fn insert(table: &mut [Bucket], frame: usize, slot: usize) {
    let mut at = home(table.len(), frame);
    while let Some(bucket) = table.get_mut(at) {
        if *bucket == 0 {
            *bucket = slot as Bucket + 1;
            return;
        }
        at = next(table.len(), at);
    }
}

/// A few slots, among them those that are filed under `frame`.
pub(super) fn candidates(table: &[Bucket], frame: usize) -> impl Iterator<Item = usize> {
    let probe = core::iter::successors(Some(home(table.len(), frame)), |&at| {
        Some(next(table.len(), at))
    });
    probe.map_while(|at| (*table.get(at)? as usize).checked_sub(1))
}

fn home(buckets: usize, frame: usize) -> usize {
    // Multiplying by 2^32 over the golden ratio spreads neighbouring frames evenly.
    let hash = (frame as u32).wrapping_mul(0x9E37_79B9);
    ((u64::from(hash) * buckets as u64) >> u32::BITS) as usize
}

fn next(buckets: usize, at: usize) -> usize {
    if at + 1 == buckets { 0 } else { at + 1 }
}

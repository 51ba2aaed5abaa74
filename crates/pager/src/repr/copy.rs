//! Copying the bytes of a block that moves.

use core::mem::MaybeUninit;
use core::ptr::NonNull;

/// What a 32-bit processor loads or stores with one instruction, if it has such instructions.
type Chunk = MaybeUninit<[u32; 4]>;

/// Copies at least `len` bytes, and no more than the pages that hold them.
///
/// A board's `memcpy` must allow for any address and length, so it takes more than twice as long
/// as a loop over pages. Its `memmove` would also take half as much flash as the whole heap.
///
/// # Safety
///
/// Those pages are the caller's in both places, `len` is not 0, and the places overlap only if `to`
/// is the lower.
#[inline(always)]
pub(crate) unsafe fn copy_pages<const PAGE: usize>(from: NonNull<u8>, to: NonNull<u8>, len: usize) {
    // SAFETY: a chunk that is copied divides the page, so the last one ends within those pages.
    unsafe {
        if !cfg!(target_os = "none") {
            to.copy_from(from, len);
        } else if PAGE >= size_of::<Chunk>() {
            copy_chunks::<Chunk>(from, to, len);
        } else {
            copy_chunks::<MaybeUninit<[usize; 2]>>(from, to, len);
        }
    }
}

/// # Safety
///
/// As for `copy_pages`, with `T` for a page.
#[inline(never)]
unsafe fn copy_chunks<T>(from: NonNull<u8>, to: NonNull<u8>, len: usize) {
    // SAFETY: going up, each chunk is read before a write reaches it. The places are a whole number
    // of chunks apart, so no chunk overlaps its copy.
    unsafe {
        let end = from.add(len);
        let (mut from, mut to) = (from.cast::<T>(), to.cast::<T>());
        loop {
            to.copy_from_nonoverlapping(from, 1);
            (from, to) = (from.add(1), to.add(1));
            if from.cast() >= end {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_move_down_over_themselves_and_stop_after_the_last_byte() {
        for (distance, len) in [(1, 1), (1, 16), (1, 17), (2, 80), (7, 16)] {
            let before: [[u32; 4]; 8] = core::array::from_fn(|index| [index as u32; 4]);
            let (mut moved, mut expected) = (before, before);
            expected.copy_within(distance..distance + usize::div_ceil(len, 16), 0);
            let to = NonNull::from(&mut moved).cast::<u8>();
            // SAFETY: both places are in the array, and `to` is the lower.
            unsafe { copy_chunks::<Chunk>(to.add(distance * 16), to, len) };
            assert_eq!(moved, expected);
        }
    }
}

//! `validate` names what a stray write has hit, and does not follow it.

use std::ptr::NonNull;

use pager::{DamageKind, Error, Pager};

use crate::support::{Held, buffer, bytes};

const WORD: usize = size_of::<usize>();

/// Builds a heap whose first block is live, second a run in the middle of a list and fourth
/// parked, each of 64 bytes. Then changes the word at the address that `place` picks from theirs
/// and the buffer's.
fn damage(place: fn([usize; 5], usize) -> usize, change: fn(usize) -> usize) -> DamageKind {
    // `validate` may read a page that a damaged map calls free.
    let mut memory = Box::new_zeroed_slice(8192);
    // The bank's header is at the first word boundary.
    let base = memory.as_ptr().addr().next_multiple_of(WORD);
    let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
    let blocks = [64; 5].map(|size| Held::new(&mut heap, size));
    let address = place(blocks.each_ref().map(Held::address), base);
    let [first, listed, _, parked, last] = blocks;
    let [older, _, newer, _] = [64; 4].map(|size| Held::new(&mut heap, size));
    for held in [older, listed, newer] {
        held.free(&mut heap);
        heap.stats();
    }
    // This moves the open run away from those three.
    Held::new(&mut heap, 128);
    parked.free(&mut heap);
    heap.validate().unwrap();
    last.check();

    let word = first.ptr.as_ptr().with_addr(address).cast::<usize>();
    // SAFETY: the word is in the buffer and initialised, and the heap is only validated after.
    unsafe { word.write(change(word.read())) };
    match heap.validate() {
        Err(Error::Damaged(damage)) => {
            assert!(damage.to_string().contains("damaged"));
            damage.kind
        }
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_write_into_a_free_run_is_found() {
    assert_eq!(damage(|at, _| at[1], |tag| tag + 16), DamageKind::FreeRun);
    assert_eq!(damage(|at, _| at[2] - WORD, |_| !0), DamageKind::FreeRun);
    for wrong in [|_| 0, |_| 8, |link| link + 64, |link| link - WORD] {
        assert_eq!(damage(|at, _| at[1] + WORD, wrong), DamageKind::FreeList);
        assert_eq!(
            damage(|at, _| at[1] + 2 * WORD, wrong),
            DamageKind::FreeList
        );
    }
}

#[test]
fn a_write_into_a_parked_block_is_found() {
    assert_eq!(damage(|at, _| at[3], |_| 0xbad0), DamageKind::Parked);
}

#[test]
fn a_write_into_a_block_that_was_freed_by_pointer_is_found() {
    for word in 0..3 {
        let mut memory = buffer(2048);
        let mut heap = Pager::<32>::fixed(&mut memory).unwrap();
        let [freed, _] = [32; 2].map(|size| Held::new(&mut heap, size).ptr);
        // SAFETY: the word is in the buffer, and the heap is only validated after it is changed.
        unsafe {
            heap.free_ptr(freed).unwrap();
            heap.validate().unwrap();
            *freed.cast::<usize>().add(word).as_ptr() ^= 64;
        }
        let kind =
            |error| matches!(error, Error::Damaged(damage) if damage.kind == DamageKind::Parked);
        assert!(heap.validate().is_err_and(kind));
    }
}

#[test]
fn a_write_into_a_banks_header_or_map_is_found() {
    let header: [fn([usize; 5], usize) -> usize; 6] = [
        |_, base| base,
        |_, base| base + WORD,
        |_, base| base + 2 * WORD,
        |_, base| base + 3 * WORD,
        |_, base| base + 4 * WORD,
        |_, base| base + 5 * WORD,
    ];
    for word in header {
        assert_eq!(damage(word, |word| word + 64), DamageKind::Bank);
    }
    // The guard goes, or a start appears inside the first block.
    for flip in [|map| map ^ 0b01, |map| map ^ 0b1000, |map| map ^ 0b10_0000] {
        assert_eq!(damage(|_, base| base + 6 * WORD, flip), DamageKind::Map);
    }
}

#[test]
fn an_unchecked_double_free_or_wrong_size_is_found() {
    for (frees, size) in [(2, 64), (1, 32)] {
        let mut memory = buffer(2048);
        let mut heap = Pager::<16>::fixed(&mut memory).unwrap();
        let [ptr, _]: [NonNull<u8>; 2] = [64; 2].map(|size| heap.alloc(bytes(size)).unwrap());
        for _ in 0..frees {
            // SAFETY: this breaks the contract, but parking writes only the block's first word.
            unsafe { heap.free(ptr, bytes(size)) };
        }
        let Err(Error::Damaged(damage)) = heap.validate() else {
            panic!("not found");
        };
        assert_eq!(
            (damage.kind, damage.address),
            (DamageKind::Parked, ptr.addr().get())
        );
    }
}

//! Stable addresses, and going from an address back to an index.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::{self, NonNull};

use slot::Slot;
use slot::allocator_api2::alloc::{AllocError, Allocator};

use crate::support::{counting, for_each_leaf_len, panic_of, sized};

#[test]
fn a_pointer_outlasts_growth_shrinking_moves_and_other_borrows() {
    let mut pool = counting::<4>(10);
    let ptr = pool.ptr(5).unwrap();
    let lent = &raw mut pool[6];
    pool.extend(0..sized(10_000, 100));
    pool[4] = 0;
    // SAFETY: the value is still in the pool, and nothing else has borrowed it.
    unsafe { lent.write(66) };

    let mut pool = Box::new(pool);
    pool.retain(|index, _| index == 5 || index == 6);
    pool.shrink_to_fit();
    // SAFETY: the value is still in the pool, and is not borrowed.
    unsafe { ptr.write(55) };
    assert!(pool.into_iter().eq([(5, 55), (6, 66)]));
}

#[test]
fn a_foreign_pointer_removes_nothing() {
    let (mut pool, other) = (counting::<4>(10), counting::<4>(10));
    let foreign: [*const usize; 6] = [
        &7,
        &other[7],
        ptr::null(),
        ptr::dangling(),
        ptr::without_provenance(usize::MAX),
        ptr::without_provenance(usize::MAX - 7),
    ];
    for ptr in foreign {
        assert_eq!(counting::<4>(0).index_of(ptr), None);
        assert_eq!(pool.index_of(ptr), None);
        assert_eq!(pool.try_remove_ptr(ptr), None);
        assert!(panic_of(|| pool.remove_ptr(ptr)).contains("no value"));
    }
    assert!(panic_of(|| pool.key_of(&other[7])).contains("no value"));
    assert_eq!(pool.len(), 10);
}

#[test]
fn a_pointer_to_a_vacant_entry_has_an_index_but_removes_nothing() {
    let mut pool = counting::<4>(5);
    let ptr: *const usize = &pool[4];
    assert_eq!(pool.remove_ptr(ptr), 4);
    assert_eq!(pool.index_of(ptr), Some(4));
    assert_eq!(pool.try_remove_ptr(ptr), None);
    assert!(panic_of(|| pool.remove_ptr(ptr)).contains("no value"));

    pool.shrink_to_fit();
    assert_eq!(pool.index_of(ptr), None);
}

/// Hands out one buffer from its end downward, with a set gap between blocks.
struct Packed {
    start: NonNull<u8>,
    left: Cell<usize>,
    gap: usize,
}

// SAFETY: the blocks are disjoint, aligned parts of a buffer that outlives the pool.
unsafe impl Allocator for Packed {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        assert!(layout.align() <= 8 && layout.size().is_multiple_of(4));
        let size = layout.size().next_multiple_of(8) + self.gap;
        let left = self.left.get().checked_sub(size).ok_or(AllocError)?;
        self.left.set(left);
        // SAFETY: `left` is an offset in the buffer.
        let block = unsafe { self.start.add(left) };
        Ok(NonNull::slice_from_raw_parts(block, layout.size()))
    }

    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

/// This covers interior pointers, and those just before and one past each leaf.
#[test]
#[cfg_attr(miri, ignore = "tries 80,000 addresses")]
fn of_all_addresses_only_the_start_of_an_entry_has_an_index() {
    fn check<const N: usize>(gap: usize) {
        let mut buffer = vec![0_u64; 10_000];
        let bytes = size_of_val(&buffer[..]);
        let start = NonNull::from(&mut buffer[..]).cast();
        let left = Cell::new(bytes);
        let mut pool = Slot::with_leaf_len_in::<N>(Packed { start, left, gap });
        pool.extend((0..9 * N).map(|_| [0_u64; 3]));

        let mut found = 0;
        for offset in 0..bytes + 64 {
            let ptr = start.as_ptr().wrapping_add(offset).cast();
            if let Some(index) = pool.index_of(ptr) {
                assert_eq!(pool.ptr(index), NonNull::new(ptr));
                found += 1;
            } else {
                assert_eq!(pool.try_remove_ptr(ptr), None);
            }
        }
        assert_eq!((found, pool.len()), (9 * N, 9 * N));
    }
    for gap in [0, 8, 24, 1000] {
        for_each_leaf_len!(check(gap));
    }
}

//! Inserting at a given index, and what that does to later insertions.

use slot::{Error, Global, Slot};

use crate::support::{Ledger, counting, for_each_leaf_len, indices, insert_many, sized};

/// Eight values were inserted, and the free list is now 6, 1, 4, 3.
fn with_a_free_list<const N: usize>() -> Slot<usize, Global, N> {
    let mut pool = counting(8);
    for index in [3, 4, 1, 6] {
        pool.remove(index);
    }
    pool
}

#[test]
fn inserting_at_an_index_takes_only_that_index_out_of_the_order() {
    fn check<const N: usize>() {
        let cases = [
            ("the head", 6, [1, 4, 3, 8, 9, 10]),
            ("the middle", 1, [6, 4, 3, 8, 9, 10]),
            ("the tail", 3, [6, 1, 4, 8, 9, 10]),
            ("just beyond", 8, [6, 1, 4, 3, 9, 10]),
            ("beyond", 9, [6, 1, 4, 3, 8, 10]),
            ("far beyond", 5000, [6, 1, 4, 3, 8, 9]),
        ];
        for (place, index, later) in cases {
            let mut pool = with_a_free_list::<N>();
            assert_eq!(pool.insert_at(index, 99), None);
            assert_eq!(pool.validate(), Ok(()));
            assert_eq!(insert_many(&mut pool, 6), later, "{place}");
            assert_eq!(pool[index], 99, "{place}");
        }
    }
    for_each_leaf_len!(check());
}

#[test]
fn a_replaced_value_is_handed_back_and_the_order_stays() {
    let mut pool = with_a_free_list::<4>();
    assert_eq!(pool.insert_at(5, 99), Some(5));
    assert_eq!(insert_many(&mut pool, 5), [6, 1, 4, 3, 8]);
}

#[test]
fn an_index_placed_ahead_and_removed_is_handed_out_once() {
    let mut pool = counting::<4>(1);
    pool.insert_at(3, 3);
    pool.remove(3);
    assert_eq!(insert_many(&mut pool, 5), [1, 2, 3, 4, 5]);
}

#[test]
fn inserting_after_a_sparse_collect_fills_the_gaps_lowest_first() {
    fn check<const N: usize>() {
        let given = [700, 0, 64, 3, 63, 256, 65, 1];
        let mut pool: Slot<usize, Global, N> = given.map(|at| (at, at)).into_iter().collect();
        let gaps: Vec<_> = (0..800).filter(|index| !given.contains(index)).collect();
        assert_eq!(insert_many(&mut pool, gaps.len()), gaps);
        assert!(given.iter().all(|&index| pool[index] == index));
        assert_eq!((pool.len(), pool.validate()), (800, Ok(())));
    }
    for_each_leaf_len!(check());
}

/// At this size, a walk of the free list or a new directory for each value would never end.
#[test]
fn a_million_values_are_restored_in_any_order() {
    const LEN: usize = sized(1 << 20, 1 << 8);
    let orders: [fn(usize) -> usize; 3] =
        [|n| n, |n| LEN - 1 - n, |n| n.wrapping_mul(611_953) % LEN];
    for order in orders {
        let ledger = Ledger::default();
        let mut pool = ledger.pool::<usize, 256>();
        pool.extend((0..LEN).map(|n| (order(n), n)));
        assert!(ledger.granted() < LEN / 256 + 32);

        // Once more, when every index is on the free list.
        pool.retain(|_, _| false);
        pool.extend((0..LEN).map(|n| (order(n), n)));
        assert!(pool.iter().all(|(index, &n)| order(n) == index));
        assert_eq!((pool.len(), pool.vacant_key()), (LEN, LEN));
    }
}

#[test]
fn rebuilding_makes_pools_with_the_same_indices_alike() {
    let mut pool = with_a_free_list::<4>();
    pool.rebuild_free_list();
    assert_eq!(insert_many(&mut pool, 5), [1, 3, 4, 6, 8]);
}

#[test]
fn an_index_past_the_greatest_capacity_is_refused_without_allocating() {
    fn check<const N: usize>() {
        let ledger = Ledger::default();
        let mut pool = ledger.pool::<char, N>();
        let limit = Slot::<char, Ledger, N>::MAX_CAPACITY;
        assert_eq!(limit, (1 << 31) / N * N);
        for index in [limit, u32::MAX as usize, usize::MAX] {
            let refused = pool.try_insert_at(index, 'x').unwrap_err();
            assert_eq!((refused.value, refused.error), ('x', Error::TooLarge));
        }
        assert_eq!(ledger.granted(), 0);
    }
    for_each_leaf_len!(check());
}

#[test]
fn the_highest_index_can_be_used() {
    type Wide = Slot<u8, Global, { 1 << 16 }>;
    let (mut pool, highest) = (Wide::default(), Wide::MAX_CAPACITY - 1);
    pool.insert_at(highest, 7);
    assert_eq!(pool.iter().next_back(), Some((highest, &7)));
    assert_eq!(pool.key_of(&pool[highest]), highest);
    assert_eq!(pool.remove(highest), Some(7));
    assert_eq!(indices(&pool), [0; 0]);
}

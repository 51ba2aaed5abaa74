//! Iterating from either end, at every density.

use std::collections::BTreeSet;
use std::fmt::Debug;

use proptest::prelude::*;
use slot::{DEFAULT_LEAF_LEN, Global, Slot};

use crate::support::{counting, for_each_leaf_len, seeded, sized};

/// Runs of occupied and of vacant indices, some longer than a word or than a batch of words.
fn occupied() -> impl Strategy<Value = BTreeSet<usize>> {
    let gap = prop_oneof![4 => 0..4_usize, 3 => 0..200_usize, 1 => 4000..9000_usize];
    let run = prop_oneof![3 => 1..4_usize, 1 => 1..sized(300, 80)];
    prop::collection::vec((gap, run), 0..sized(12, 3)).prop_map(|runs| {
        let mut end = 0;
        let ranges = runs.into_iter().map(|(gap, run)| {
            end += gap + run;
            end - run..end
        });
        ranges.flatten().collect()
    })
}

/// How many items to take from the front and from the back, by turns.
fn turns() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(prop_oneof![3 => 0..4_usize, 1 => 0..150_usize], 0..12)
}

/// Takes the turns, and then folds what is left.
fn agree<I>(mut actual: I, expected: &BTreeSet<usize>, turns: &[usize], index: fn(I::Item) -> usize)
where
    I: DoubleEndedIterator + ExactSizeIterator + Debug,
{
    let mut expected = expected.iter().copied();
    for (turn, &count) in turns.iter().enumerate() {
        for _ in 0..count {
            if turn % 2 == 0 {
                assert_eq!(actual.next().map(index), expected.next());
            } else {
                assert_eq!(actual.next_back().map(index), expected.next_back());
            }
            assert_eq!(actual.len(), expected.len());
        }
    }
    actual.for_each(|item| assert_eq!(Some(index(item)), expected.next()));
    assert_eq!(expected.next(), None);
}

fn checked(index: usize, value: usize) -> usize {
    assert_eq!(index, value);
    index
}

fn all_iterators_agree<const N: usize>(occupied: &BTreeSet<usize>, turns: &[usize]) {
    let mut pool: Slot<usize, Global, N> = occupied.iter().map(|&index| (index, index)).collect();
    agree(pool.iter(), occupied, turns, |(i, v)| checked(i, *v));
    agree(pool.iter_mut(), occupied, turns, |(i, v)| checked(i, *v));
    let copy = pool.clone().into_iter();
    agree(copy, occupied, turns, |(i, v)| checked(i, v));
    agree(pool.drain(), occupied, turns, |value| value);
    assert_eq!((pool.len(), pool.validate()), (0, Ok(())));
}

/// Values so large that a word of occupancy bits describes several leaves.
fn short_leaves_agree<const W: usize>(occupied: &BTreeSet<usize>, turns: &[usize]) {
    let mut pool: Slot<_> = occupied.iter().map(|&index| (index, [index; W])).collect();
    agree(pool.iter(), occupied, turns, |(i, v)| checked(i, v[W - 1]));
    agree(pool.keys(), occupied, turns, |index| index);
    agree(pool.values(), occupied, turns, |value| value[0]);
    agree(pool.values_mut(), occupied, turns, |value| value[0]);
    agree(pool.drain(), occupied, turns, |value| value[0]);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn the_two_ends_yield_each_value_once_in_order(occupied in occupied(), turns in turns()) {
        for_each_leaf_len!(all_iterators_agree(&occupied, &turns));
        short_leaves_agree::<38>(&occupied, &turns);
        short_leaves_agree::<16>(&occupied, &turns);
    }

    #[test]
    fn either_end_alone_yields_everything(occupied in occupied()) {
        let all = occupied.len() + 2;
        for_each_leaf_len!(all_iterators_agree(&occupied, &[all, 2]));
        for_each_leaf_len!(all_iterators_agree(&occupied, &[0, all, 2]));
        short_leaves_agree::<16>(&occupied, &[all, 2]);
        short_leaves_agree::<38>(&occupied, &[0, all, 2]);
    }
}

#[test]
fn an_empty_pool_yields_nothing_however_it_became_empty() {
    fn check<const N: usize>() {
        let histories: [fn(&mut Slot<usize, Global, N>); 5] = [
            |pool| *pool = Slot::default(),
            |pool| pool.clear(),
            |pool| pool.retain(|_, _| false),
            |pool| drop(pool.drain()),
            |pool| {
                pool.clear();
                pool.shrink_to_fit();
            },
        ];
        for history in histories {
            let mut pool = counting::<N>(sized(300, 70));
            history(&mut pool);
            let none = BTreeSet::new();
            for turns in [&[][..], &[2, 2], &[0, 2, 2]] {
                agree(pool.iter(), &none, turns, |(index, _)| index);
                agree(pool.iter_mut(), &none, turns, |(index, _)| index);
                agree(pool.drain(), &none, turns, |value| value);
            }
            assert_eq!(pool.into_iter().next_back(), None);
        }
    }
    for_each_leaf_len!(check());
}

/// Past a few megabytes the walk also prefetches, in a different way at each of these densities.
#[test]
#[cfg_attr(miri, ignore = "nothing is prefetched")]
fn a_large_pool_is_walked_like_a_small_one() {
    const LEN: usize = 600_000;
    let mut pool: Slot<_> = (0..LEN).map(|index| (index, [index; 16])).collect();
    for step in [1, 2, 4, 20, 5000] {
        pool.retain(|index, _| index % step == 0);
        let occupied = (0..LEN).step_by(step).collect();
        let turns = [20, 20, LEN / step / 2];
        agree(pool.iter(), &occupied, &turns, |(i, v)| checked(i, v[15]));
        short_leaves_agree::<38>(&(0..20_000).step_by(step).collect(), &turns);
    }
}

#[test]
fn the_back_takes_over_a_full_word_wherever_the_front_has_stopped() {
    let occupied = (0..128).collect();
    for taken in (0..=128).step_by(sized(1, 31)) {
        all_iterators_agree::<DEFAULT_LEAF_LEN>(&occupied, &[taken, 130]);
        short_leaves_agree::<16>(&occupied, &[taken, 130]);
        short_leaves_agree::<16>(&occupied, &[taken]);
        short_leaves_agree::<38>(&occupied, &[taken]);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn the_back_takes_over_a_batch_of_words_wherever_the_front_has_stopped() {
    let mut pool = counting::<DEFAULT_LEAF_LEN>(10_000);
    pool.retain(|index, _| index % 91 == 0);
    let occupied: BTreeSet<_> = (0..10_000).step_by(91).collect();
    for taken in 0..=occupied.len() {
        for turns in [[taken, 200], [taken, 9]] {
            agree(pool.iter(), &occupied, &turns, |(i, v)| checked(i, *v));
        }
    }
}

#[test]
fn a_cloned_iterator_goes_on_from_the_same_place() {
    let pool = counting::<64>(1000);
    let mut iter = pool.iter();
    iter.nth(69);
    iter.nth_back(69);
    assert!(iter.clone().map(|(index, _)| index).eq(70..930));
    assert_eq!(iter.len(), 860);
}

#[test]
fn all_mutable_references_can_be_held_at_once() {
    let mut pool = counting::<65>(200);
    let all: Vec<_> = (&mut pool).into_iter().collect();
    for (index, value) in all.into_iter().rev() {
        *value += index;
    }
    assert!(pool.iter().all(|(index, &value)| value == 2 * index));
}

#[test]
#[cfg_attr(miri, ignore = "too large")]
fn a_pool_large_enough_to_look_ahead_in_yields_each_value() {
    // Every other thousand is missing, and so are its leaves.
    let occupied = (0..30_000).filter(|index| index / 1000 % 2 == 0).collect();
    short_leaves_agree::<38>(&occupied, &[5000, 70, 100]);
}

//! The memory that loading takes is in proportion to the input, and any real pool loads.

use std::mem::MaybeUninit;

use serde_json::json;
use slot::{DEFAULT_INDEX_LIMIT, Loader, SecondaryMap, Slot};

use crate::keyed::NodeId;
use crate::serde::load;
use crate::support::{Ledger, insert_many, sized};

/// A kilobyte in memory, and as little as `null` in the input.
type Large = Option<[[u64; 32]; 4]>;

const COUNT: usize = sized(1000, 30);

fn spread(step: usize) -> impl DoubleEndedIterator<Item = usize> {
    (1..=COUNT).map(move |number| number * step)
}

#[test]
fn a_free_list_with_gaps_is_refused_before_any_leaf_is_allocated() {
    for step in [1, 2, 256, 16_000] {
        for free in [
            json!(Vec::from_iter(spread(step))),
            json!(Vec::from_iter(spread(step).rev())),
        ] {
            for text in [
                format!(r#"{{"values":[],"free":{free}}}"#),
                format!(r#"{{"free":{free},"values":[]}}"#),
            ] {
                let ledger = Ledger::default();
                let loader = Loader::new(Slot::<Large, _>::new_in(ledger.clone()));
                let message = load(loader, &text).unwrap_err();
                assert!(message.contains("index 0 is below"), "{message}");
                assert!(ledger.peak() <= 3 * text.len(), "{}", ledger.peak());
            }
        }
    }
}

#[test]
fn a_far_index_costs_one_small_leaf() {
    let ledger = Ledger::default();
    let text = json!({"values": [[DEFAULT_INDEX_LIMIT - 1, 7]], "free": []}).to_string();
    let pool = load(Loader::new(Slot::<u8, _>::new_in(ledger.clone())), &text).unwrap();
    assert_eq!(pool[DEFAULT_INDEX_LIMIT - 1], 7);
    assert!(ledger.peak() <= 4096);

    let ledger = Ledger::default();
    let map = SecondaryMap::<NodeId, u8, _>::new_in(ledger.clone());
    let map = load(Loader::new(map), r#"[["16777215v1", 7]]"#).unwrap();
    assert!(map.len() == 1 && ledger.peak() <= 4096);
}

#[test]
fn scattered_values_cost_a_few_kilobytes_each_however_they_are_spaced() {
    for step in [2, 64, 256, 1000, 1100, 16_000] {
        let ledger = Ledger::default();
        let values = Vec::from_iter(spread(step).rev().map(|index| (index, ())));
        let text = json!({"values": values, "free": []}).to_string();
        let loader = Loader::new(Slot::<Large, _>::new_in(ledger.clone()));
        assert!(load(loader, &text).unwrap().keys().eq(spread(step)));
        assert!(ledger.peak() <= COUNT * 24 * 1024, "{}", ledger.peak());
    }
}

#[test]
fn an_emptied_pool_loads_with_its_free_list_in_order() {
    let len = sized(20_011, 307);
    let order = || (0..len).map(|number| number * 7919 % len);
    let mut pool: Slot<_> = (0..len).enumerate().collect();
    order().for_each(|index| _ = pool.remove(index));
    let mut loaded: Slot<usize> = serde_json::from_value(json!(pool)).unwrap();
    assert_eq!(loaded.validate(), Ok(()));
    assert!(order().rev().eq(insert_many(&mut loaded, len)));
}

#[test]
fn loading_into_a_pool_with_room_allocates_nothing() {
    let mut buffer = [MaybeUninit::uninit(); Slot::<u8>::fixed_size(4)];
    let loader = Loader::new(Slot::<u8>::fixed::<4>(&mut buffer).unwrap());
    let mut pool = load(loader, r#"{"free": [3, 0, 2], "values": [[1, 7]]}"#).unwrap();
    assert_eq!(insert_many(&mut pool, 3), [3, 0, 2]);
}

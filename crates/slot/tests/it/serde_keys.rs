//! The serialised forms of short keys, their pools and secondary maps.

use std::collections::BTreeMap;
use std::mem::MaybeUninit;

use proptest::prelude::*;
use serde_json::json;
use slot::{Error, Key, KeyedSlot, Loader, SecondaryMap, TypedSlot};

use crate::keyed::{NodeId, calls, follow_the_model};
use crate::serde::load;
use crate::support::{Ledger, seeded};

const TYPED_1_1: &str = include_str!("../data/typed-1.1.json");
const TYPED_1_1_BINARY: &[u8] = include_bytes!("../data/typed-1.1.postcard");

const LAST: u32 = u32::MAX >> 1;

/// A pool, a map beside it, and an object whose keys are a stale key and a live one.
type Sample = (
    TypedSlot<NodeId, String>,
    SecondaryMap<NodeId, u8>,
    BTreeMap<NodeId, bool>,
);

fn sample() -> Sample {
    let mut pool = TypedSlot::with_key();
    let [a, b, c] = ["a", "b", "c"].map(|name| pool.insert(name.to_owned()));
    pool.remove(c);
    let d = pool.insert("d".to_owned());
    pool.remove(a);
    let map = [(b, 10), (d, 20)].into_iter().collect();
    (pool, map, BTreeMap::from([(c, false), (d, true)]))
}

#[test]
fn short_keys_saved_by_version_1_1_stay_live_or_stale() {
    let from_text: Sample = serde_json::from_str(TYPED_1_1).unwrap();
    let from_bytes: Sample = postcard::from_bytes(TYPED_1_1_BINARY).unwrap();
    for (mut pool, map, is_live) in [from_text, from_bytes] {
        assert_eq!(
            format!("{pool:?}"),
            r#"{NodeId(1v1): "b", NodeId(2v2): "d"}"#
        );
        assert_eq!(format!("{map:?}"), "{NodeId(1v1): 10, NodeId(2v2): 20}");
        assert_eq!(is_live.len(), 2);
        for (key, is_live) in is_live {
            assert_eq!([pool.contains(key), map.contains(key)], [is_live; 2]);
        }
        let next = [(); 2].map(|()| pool.insert(String::new()));
        assert_eq!(json!(next), json!(["0v2", "3v1"]));
    }
}

#[test]
fn short_keys_are_saved_as_version_1_1_saved_them() {
    assert_eq!(
        serde_json::to_string(&sample()).unwrap(),
        TYPED_1_1.trim_end()
    );
    assert_eq!(postcard::to_allocvec(&sample()).unwrap(), TYPED_1_1_BINARY);
}

#[test]
fn a_secondary_map_of_wide_keys_round_trips() {
    let key = KeyedSlot::new().insert(());
    let map: SecondaryMap<_, _> = [(key, 7)].into_iter().collect();
    assert_eq!(json!(map), json!([[[0, 1], 7]]));
    let loaded: SecondaryMap<Key, u8> = serde_json::from_value(json!(map)).unwrap();
    assert_eq!(loaded[key], 7);
}

#[test]
fn a_malformed_key_is_refused() {
    for text in [
        "",
        "3",
        "3v",
        "v1",
        "3v0",
        "-3v1",
        "3v2147483648",
        "2147483648v1",
        "4294967296v1",
        "3v1v1",
    ] {
        let message = serde_json::from_value::<NodeId>(json!(text)).unwrap_err();
        assert!(message.to_string().contains("such as \"3v1\""), "{message}");
    }
    for parts in [(3_u32, 0), (3, LAST + 1), (LAST + 1, 1)] {
        let bytes = postcard::to_allocvec(&parts).unwrap();
        assert!(postcard::from_bytes::<NodeId>(&bytes).is_err());
    }
}

#[test]
fn inconsistent_generations_are_refused() {
    for (generations, reason) in [
        (json!([1]), "index 1 has been used"),
        (json!([1, 0]), "index 1 has been used"),
        (json!([0, 1]), "index 0 has been used"),
        (json!([1, LAST + 1]), "past the last"),
        (json!([1, 1, 1, 1]), "limit of 3"),
    ] {
        let input = json!({"generations": generations, "slot": {"values": [[1, 7]], "free": [0]}});
        let loader = Loader::new(TypedSlot::<NodeId, u8, Ledger>::default()).index_limit(3);
        let message = load(loader, &input.to_string()).unwrap_err();
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn a_secondary_map_refuses_a_repeated_or_huge_index() {
    for (text, reason) in [
        (r#"[["3v1", 1], ["3v2", 2]]"#, "given twice"),
        (r#"[["16777216v1", 1]]"#, "limit of 16777216"),
    ] {
        let message = serde_json::from_str::<SecondaryMap<NodeId, u8>>(text).unwrap_err();
        assert!(message.to_string().contains(reason), "{message}");
    }
}

#[test]
fn loading_forgets_the_keys_of_the_pool_that_it_replaces() {
    let mut pool = TypedSlot::<NodeId, u8>::with_key();
    let [first, second] = [1, 2].map(|value| pool.insert(value));
    let text = r#"{"slot": {"values": [[1, 7]], "free": [0]}, "generations": [1, 1]}"#;
    let pool = load(Loader::new(pool), text).unwrap();
    assert_eq!((pool.get(first), pool.get(second)), (None, Some(&7)));
}

/// An empty pool whose indices have these generations.
fn aged(generations: &[u32]) -> String {
    json!({"generations": generations, "slot": {"values": [], "free": []}}).to_string()
}

#[test]
fn an_index_whose_generations_have_run_out_is_never_used_again() {
    let mut pool: TypedSlot<NodeId, u8> = serde_json::from_str(&aged(&[1, LAST - 1])).unwrap();
    let [_, last] = [0, 1].map(|value| pool.insert(value));
    assert_eq!(json!(last), "1v2147483647");
    assert_eq!(pool.remove(last), Some(1));
    let events: [fn(&mut TypedSlot<NodeId, u8>); 6] = [
        |_| {},
        |pool| *pool = pool.clone(),
        |pool| *pool = serde_json::from_value(json!(pool)).unwrap(),
        |pool| pool.shrink_to_fit(),
        |pool| pool.clear(),
        |pool| {
            pool.clear();
            pool.shrink_to_fit();
        },
    ];
    for event in events {
        event(&mut pool);
        let mut twin: TypedSlot<NodeId, u8> = serde_json::from_value(json!(pool)).unwrap();
        for _ in 0..3 {
            let key = pool.insert(2);
            assert_eq!(twin.insert(2), key);
            assert_ne!(key.index(), 1);
        }
        assert_eq!((pool.get(last), pool.validate()), (None, Ok(())));
    }
}

#[test]
fn a_fixed_pool_whose_indices_have_all_run_out_is_full() {
    let mut buffer = [MaybeUninit::uninit(); 256];
    let pool = TypedSlot::<NodeId, u8>::fixed::<2>(&mut buffer).unwrap();
    let mut pool = load(Loader::new(pool), &aged(&[LAST, LAST])).unwrap();
    assert_eq!(pool.try_insert(1).unwrap_err().error, Error::OutOfMemory);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn no_key_is_given_twice_while_indices_run_out(
        generations in prop::collection::vec(LAST - 3..=LAST, 0..30),
        calls in calls(),
    ) {
        let pool = serde_json::from_str(&aged(&generations)).unwrap();
        follow_the_model::<NodeId>(&calls, pool);
    }
}

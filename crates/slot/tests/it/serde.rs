//! The serialised form: what it keeps, and what it refuses.

use std::rc::Rc;

use proptest::prelude::*;
use serde::de::{Deserialize, DeserializeSeed, Deserializer};
use serde_json::json;
use slot::{DEFAULT_INDEX_LIMIT, Error, Global, Key, KeyedSlot, Loader, Slot};

use crate::support::{Ledger, insert_many, panic_of, seeded, sized};

const SLOT_1_0: &str = include_str!("../data/slot-1.0.json");
const KEYED_1_0: &str = include_str!("../data/keyed-1.0.json");

pub(crate) fn load<P>(loader: Loader<P>, text: &str) -> Result<P, String>
where
    Loader<P>: for<'de> DeserializeSeed<'de, Value = P>,
{
    let result = loader.deserialize(&mut serde_json::Deserializer::from_str(text));
    result.map_err(|error| error.to_string())
}

#[track_caller]
fn assert_refused(text: &str, reason: &str) {
    let loader = Loader::new(Ledger::default().pool::<String, 4>());
    let message = load(loader, text).unwrap_err();
    assert!(message.contains(reason), "{message}");
}

#[test]
fn a_pool_saved_by_version_1_0_opens_and_replays() {
    let mut pool: Slot<String> = serde_json::from_str(SLOT_1_0).unwrap();
    let values = r#"{0: "a", 2: "c", 5: "f", 8: "ahead", 1000: "far"}"#;
    assert_eq!(format!("{pool:?}"), values);
    assert_eq!(insert_many(&mut pool, 6), [3, 1, 4, 6, 7, 9]);
}

#[test]
fn a_pool_is_saved_as_version_1_0_saved_it() {
    let mut pool = Slot::new();
    pool.extend(["a", "b", "c", "d", "e", "f"]);
    pool.extend([(1000, "far"), (8, "ahead")]);
    for index in [4, 1, 3] {
        pool.remove(index);
    }
    assert_eq!(serde_json::to_string(&pool).unwrap(), SLOT_1_0.trim_end());
    let binary = b"\x05\0\x01a\x02\x01c\x05\x01f\x08\x05ahead\xe8\x07\x03far\x03\x03\x01\x04";
    assert_eq!(postcard::to_allocvec(&pool).unwrap(), binary);
}

#[test]
fn keys_saved_by_version_1_0_stay_live_or_stale() {
    let saved: (KeyedSlot<String>, Key, Key) = serde_json::from_str(KEYED_1_0).unwrap();
    assert_eq!(serde_json::to_string(&saved).unwrap(), KEYED_1_0.trim_end());
    let (mut pool, stale, live) = saved;
    assert_eq!((pool.get(stale), &*pool[live]), (None, "d"));
    let next = pool.insert(String::new());
    assert_eq!((next.index(), next.generation().get()), (0, 5));
}

/// Inserts, removes, or inserts at the index.
fn play<const N: usize>(pool: &mut Slot<usize, Global, N>, steps: &[(u8, usize)]) -> Vec<usize> {
    let step = |&(kind, index)| match kind {
        0 | 1 => Some(pool.insert(index)),
        2 | 3 => pool.remove(index),
        _ => pool.insert_at(index, index),
    };
    steps.iter().filter_map(step).collect()
}

fn steps() -> impl Strategy<Value = Vec<(u8, usize)>> {
    prop::collection::vec((0..5_u8, 0..90_usize), 0..sized(300, 30))
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_round_trip_changes_no_later_result(before in steps(), after in steps()) {
        let mut pool = Slot::with_leaf_len::<64>();
        play(&mut pool, &before);
        let text = serde_json::to_string(&pool).unwrap();
        let mut from_text: Slot<_, Global, 1> = serde_json::from_str(&text).unwrap();
        let bytes = postcard::to_allocvec(&pool).unwrap();
        let mut from_bytes: Slot<_, Global, 65> = postcard::from_bytes(&bytes).unwrap();

        let results = play(&mut pool, &after);
        assert_eq!(play(&mut from_text, &after), results);
        assert_eq!(play(&mut from_bytes, &after), results);
        assert_eq!(json!(from_text), json!(pool));
        assert_eq!(json!(from_bytes), json!(pool));
    }

    #[test]
    fn exactly_the_consistent_inputs_load(
        values in prop::collection::vec(0..7_usize, 0..4),
        free in prop::collection::vec(0..5_usize, 0..4),
    ) {
        let named = [&values[..], &free].concat();
        let times_named = |index| named.iter().filter(|&&other| other == index).count();
        let is_consistent = (0..7).all(|index| times_named(index) <= 1)
            && free.iter().all(|&index| (0..index).all(|below| times_named(below) == 1));

        let pairs = json!(Vec::from_iter(values.iter().map(|index| (index, "value"))));
        for text in [
            format!(r#"{{"values": {pairs}, "free": {free:?}}}"#),
            format!(r#"{{"free": {free:?}, "values": {pairs}}}"#),
        ] {
            let result = load(Loader::new(Ledger::default().pool::<String, 2>()), &text);
            assert_eq!(result.is_ok(), is_consistent, "{text}");
            if let Ok(mut pool) = result {
                assert_eq!((pool.len(), pool.validate()), (values.len(), Ok(())));
                assert_eq!(insert_many(&mut pool, free.len()), free);
            }
        }
    }
}

#[test]
fn a_huge_index_is_refused_before_any_memory_is_taken() {
    for index in [DEFAULT_INDEX_LIMIT as u64, 1 << 32, u64::MAX] {
        for input in [
            json!({"values": [[index, 0]], "free": []}),
            json!({"values": [], "free": [index]}),
        ] {
            let ledger = Ledger::default();
            let loader = Loader::new(ledger.pool::<u8, 256>());
            let message = load(loader, &input.to_string()).unwrap_err();
            assert!(message.contains("limit of 16777216"), "{message}");
            assert_eq!(ledger.granted(), 0);
            assert!(serde_json::from_value::<Slot<u8>>(input).is_err());
        }
    }
}

#[test]
fn the_limit_can_be_lowered_and_raised() {
    let with_limit = |limit, index: usize| {
        let text = json!({"values": [[index, 7]], "free": []}).to_string();
        load(Loader::new(Slot::<u8>::new()).index_limit(limit), &text).map(|pool| pool[index])
    };
    assert_eq!(with_limit(10, 9), Ok(7));
    assert!(with_limit(10, 10).is_err());
    assert_eq!(with_limit(usize::MAX, DEFAULT_INDEX_LIMIT), Ok(7));
    let message = with_limit(usize::MAX, 1 << 31).unwrap_err();
    assert!(message.contains("greatest capacity"), "{message}");

    let keyed = r#"{"generation": 1, "slot": {"values": [[10, [1, 7]]], "free": []}}"#;
    let loader = |limit| Loader::new(KeyedSlot::<u8>::new()).index_limit(limit);
    assert!(load(loader(10), keyed).is_err());
    assert!(load(loader(11), keyed).is_ok());
}

#[test]
fn each_kind_of_bad_input_gets_its_own_message() {
    assert_refused(
        r#"{"values": [[3, "a"], [3, "b"]], "free": []}"#,
        "index 3: the same index",
    );
    assert_refused(r#"{"values": [[0, "a"]], "free": [0]}"#, "given twice");
    assert_refused(r#"{"values": [], "free": [0, 1, 0]}"#, "given twice");
    assert_refused(r#"{"values": [], "free": [0, 2]}"#, "index 1 is below");
    assert_refused(r#"{"values": [[-1, "a"]], "free": []}"#, "invalid value");
    assert_refused(r#"{"values": [[0, "a"]]}"#, "missing field `free`");
    assert_refused(r#"[[[0, "a"]]]"#, "missing field `free`");
    assert_refused(r#"{"free": [0], "free": [1]}"#, "duplicate field `free`");
    assert_refused(r#"{"0": "a"}"#, "unknown field `0`");
    assert_refused(r#"{"values": 1}"#, "expected a sequence");
    assert_refused("1", "expected struct Slot");
}

#[test]
fn input_cut_anywhere_is_refused() {
    let text = SLOT_1_0.trim_end();
    (0..text.len()).for_each(|len| assert_refused(&text[..len], "EOF"));
    // A binary sequence that claims 2^63 elements.
    let claim = postcard::to_allocvec(&(1_u64 << 63)).unwrap();
    assert!(postcard::from_bytes::<Slot<()>>(&claim).is_err());
}

#[test]
fn loading_without_memory_is_an_error() {
    for requests in 0..6 {
        let ledger = Ledger::default();
        let loader = Loader::new(ledger.pool::<String, 4>());
        let message = (ledger.allowing(requests, || load(loader, SLOT_1_0))).unwrap_err();
        assert!(message.contains("out of memory"), "{message}");
    }
}

#[test]
fn a_panicking_value_leaves_no_reserved_entry_to_be_dropped() {
    thread_local!(static LIVE: Rc<()> = Rc::new(()));
    struct Fragile(#[expect(dead_code, reason = "only counted")] Rc<()>);
    impl<'de> Deserialize<'de> for Fragile {
        fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
            assert!(bool::deserialize(input)?);
            Ok(Self(LIVE.with(Rc::clone)))
        }
    }
    let text = r#"{"free": [0, 2], "values": [[1, true], [3, false]]}"#;
    panic_of(|| serde_json::from_str::<Slot<Fragile>>(text));
    assert_eq!(LIVE.with(Rc::strong_count), 1);
}

#[test]
fn a_value_newer_than_its_pool_is_refused() {
    let with_generations = |pool: u64, value: u64| {
        let input = json!({"generation": pool, "slot": {"values": [[0, [value, 7]]], "free": []}});
        serde_json::from_value::<KeyedSlot<u8>>(input)
    };
    assert!(with_generations(5, 5).is_ok());
    assert!(with_generations(5, 0).is_err());
    let message = with_generations(5, 6).unwrap_err().to_string();
    assert!(message.contains("newer than its pool"), "{message}");
}

#[test]
fn generations_run_out_and_do_not_wrap() {
    let input = json!({"generation": u64::MAX - 1, "slot": {"values": [], "free": []}});
    let mut pool: KeyedSlot<u8> = serde_json::from_value(input).unwrap();
    assert_eq!(pool.insert(1).generation().get(), u64::MAX);
    assert_eq!(pool.try_insert(2).unwrap_err().error, Error::TooLarge);
}

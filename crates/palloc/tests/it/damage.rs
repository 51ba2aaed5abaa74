//! Damage is named, is never taken for an interrupted write, and is never made worse.

use palloc::{Config, Damage, DamageKind, Error, Finding, Offset, Store};

use crate::support::{FREE, Rng, both_ways, c_image, contents, set_word};

fn found<T, E: std::fmt::Debug>(outcome: Result<T, Error<E>>) -> (u64, DamageKind) {
    match outcome.err() {
        Some(Error::Damaged(Damage { offset, kind, .. })) => (offset, kind),
        other => panic!("{other:?}"),
    }
}

#[test]
fn opening_names_the_place_and_kind() {
    let with_marker = |marker| {
        let mut image = c_image(true, &[16, 24, 32]);
        set_word(&mut image, 40, marker);
        found(Store::open(image, Config::new()))
    };
    assert_eq!(with_marker(0), (40, DamageKind::Marker));
    assert_eq!(with_marker(15), (40, DamageKind::Marker));
    assert_eq!(with_marker(u64::MAX), (40, DamageKind::Marker));
    assert_eq!(with_marker(0x24 << 56 | 24), (40, DamageKind::Marker));
    assert_eq!(with_marker(1 << 50), (40, DamageKind::Truncated));
    assert_eq!(with_marker(72), (40, DamageKind::Footer));
    assert_eq!(with_marker(FREE | 24), (40, DamageKind::Footer));

    let image = c_image(true, &[16, 24]);
    for (len, at) in (4..8)
        .map(|len| (len, 0))
        .chain((41..80).map(|len| (len, 40)))
    {
        let outcome = Store::open(&image[..len], Config::new());
        assert_eq!(found(outcome), (at, DamageKind::Truncated));
    }
}

#[test]
fn a_tag_whose_preamble_is_cut_off_is_truncated_and_one_whose_preamble_is_wrong_is_not() {
    let mut image = c_image(false, &[64]);
    (image[6], image[8]) = (0x01, 0x2c);
    for (len, kind) in [(31, DamageKind::Truncated), (32, DamageKind::Marker)] {
        assert_eq!(found(Store::open(&image[..len], Config::new())), (8, kind));
    }
}

#[test]
fn a_damaged_header_casts_no_doubt_on_other_names() {
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        store.set("a", b"value").unwrap();
        store.write(Offset::new(16), 8, b"junk").unwrap();
        assert_eq!(found(store.get_named("a")), (16, DamageKind::RecordHeader));
        assert_eq!(store.get_named("b"), Ok(None));
    });
}

#[test]
fn a_link_cycle_is_reported_and_then_mended() {
    let mut image = c_image(false, &[FREE | 16, 16, FREE | 16]);
    set_word(&mut image, 24, 72);
    set_word(&mut image, 88, 8);
    let store = Store::open(&image[..], Config::new()).unwrap();
    assert_eq!(found(store.validate()), (72, DamageKind::LinkCycle));
    drop(store);
    drop(Store::open(&mut image, Config::new()).unwrap());
    Store::open(&image[..], Config::new())
        .unwrap()
        .validate()
        .unwrap();
}

#[test]
fn any_changed_byte_of_a_record_is_found() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let offset = store.put(&Rng(0).bytes(24)).unwrap();
    for (at, bits) in (16..56).flat_map(|at| [(at, 1), (at, 0x80), (at, 0xff)]) {
        let mut image = store.medium().clone();
        image[at] ^= bits;
        let damaged = Store::open(image, Config::new()).unwrap();
        let kind = if at < 28 {
            DamageKind::RecordHeader
        } else {
            DamageKind::Checksum
        };
        assert_eq!(found(damaged.get(offset)), (16, kind));
        assert_eq!(found(damaged.validate()), (16, kind));
    }
}

#[test]
fn inspect_reports_every_damaged_record_and_they_can_be_removed() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let [first, _, third] = [(); 3].map(|()| store.put(b"some bytes").unwrap());
    store.write(first, 20, b"!").unwrap();
    store.write(third, 3, b"!").unwrap();
    let mut damaged = Vec::new();
    let outcome = store.inspect(|finding| {
        if let Finding::Damaged(damage) = finding {
            damaged.push(Offset::new(damage.offset));
        }
    });
    assert_eq!((found(outcome).0, &damaged[..]), (16, &[first, third][..]));
    damaged.iter().for_each(|&it| store.remove(it).unwrap());
    store.validate().unwrap();
}

/// Blocks of one size, so that a wrong size often leads to another real marker.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn no_value_of_any_marker_byte_makes_open_drop_a_blob() {
    for config in [Config::new(), Config::new().fixed(400)] {
        let mut store = Store::create(Vec::new(), config).unwrap();
        let offsets = [1, 2, 3, 4, 5].map(|byte| store.put(&[byte; 16]).unwrap());
        store.remove(offsets[1]).unwrap();
        let (expected, unclean) = (contents(&store), store.medium().clone());
        let mut closed = unclean.clone();
        drop(Store::open(&mut closed, config).unwrap());

        for original in [unclean, closed] {
            let positions = (0..original.len().min(256)).filter(|at| at % 48 < 16);
            for (at, value) in positions.flat_map(|at| (0..=255).map(move |value| (at, value))) {
                let mut damaged = original.clone();
                damaged[at] = value;
                let mut image = damaged.clone();
                match Store::open(&mut image, config).map(|store| contents(&store)) {
                    Ok(seen) => {
                        let kept = expected.iter().all(|(at, blob)| seen.get(at) == Some(blob));
                        assert!(kept, "byte {at} set to {value:#x}");
                    }
                    Err(_) => assert!(image == damaged),
                }
            }
        }
    }
}

#[test]
fn a_wiped_marker_in_an_unclean_store_is_not_taken_for_its_end() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let offsets = [(); 3].map(|()| store.put(&[9; 100]).unwrap());
    for start in offsets.map(|offset| offset.get() - 8) {
        for filler in [vec![0; 64], vec![0xff; 64], Rng(start).bytes(64)] {
            let mut image = store.medium().clone();
            image[start as usize..][..64].copy_from_slice(&filler);
            assert_eq!(found(Store::open(image, Config::new())).0, start);
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn random_bytes_behind_a_header_are_damage() {
    let mut rng = Rng(3);
    for round in 0..2000 {
        let mut image = rng.bytes(17 + round % 300);
        image[..8].copy_from_slice(b"PBA\0\0\0\0\0");
        (image[6], image[7]) = (rng.below(2) as u8, rng.below(2) as u8);
        assert_eq!(found(Store::open(image, Config::new())).0, 8);
    }
}

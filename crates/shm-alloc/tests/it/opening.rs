//! Opening files on any system, also those that are not what they should be.

use std::fs;
use std::io::ErrorKind;

use shm_alloc::{Config, Damage, DamageKind, Error, ReadOnlySegment, Segment};

use crate::process::{TempPath, alone};
use crate::support::assert_err;

const MIB: Config = Config::new(1 << 20);
const TINY: Config = Config::new(1024).roots(1);

fn image(config: Config) -> Vec<u8> {
    let path = TempPath::new();
    Segment::create(&path, config).unwrap().alloc(1).unwrap();
    fs::read(path).unwrap()
}

/// The error for a file of these bytes, which both ways of opening must give and leave unchanged.
fn refusal(bytes: &[u8]) -> Error {
    let path = TempPath::new();
    fs::write(&path, bytes).unwrap();
    let error = Segment::open(&path).unwrap_err();
    let again = Segment::open_or_create(&path, TINY).unwrap_err();
    assert_eq!(error.to_string(), again.to_string());
    assert_eq!(fs::read(&path).unwrap(), bytes);
    error
}

#[test]
fn a_foreign_file_is_refused_and_left_alone() {
    for bytes in [&b"x"[..], b"shmallo", &[0; 8192], &b"notes\n".repeat(999)] {
        assert!(matches!(refusal(bytes), Error::NotASegment));
    }
    let dir = tempfile::tempdir().unwrap();
    assert_err!(Segment::open_or_create(&dir, TINY), Error::Io(_));
}

#[test]
fn a_truncated_file_is_refused_and_left_alone() {
    let image = image(TINY);
    for len in (8..100).chain([image.len() / 2, image.len() - 1]) {
        assert!(matches!(
            refusal(&image[..len]),
            Error::Damaged(Damage { kind: DamageKind::Truncated, offset, .. })
                if offset == len as u64
        ));
    }
}

#[test]
fn any_flipped_bit_of_the_header_is_refused_and_left_alone() {
    let image = image(TINY);
    for (byte, bit) in (0..64 * 8).map(|bit| (bit / 8, bit % 8)) {
        let mut image = image.clone();
        image[byte] ^= 1 << bit;
        match (byte, refusal(&image)) {
            (..8, Error::NotASegment) | (8..12, Error::UnsupportedVersion(_)) => {}
            // One bit makes version 3 of version 1.
            (8 | 12.., Error::Damaged(damage)) => assert_eq!(damage.kind, DamageKind::Header),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_conflicting_configuration_is_named_and_changes_nothing() {
    let (path, image) = (TempPath::new(), image(TINY));
    fs::write(&path, &image).unwrap();
    for (config, setting) in [
        (Config::new(2048).roots(1), "capacity"),
        (TINY.min_block(64), "min_block"),
        (TINY.max_block(64), "max_block"),
        (TINY.roots(2), "roots"),
        (TINY.owners(1), "owners"),
    ] {
        let error = Segment::open_or_create(&path, config).unwrap_err();
        assert!(matches!(error, Error::ConfigMismatch(named) if named == setting));
    }
    let error = Segment::create(&path, TINY).unwrap_err();
    assert!(matches!(error, Error::Io(error) if error.kind() == ErrorKind::AlreadyExists));
    assert_eq!(fs::read(&path).unwrap(), image);
}

#[test]
fn a_fixed_address_is_used_if_vacant_and_never_replaced() {
    alone(|| {
        let path = TempPath::new();
        let first = Segment::create(&path, MIB).unwrap();
        let address = first.base().addr().get();
        assert_err!(Segment::open_at(&path, address), Error::AddressInUse);
        assert_err!(Segment::open_at(&path, address + 1), Error::Io(_));
        assert_err!(Segment::open_at(&path, 0), Error::InvalidConfig(_));
        drop(first);
        let second = Segment::open_or_create(&path, MIB.address(address)).unwrap();
        assert_eq!(second.base().addr().get(), address);
    });
}

#[test]
#[cfg(all(unix, target_pointer_width = "64"))]
fn the_greatest_segment_serves_its_least_and_greatest_blocks() {
    let path = TempPath::new();
    let segment = Segment::create(&path, Config::new(64 << 30).sparse(true)).unwrap();
    let halves = (5..36).rev().chain([5]).map(|shift| 1 << shift);
    let blocks: Vec<_> = halves.map(|size| segment.alloc(size).unwrap()).collect();
    assert_err!(segment.alloc(1), Error::OutOfMemory);
    let last = *blocks.last().unwrap();
    assert_eq!(last.get() + 32, segment.segment_len() as u64);
    segment.write(last, 0, &[1; 32]).unwrap();
    segment.publish("far", last).unwrap();
    assert_eq!(segment.unpublish("far"), Some(last));
    for block in blocks {
        crate::support::free(&segment, block);
    }
    segment.alloc(64 << 30).unwrap();
    assert_eq!(segment.stats().free, 0);
}

#[test]
fn a_segment_knows_when_its_path_names_another() {
    let path = TempPath::new();
    let old = Segment::create(&path, MIB).unwrap();
    let reader = ReadOnlySegment::open(&path).unwrap();
    assert!(old.is_at_path().unwrap() && reader.is_at_path().unwrap());
    fs::rename(&path, path.as_ref().with_extension("old")).unwrap();
    assert!(!old.is_at_path().unwrap());
    let new = Segment::create(&path, MIB).unwrap();
    assert!(new.is_at_path().unwrap());
    assert!(!old.is_at_path().unwrap() && !reader.is_at_path().unwrap());
}

#[test]
fn a_sparse_segment_is_as_empty_as_any() {
    let path = TempPath::new();
    let segment = Segment::create(&path, MIB.sparse(true)).unwrap();
    segment.validate().unwrap();
    let block = segment.alloc(1 << 20).unwrap();
    segment.write(block, (1 << 20) - 1, &[7]).unwrap();
    assert_eq!(fs::read(&path).unwrap().last(), Some(&7));
}

#[test]
fn a_block_that_fits_the_capacity_but_no_block_size_points_to_min_block() {
    let config = Config::new(8_000_000);
    let create = |path, config| Segment::create(path, config).unwrap().alloc(5_000_000);
    let paths = [(); 2].map(|()| TempPath::new());
    let error = create(&paths[0], config).unwrap_err();
    assert!(error.to_string().contains("`Config::min_block`"), "{error}");
    create(&paths[1], config.min_block(5_000_000)).unwrap();
}

//! Creating and opening files: races, killed creators, and files that are not what they should be.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{fs, thread};

use shm_alloc::{Config, Damage, DamageKind, Error, Segment};

use crate::process::{Child, TempPath, alone, counters, wait_until};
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

/// Makes the kernel refuse to grow a file past `len`, and send `SIGXFSZ`.
fn limit_file_size(len: libc::rlim_t) {
    for (resource, limit) in [(libc::RLIMIT_CORE, 0), (libc::RLIMIT_FSIZE, len)] {
        let limit = libc::rlimit {
            rlim_cur: limit,
            rlim_max: limit,
        };
        // SAFETY: the call only reads `limit`.
        assert_eq!(unsafe { libc::setrlimit(resource, &limit) }, 0);
    }
}

/// Starts eight processes together, and checks that each got a block of the same segment.
fn race_to_create(path: &TempPath) {
    let [waiting] = counters();
    let racers = [(); 8].map(|()| {
        Child::fork(|| {
            waiting.fetch_add(1, SeqCst);
            while waiting.load(SeqCst) < 8 {
                thread::yield_now();
            }
            Segment::open_or_create(path, MIB)
                .unwrap()
                .alloc(1)
                .unwrap();
        })
    });
    racers.into_iter().for_each(Child::join);
    let segment = Segment::open(path).unwrap();
    segment.validate().unwrap();
    assert_eq!(segment.stats().blocks, 8);
}

#[test]
fn racing_creators_all_get_one_segment() {
    alone(|| (0..30).for_each(|_| race_to_create(&TempPath::new())));
}

#[test]
fn a_creator_that_dies_at_any_length_blocks_nobody() {
    alone(|| {
        for len in [0, 64, 1 << 20, 3 << 20] {
            let path = TempPath::new();
            let creator = Child::fork(|| {
                limit_file_size(len);
                Segment::create(&path, Config::new(4 << 20)).unwrap();
            });
            assert_eq!(creator.end(), Some(libc::SIGXFSZ));
            assert_err!(Segment::open(&path), Error::Unfinished);
            race_to_create(&path);
            let len = fs::metadata(&path).unwrap().len();
            assert_eq!(len, MIB.segment_len().unwrap() as u64);
        }
    });
}

#[test]
fn a_creator_that_is_killed_while_others_wait_blocks_nobody() {
    alone(|| {
        for round in 0..40 {
            let (path, config) = (TempPath::new(), Config::new(8 << 20));
            let join = || _ = Segment::open_or_create(&path, config).unwrap();
            let creator = Child::fork(join);
            wait_until(|| path.as_ref().exists());
            let waiter = Child::fork(join);
            thread::sleep(Duration::from_micros(25 * round));
            creator.kill();
            waiter.join();
            Segment::open(&path).unwrap().alloc(8 << 20).unwrap();
        }
    });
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
            (12.., Error::Damaged(damage)) => assert_eq!(damage.kind, DamageKind::Header),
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
fn a_failure_to_open_or_create_leaves_no_file() {
    alone(|| {
        let path = TempPath::new();
        assert_err!(Segment::open(&path), Error::Io(_));
        assert_err!(
            Segment::create(&path, Config::new(0)),
            Error::InvalidConfig(_)
        );
        Child::fork(|| {
            // SAFETY: ignoring a signal has no preconditions.
            unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
            limit_file_size(2 << 20);
            assert_err!(Segment::create(&path, Config::new(4 << 20)), Error::Io(_));
        })
        .join();
        assert!(!path.as_ref().exists());
    });
}

#[test]
fn space_is_reserved_unless_the_segment_is_sparse() {
    let stored = |config| {
        let path = TempPath::new();
        drop(Segment::create(&path, config).unwrap());
        fs::metadata(&path).unwrap().blocks() as usize * 512
    };
    assert!(stored(MIB) >= MIB.segment_len().unwrap());
    assert!(stored(Config::new(256 << 20).sparse(true)) < 8 << 20);
}

#[test]
fn a_new_file_is_private_unless_asked_otherwise() {
    for (config, mode) in [(TINY, 0o600), (TINY.mode(0o666), 0o666)] {
        let path = TempPath::new();
        Segment::open_or_create(&path, config).unwrap();
        Segment::open_or_create(&path, TINY.mode(0o640)).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, mode);
    }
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
#[cfg(target_pointer_width = "64")]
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

//! Creation on file systems that are full or unusual, and at each of its system calls.

use std::fs;
use std::io::ErrorKind;

use shm_alloc::{Config, Error, Segment};

use crate::process::{Child, TempPath, alone};
use crate::support::assert_err;
use crate::system::{When, on_new, refuse, skip, with_tracing};

const MIB: Config = Config::new(1 << 20);

#[test]
fn a_segment_that_fits_its_file_system_exactly_is_created() {
    on_new("tmpfs", "size=8m", |path| {
        let config = Config::new(8 << 20).fit(8 << 20).unwrap();
        assert_eq!(
            Segment::create(path, config).unwrap().segment_len(),
            8 << 20
        );
    });
}

#[test]
fn a_lack_of_space_names_the_bytes_needed_and_free() {
    on_new("tmpfs", "size=1m", |path| {
        for free in [1 << 20, 4096, 0] {
            fs::write(path.with_file_name("other"), vec![1; (1 << 20) - free]).unwrap();
            let Err(Error::Io(error)) = Segment::create(path, MIB) else {
                panic!("there is no room for it");
            };
            assert_eq!(error.kind(), ErrorKind::StorageFull);
            let text = format!("it needs 1064960 bytes, and its file system has {free} free");
            assert_eq!(error.to_string(), text);
            assert!(!path.exists());
        }
    });
}

#[test]
fn a_creation_that_cannot_be_mapped_is_undone() {
    let taken = Segment::anonymous(MIB).unwrap();
    let (path, address) = (TempPath::new(), taken.base().addr().get());
    for bad in [address, address + 1, 0] {
        Segment::create(&path, MIB.address(bad)).unwrap_err();
        assert!(!path.as_ref().exists());
    }
    fs::write(&path, "").unwrap();
    assert_err!(
        Segment::open_or_create(&path, MIB.address(address)),
        Error::AddressInUse
    );
    assert_eq!(fs::read(&path).unwrap(), []);

    // A segment that was there is not ours to undo.
    let block = Segment::open_or_create(&path, MIB)
        .unwrap()
        .alloc(1)
        .unwrap();
    assert_err!(
        Segment::open_or_create(&path, MIB.address(address)),
        Error::AddressInUse
    );
    Segment::open(&path).unwrap().usable_size(block).unwrap();
}

#[test]
fn a_file_system_need_not_have_writes_links_or_fallocate() {
    alone(|| {
        for (call, errno) in [
            (libc::SYS_pwrite64, libc::EINVAL),
            (libc::SYS_linkat, libc::EPERM),
            (libc::SYS_fallocate, libc::EOPNOTSUPP),
        ] {
            let path = TempPath::new();
            Child::fork(|| {
                refuse(call, When::Always, errno);
                Segment::create(&path, MIB).unwrap().alloc(1).unwrap();
            })
            .join();
            let segment = Segment::open_or_create(&path, MIB).unwrap();
            segment.validate().unwrap();
            assert_eq!(segment.stats().blocks, 1);
        }
    });
}

#[test]
fn hugetlbfs_holds_a_segment_or_says_that_it_has_no_pages() {
    on_new("hugetlbfs", "pagesize=2M", |path| {
        // What a creator leaves that is killed before it has written a header.
        fs::File::create(path).unwrap().set_len(2 << 20).unwrap();
        assert_err!(Segment::open(path), Error::Unfinished);
        fs::remove_file(path).unwrap();

        let segment = match Segment::create(path, MIB.owners(1)) {
            Ok(segment) => segment,
            Err(error) => {
                let text = "it needs 2097152 bytes, and there are too few free huge pages";
                assert!(error.to_string().ends_with(text), "{error}");
                assert!(!path.exists());
                return skip("the rest needs a free huge page");
            }
        };
        let owner = segment.owner().unwrap();
        let block = owner.alloc_value(&7_u32).unwrap().into_offset();
        let other = Segment::open(path).unwrap();
        assert_eq!(other.reclaim().unwrap().blocks, 0);
        assert_eq!(other.load(block).unwrap(), 7);
        drop(owner);
        assert_eq!(other.reclaim().unwrap().blocks, 1);
    });
}

/// Kills a creator at its system call `stop`. False if it had finished by then.
fn kill_creator(path: &TempPath, stop: usize) -> bool {
    let mut creator = Child::traced(|| drop(Segment::create(path, MIB).unwrap())).unwrap();
    (0..stop).all(|_| creator.step())
}

#[test]
fn a_creator_that_is_killed_at_any_system_call_blocks_nobody() {
    with_tracing(|| {
        for stop in 0.. {
            let path = TempPath::new();
            let was_killed = kill_creator(&path, stop);
            Segment::open_or_create(&path, MIB)
                .unwrap()
                .validate()
                .unwrap();
            if !was_killed {
                return assert!(stop > 20);
            }
        }
    });
}

/// An opener reads the header with no lock. Were the magic ever missing, it would call the file
/// foreign and not wait.
#[test]
fn the_magic_stays_in_place_while_a_creation_starts_again() {
    with_tracing(|| {
        let is_half_made = |path: &TempPath| fs::metadata(path).is_ok_and(|it| it.len() > 4096);
        let mut attempts = (0..200).map(|stop| (TempPath::new(), stop));
        let (path, _) = attempts
            .find(|(path, stop)| kill_creator(path, *stop) && is_half_made(path))
            .unwrap();
        assert_err!(Segment::open(&path), Error::Unfinished);

        let mut next =
            Child::traced(|| drop(Segment::open_or_create(&path, MIB).unwrap())).unwrap();
        while next.step() {
            assert!(fs::read(&path).unwrap().starts_with(b"shmalloc"));
        }
        Segment::open(&path).unwrap();
    });
}

/// A creator that fails removes its file, while others may be waiting for its lock.
#[test]
fn a_file_that_loses_its_name_before_it_is_locked_is_not_made_the_segment() {
    with_tracing(|| {
        let mut removals = 0;
        for stop in 0.. {
            let path = TempPath::new();
            let empty = fs::File::create(&path).unwrap();
            let join = || {
                assert!(
                    Segment::open_or_create(&path, MIB)
                        .unwrap()
                        .is_at_path()
                        .unwrap()
                )
            };
            let mut waiter = Child::traced(join).unwrap();
            assert!((0..stop).all(|_| waiter.step()));
            if empty.try_lock().is_err() {
                break;
            }
            fs::remove_file(&path).unwrap();
            empty.unlock().unwrap();
            while waiter.step() {}
            assert_eq!(empty.metadata().unwrap().len(), 0);
            removals += 1;
        }
        assert!(removals > 4);
    });
}

//! Creation on Linux: on file systems that are full or unusual, and at each of its system calls.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{fs, thread};

use shm_alloc::{Config, Error, Segment};

use crate::fork::{Child, counters};
use crate::process::{TempPath, alone, wait_until};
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
            (libc::SYS_fallocate, libc::ENOSYS),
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
    for (config, mode) in [(MIB, 0o600), (MIB.mode(0o666), 0o666)] {
        let path = TempPath::new();
        Segment::open_or_create(&path, config).unwrap();
        Segment::open_or_create(&path, MIB.mode(0o640)).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, mode);
    }
}

#[test]
fn a_creation_that_cannot_lock_its_file_is_undone() {
    alone(|| {
        let path = TempPath::new();
        refuse(libc::SYS_flock, When::Always, libc::ENOLCK);
        assert_err!(Segment::create(&path, MIB), Error::Io(_));
        assert_err!(Segment::open_or_create(&path, MIB), Error::Io(_));
        assert!(!path.as_ref().exists());
        fs::write(&path, "").unwrap();
        assert_err!(Segment::open_or_create(&path, MIB), Error::Io(_));
        assert!(path.as_ref().exists());
    });
}

#[test]
#[cfg(target_pointer_width = "64")]
fn an_anonymous_segment_above_the_machines_memory_is_refused_unless_it_is_sparse() {
    alone(|| {
        let (system, config) = (rustix::system::sysinfo(), Config::new(64 << 30));
        if (system.totalram + system.totalswap) * u64::from(system.mem_unit) >= 64 << 30 {
            return skip("it needs a machine with under 64 GiB");
        }
        // Should the check fail, nothing is reserved.
        refuse(libc::SYS_fallocate, When::Always, libc::EIO);
        let error = Segment::anonymous(config).unwrap_err();
        assert!(error.to_string().ends_with("of memory and swap"), "{error}");
        assert!(matches!(error, Error::Io(it) if it.kind() == ErrorKind::StorageFull));
        Segment::anonymous(config.sparse(true)).unwrap();
    });
}

#[test]
fn an_anonymous_segment_cannot_be_executed() {
    use rustix::fs::{MemfdFlags, SealFlags, fcntl_get_seals, fstat, memfd_create};

    let segment = Segment::anonymous(MIB.mode(0o755)).unwrap();
    assert_eq!(fstat(&segment).unwrap().st_mode & 0o777, 0o644);
    let is_sealed = fcntl_get_seals(&segment).unwrap().contains(SealFlags::EXEC);
    assert_eq!(
        is_sealed,
        memfd_create("probe", MemfdFlags::NOEXEC_SEAL).is_ok()
    );
}

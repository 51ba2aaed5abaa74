//! Owners in processes that close descriptors, drop privileges, or lack parts of Linux.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;

use shm_alloc::{Config, Error, Segment};

use crate::fork::{Child, counters};
use crate::process::{TempPath, alone, sleep_forever, wait_until};
use crate::support::assert_err;
use crate::system::{ALICE, When, as_root, become_user, check, refuse, with_tracing};

const CONFIG: Config = Config::new(1 << 20).owners(8);

fn freed(segment: &Segment) -> usize {
    segment.reclaim().unwrap().bytes
}

/// Puts another file under the number of the segment's descriptor, as a daemon's first `open` does.
fn open_log_over(segment: &Segment, path: &Path) -> File {
    let log = File::create(path.with_file_name("log")).unwrap();
    // SAFETY: it takes the descriptor from the segment, which is what is tested.
    check(unsafe { libc::dup2(log.as_raw_fd(), segment.as_fd().as_raw_fd()) }).unwrap();
    log
}

#[test]
fn a_process_whose_descriptor_is_another_files_takes_no_living_owner_for_dead() {
    alone(|| {
        let path = TempPath::new();
        let [ours, daemon] = [(); 2].map(|()| Segment::open_or_create(&path, CONFIG).unwrap());
        let owner = ours.owner().unwrap();
        owner.alloc(32).unwrap();
        let _log = open_log_over(&daemon, path.as_ref());
        assert_eq!(freed(&daemon), 0);

        let theirs = daemon.owner().unwrap();
        theirs.alloc(64).unwrap();
        assert_eq!(freed(&ours), 0);
        drop(theirs);
        assert_eq!(freed(&daemon), 64);

        // With the name another segment's too, there is no way left to the locks.
        fs::remove_file(&path).unwrap();
        Segment::create(&path, CONFIG).unwrap();
        assert_err!(daemon.reclaim(), Error::Io(_));
        assert_err!(daemon.owner(), Error::Io(_));
        assert_eq!(ours.stats().used, 32);

        let number = daemon.as_fd().as_raw_fd();
        drop(daemon);
        // SAFETY: it has no preconditions.
        check(unsafe { libc::fcntl(number, libc::F_GETFD) }).expect("the log is still open");
    });
}

/// The path names an impostor from one system call of `owner` to a later one.
#[test]
fn an_owner_never_locks_a_file_that_had_the_segments_name_for_a_moment() {
    with_tracing(|| {
        let (path, [outcome]) = (TempPath::new(), counters());
        let [aside, impostor] = ["aside", "impostor"].map(|it| path.as_ref().with_file_name(it));
        let segment = Segment::create(&path, CONFIG).unwrap();
        Segment::create(&impostor, CONFIG).unwrap();
        let swap = || {
            for (from, to) in [
                (path.as_ref(), &*aside),
                (&impostor, path.as_ref()),
                (&aside, &impostor),
            ] {
                fs::rename(from, to).unwrap();
            }
        };
        let mut outcomes = [0; 3];
        for (start, len) in (0..24).flat_map(|start| (1..6).map(move |len| (start, len))) {
            let mut child = Child::traced(|| {
                let _log = open_log_over(&segment, path.as_ref());
                let owner = segment.owner();
                outcome.store(1 + u32::from(owner.is_ok()), SeqCst);
                sleep_forever();
            })
            .unwrap();
            for steps in [start, len, usize::MAX] {
                (0..steps).all(|_| outcome.load(SeqCst) == 0 && child.step());
                if steps != usize::MAX {
                    swap();
                }
            }
            outcomes[outcome.swap(0, SeqCst) as usize] += 1;
            assert_eq!(segment.reclaim().unwrap().owners, 0, "{start}, {len}");
            drop(child);
            segment.reclaim().unwrap();
        }
        assert!(matches!(outcomes, [0, (1..), (1..)]), "{outcomes:?}");
    });
}

#[test]
fn a_worker_that_has_dropped_its_privileges_owns_and_reclaims() {
    as_root(|path| {
        let (segment, [is_ready]) = (Segment::create(path, CONFIG).unwrap(), counters());
        let mut spare = Segment::open(path).ok();
        let master = segment.owner().unwrap();
        master.alloc(32).unwrap();
        let (mut near, far) = UnixStream::pair().unwrap();

        let worker = Child::fork(|| {
            become_user(ALICE);
            assert_err!(Segment::open(path), Error::Io(_));
            let [stays, ends] = [(); 2].map(|()| segment.owner().unwrap());
            stays.alloc(64).unwrap();
            ends.alloc(128).unwrap();
            assert_eq!(freed(&segment), 0);
            drop(ends);
            assert_eq!(freed(&segment), 128);

            // Any of these would end a lock of the process's own.
            drop((spare.take(), segment.as_fd().try_clone_to_owned()));
            Child::fork(|| assert_eq!(freed(&segment), 0)).join();
            // Nothing may keep a copy of a descriptor that the worker closes.
            (&far).write_all(b"bye").unwrap();
            drop(far);
            is_ready.store(1, SeqCst);
            sleep_forever();
        });
        let mut said = String::new();
        near.read_to_string(&mut said).unwrap();
        assert_eq!(said, "bye");
        wait_until(|| is_ready.load(SeqCst) == 1);
        assert_eq!(freed(&segment), 0);
        worker.stop();
        assert_eq!(freed(&segment), 0);
        assert!(worker.kill());
        assert_eq!(freed(&segment), 64);
    });
}

#[test]
fn the_owner_of_a_worker_without_privileges_ends_with_exec() {
    as_root(|path| {
        let segment = Segment::create(path, CONFIG).unwrap();
        let mut inherited = Some(rustix::io::dup(&segment).unwrap());
        let worker = Child::fork(|| {
            // The one descriptor of the file that is left is not closed by `exec`.
            // SAFETY: this process does not use `segment` again.
            unsafe { libc::close(segment.as_fd().as_raw_fd()) };
            let theirs = Segment::from_fd(inherited.take().unwrap()).unwrap();
            become_user(ALICE);
            let owner = theirs.owner().unwrap();
            owner.alloc(64).unwrap();
            panic!("{}", Command::new("/bin/sleep").arg("600").exec());
        });
        wait_until(|| freed(&segment) == 64);
        assert!(worker.kill());
    });
}

#[test]
fn owners_work_where_the_advice_about_forks_is_refused() {
    alone(|| {
        for advice in [libc::MADV_WIPEONFORK, libc::MADV_DONTFORK] {
            refuse(libc::SYS_madvise, When::Is(advice), libc::EINVAL);
            let segment = Segment::create(TempPath::new(), CONFIG).unwrap();
            let mut owner = segment.owner().ok();
            owner.as_ref().unwrap().alloc(32).unwrap();
            Child::fork(|| {
                assert_err!(owner.take().unwrap().alloc(1), Error::OwnerGone);
                segment.owner().unwrap().alloc(64).unwrap();
            })
            .join();
            assert_eq!(freed(&segment), 64);
            drop(owner);
            assert_eq!(freed(&segment), 32);
        }
    });
}

#[test]
fn a_stopped_reclaimer_is_seen_by_the_next() {
    with_tracing(|| {
        let segment = Segment::anonymous(CONFIG).unwrap();
        let _living = segment.owner().unwrap();
        let mut seen = 0;
        for stop in 0.. {
            segment.owner().unwrap().alloc(32).unwrap();
            let mut first = Child::traced(|| _ = segment.reclaim().unwrap()).unwrap();
            let is_stopped = (0..stop).all(|_| first.step());
            let pending = segment.reclaim().unwrap().pending;
            assert_eq!(pending, segment.stats().blocks, "at system call {stop}");
            seen += pending;

            drop(first);
            assert_eq!(segment.reclaim().unwrap().pending, 0);
            assert_eq!(segment.stats().blocks, 0);
            if !is_stopped {
                break;
            }
        }
        assert!(seen > 0);
    });
}

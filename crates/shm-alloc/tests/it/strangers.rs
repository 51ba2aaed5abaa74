//! Several users, and a directory in which all of them can make files.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, chown, lchown, symlink};
use std::{fmt, fs};

use shm_alloc::{Config, Error, ReadOnlySegment, Segment, global};

use crate::fork::Child;
use crate::process::TempPath;
use crate::system::{ALICE, BOB, STAFF, When, as_root, as_user, refuse, set_mode, with_tracing};

const SMALL: Config = Config::new(4096);

#[track_caller]
fn assert_denied(result: Result<impl fmt::Debug, Error>) {
    let is_denied =
        matches!(&result, Err(Error::Io(it)) if it.kind() == ErrorKind::PermissionDenied);
    assert!(is_denied, "{result:?}");
}

#[test]
fn a_strangers_file_is_not_adopted_by_a_caller_who_wants_a_private_one() {
    as_root(|path| {
        let refused = || {
            let before = fs::read(path).unwrap();
            as_user(BOB, || assert_denied(Segment::open_or_create(path, SMALL)));
            as_user(BOB, || assert_denied(global::init(Some(path), None)));
            assert_denied(Segment::open_or_create(path, SMALL.mode(0o644)));
            assert_eq!(fs::read(path).unwrap(), before);
        };
        as_user(ALICE, || fs::write(path, "").unwrap());
        set_mode(path, 0o666);
        refused();
        as_user(ALICE, || {
            drop(Segment::open_or_create(path, SMALL).unwrap())
        });
        refused();

        let link = path.with_file_name("link");
        as_user(BOB, || {
            symlink(path, &link).unwrap();
            assert_denied(Segment::open_or_create(&link, SMALL));
        });
    });
}

#[test]
fn users_share_a_segment_by_asking_for_it() {
    as_root(|path| {
        let join = |mode| Segment::open_or_create(path, SMALL.mode(mode));
        as_user(ALICE, || drop(join(0o666).unwrap()));
        as_user(BOB, || {
            drop((join(0o666).unwrap(), Segment::open(path).unwrap()))
        });

        // A group's file must be that group's, and closed to the rest.
        as_user(BOB, || assert_denied(join(0o660)));
        chown(path, None, Some(STAFF)).unwrap();
        as_user(BOB, || assert_denied(join(0o660)));
        set_mode(path, 0o660);
        as_user(BOB, || drop(join(0o660).unwrap()));
        assert_denied(join(0o660));

        // The directory's owner is no stranger.
        chown(path, Some(0), None).unwrap();
        as_user(BOB, || drop(join(0o600).unwrap()));
    });
}

#[test]
fn a_strangers_symlink_is_not_followed() {
    as_root(|path| {
        let [target, ours] = ["target", "ours"].map(|name| path.with_file_name(name));
        fs::write(&target, "").unwrap();
        symlink(&target, path).unwrap();
        lchown(path, Some(ALICE), None).unwrap();
        symlink("segment", &ours).unwrap();
        for link in [path, &ours] {
            assert_denied(Segment::open_or_create(link, SMALL.mode(0o666)));
            assert_denied(Segment::open(link));
            assert_denied(ReadOnlySegment::open(link));
        }
        assert_eq!(fs::read(target).unwrap(), []);
    });
}

#[test]
fn our_own_symlinks_and_those_in_proc_are_followed() {
    let path = TempPath::new();
    let [near, far, round] = ["near", "far", "round"].map(|it| path.as_ref().with_file_name(it));
    set_mode(near.parent().unwrap(), 0o1777);
    let file = fs::File::create(&path).unwrap();
    symlink("segment", &near).unwrap();
    symlink(&near, &far).unwrap();
    let block = Segment::open_or_create(&far, SMALL)
        .unwrap()
        .alloc(1)
        .unwrap();

    fs::remove_file(&path).unwrap();
    for directory in ["/proc/self/fd", "/dev/fd"] {
        let by_number = format!("{directory}/{}", file.as_raw_fd());
        let segment = Segment::open_or_create(by_number, SMALL).unwrap();
        segment.usable_size(block).unwrap();
    }
    symlink("round", &round).unwrap();
    for nowhere in [far, round] {
        assert!(matches!(
            Segment::open_or_create(nowhere, SMALL),
            Err(Error::Io(_))
        ));
    }
}

#[test]
fn a_new_file_never_has_another_mode_than_its_own() {
    with_tracing(|| {
        for has_unnamed_files in [true, false] {
            let path = TempPath::new();
            let mut creator = Child::traced(|| {
                // SAFETY: it has no preconditions.
                unsafe { libc::umask(0o077) };
                if !has_unnamed_files {
                    let flag = When::Has(libc::O_TMPFILE & !libc::O_DIRECTORY);
                    refuse(libc::SYS_openat, flag, libc::EOPNOTSUPP);
                }
                Segment::open_or_create(&path, SMALL.mode(0o666)).unwrap();
            })
            .unwrap();
            while creator.step() {
                assert!(fs::metadata(&path).map_or(true, |it| it.mode() & 0o777 == 0o666));
            }
            Segment::open(&path).unwrap();
            assert_eq!(
                fs::read_dir(path.as_ref().parent().unwrap())
                    .unwrap()
                    .count(),
                1
            );
        }
    });
}

#[test]
fn a_reader_needs_no_permission_to_write() {
    as_root(|path| {
        let segment = Segment::create(path, SMALL.mode(0o644)).unwrap();
        let block = segment.alloc_value(&7_u32).unwrap();
        as_user(BOB, || {
            assert_denied(Segment::open(path));
            let reader = ReadOnlySegment::open(path).unwrap();
            assert_eq!(reader.load(block.offset()).unwrap(), 7);
        });
    });
}

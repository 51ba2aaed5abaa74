//! Files on systems that are full, fail, or lack something.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;

use libc::{SYS_fdatasync, SYS_flock, SYS_fsync, SYS_linkat, SYS_openat, SYS_renameat2};
use palloc::medium::FileMedium;
use palloc::{Config, Error, FileStore, Medium};
use tempfile::tempdir;

use crate::sandbox::{Call, LoopDevice, NOBODY, as_nobody, fill, intercept, mount, on_tmpfs};
use crate::support::{FREE, Rng, c_markers};

const WRITE: Config = Config::new();
const READ: Config = WRITE.read_only(true);

fn kind<T: std::fmt::Debug>(outcome: Result<T, Error<io::Error>>) -> ErrorKind {
    io::Error::from(outcome.unwrap_err()).kind()
}

fn names(folder: &Path) -> Vec<OsString> {
    let entries = fs::read_dir(folder).unwrap();
    entries.map(|it| it.unwrap().file_name()).collect()
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// Runs `test` in a small tmpfs, and in an overlay on one.
fn on_small_disks(test: impl Fn(&Path) + Sync) {
    on_tmpfs(&test);
    on_tmpfs(|root| {
        for name in ["lower", "upper", "work", "merged"] {
            fs::create_dir(root.join(name)).unwrap();
        }
        let at = root.display();
        let layers = format!("lowerdir={at}/lower,upperdir={at}/upper,workdir={at}/work");
        if mount("overlay", &root.join("merged"), &layers).is_some() {
            test(&root.join("merged"));
        }
    });
}

#[test]
fn holes_of_a_store_on_a_full_tmpfs_read_as_zeros() {
    on_small_disks(|folder| {
        for config in [WRITE.fixed(8 << 20), WRITE] {
            let path = folder.join("store");
            let mut store = FileStore::create_file(&path, config).unwrap();
            // It ends where a page does, so the next block's data starts in a hole.
            store.alloc(4096 - 32).unwrap();
            let blob = store.alloc(3 << 20).unwrap();
            let record = store.put(b"behind the hole").unwrap();
            let check = |store: &FileStore| {
                let mut bytes = vec![1; 2 << 20];
                store.read(blob, 16, &mut bytes).unwrap();
                assert!(bytes.iter().all(|&byte| byte == 0));
                assert_eq!(store.get(record).unwrap(), b"behind the hole");
                store.validate().unwrap();
            };
            fill(folder);
            check(&store);
            drop(store);
            check(&FileStore::open_file(&path, READ).unwrap());

            let mut store = FileStore::open_file(&path, WRITE).unwrap();
            assert_eq!(kind(store.put(&[7; 500_000])), ErrorKind::StorageFull);
            store.free(blob).unwrap();
            // Enough to clear the blob's start, and far too little to fill its hole.
            let filler = File::options().write(true).open(folder.join("filler"));
            filler.unwrap().set_len(0).unwrap();
            assert_eq!(store.alloc_zeroed(3 << 20).unwrap(), blob);
            fill(folder);
            check(&store);
            assert_eq!(
                kind(store.write(blob, 1 << 20, b"x")),
                ErrorKind::StorageFull
            );
            check(&store);
            fs::remove_file(path).unwrap();
            fs::remove_file(folder.join("filler")).unwrap();
        }
    });
}

#[test]
fn reading_takes_no_space_however_the_holes_were_made() {
    on_small_disks(|folder| {
        let path = folder.join("medium");
        File::create(&path).unwrap();
        let (mut medium, mut model) = (FileMedium::open(&path, WRITE).unwrap(), Vec::new());
        let mut rng = Rng(5);
        for _ in 0..300 {
            let (at, len) = (
                rng.below(model.len().min(200_000) + 20_000),
                rng.below(9000),
            );
            if rng.below(4) == 0 && at < model.len() {
                medium.shrink(at as u64).unwrap();
                model.truncate(at);
            } else {
                let bytes = rng.bytes(len + 1);
                medium.write_at(at as u64, &bytes).unwrap();
                model.write_at(at as u64, &bytes).unwrap();
            }
            medium.submit().unwrap();
            let blocks = path.metadata().unwrap().blocks();
            for (at, expected) in (0..).step_by(3000).zip(model.chunks(3000)) {
                let mut bytes = vec![1; expected.len()];
                medium.read_at(at, &mut bytes).unwrap();
                assert!(bytes == expected);
            }
            assert_eq!(path.metadata().unwrap().blocks(), blocks);
        }
    });
}

/// A second program starts, commits and ends, before each system call of the first in turn.
#[test]
fn two_first_starts_keep_both_records_even_without_hard_links() {
    let start =
        |path: &Path, bytes: &'static [u8]| match FileStore::open_or_create_file(path, WRITE) {
            Err(Error::Locked) => None,
            store => Some((store.unwrap().put(bytes).unwrap(), bytes)),
        };
    let mut calls = vec![SYS_openat, SYS_flock, SYS_linkat, SYS_renameat2];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    calls.extend([libc::SYS_rename, libc::SYS_renameat]);
    calls.push(SYS_fsync);
    for missing in [&[][..], &[SYS_linkat], &[SYS_linkat, SYS_renameat2]] {
        for turn in 1.. {
            let folder = tempdir().unwrap();
            let (path, mut count, mut second) = (folder.path().join("store"), 0, None);
            let judge = |call: Call| {
                count += 1;
                if count == turn {
                    second = start(&path, b"second");
                }
                missing.contains(&call.number()).then_some(libc::EPERM)
            };
            let Some(first) = intercept(&calls, judge, || start(&path, b"first")) else {
                return;
            };
            let store = FileStore::open_file(&path, READ).unwrap();
            assert_eq!(store.stats().blobs, 1 + u64::from(second.is_some()));
            for (offset, bytes) in second.into_iter().chain([first.unwrap()]) {
                assert_eq!(store.get(offset).unwrap(), bytes);
            }
            assert_eq!(names(folder.path()), ["store"]);
            if count < turn {
                break;
            }
        }
    }
}

#[test]
fn a_file_removed_just_before_it_is_locked_is_not_used() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("store");
    drop(FileStore::create_file(&path, WRITE).unwrap());
    let remove = |_| fs::remove_file(&path).ok().and(None);
    intercept(&[SYS_flock], remove, || {
        assert!(matches!(
            FileStore::open_file(&path, WRITE),
            Err(Error::Locked)
        ));
    });
}

#[test]
fn without_locks_a_store_opens_only_for_a_caller_who_allows_that() {
    for error in [libc::ENOSYS, libc::EOPNOTSUPP, libc::ENOLCK] {
        let folder = tempdir().unwrap();
        let path = folder.path().join("store");
        let test = || {
            let open = |config| FileStore::open_or_create_file(&path, config);
            assert!(matches!(open(WRITE), Err(Error::NoLocks)));
            assert!(names(folder.path()).is_empty());
            let record = open(WRITE.require_lock(false)).unwrap().put(b"x").unwrap();
            assert_eq!(kind(open(READ)), ErrorKind::Unsupported);
            let store = open(READ.require_lock(false)).unwrap();
            assert_eq!(store.get(record).unwrap(), b"x");
        };
        intercept(&[SYS_flock], |_| Some(error), test);
    }
}

#[test]
fn a_flush_that_is_refused_becomes_a_plain_one_and_one_that_fails_does_not() {
    for error in [libc::ENOTSUP, libc::ENOTTY, libc::EINVAL, libc::EIO] {
        let folder = tempdir().unwrap();
        let mut store = FileStore::create_file(folder.path().join("store"), WRITE).unwrap();
        let mut calls = Vec::new();
        let judge = |call: Call| {
            calls.push(call.number());
            (call.number() == SYS_fdatasync).then_some(error)
        };
        let put = || store.put(b"x").is_ok();
        let Some(stored) = intercept(&[SYS_fdatasync, SYS_fsync], judge, put) else {
            return;
        };
        assert_eq!(stored, error != libc::EIO);
        assert!(!calls.is_empty());
        match stored {
            true => assert!(calls.chunks(2).all(|it| it == [SYS_fdatasync, SYS_fsync])),
            false => assert!(!calls.contains(&SYS_fsync)),
        }
    }
}

#[test]
fn a_lock_that_is_not_required_is_still_taken_and_heeded() {
    let (folder, config) = (tempdir().unwrap(), WRITE.require_lock(false));
    let open = || FileStore::open_or_create_file(folder.path().join("store"), config);
    let store = open().unwrap();
    assert!(matches!(open(), Err(Error::Locked)));
    drop(store);
    let test = || assert!(matches!(open(), Err(Error::Io(_))));
    intercept(&[SYS_flock], |_| Some(libc::EIO), test);
}

#[test]
fn a_copy_has_the_permissions_of_its_original_and_never_wider_ones() {
    for mode in [0o600, 0o640, 0o666, 0o400] {
        let folder = tempdir().unwrap();
        let path = |name| folder.path().join(name);
        let original = FileStore::create_file(path("original"), WRITE).unwrap();
        set_mode(&path("original"), mode);
        File::create(path("empty")).unwrap();
        symlink("absent", path("link")).unwrap();
        for name in ["new", "empty", "link"] {
            let before_chmod = |call: Call| {
                let mode = call.file().metadata().unwrap().mode();
                assert!(name == "empty" || mode & 0o077 == 0);
                None
            };
            let create = || {
                original.backup_file(path(name)).unwrap();
                assert_eq!(path(name).metadata().unwrap().mode() & 0o7777, mode);
            };
            intercept(&[libc::SYS_fchmod], before_chmod, create);
        }
    }
}

#[test]
fn a_copy_keeps_its_owner_or_gives_another_group_nothing_more() {
    let folder = tempdir().unwrap();
    let path = |name| folder.path().join(name);
    let original = FileStore::create_file(path("original"), WRITE).unwrap();
    let copy = |name| {
        FileMedium::create_like(path(name), WRITE, original.medium())?;
        let metadata = path(name).metadata().unwrap();
        Ok((metadata.uid(), metadata.gid(), metadata.mode() & 0o777))
    };
    if as_nobody(|| ()).is_none() {
        return;
    }
    set_mode(folder.path(), 0o777);
    set_mode(&path("original"), 0o664);
    chown(path("original"), Some(12), Some(34)).unwrap();
    File::create(path("root's")).unwrap();
    set_mode(&path("root's"), 0o666);

    assert_eq!(copy("by root").unwrap(), (12, 34, 0o664));
    as_nobody(|| {
        assert_eq!(copy("by nobody").unwrap(), (NOBODY, NOBODY, 0o644));
        assert_eq!(kind(copy("root's")), ErrorKind::PermissionDenied);
    });
}

#[test]
fn a_store_is_created_durably_in_a_directory_that_cannot_be_read() {
    let folder = tempdir().unwrap();
    let (path, mut flushes) = (folder.path().join("store"), 0);
    set_mode(folder.path(), 0o333);
    let count = |_| {
        flushes += 1;
        None
    };
    let create = || as_nobody(|| FileStore::create_file(&path, WRITE).unwrap().put(b"x"));
    let record = intercept(&[libc::SYS_syncfs], count, create).flatten();
    set_mode(folder.path(), 0o700);
    if let Some(record) = record {
        let store = FileStore::open_file(&path, READ).unwrap();
        assert_eq!(
            (store.get(record.unwrap()).unwrap(), flushes),
            (b"x".into(), 1)
        );
    }
}

#[test]
fn a_creation_that_fails_at_any_step_leaves_no_file() {
    let calls = [
        SYS_linkat,
        SYS_renameat2,
        SYS_fsync,
        SYS_fdatasync,
        libc::SYS_pwrite64,
    ];
    let ways = [(true, "store"), (false, "store"), (true, "link")];
    for (config, (can_link, name)) in ways
        .into_iter()
        .flat_map(|it| [(WRITE, it), (WRITE.fixed(999), it)])
    {
        for turn in 1.. {
            let (folder, mut count) = (tempdir().unwrap(), 0);
            symlink("store", folder.path().join("link")).unwrap();
            let judge = |call: Call| {
                if calls[..2].contains(&call.number()) {
                    return (!can_link).then_some(libc::EPERM);
                }
                count += 1;
                (count == turn).then_some(libc::EIO)
            };
            let create = || FileStore::create_file(folder.path().join(name), config).is_ok();
            let Some(created) = intercept(&calls, judge, create) else {
                return;
            };
            assert_eq!(names(folder.path()).len(), 1 + usize::from(created));
            assert!(folder.path().join("link").is_symlink());
            assert_eq!(
                FileStore::open_file(folder.path().join(name), READ).is_ok(),
                created
            );
            assert!(turn > 1 || !created);
            if count < turn {
                break;
            }
        }
    }
}

#[test]
fn a_backup_file_is_whole_or_absent_and_replaces_nothing() {
    on_tmpfs(|small| {
        let folder = tempdir().unwrap();
        let mut store = FileStore::create_file(folder.path().join("store"), WRITE).unwrap();
        store.set("title", b"Notes").unwrap();
        store.backup_file(small.join("first")).unwrap();
        File::create(small.join("empty")).unwrap();
        symlink("absent", small.join("link")).unwrap();

        store.set("film", &vec![7; 2 << 20]).unwrap();
        for name in ["second", "empty", "link"] {
            assert_eq!(
                kind(store.backup_file(small.join(name))),
                ErrorKind::StorageFull
            );
        }
        assert_eq!(
            kind(store.backup_file(small.join("first"))),
            ErrorKind::AlreadyExists
        );
        assert_eq!(
            kind(store.backup_file(folder.path().join("store"))),
            ErrorKind::ResourceBusy
        );
        assert_eq!(names(small).len(), 3);
        assert_eq!(small.join("empty").metadata().unwrap().len(), 0);
        let copy = FileStore::open_file(small.join("first"), READ).unwrap();
        assert_eq!(copy.get_named("title").unwrap().unwrap(), b"Notes");
        assert_eq!(copy.stats().blobs, 1);
    });
}

#[test]
fn the_real_directory_is_flushed_on_creation_and_again_after_a_kill() {
    let (folder, links) = (tempdir().unwrap(), tempdir().unwrap());
    let folder = folder.path().canonicalize().unwrap();
    let (path, link) = (folder.join("store"), links.path().join("link"));
    symlink(&path, &link).unwrap();
    let check = |name: &Path, config, expected: &[&Path]| {
        let mut flushed = Vec::new();
        let note = |call: Call| {
            flushed.push(fs::read_link(call.file()).unwrap());
            None
        };
        // What a kill would leave.
        let open = || FileStore::open_or_create_file(name, config).map(|_store| fs::read(&path));
        let image = intercept(&[SYS_fsync], note, open)?;
        flushed.retain(|it| it.is_dir());
        assert_eq!(flushed, expected);
        Some(image.unwrap().unwrap())
    };
    for name in [&path, &link] {
        let Some(killed) = check(name, WRITE, &[&folder]) else {
            return;
        };
        check(name, WRITE, &[]);
        fs::write(&path, killed).unwrap();
        check(name, READ, &[]);
        check(name, WRITE, &[&folder]);
        fs::remove_file(&path).unwrap();
    }
}

#[test]
fn after_a_failed_flush_reads_show_what_the_disk_has() {
    on_tmpfs(|folder| {
        let Some(device) = LoopDevice::new(&folder.join("disk"), 1 << 20) else {
            return;
        };
        fill(folder);
        let mut medium = FileMedium::open(&device.path, WRITE).unwrap();
        let mut bytes = [0; 4096];
        medium.write_at(8192, &[7; 4096]).unwrap();
        medium.submit().unwrap();
        // This maps the page, which keeps it in the cache.
        medium.read_at(8192, &mut bytes).unwrap();
        assert_eq!(bytes, [7; 4096]);

        medium.flush().unwrap_err();
        drop(medium);
        let medium = FileMedium::open(&device.path, READ).unwrap();
        medium.read_at(8192, &mut bytes).unwrap();
        assert!(bytes == [0; 4096]);
    });
}

#[test]
fn a_store_fills_a_blank_block_device_and_spares_any_other() {
    const SIZE: u64 = 1 << 20;
    on_tmpfs(|folder| {
        let Some(device) = LoopDevice::new(&folder.join("disk"), SIZE) else {
            return;
        };
        let open = |config| FileStore::open_or_create_file(&device.path, config);
        assert!(matches!(open(WRITE.fixed(4096)), Err(Error::NotResizable)));

        let mut medium = FileMedium::open(&device.path, WRITE).unwrap();
        assert!(medium.write_at(SIZE - 1, b"xy").is_err());
        medium.write_at(SIZE / 2, b"x").unwrap();
        assert_eq!(medium.size(), SIZE);
        drop(medium);
        assert!(matches!(open(WRITE), Err(Error::NotAStore)));
        fs::write(&device.path, vec![0; SIZE as usize]).unwrap();

        let mut store = open(WRITE).unwrap();
        assert_eq!((store.stats().capacity, store.is_dynamic()), (SIZE, false));
        let record = store.put(b"on a disk").unwrap();
        assert!(matches!(store.alloc(SIZE), Err(Error::OutOfMemory)));
        assert!(matches!(open(READ), Err(Error::Locked)));
        store.close().unwrap();
        for config in [READ, READ.map(false), WRITE] {
            assert_eq!(open(config).unwrap().get(record).unwrap(), b"on a disk");
        }
        let image = fs::read(&device.path).unwrap();
        assert_eq!(c_markers(&image), [32, FREE | (SIZE - 72)]);

        // This is the claim that a mounted file system has.
        let mut options = File::options();
        std::os::unix::fs::OpenOptionsExt::custom_flags(options.read(true), libc::O_EXCL);
        let _claim = options.open(&device.path).unwrap();
        assert!(matches!(open(WRITE), Err(Error::Locked)));
    });
}

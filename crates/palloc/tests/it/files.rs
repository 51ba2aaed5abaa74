//! Real files: locks, creation, large offsets, and the back end's buffering.

use std::fs;
use std::io::ErrorKind;

use palloc::medium::FileMedium;
use palloc::{Config, Error, FileStore, Medium};
use tempfile::{NamedTempFile, tempdir};

use crate::support::{FREE, Rng, c_image, c_markers};

#[test]
fn there_is_one_writer_or_many_readers() {
    let file = NamedTempFile::new().unwrap();
    let (write, read) = (Config::new(), Config::new().read_only(true));
    let locked = |config| {
        matches!(
            FileStore::open_or_create_file(&file, config),
            Err(Error::Locked)
        )
    };

    let writer = FileStore::create_file(&file, write).unwrap();
    assert!(locked(write) && locked(read));
    drop(writer);
    let reader = FileStore::open_file(&file, read).unwrap();
    assert!(locked(write) && !locked(read));
    drop(reader);
    assert!(!locked(write));
}

#[test]
fn a_file_that_is_not_a_store_is_never_touched() {
    for bytes in [&b"x"[..], b"some notes, not a store", &[0; 4096]] {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, bytes).unwrap();
        let config = Config::new();
        assert!(matches!(
            FileStore::open_file(&file, config),
            Err(Error::NotAStore)
        ));
        assert!(matches!(
            FileStore::open_or_create_file(&file, config),
            Err(Error::NotAStore)
        ));
        let refused = std::io::Error::from(FileStore::create_file(&file, config).unwrap_err());
        assert_eq!(refused.kind(), ErrorKind::AlreadyExists);
        assert_eq!(fs::read(&file).unwrap(), bytes);
    }
}

#[test]
fn creating_leaves_one_file_or_none() {
    let directory = tempdir().unwrap();
    let path = directory.path().join("store.pba");
    assert!(FileStore::open_file(&path, Config::new()).is_err());
    assert!(FileStore::open_file(&directory, Config::new().read_only(true)).is_err());
    assert!(FileStore::open_or_create_file(&path, Config::new().read_only(true)).is_err());
    assert!(FileStore::create_file(&path, Config::new().fixed(10)).is_err());
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);

    drop(FileStore::create_file(&path, Config::new().fixed(1001)).unwrap());
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    assert_eq!(c_markers(&fs::read(&path).unwrap()), [FREE | 977]);
}

#[test]
fn an_unfinished_store_is_formatted_again_but_one_with_a_blob_is_not() {
    for (markers, blank) in [
        (&[FREE | 99][..], true),
        (&[FREE | 99, 16], false),
        (&[99], false),
    ] {
        let (file, mut image) = (NamedTempFile::new().unwrap(), c_image(false, markers));
        image[0] = 0;
        fs::write(&file, &image).unwrap();
        let opened = FileStore::open_or_create_file(&file, Config::new()).is_ok();
        assert_eq!((opened, fs::read(&file).unwrap() != image), (blank, blank));
    }
}

/// The lock is advisory, so safe code can do this.
#[test]
#[cfg(unix)]
fn a_mapped_read_that_races_with_a_writer_is_right_or_refused() {
    use std::os::unix::fs::FileExt;

    let file = NamedTempFile::new().unwrap();
    let mut store = FileStore::create_file(&file, Config::new()).unwrap();
    let record = store.put(&[7; 300]).unwrap();
    let original = fs::read(&file).unwrap();
    std::thread::scope(|scope| {
        let intruder = scope.spawn(|| {
            let mut rng = Rng(2);
            for _ in 0..20_000 {
                let (at, file) = (rng.below(64) as u64, file.as_file());
                file.write_all_at(&rng.bytes(1), at).unwrap();
                file.write_all_at(&original, 0).unwrap();
            }
        });
        while !intruder.is_finished() {
            assert!(store.get(record).ok().is_none_or(|it| it == [7; 300]));
        }
    });
    assert_eq!(store.get(record).unwrap(), [7; 300]);
}

#[test]
#[cfg(unix)]
fn unmapped_a_file_truncated_behind_the_lock_is_an_error() {
    let file = NamedTempFile::new().unwrap();
    let mut store = FileStore::create_file(&file, Config::new().map(false)).unwrap();
    let record = store.put(&[7; 9000]).unwrap();
    file.as_file().set_len(100).unwrap();
    assert!(matches!(store.get(record), Err(Error::Io(_))));
}

/// The file is sparse, so this needs no disk space.
#[test]
#[cfg(unix)]
fn offsets_past_four_gibibytes_work() {
    for config in [Config::new(), Config::new().map(false).fixed(6 << 30)] {
        let file = NamedTempFile::new().unwrap();
        let mut store = FileStore::create_file(&file, config).unwrap();
        let (huge, record) = (store.alloc(5 << 30).unwrap(), store.put(b"far").unwrap());
        assert_eq!(record.get(), (5 << 30) + 32);
        store.write(huge, (5 << 30) - 3, b"end").unwrap();
        store.close().unwrap();

        let mut store = FileStore::open_file(&file, config).unwrap();
        let mut end = [0; 3];
        store.read(huge, (5 << 30) - 3, &mut end).unwrap();
        assert_eq!(
            (&end, &store.get(record).unwrap()[..]),
            (b"end", &b"far"[..])
        );
        store.free(huge).unwrap();
        assert_eq!(store.put(b"near").unwrap(), huge);
    }
}

#[test]
fn the_file_medium_reads_back_what_a_vec_would() {
    for config in [
        Config::new(),
        Config::new().map(false),
        Config::new().sync(false),
    ] {
        let file = NamedTempFile::new().unwrap();
        let (mut medium, mut model) = (FileMedium::open(&file, config).unwrap(), Vec::new());
        let (mut rng, mut at) = (Rng(8), 0);
        for _ in 0..2000 {
            let longest = if rng.below(40) == 0 { 600_000 } else { 200 };
            let len = 1 + rng.below(longest);
            at = match rng.below(8) {
                0 => rng.below(model.len() + 100),
                1 => model.len() + rng.below(50),
                _ => (at + rng.below(40)).saturating_sub(35),
            };
            let bytes = rng.bytes(len);
            medium.write_at(at as u64, &bytes).unwrap();
            model.write_at(at as u64, &bytes).unwrap();
            at += len;

            let from = at.saturating_sub(rng.below(400));
            let mut read = vec![1; rng.below(400).min(model.len() - from)];
            medium.read_at(from as u64, &mut read).unwrap();
            assert_eq!(read, model[from..][..read.len()]);
            assert!(medium.read_at(model.size(), &mut [0]).is_err());
            if rng.below(200) == 0 {
                model.truncate(at);
                medium.shrink(at as u64).unwrap();
            }
            assert_eq!(medium.size(), model.size());
        }
        drop(medium);
        assert!(fs::read(&file).unwrap() == model);
    }
}

#[test]
fn a_creator_that_loses_the_race_for_a_name_fills_no_second_file() {
    let (folder, original) = (tempdir().unwrap(), NamedTempFile::new().unwrap());
    let original = FileMedium::open(original.path(), Config::new()).unwrap();
    let (path, mut fills) = (folder.path().join("copy"), 0);
    let outcome = FileMedium::create_whole(&path, Config::new(), &original, |_| {
        fills += 1;
        fs::write(&path, "the winner's").map_err(Error::Io)
    });
    assert!(matches!(outcome, Err(Error::Io(it)) if it.kind() == ErrorKind::AlreadyExists));
    assert_eq!(fs::read(&path).unwrap(), b"the winner's");
    assert_eq!((fills, fs::read_dir(&folder).unwrap().count()), (1, 1));
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_is_being_filled_tells_where_its_holes_end() {
    const FAR: u64 = 1 << 30;
    let (folder, original) = (tempdir().unwrap(), NamedTempFile::new().unwrap());
    let original = FileMedium::open(original.path(), Config::new()).unwrap();
    let path = folder.path().join("copy");
    let outcome = FileMedium::create_whole(path, Config::new(), &original, |target| {
        target.write_at(FAR, b"data").map_err(Error::Io)?;
        assert_eq!([0, FAR / 2].map(|at| target.next_data(at)), [0, FAR]);
        Ok(())
    });
    outcome.unwrap();
}

/// Reading all of its holes would take minutes.
#[test]
#[cfg(target_os = "linux")]
fn compaction_wipes_a_sparse_file_and_leaves_it_sparse() {
    use std::os::unix::fs::{FileExt, MetadataExt};

    const SIZE: u64 = 1 << 40;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let mut store = FileStore::create_file(&path, Config::new().fixed(SIZE)).unwrap();
    let blob = store.alloc(SIZE - 4096).unwrap();
    let places = [100, 9000, SIZE / 2];
    for at in places {
        store.write(blob, at, b"secret").unwrap();
    }
    store.free(blob).unwrap();
    let file = std::fs::File::open(&path).unwrap();
    let blocks = file.metadata().unwrap().blocks();
    store.compact().unwrap();
    assert!(file.metadata().unwrap().blocks() <= blocks);
    for at in places {
        let mut found = [1; 6];
        file.read_exact_at(&mut found, blob.get() + at).unwrap();
        assert_eq!(found, [0; 6]);
    }
}

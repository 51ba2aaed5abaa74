//! What goes through a file's mapping, and what the disk is asked for.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;

use palloc::{Config, Error, FileStore};

use crate::sandbox::{fill, on_tmpfs};
use crate::support::{Rng, Values, values};

const UNFLUSHED: Config = Config::new().sync(false);

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn an_unflushed_replacement_makes_no_system_call() {
    use crate::sandbox::intercept;

    on_tmpfs(|folder| {
        let path = folder.join("store");
        let mut store = FileStore::create_file(&path, UNFLUSHED).unwrap();
        for name in ["a", "b", "c", "a"] {
            store.set(name, &[0; 256]).unwrap();
        }
        let mut calls = 0;
        let count = |_| {
            calls += 1;
            None
        };
        let replace = || (1..=20).for_each(|byte| store.set("a", &[byte; 256]).unwrap());
        if intercept(&[libc::SYS_pwrite64, libc::SYS_ftruncate], count, replace).is_some() {
            assert_eq!(calls, 0);
            let copy = palloc::Store::open(fs::read(path).unwrap(), Config::new()).unwrap();
            assert_eq!(copy.get_named("a").unwrap().unwrap(), [20; 256]);
        }
    });
}

#[test]
fn unflushed_writes_to_a_full_disk_are_errors() {
    for (config, sparse) in [
        (UNFLUSHED, 0),
        (UNFLUSHED, 1 << 21),
        (UNFLUSHED.fixed(4 << 20), 0),
    ] {
        on_tmpfs(|folder| {
            let mut store = FileStore::create_file(folder.join("store"), config).unwrap();
            store.set("room", &[0; 20_000]).unwrap();
            let hole = store.alloc(sparse).unwrap();
            store.set("room", b"").unwrap();
            store.free(hole).unwrap();
            fill(folder);

            let (rng, mut expected, mut refusals) = (&mut Rng(1), values(&store), 0);
            for _ in 0..300 {
                let (name, len) = (vec![rng.below(40) as u8], rng.below(3000));
                let value = rng.bytes(len);
                match store.set(&name, &value) {
                    Ok(()) => expected.extend(Values::from([(name, value)])),
                    Err(Error::Io(error)) if error.kind() == ErrorKind::StorageFull => {
                        refusals += 1
                    }
                    Err(error) => panic!("{error}"),
                }
            }
            assert!(refusals > 0 && expected.len() > 5 && values(&store) == expected);
        });
    }
}

#[test]
fn opening_cold_reads_about_a_page_of_each_large_record() {
    const RECORDS: u64 = 40;
    let bytes_read = || {
        let counts = fs::read_to_string("/proc/thread-self/io").ok()?;
        let count = counts
            .lines()
            .find_map(|it| it.strip_prefix("read_bytes: "));
        count?.parse::<u64>().ok()
    };
    // The system's temporary folder may be in memory.
    let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let mut store = FileStore::create_file(&file, Config::new()).unwrap();
    let mut batch = store.batch().unwrap();
    (0..RECORDS).for_each(|name| batch.set(name.to_string(), &[7; 200_000]).unwrap());
    batch.commit().unwrap();
    store.close().unwrap();

    for map in [true, false] {
        let cached = File::open(&file).unwrap();
        // SAFETY: the call takes no pointer, and `cached` keeps the descriptor open.
        unsafe { libc::posix_fadvise(cached.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
        let Some(before) = bytes_read() else {
            return eprintln!("skipped: this kernel does not count reads");
        };
        FileStore::open_file(&file, Config::new().read_only(true).map(map)).unwrap();
        let read = bytes_read().unwrap() - before;
        assert!(read < RECORDS * 200_000 / 2, "{read} bytes");
    }
}

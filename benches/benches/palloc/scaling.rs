//! How palloc's costs grow with the number of blobs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::LazyCell;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

use allocs_benches::{Bound, Suite, Unit};
use palloc::{Config, FileStore, Offset};
use tempfile::TempDir;

use crate::{folder, random_numbers};

struct Filled {
    path: PathBuf,
    blobs: Vec<Offset>,
    _folder: TempDir,
}

fn random_size(random: u64) -> u64 {
    16 + (random >> 32) % 497
}

fn fill(count: usize) -> Filled {
    let folder = folder();
    let path = folder.path().join("store");
    let mut store = FileStore::create_file(&path, Config::new()).unwrap();
    let mut batch = store.batch().unwrap();
    let sizes = random_numbers().take(count).map(random_size);
    let blobs = sizes
        .map(|size| batch.put(&[0; 512][16..size as usize]).unwrap())
        .collect();
    batch.commit().unwrap();
    Filled {
        path,
        blobs,
        _folder: folder,
    }
}

pub(crate) fn churning(suite: &mut Suite) {
    let method = "Frees a random blob and allocates one of 16 to 512 bytes, without flushes. Each \
        call still reaches the system before it returns. The store is first fragmented by as many \
        such pairs as it has blobs.";
    let unit = Unit::Nanos("free and allocation");
    let mut table = suite.table("churn", "Freeing and allocating", unit, method);
    let [few, many] =
        [(10_000, "10,000 blobs"), (100_000, "100,000 blobs")].map(|(count, case)| {
            let mut churn = LazyCell::new(|| {
                let mut filled = fill(count);
                let mut store =
                    FileStore::open_file(&filled.path, Config::new().sync(false)).unwrap();
                let mut numbers = random_numbers().skip(count);
                let mut churn = move || {
                    let (random, filled) = (numbers.next().unwrap(), &mut filled);
                    let blob = &mut filled.blobs[random as usize % count];
                    store.free(*blob).unwrap();
                    *blob = store.alloc(random_size(random)).unwrap();
                };
                (0..count).for_each(|_| churn());
                churn
            });
            table.time(case, "palloc", 1, |b| b.iter(&mut *churn))
        });
    let measure = "Time to free and allocate at ten times the blobs";
    // A scan would give 10. The caches alone can give 1.5.
    suite.target(measure, Bound::AtMost(3.0), many / few, "x");
}

pub(crate) fn opening(suite: &mut Suite) {
    const CASES: [(usize, &str); 2] = [(100_000, "100,000 blobs"), (1_000_000, "1,000,000 blobs")];
    let stores = CASES.map(|(count, _)| LazyCell::new(move || fill(count)));
    let open = |filled: &Filled| {
        FileStore::open_file(&filled.path, Config::new().read_only(true)).unwrap()
    };

    let method = "Checks every marker and builds the index, from a warm cache, for blobs of 16 to \
        512 bytes. The same time per blob at both sizes means linear time. The peers keep their \
        trees in the file, and do not read them all on opening.";
    let mut table = suite
        .table("open", "Opening", Unit::Nanos("blob"), method)
        .few_samples();
    let [few, many] = [0, 1].map(|index| {
        let (count, case) = CASES[index];
        table.time(case, "palloc", count, |b| {
            let filled = &*stores[index];
            b.iter(|| open(filled));
        })
    });
    let measure = "Time to open, per blob, at ten times the blobs";
    suite.target(measure, Bound::AtMost(1.5), many / few, "x");

    let method = "The heap that an open store holds. The mapping is part of the page cache.";
    let mut table = suite.table("memory", "Memory", Unit::Less("bytes per blob"), method);
    for ((count, case), filled) in CASES.into_iter().zip(&stores) {
        if let Some(filled) = LazyCell::get(filled) {
            table.record(case, "palloc", heap_held_by(|| open(filled)) / count as f64);
        }
    }
}

#[cfg(target_os = "linux")]
pub(crate) fn opening_cold(suite: &mut Suite) {
    use std::fs::{self, File};
    use std::os::fd::AsRawFd;

    const COUNT: usize = 1000;
    const CASE: &str = "1,000 records of 500 kB";
    let filled = LazyCell::new(|| {
        let folder = folder();
        let path = folder.path().join("store");
        let mut store = FileStore::create_file(&path, Config::new()).unwrap();
        let (mut batch, value) = (store.batch().unwrap(), vec![7; 500_000]);
        (0..COUNT).for_each(|number| batch.set(number.to_string(), &value).unwrap());
        batch.commit().unwrap();
        (path, folder)
    });
    let evict = || {
        let file = File::open(&filled.0).unwrap();
        // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
        unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
    };
    let open = |()| FileStore::open_file(&filled.0, Config::new().read_only(true)).unwrap();
    let bytes_read = || {
        let counts = fs::read_to_string("/proc/self/io").unwrap();
        let mut lines = counts.lines();
        let count = lines.find_map(|line| line.strip_prefix("read_bytes: "));
        count.unwrap().parse::<f64>().unwrap()
    };

    let method = "Opens a store of which the system has no page in its cache.";
    let table = suite.table("cold", "Opening cold", Unit::Nanos("record"), method);
    let time = table.few_samples().time(CASE, "palloc", COUNT, |b| {
        b.iter_batched(evict, open, criterion::BatchSize::PerIteration);
    });
    if !time.is_nan() {
        evict();
        let before = bytes_read();
        drop(open(()));
        let pages = (bytes_read() - before) / 4096.0 / COUNT as f64;
        let (unit, method) = (
            Unit::Less("pages of 4 KiB per record"),
            "What the disk is asked for.",
        );
        let mut table = suite.table("cold-pages", "Reads when opening cold", unit, method);
        table.record(CASE, "palloc", pages);
        suite.target(
            "Pages read per record on a cold opening",
            Bound::AtMost(1.1),
            pages,
            "",
        );
    }
}

fn heap_held_by<T>(make: impl FnOnce() -> T) -> f64 {
    COUNTING.store(true, Relaxed);
    let _value = make();
    COUNTING.store(false, Relaxed);
    HELD.swap(0, Relaxed) as f64
}

static COUNTING: AtomicBool = AtomicBool::new(false);
static HELD: AtomicIsize = AtomicIsize::new(0);

/// The system allocator, which counts only while asked to so as not to slow the peers.
struct Counted;

#[global_allocator]
static ALLOCATOR: Counted = Counted;

fn count(bytes: isize) {
    if COUNTING.load(Relaxed) {
        HELD.fetch_add(bytes, Relaxed);
    }
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Counted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

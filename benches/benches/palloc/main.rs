//! palloc on a file, beside redb, SQLite and LMDB at the same durability, and on flash beside
//! sequential-storage.

mod flash;
mod keyed;
mod named;
mod scaling;
mod stores;

use std::cell::LazyCell;
use std::fs::{self, File};
use std::io::Write;

use allocs_benches::{Bound, Random, Suite, TableRun, Unit};
use criterion::BatchSize;
use tempfile::TempDir;

use stores::{Contender, Lmdb, Palloc, Redb, Sqlite};

const RECORDS: usize = 200_000;
const LEN: usize = 256;
const CASE: &str = "200,000 records of 256 bytes";

/// The same numbers for every run and contender.
fn random_numbers() -> impl Iterator<Item = u64> {
    let mut random = Random::new(1);
    std::iter::repeat_with(move || random.next_u64())
}

/// The peer with the least figure.
fn best<'a>(peers: &[(&'a str, f64)]) -> (&'a str, f64) {
    *(peers.iter().min_by(|a, b| a.1.total_cmp(&b.1))).unwrap()
}

/// Enters how we do against the best of `peers`, where less is better, and returns that ratio.
fn compare(suite: &mut Suite, measure: &str, ours: f64, peers: &[(&str, f64)]) -> f64 {
    let (peer, theirs) = best(peers);
    suite.ratio(measure, peer, theirs / ours);
    theirs / ours
}

/// A folder beside the build, since the system's temporary folder may be in memory.
fn folder() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// The store comes first, so that it is closed before its folder goes.
fn empty<C: Contender>() -> (C, TempDir) {
    let folder = folder();
    (C::create(folder.path()), folder)
}

fn load<C: Contender>(table: &mut TableRun<'_>, payload: &[u8]) -> f64 {
    table.time(CASE, C::NAME, RECORDS, |b| {
        let commit = |(store, _): &mut (C, _)| store.commit(0, payload.chunks(LEN));
        b.iter_batched_ref(empty, commit, BatchSize::PerIteration);
    })
}

fn loading(suite: &mut Suite, payload: &[u8]) {
    let method = "One durable commit into an empty store. redb appends through a cursor, LMDB \
        with `APPEND`, and SQLite with a prepared statement and 64 KiB pages. The last column is \
        no store: it writes the bare payload to a new file and flushes it once, which shows \
        how much of each figure is the disk's.";
    let table = suite.table(
        "load",
        "Loading unnamed records",
        Unit::Nanos("record"),
        method,
    );
    let table = &mut table.few_samples();
    let ours = load::<Palloc>(table, payload);
    let redb = load::<Redb<true>>(table, payload).min(load::<Redb<false>>(table, payload));
    let sqlite = load::<Sqlite<false>>(table, payload);
    let lmdb = load::<Lmdb<false>>(table, payload).min(load::<Lmdb<true>>(table, payload));
    table.time(CASE, "`write`, `fdatasync`", RECORDS, |b| {
        let create = || tempfile::tempfile_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let write = |file: &mut File| {
            file.write_all(payload)
                .and_then(|()| file.sync_data())
                .unwrap()
        };
        b.iter_batched_ref(create, write, BatchSize::PerIteration);
    });
    let peers = [("redb", redb), ("SQLite", sqlite), ("LMDB", lmdb)];
    let measure = "Loading unnamed records, speed";
    let ratio = compare(suite, measure, ours, &peers);
    suite.target(measure, Bound::AtLeast(1.0), ratio, "x");
}

/// Adds up every word, so that no contender gets away without reading the value.
fn sum(value: &[u8]) -> u64 {
    let words = value
        .as_chunks()
        .0
        .iter()
        .map(|&word| u64::from_le_bytes(word));
    words.fold(0, u64::wrapping_add)
}

fn read<C: Contender>(table: &mut TableRun<'_>, payload: &[u8]) -> f64 {
    let loaded = LazyCell::new(|| {
        let (mut store, folder) = empty::<C>();
        let mut keys = store.commit(0, payload.chunks(LEN));
        Random::new(2).shuffle(&mut keys);
        (store, keys, sum(payload), folder)
    });
    table.time(CASE, C::NAME, RECORDS, |b| {
        let (store, keys, expected, _) = &*loaded;
        b.iter(|| {
            let mut total = 0_u64;
            store.read(keys, |value| total = total.wrapping_add(sum(value)));
            assert_eq!(total, *expected);
        });
    })
}

fn reading(suite: &mut Suite, payload: &[u8]) {
    let method = "Every record once, in random order, from a warm cache and in one transaction. \
        palloc copies each record out and verifies its checksum; the peers lend theirs unchecked.";
    let table = suite.table(
        "read",
        "Random reads by offset",
        Unit::Nanos("read"),
        method,
    );
    let table = &mut table.few_samples();
    let ours = read::<Palloc>(table, payload);
    let redb = read::<Redb<true>>(table, payload);
    let sqlite = read::<Sqlite<false>>(table, payload);
    let lmdb = read::<Lmdb<false>>(table, payload);
    let peers = [("redb", redb), ("SQLite", sqlite), ("LMDB", lmdb)];
    let measure = "Random reads by offset, speed";
    let ratio = compare(suite, measure, ours, &peers);
    suite.target(measure, Bound::AtLeast(2.0), ratio, "x");
}

fn put<C: Contender>(table: &mut TableRun<'_>, payload: &[u8]) -> f64 {
    let (mut store, mut keys) = (LazyCell::new(empty::<C>), 0..);
    table.time("256 bytes", C::NAME, 1, |b| {
        let store = &mut store.0;
        b.iter(|| store.commit(keys.next().unwrap(), payload.chunks(LEN).take(1)));
    })
}

fn putting(suite: &mut Suite, payload: &[u8]) {
    let method = "One record in each commit, into a store that grows. SQLite uses its write-ahead \
        log with `synchronous = FULL`. The disk's flushes decide these figures.";
    let table = &mut suite.table(
        "put",
        "One durable put of an unnamed record",
        Unit::Nanos("put"),
        method,
    );
    let ours = put::<Palloc>(table, payload);
    let peers = [
        ("redb", put::<Redb<true>>(table, payload)),
        ("SQLite", put::<Sqlite<true>>(table, payload)),
        ("LMDB", put::<Lmdb<false>>(table, payload)),
    ];
    let measure = "One durable put of an unnamed record, speed";
    compare(suite, measure, ours, &peers);
}

fn size<C: Contender>(table: &mut TableRun<'_>, payload: &[u8]) -> f64 {
    let (mut store, folder) = empty::<C>();
    store.commit(0, payload.chunks(LEN));
    drop(store);
    let files = fs::read_dir(&folder).unwrap();
    let bytes: u64 = files
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum();
    table.record(CASE, C::NAME, bytes as f64 / payload.len() as f64)
}

fn sizes(suite: &mut Suite, payload: &[u8]) {
    let method = "The length of the store's files after loading and closing.";
    let table = &mut suite.table("size", "File size", Unit::Less("times the payload"), method);
    let ours = size::<Palloc>(table, payload);
    let peers = [
        ("redb", size::<Redb<true>>(table, payload)),
        ("SQLite", size::<Sqlite<false>>(table, payload)),
        ("LMDB", size::<Lmdb<false>>(table, payload)),
    ];
    compare(suite, "File size, unnamed records", ours, &peers);
    suite.target("File size over payload", Bound::AtMost(1.13), ours, "x");
}

fn main() {
    let bytes = random_numbers().flat_map(u64::to_le_bytes);
    let payload: Vec<u8> = bytes.take(RECORDS * LEN).collect();
    let sqlite = format!("SQLite {}", rusqlite::version());
    let lmdb = heed::lmdb_version();
    let lmdb = format!("LMDB {}.{}.{}", lmdb.major, lmdb.minor, lmdb.patch);

    let mut suite = Suite::new("palloc", &["redb", &sqlite, &lmdb, flash::PEER]);
    named::run(&mut suite, &payload);
    loading(&mut suite, &payload);
    reading(&mut suite, &payload);
    putting(&mut suite, &payload);
    sizes(&mut suite, &payload);
    scaling::churning(&mut suite);
    scaling::opening(&mut suite);
    #[cfg(target_os = "linux")]
    scaling::opening_cold(&mut suite);
    flash::run(&mut suite);
    suite.finish();
}

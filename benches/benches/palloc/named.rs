//! Named records, beside the peers with text keys.

use std::cell::LazyCell;

use allocs_benches::{Bound, Random, Suite, TableRun, Unit};
use criterion::BatchSize;
use tempfile::TempDir;

use crate::keyed::{Keyed, Lmdb, Pair, Palloc, Redb, Sqlite, Use};
use crate::{LEN, RECORDS, compare, folder, sum};

struct Input<'a> {
    /// In ascending order.
    names: Vec<String>,
    payload: &'a [u8],
}

fn name(number: u64) -> String {
    format!("user/{number:010}")
}

impl Input<'_> {
    fn pairs(&self) -> Vec<Pair<'_>> {
        let names = self.names.iter().map(String::as_str);
        names.zip(self.payload.chunks(LEN)).collect()
    }

    /// The store comes first, so that it is closed before its folder goes.
    fn loaded<C: Keyed>(&self, purpose: Use) -> (C, TempDir) {
        let (mut store, folder) = empty::<C>(purpose);
        store.load(&self.pairs(), true);
        (store, folder)
    }
}

fn empty<C: Keyed>(purpose: Use) -> (C, TempDir) {
    let folder = folder();
    (C::create(folder.path(), purpose), folder)
}

/// A contender's name and figure.
type Entry = (&'static str, f64);

fn load<C: Keyed>(table: &mut TableRun<'_>, case: &str, pairs: &[Pair<'_>]) -> Entry {
    let sorted = pairs.is_sorted();
    let time = table.time(case, C::NAME, RECORDS, |b| {
        let load = |(store, _): &mut (C, _)| store.load(pairs, sorted);
        b.iter_batched_ref(|| empty(Use::Bulk), load, BatchSize::PerIteration);
    });
    (C::NAME, time)
}

fn loading(suite: &mut Suite, input: &Input<'_>) {
    let method = "One durable commit of 200,000 values of 256 bytes, with names of 15, into an \
        empty store. Given sorted names, redb appends through a cursor and LMDB with `APPEND`. \
        SQLite has a table `WITHOUT ROWID` and 64 KiB pages.";
    let unit = Unit::Nanos("record");
    let table = suite.table("named-load", "Loading named records", unit, method);
    let table = &mut table.few_samples();
    let (sorted, mut shuffled) = (input.pairs(), input.pairs());
    Random::new(3).shuffle(&mut shuffled);
    let rows = [("sorted", sorted), ("shuffled", shuffled)].map(|(case, pairs)| {
        let ours = load::<Palloc>(table, case, &pairs).1;
        let peers = [
            load::<Redb>(table, case, &pairs),
            load::<Sqlite>(table, case, &pairs),
            load::<Lmdb<false>>(table, case, &pairs),
            load::<Lmdb<true>>(table, case, &pairs),
        ];
        (format!("Loading {case} names, speed"), ours, peers)
    });
    for (measure, ours, peers) in rows {
        let ratio = compare(suite, &measure, ours, &peers);
        suite.target(&measure, Bound::AtLeast(1.0), ratio, "x");
    }
}

fn get<C: Keyed>(table: &mut TableRun<'_>, input: &Input<'_>, names: &[String]) -> Entry {
    let loaded = LazyCell::new(|| (input.loaded::<C>(Use::Bulk), sum(input.payload)));
    let time = table.time(crate::CASE, C::NAME, RECORDS, |b| {
        let ((store, _), expected) = &*loaded;
        b.iter(|| {
            let mut total = 0_u64;
            store.read(names, |value| total = total.wrapping_add(sum(value)));
            assert_eq!(total, *expected);
        });
    });
    (C::NAME, time)
}

fn getting(suite: &mut Suite, input: &Input<'_>) {
    let method = "Every name once, in random order, from a warm cache and in one transaction. \
        palloc copies each value out and verifies its checksum; the peers lend theirs unchecked.";
    let unit = Unit::Nanos("read");
    let table = suite.table("named-get", "Random reads by name", unit, method);
    let table = &mut table.few_samples();
    let mut order: Vec<_> = input.names.iter().collect();
    Random::new(4).shuffle(&mut order);
    let names: Vec<_> = order.into_iter().cloned().collect();
    let ours = get::<Palloc>(table, input, &names).1;
    let peers = [
        get::<Redb>(table, input, &names),
        get::<Sqlite>(table, input, &names),
        get::<Lmdb<false>>(table, input, &names),
    ];
    let measure = "Random reads by name, speed";
    let ratio = compare(suite, measure, ours, &peers);
    suite.target(measure, Bound::AtLeast(1.5), ratio, "x");
}

#[derive(Clone, Copy)]
enum Change {
    Add,
    Replace,
    Resize,
}

impl Change {
    fn case(self) -> &'static str {
        match self {
            Self::Add => "a new name",
            Self::Replace => "a replacement",
            Self::Resize => "a replacement of 16 to 496 bytes",
        }
    }
}

/// Times each kind of change in turn, on one store.
fn set<C: Keyed, const N: usize>(
    table: &mut TableRun<'_>,
    input: &Input<'_>,
    purpose: Use,
    changes: [Change; N],
) -> [Entry; N] {
    let mut loaded = LazyCell::new(|| input.loaded::<C>(purpose));
    let mut random = Random::new(5);
    changes.map(|change| {
        let mut next = || {
            let name = match change {
                // The loaded names have even numbers.
                Change::Add => name((random.next_u64() % (RECORDS as u64 * 10_000)) | 1),
                Change::Replace | Change::Resize => name(random.below(RECORDS) as u64 * 10_000),
            };
            let len = match change {
                Change::Add | Change::Replace => LEN,
                Change::Resize => 16 + random.below(481),
            };
            // From the first 64 KiB, so that fetching it is not what is timed.
            (name, &input.payload[random.below(1 << 16)..][..len])
        };
        let time = table.time(change.case(), C::NAME, 1, |b| {
            loaded.0.with_setter(|set| {
                let routine = |(name, value): &mut (String, &[u8])| set((name, value));
                b.iter_batched_ref(&mut next, routine, BatchSize::SmallInput);
            });
        });
        (C::NAME, time)
    })
}

fn setting_durably(suite: &mut Suite, input: &Input<'_>) {
    let method = "One value of 256 bytes in each commit, under a random name, in a store of \
        200,000. SQLite uses its write-ahead log with `synchronous = FULL`. The disk's flushes \
        decide these figures.";
    let unit = Unit::Nanos("commit");
    let table = &mut suite.table("named-durable", "One durable change by name", unit, method);
    let changes = [Change::Replace, Change::Add, Change::Resize];
    let ours = set::<Palloc, _>(table, input, Use::Durable, changes);
    let peers = [
        set::<Sqlite, _>(table, input, Use::Durable, changes),
        set::<Redb, _>(table, input, Use::Durable, changes),
        set::<Lmdb<false>, _>(table, input, Use::Durable, changes),
    ];
    for (row, change) in changes.into_iter().enumerate() {
        let measure = format!("Committing {} durably, speed", change.case());
        compare(suite, &measure, ours[row].1, &peers.map(|peer| peer[row]));
    }
}

fn setting_unflushed(suite: &mut Suite, input: &Input<'_>) {
    let method = "The same without flushes: each commit survives the death of the process, but not \
        a power cut. LMDB has `NOSYNC` and `NOLOCK`, and SQLite `synchronous = OFF`. redb has no \
        such mode. palloc writes through its mapping only on ext4 and tmpfs; elsewhere it makes a \
        system call for each write, as with `map(false)`.";
    let unit = Unit::Nanos("commit");
    let table = &mut suite.table(
        "named-unflushed",
        "One unflushed change by name",
        unit,
        method,
    );
    let changes = [Change::Replace, Change::Resize];
    let ours = set::<Palloc, _>(table, input, Use::Unflushed, changes);
    set::<Palloc<false>, _>(table, input, Use::Unflushed, changes);
    let peers = [
        set::<Sqlite, _>(table, input, Use::Unflushed, changes),
        set::<Lmdb<false>, _>(table, input, Use::Unflushed, changes),
        set::<Lmdb<true>, _>(table, input, Use::Unflushed, changes),
    ];
    for (row, change) in changes.into_iter().enumerate() {
        let measure = format!("Committing {} unflushed, speed", change.case());
        let ratio = compare(suite, &measure, ours[row].1, &peers.map(|peer| peer[row]));
        if let Change::Replace = change {
            suite.target(&measure, Bound::AtLeast(0.8), ratio, "x");
        }
    }
}

pub(crate) fn run(suite: &mut Suite, payload: &[u8]) {
    let names = (0..RECORDS as u64).map(|number| name(number * 10_000));
    let input = &Input {
        names: names.collect(),
        payload,
    };
    getting(suite, input);
    setting_durably(suite, input);
    setting_unflushed(suite, input);
    loading(suite, input);
}

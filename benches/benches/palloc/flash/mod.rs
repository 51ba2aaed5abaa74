//! palloc on NOR flash, beside sequential-storage's map. These are counts, the same in every run.

mod asynchronous;
mod chip;

use std::cell::Cell;

use allocs_benches::{Bound, Random, Suite, Unit};
use palloc::medium::Flash;
use palloc::{Config, Store};
use sequential_storage::cache::{Cache, Uncached};
use sequential_storage::map::{MapConfig, MapStorage};
use sequential_storage::queue::{QueueConfig, QueueStorage};
use xtask::flash::{LIMITS, weigh};

use asynchronous::finish;
use chip::{Chip, LEN, SECTOR, Wear};

pub(crate) const PEER: &str = "sequential-storage";
const CONTENDERS: [&str; 2] = ["palloc", PEER];
const UPDATES: usize = 10_000;

type Name = [u8; 8];
type Value = [u8; 24];

trait Map<'a> {
    /// Opens the first `len` bytes of `chip`.
    fn open(chip: Chip<'a>, len: usize) -> Self;
    fn write(&mut self, name: &Name, value: &[u8]);
    fn holds(&mut self, name: &Name, value: &[u8]) -> bool;
}

impl<'a> Map<'a> for Store<Flash<Chip<'a>>> {
    fn open(chip: Chip<'a>, len: usize) -> Self {
        let flash = Flash::open(chip, 0..len as u32).unwrap();
        Store::open_or_create(flash, Config::new().index(false)).unwrap()
    }

    fn write(&mut self, name: &Name, value: &[u8]) {
        self.set(name, value).unwrap();
    }

    fn holds(&mut self, name: &Name, value: &[u8]) -> bool {
        self.get_named_into(name, &mut [0; 32]).unwrap() == Some(value)
    }
}

type Peer<'a> = MapStorage<Name, Chip<'a>, Cache<Uncached, Uncached, Uncached, Name>>;

impl<'a> Map<'a> for Peer<'a> {
    fn open(chip: Chip<'a>, len: usize) -> Self {
        Self::new(chip, MapConfig::new(0..len as u32), Cache::new_uncached())
    }

    fn write(&mut self, name: &Name, value: &[u8]) {
        finish(self.store_item(&mut [0; 32], name, &value)).unwrap();
    }

    fn holds(&mut self, name: &Name, value: &[u8]) -> bool {
        finish(self.fetch_item(&mut [0; 32], name)).unwrap() == Some(value)
    }
}

fn name(index: usize) -> Name {
    format!("item/{index:03}").into_bytes().try_into().unwrap()
}

/// Erases `chip`, and stores `values` values of zeros in its first `len` bytes.
fn fill<'a, M: Map<'a>>(chip: Chip<'a>, len: usize, values: usize) -> M {
    chip.cells.iter().for_each(|cell| cell.set(0xff));
    take_erases(chip);
    let mut map = M::open(chip, len);
    (0..values).for_each(|index| map.write(&name(index), &Value::default()));
    map
}

/// The erases of each sector since the last call.
fn take_erases(chip: Chip<'_>) -> Vec<f64> {
    let erases = chip.wear.erases.iter();
    erases.map(|it| f64::from(it.take())).collect()
}

struct Case {
    title: &'static str,
    values: usize,
    updates_per_boot: usize,
}

/// The first has the targets.
const CASES: [Case; 3] = [
    Case {
        title: "20 values",
        values: 20,
        updates_per_boot: UPDATES,
    },
    Case {
        title: "200 values",
        values: 200,
        updates_per_boot: UPDATES,
    },
    Case {
        title: "20 values, reset after each update",
        values: 20,
        updates_per_boot: 1,
    },
];

#[derive(Clone, Copy, Default)]
struct Counts {
    erases: f64,
    /// The most-erased sector against the mean.
    unevenness: f64,
    /// Mean bytes read.
    look_up: f64,
    first_look_up: f64,
}

fn count<'a, M: Map<'a>>(chip: Chip<'a>, case: &Case) -> Counts {
    let (mut random, mut counts) = (Random::new(14), Counts::default());
    let mut model = vec![Value::default(); case.values];
    let mut map: M = fill(chip, LEN, case.values);
    for update in 1..=UPDATES {
        let index = random.below(case.values);
        model[index] = std::array::from_fn(|_| random.next_u64() as u8);
        map.write(&name(index), &model[index]);

        // A reset closes nothing.
        let index = random.below(case.values);
        chip.wear.bytes_read.take();
        assert!(map.holds(&name(index), &model[index]));
        counts.look_up += chip.wear.bytes_read.take() as f64 / UPDATES as f64;
        let mut rebooted = M::open(chip, LEN);
        assert!(rebooted.holds(&name(index), &model[index]));
        counts.first_look_up += chip.wear.bytes_read.take() as f64 / UPDATES as f64;
        if update % case.updates_per_boot == 0 {
            std::mem::swap(&mut map, &mut rebooted);
        }
        std::mem::forget(rebooted);
    }
    std::mem::forget(map);
    let erases = take_erases(chip);
    counts.erases = erases.iter().sum();
    let most = erases.iter().copied().fold(0.0, f64::max);
    counts.unevenness = most * erases.len() as f64 / counts.erases;
    counts
}

fn updates(suite: &mut Suite, chip: Chip<'_>) {
    let counts = CASES
        .each_ref()
        .map(|case| [count::<Store<_>>(chip, case), count::<Peer<'_>>(chip, case)]);

    let mut table = |id, title, unit, method, figure: fn(Counts) -> f64| {
        let mut table = suite.table(id, title, Unit::Less(unit), method);
        for (case, pair) in CASES.iter().zip(counts) {
            for (contender, counts) in CONTENDERS.into_iter().zip(pair) {
                table.record(case.title, contender, figure(counts));
            }
        }
        counts[0].map(figure)
    };
    let method = "10,000 updates of random values on 16 sectors of 4 KiB with 4-byte words. A \
        name has 8 bytes and a value 24.";
    let erases = table(
        "flash-erases",
        "Wear on NOR flash",
        "erases",
        method,
        |it| it.erases,
    );
    let method = "The most-erased sector after those updates.";
    let [unevenness, _] = table(
        "flash-levelling",
        "Wear levelling",
        "times the mean",
        method,
        |it| it.unevenness,
    );
    let method = "The mean for a random name after each of those updates, with no index or cache.";
    let look_up = table(
        "flash-get",
        "A look-up on flash",
        "bytes read",
        method,
        |it| it.look_up,
    );
    let method = "The same with a new handle each time. sequential-storage reads nothing to open, \
        so this counts opening and the first look-up together.";
    let first = table(
        "flash-open",
        "Opening on flash",
        "bytes read",
        method,
        |it| it.first_look_up,
    );

    suite.ratio("NOR flash: erases", PEER, erases[1] / erases[0]);
    let measure = "NOR flash: erases in 10,000 updates";
    suite.target(measure, Bound::AtMost(180.0), erases[0], "");
    for (measure, [ours, theirs]) in [
        ("NOR flash: bytes read for a look-up", look_up),
        ("NOR flash: bytes read to open and look up", first),
    ] {
        suite.ratio(measure, PEER, theirs / ours);
        let measure = format!("{measure}, against {PEER}");
        suite.target(&measure, Bound::AtMost(1.0), ours / theirs, "x");
    }
    let [ours, theirs] = counts[2].map(|it| it.erases);
    let measure = "NOR flash: erases, with a reset after each update";
    suite.ratio(measure, PEER, theirs / ours);
    let measure = "NOR flash: most-erased sector against the mean";
    suite.target(measure, Bound::AtMost(1.2), unevenness, "x");
}

/// The erases of 1,000 boots that each update a counter.
fn count_wakes<'a, M: Map<'a>>(chip: Chip<'a>, sectors: usize, values: usize) -> f64 {
    std::mem::forget(fill::<M>(chip, sectors * SECTOR, values));
    take_erases(chip);
    for wake in 1..=1000_u32 {
        let mut map = M::open(chip, sectors * SECTOR);
        assert!(wake == 1 || map.holds(b"counter.", &(wake - 1).to_be_bytes()));
        map.write(b"counter.", &wake.to_be_bytes());
        std::mem::forget(map);
    }
    take_erases(chip).iter().sum()
}

fn wakes(suite: &mut Suite, chip: Chip<'_>) {
    let method = "1,000 boots that each update a counter of 4 bytes, beside other values of 24 \
        bytes. A sector has 4 KiB, and a word 4 bytes.";
    let title = "A sensor that resets between writes";
    let mut table = suite.table("flash-wakes", title, Unit::Less("erases"), method);
    let rows = [(4, 20, 20.0), (16, 200, 40.0)].map(|(sectors, values, most)| {
        let case = format!("{sectors} sectors, {values} values");
        let ours = count_wakes::<Store<_>>(chip, sectors, values);
        table.record(&case, "palloc", ours);
        table.record(&case, PEER, count_wakes::<Peer<'_>>(chip, sectors, values));
        (case, ours, most)
    });
    for (case, ours, most) in rows {
        let measure = format!("NOR flash: erases in 1,000 wakes, {case}");
        suite.target(&measure, Bound::AtMost(most), ours, "");
    }
}

fn appends(suite: &mut Suite, chip: Chip<'_>) {
    let record = |index: usize| std::array::from_fn::<_, 16, _>(|at| (index * 7 + at) as u8);
    let mut store: Store<_> = fill(chip, LEN, 0);
    chip.wear.reads.take();
    let mut ours = Vec::new();
    while store.stats().largest_free >= 32 {
        store.put(&record(ours.len())).unwrap();
        ours.push(chip.wear.reads.take() as f64);
    }
    std::mem::forget(store);

    chip.cells.iter().for_each(|cell| cell.set(0xff));
    let mut queue = QueueStorage::new(chip, QueueConfig::new(0..LEN as u32), Cache::new_uncached());
    let theirs = (0..ours.len()).map(|index| {
        finish(queue.push(&record(index), false)).unwrap();
        chip.wear.reads.take() as f64
    });
    let theirs: Vec<_> = theirs.collect();

    let method = "The mean of appending a record of 16 bytes to 64 KiB, with no index or cache, \
        until palloc's store is half full or full. sequential-storage uses its queue.";
    let title = "Appending on flash";
    let mut table = suite.table("flash-append", title, Unit::Less("read calls"), method);
    let [_, full] = [ours.len() / 2, ours.len()].map(|records| {
        let mean = |calls: &[f64]| calls[..records].iter().sum::<f64>() / records as f64;
        let case = format!("{records} records");
        let ours = table.record(&case, "palloc", mean(&ours));
        table.record(&case, PEER, mean(&theirs));
        ours
    });
    let measure = "NOR flash: read calls to append a record";
    suite.target(measure, Bound::AtMost(1500.0), full, "");
}

fn sizes(suite: &mut Suite) {
    let weights = CONTENDERS.map(|store| weigh(store).unwrap_or_else(|error| panic!("{error}")));
    let method = "What opening, setting, getting and removing add to a thumbv7m image that has a \
        flash driver, with `opt-level = \"s\"` and LTO. RAM is the deepest stack of 2,000 changes \
        under QEMU, and includes the store itself. sequential-storage has no cache.";
    let mut table = suite.table(
        "flash-size",
        "Size on a Cortex-M3",
        Unit::Less("bytes"),
        method,
    );
    let rows = [
        ("code", weights.map(|it| it.code), LIMITS.code),
        ("RAM", weights.map(|it| it.ram), LIMITS.ram),
    ];
    for (case, bytes, _) in rows {
        for (contender, bytes) in CONTENDERS.into_iter().zip(bytes) {
            table.record(case, contender, bytes.into());
        }
    }
    for (case, bytes, most) in rows {
        let [ours, theirs] = bytes.map(f64::from);
        let measure = format!("NOR flash: {case} on a Cortex-M3");
        suite.ratio(&measure, PEER, theirs / ours);
        suite.target(&measure, Bound::AtMost(most.into()), ours, " bytes");
    }
}

/// Fills the tables, unless criterion was given a filter that names others.
pub(crate) fn run(suite: &mut Suite) {
    let first = std::env::args().skip(1).find(|word| word != "--bench");
    let filter = first.filter(|word| !word.starts_with('-'));
    let selected = |id: &str| filter.as_ref().is_none_or(|filter| id.contains(filter));
    if selected("palloc-flash-counts") {
        let (cells, wear) = (&[const { Cell::new(0) }; LEN], &Wear::default());
        for count in [updates, wakes, appends] {
            count(suite, Chip { cells, wear });
        }
    }
    if selected("palloc-flash-size") {
        sizes(suite);
    }
}

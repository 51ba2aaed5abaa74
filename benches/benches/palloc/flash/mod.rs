//! palloc on NOR flash, beside sequential-storage's map. These are counts, the same in every run.

mod asynchronous;
mod chip;

use std::cell::Cell;

use allocs_benches::{Bound, Random, Suite, Unit};
use palloc::medium::Flash;
use palloc::{Config, Store};
use sequential_storage::cache::{Cache, Uncached};
use sequential_storage::map::{MapConfig, MapStorage};
use xtask::cross::Toolchain;
use xtask::process::Run;
use xtask::qemu::{CORTEX_M3, emulate};

use asynchronous::finish;
use chip::{Chip, LEN, Wear};

pub(crate) const PEER: &str = "sequential-storage";
const CONTENDERS: [&str; 2] = ["palloc", PEER];
const UPDATES: usize = 10_000;

type Name = [u8; 8];
type Value = [u8; 24];

trait Map<'a> {
    fn open(chip: Chip<'a>) -> Self;
    fn write(&mut self, name: &Name, value: &Value);
    fn read(&mut self, name: &Name) -> Value;
}

impl<'a> Map<'a> for Store<Flash<Chip<'a>>> {
    fn open(chip: Chip<'a>) -> Self {
        let flash = Flash::open(chip, 0..LEN as u32).unwrap();
        Store::open_or_create(flash, Config::new().index(false)).unwrap()
    }

    fn write(&mut self, name: &Name, value: &Value) {
        self.set(name, value).unwrap();
    }

    fn read(&mut self, name: &Name) -> Value {
        let mut buffer = Value::default();
        let found = self.get_named_into(name, &mut buffer).unwrap();
        found.unwrap().try_into().unwrap()
    }
}

type Peer<'a> = MapStorage<Name, Chip<'a>, Cache<Uncached, Uncached, Uncached, Name>>;

impl<'a> Map<'a> for Peer<'a> {
    fn open(chip: Chip<'a>) -> Self {
        Self::new(chip, MapConfig::new(0..LEN as u32), Cache::new_uncached())
    }

    fn write(&mut self, name: &Name, value: &Value) {
        finish(self.store_item(&mut [0; 32], name, value)).unwrap();
    }

    fn read(&mut self, name: &Name) -> Value {
        finish(self.fetch_item(&mut [0; 32], name))
            .unwrap()
            .unwrap()
    }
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
    chip.cells.iter().for_each(|cell| cell.set(0xff));
    let (mut random, mut counts) = (Random::new(14), Counts::default());
    let name = |index: usize| format!("item/{index:03}").into_bytes().try_into().unwrap();
    let mut model = vec![Value::default(); case.values];
    let mut map = M::open(chip);
    for (index, value) in model.iter().enumerate() {
        map.write(&name(index), value);
    }
    for update in 1..=UPDATES {
        let index = random.below(case.values);
        model[index] = std::array::from_fn(|_| random.next_u64() as u8);
        map.write(&name(index), &model[index]);

        // A reset closes nothing.
        let index = random.below(case.values);
        chip.wear.bytes_read.take();
        assert_eq!(map.read(&name(index)), model[index]);
        counts.look_up += chip.wear.bytes_read.take() as f64 / UPDATES as f64;
        let mut rebooted = M::open(chip);
        assert_eq!(rebooted.read(&name(index)), model[index]);
        counts.first_look_up += chip.wear.bytes_read.take() as f64 / UPDATES as f64;
        if update % case.updates_per_boot == 0 {
            std::mem::swap(&mut map, &mut rebooted);
        }
        std::mem::forget(rebooted);
    }
    std::mem::forget(map);
    let erases = chip.wear.erases.each_ref().map(|it| f64::from(it.take()));
    counts.erases = erases.iter().sum();
    let most = erases.into_iter().fold(0.0, f64::max);
    counts.unevenness = most * erases.len() as f64 / counts.erases;
    counts
}

fn counts(suite: &mut Suite) {
    let (cells, wear) = (&[const { Cell::new(0) }; LEN], &Wear::default());
    let chip = Chip { cells, wear };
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
        name has 8 bytes and a value 24. palloc erases a sector in each boot that writes, because \
        a word that looks erased may be one whose programming was cut.";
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

    for (measure, [ours, theirs], most) in [
        ("NOR flash: erases", erases, 2.0),
        ("NOR flash: bytes read for a look-up", look_up, 1.0),
        ("NOR flash: bytes read to open and look up", first, 1.0),
    ] {
        suite.ratio(measure, PEER, theirs / ours);
        let measure = format!("{measure}, against {PEER}");
        suite.target(&measure, Bound::AtMost(most), ours / theirs, "x");
    }
    let [ours, theirs] = counts[2].map(|it| it.erases);
    let measure = "NOR flash: erases, with a reset after each update";
    suite.ratio(measure, PEER, theirs / ours);
    let measure = "NOR flash: most-erased sector against the mean";
    suite.target(measure, Bound::AtMost(1.2), unevenness, "x");
}

/// The bytes of code and of stack that the image with `feature` reports.
fn weigh(feature: &str) -> xtask::Result<[f64; 2]> {
    let toolchain = Toolchain::find(CORTEX_M3)?;
    let args = format!("build --quiet --release --features={feature}");
    (toolchain.cargo(&xtask::root().join("benches/flash"), &args)).run()?;
    let printed = emulate(
        "mps2-an385",
        &toolchain.release_binary("flash-firmware"),
        &[],
    )?;
    let last_line = printed.lines().last().unwrap_or_default();
    let (code, stack) = last_line.split_once(' ').ok_or("no figures")?;
    Ok([code.parse()?, stack.parse()?])
}

fn sizes(suite: &mut Suite) {
    let weigh = |feature| weigh(feature).unwrap_or_else(|error| panic!("{error}"));
    let (bare, images) = (weigh(""), CONTENDERS.map(weigh));
    let method = "What opening, setting, getting and removing add to a thumbv7m image that has a \
        flash driver, with `opt-level = \"s\"` and LTO. RAM is the deepest stack of 2,000 changes \
        under QEMU, and includes the store itself. sequential-storage has no cache.";
    let mut table = suite.table(
        "flash-size",
        "Size on a Cortex-M3",
        Unit::Less("bytes"),
        method,
    );
    let rows = [(0, "code"), (1, "RAM")].map(|(row, case)| {
        let added = |of: usize| table.record(case, CONTENDERS[of], images[of][row] - bare[row]);
        (case, [0, 1].map(added))
    });
    for (case, [ours, theirs]) in rows {
        suite.ratio(
            &format!("NOR flash: {case} on a Cortex-M3"),
            PEER,
            theirs / ours,
        );
    }
}

/// Fills the tables, unless criterion was given a filter that names others.
pub(crate) fn run(suite: &mut Suite) {
    let first = std::env::args().skip(1).find(|word| word != "--bench");
    let filter = first.filter(|word| !word.starts_with('-'));
    let selected = |id: &str| filter.as_ref().is_none_or(|filter| id.contains(filter));
    if selected("palloc-flash-counts") {
        counts(suite);
    }
    if selected("palloc-flash-size") {
        sizes(suite);
    }
}

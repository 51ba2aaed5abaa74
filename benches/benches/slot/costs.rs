//! What a pool costs in code on a microcontroller, and in instructions and branches on this
//! machine. Unlike times, these figures repeat.

use std::hint::black_box;
use std::process::Command;
use std::{env, fs};

use allocs_benches::{Bound, Suite, Unit};
use slab::Slab;
use slot::Slot;
use xtask::Result;
use xtask::cross::Toolchain;
use xtask::process::Run;
use xtask::qemu::{CORTEX_M3, emulate};

use crate::pools::{Pool, SlotMap, TypedSlot};
use crate::work::{Consumer, Value, filled, get_all, thinned};

/// The bytes of code and constants that the image with `features` reports.
fn weigh(features: &str) -> Result<f64> {
    let toolchain = Toolchain::find(CORTEX_M3)?;
    let args = format!("build --quiet --release --features={features}");
    (toolchain.cargo(&xtask::root().join("benches/slot"), &args)).run()?;
    let image = toolchain.release_binary("slot-firmware");
    let printed = emulate("mps2-an385", &image, &[])?;
    Ok(printed.lines().last().unwrap_or_default().parse()?)
}

pub(crate) fn code(suite: &mut Suite) -> Result {
    let mut table = suite.table(
        "code",
        "Code on a Cortex-M3",
        Unit::Less("bytes"),
        "What making a pool of 16-byte values, inserting, removing, iterating and dropping it add \
         to a thumbv7m image that has a heap and `memcpy`, with `opt-level = \"s\"` and LTO. The \
         second type has 24 bytes, and a fixed pool 40 entries.",
    );
    let bare = [weigh("")?, weigh("second")?];
    let mut add = |name, feature: &str| -> Result<[f64; 2]> {
        let first = weigh(feature)? - bare[0];
        let second = weigh(&format!("{feature},second"))? - bare[1] - first;
        table.record("one type of value", name, first);
        table.record("a second type adds", name, second);
        Ok([first, second])
    };
    let (slot, fixed) = (add("slot", "slot")?, add("slot, fixed", "fixed")?);
    let slab = add("slab", "slab")?;
    suite.ratio("Code on a Cortex-M3", "slab", slab[0] / slot[0]);
    for (what, bytes, most) in [
        ("a pool", slot[0], 1800.0),
        ("a fixed pool", fixed[0], 1800.0),
        ("a second type of value", slot[1], 800.0),
    ] {
        let measure = format!("Code on a Cortex-M3 for {what}");
        suite.target(&measure, Bound::AtMost(most), bytes, " bytes");
    }
    Ok(())
}

/// The variable that names the pool and the function for which this program is run again under
/// callgrind.
const COUNTED: &str = "SLOT_BENCH_COUNTED";
const LEN: usize = 10_000;
const SPARSE_WALK: &str = "sum_by_loop";

#[inline(never)]
fn counted_removals<P: Pool<Value>>(pool: &mut P, keys: &[P::Key]) -> u64 {
    let mut sum = 0;
    for &key in keys {
        sum += pool.remove(key).expect("a live key")[0];
    }
    sum
}

#[inline(never)]
fn counted_inserts<P: Pool<Value>>(pool: &mut P, keys: &mut [P::Key]) {
    for (n, key) in keys.iter_mut().enumerate() {
        *key = pool.insert([n as u64; 4]);
    }
}

fn work_if_named<P: Pool<Value>>(name: &str, function: &str) {
    if name != P::NAME {
        return;
    }
    if function == SPARSE_WALK {
        let pool = thinned::<P>(100 * LEN, 1, Consumer::Fold);
        black_box(Consumer::Loop.sum()(black_box(&pool)));
    } else {
        let (mut pool, mut keys) = filled::<P, _>(LEN);
        black_box(get_all(black_box(&pool), black_box(&keys)));
        black_box(counted_removals(black_box(&mut pool), black_box(&keys)));
        counted_inserts(black_box(&mut pool), black_box(&mut keys));
    }
}

/// Does the work to be counted, if that is what this process was started for, and says so.
pub(crate) fn is_counted_run() -> bool {
    let counted = env::var(COUNTED).unwrap_or_default();
    let Some((name, function)) = counted.split_once('/') else {
        return false;
    };
    work_if_named::<Slot<_>>(name, function);
    work_if_named::<TypedSlot<_>>(name, function);
    work_if_named::<Slab<_>>(name, function);
    work_if_named::<SlotMap<_>>(name, function);
    true
}

/// What a function does for each value.
struct Counts {
    instructions: f64,
    mispredictions: f64,
}

fn count(pool: &str, function: &str) -> Result<Counts> {
    let output = tempfile::NamedTempFile::new()?;
    Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--branch-sim=yes"])
        .arg(format!("--toggle-collect=*{function}*"))
        .arg(format!("--callgrind-out-file={}", output.path().display()))
        .arg(env::current_exe()?)
        .env(COUNTED, format!("{pool}/{function}"))
        .read()
        .map_err(|error| format!("{error}; counting instructions needs valgrind"))?;
    let profile = fs::read_to_string(output)?;
    let totals = (profile.lines()).find_map(|line| line.strip_prefix("totals: "));
    let totals = totals.unwrap_or_default().split(' ').flat_map(str::parse);
    // Callgrind leaves out the zeros at the end of the line.
    match *totals.collect::<Vec<f64>>() {
        [instructions, _branches, mispredictions, ..] => Ok(Counts {
            instructions: (instructions / LEN as f64).round(),
            mispredictions: mispredictions / LEN as f64,
        }),
        _ => Err(format!("callgrind counted nothing in {function} for {pool}").into()),
    }
}

pub(crate) fn instructions(suite: &mut Suite) -> Result {
    let mut table = suite.table(
        "instructions",
        "Instructions to get, remove and insert",
        Unit::Less("instructions"),
        "One loop gets 10,000 values of 32 bytes, one removes them, and one inserts as many \
         again. Callgrind counts each turn, the loop's own instructions included.",
    );
    let mut add = |name| -> Result<[f64; 3]> {
        Ok([
            table.record("get", name, count(name, "get_all")?.instructions),
            table.record(
                "remove",
                name,
                count(name, "counted_removals")?.instructions,
            ),
            table.record("insert", name, count(name, "counted_inserts")?.instructions),
        ])
    };
    let (plain, typed) = (add(Slot::<Value>::NAME)?, add(TypedSlot::<Value>::NAME)?);
    add(Slab::<Value>::NAME)?;
    add(SlotMap::<Value>::NAME)?;
    if cfg!(target_arch = "x86_64") {
        for (what, counted, most) in [
            ("get", plain[0], 16.0),
            ("remove", plain[1], 29.0),
            ("insert", plain[2], 26.0),
            ("get by a typed key", typed[0], 18.0),
            ("remove by a typed key", typed[1], 39.0),
            ("insert under a typed key", typed[2], 37.0),
        ] {
            let measure = format!("Instructions to {what}");
            suite.target(&measure, Bound::AtMost(most), counted, "");
        }
    }
    Ok(())
}

pub(crate) fn branches(suite: &mut Suite) -> Result {
    let mut table = suite.table(
        "branches",
        "Mispredicted branches in a sparse pool",
        Unit::Less("branches per value"),
        "A `for` loop walks a million entries once, and callgrind simulates the predictor. A real \
         one learns the gaps of a pool that is timed again and again, so the times below hide this \
         cost.",
    );
    let mut add = |name| -> Result<f64> {
        let counts = count(name, SPARSE_WALK)?;
        Ok(table.record("1% occupied", name, counts.mispredictions))
    };
    let ours = add(Slot::<Value>::NAME)?;
    add(Slab::<Value>::NAME)?;
    let measure = "Mispredicted branches for each value, 1% occupied";
    suite.target(measure, Bound::AtMost(1.0), ours, "");
    Ok(())
}

//! What a pool costs in code on a microcontroller, and in instructions on this machine.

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
use crate::work::{Value, filled};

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

/// The variable that names the pool for which this program is run again under callgrind.
const COUNTED: &str = "SLOT_BENCH_COUNTED";
const LEN: usize = 10_000;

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

fn empty_and_refill<P: Pool<Value>>(name: &str) {
    if name == P::NAME {
        let (mut pool, mut keys) = filled::<P, _>(LEN);
        black_box(counted_removals(black_box(&mut pool), black_box(&keys)));
        counted_inserts(black_box(&mut pool), black_box(&mut keys));
    }
}

/// Does the work to be counted, if that is what this process was started for, and says so.
pub(crate) fn is_counted_run() -> bool {
    let Ok(name) = env::var(COUNTED) else {
        return false;
    };
    empty_and_refill::<Slot<_>>(&name);
    empty_and_refill::<TypedSlot<_>>(&name);
    empty_and_refill::<Slab<_>>(&name);
    empty_and_refill::<SlotMap<_>>(&name);
    true
}

/// The instructions of `function` for each value, to the nearest whole one.
fn count(pool: &str, function: &str) -> Result<f64> {
    let output = tempfile::NamedTempFile::new()?;
    Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind"])
        .arg(format!("--toggle-collect=*{function}*"))
        .arg(format!("--callgrind-out-file={}", output.path().display()))
        .arg(env::current_exe()?)
        .env(COUNTED, pool)
        .read()
        .map_err(|error| format!("{error}; counting instructions needs valgrind"))?;
    let profile = fs::read_to_string(output)?;
    let total = (profile.lines()).find_map(|line| line.strip_prefix("totals: "));
    match total.ok_or("callgrind gave no total")?.parse::<f64>()? {
        0.0 => Err(format!("{function} did not run for {pool}").into()),
        total => Ok((total / LEN as f64).round()),
    }
}

pub(crate) fn instructions(suite: &mut Suite) -> Result {
    let mut table = suite.table(
        "instructions",
        "Instructions to remove and to insert",
        Unit::Less("instructions"),
        "One loop removes 10,000 values of 32 bytes, and another inserts as many again. Callgrind \
         counts each turn, the loop's own instructions included.",
    );
    let mut add = |name| -> Result<[f64; 2]> {
        Ok([
            table.record("remove", name, count(name, "counted_removals")?),
            table.record("insert", name, count(name, "counted_inserts")?),
        ])
    };
    let (plain, typed) = (add(Slot::<Value>::NAME)?, add(TypedSlot::<Value>::NAME)?);
    add(Slab::<Value>::NAME)?;
    add(SlotMap::<Value>::NAME)?;
    if cfg!(target_arch = "x86_64") {
        for (what, counted, most) in [
            ("remove", plain[0], 29.0),
            ("insert", plain[1], 26.0),
            ("remove by a typed key", typed[0], 39.0),
            ("insert under a typed key", typed[1], 37.0),
        ] {
            let measure = format!("Instructions to {what}");
            suite.target(&measure, Bound::AtMost(most), counted, "");
        }
    }
    Ok(())
}

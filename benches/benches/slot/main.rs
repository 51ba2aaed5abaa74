//! slot beside slab, slotmap, thunderdome and stable-vec.

mod costs;
mod grid;
mod memory;
mod pools;
mod work;

use allocs_benches::{Bound, Suite, TableRun, Unit};
use slab::Slab;
use slot::Slot;

use memory::{bytes_per_value, small_pool};
use pools::{Figures, contest};
use work::{Consumer, Rhythm, Value, churn, get, insert, insert_again, iterate, slowest_insert};

const MILLION: usize = 1_000_000;
const SIZES: [(&str, usize); 2] = [("10,000 values", 10_000), ("1,000,000 values", MILLION)];

fn main() -> xtask::Result {
    if costs::is_counted_run() {
        return Ok(());
    }
    let mut suite = Suite::new("slot", &["slab", "slotmap", "thunderdome", "stable-vec"]);
    if is_selected("code") {
        costs::code(&mut suite)?;
    }
    if is_selected("instructions") {
        costs::instructions(&mut suite)?;
    }
    if is_selected("branches") {
        costs::branches(&mut suite)?;
    }
    if is_selected("grid") {
        grid::run(&mut suite);
    }
    iterating(&mut suite, "for", Consumer::Loop);
    iterating(&mut suite, "fold", Consumer::Fold);
    // The filter that leaves out the inserts stands for the untimed tables too.
    if inserting(&mut suite) {
        stalling(&mut suite);
        large_pools(&mut suite);
        small_pools(&mut suite);
    }
    churning(&mut suite);
    getting(&mut suite);
    suite.finish();
    Ok(())
}

/// Applies criterion's filter to a table that criterion does not time.
fn is_selected(id: &str) -> bool {
    let filter = std::env::args().skip(1).find(|arg| !arg.starts_with('-'));
    filter.is_none_or(|filter| format!("slot-{id}/").contains(&filter))
}

fn iterating(suite: &mut Suite, id: &str, consumer: Consumer) {
    let how = consumer.name();
    let table = suite.table(
        &format!("iterate-{id}"),
        &format!("Iterating with {}", how.replace('`', "")),
        Unit::Less("µs per pass"),
        &format!(
            "A million 32-byte values are inserted and some removed at random. Then one field of \
             the rest is summed by {how}. \"slot, typed\" is a `TypedSlot`, and \"slot, keyed\" a \
             `KeyedSlot`. `DenseSlotMap` moves values to keep them packed, so the section's first \
             table gives it a row of its own. At 10%, slot's values just fit the shared cache: while \
             other machines fill that, its pass takes about five times as long."
        ),
    );
    let mut table = table.brief();
    // The share that is occupied, and the speeds to reach against slab and against `SlotMap`.
    // A speed moves by a third from run to run, so each bound lies well below the usual one.
    // At 10% it moves fivefold, by whether the values are still in the shared cache.
    let rows = [
        (100, 1.0, None),
        (50, 2.5, Some(1.5)),
        (10, 1.0, Some(1.0)),
        (1, 20.0, None),
    ];
    let rows = rows.map(|row| {
        let case = &format!("{}% occupied", row.0);
        let time = contest!(iterate::<Value>(&mut table, case, consumer, row.0));
        (row, time)
    });
    for ((percent, target, typed_target), time) in rows {
        let case = format!("with {how}, {percent}% occupied");
        time.rate(suite, &format!("Iterating {case}"));
        let measure = format!("Iteration speed against slab, {case}");
        suite.target(&measure, Bound::AtLeast(target), time.slab / time.slot, "x");
        if let Some(target) = typed_target {
            let speed = time.rate_typed(suite, &format!("iterating {case}"));
            let measure = format!("Typed iteration speed against slotmap, {case}");
            suite.target(&measure, Bound::AtLeast(target), speed, "x");
        }
        if percent == 10 {
            let measure = format!("Iterating {case}, if values may move");
            suite.ratio(&measure, "`DenseSlotMap`", time.dense / time.slot);
        }
    }
}

/// Tells whether the table was timed.
fn inserting(suite: &mut Suite) -> bool {
    let mut table = suite.table(
        "insert",
        "Inserting",
        Unit::Nanos("insert"),
        "A pool takes a million 32-byte values, on the system's allocator. A new pool starts with \
         no spare pages in the process, so page faults are much of its time.",
    );
    let time = contest!(insert::<Value>(&mut table));
    insert_again(&mut table, Slot::<Value>::clear);
    insert_again(&mut table, Slab::<Value>::clear);
    time.rate(suite, "Inserting into a new pool");
    let measure = "Insert speed against slab, into a new pool";
    suite.target(measure, Bound::AtLeast(1.0), time.slab / time.slot, "x");
    !time.slot.is_nan()
}

fn stalling(suite: &mut Suite) {
    let mut table = suite.table(
        "slowest-insert",
        "The slowest single insert",
        Unit::Less("µs"),
        "Each insert into a new pool is timed alone. This is the slowest, as the median of five runs. \
         It includes page faults and whatever the system's allocator does.",
    );
    contest!(slowest_insert::<Value>(&mut table)).rate(suite, "The slowest single insert");
}

fn large_pools(suite: &mut Suite) {
    let mut table = suite.table(
        "memory",
        "Memory",
        Unit::Less("bytes per value"),
        "The bytes asked of the allocator, spare capacity included, as a pool of `u64` grows \
         from one to two million values.",
    );
    let bytes = contest!(bytes_per_value::<u64>(&mut table));
    let measure = "Memory for each `u64`, at worst";
    bytes.rate(suite, measure);
    suite.target(measure, Bound::AtMost(8.3), bytes.slot, " bytes");
    let ratio = bytes.rate_typed(suite, "memory for each `u64`, at worst");
    let measure = "Typed memory for each `u64` against slotmap, at worst";
    suite.target(measure, Bound::AtMost(1.0), 1.0 / ratio, "x");
}

fn small_pools(suite: &mut Suite) {
    /// Each row's figures, after the bytes of its values.
    fn rows<const W: usize>(table: &mut TableRun<'_>) -> [(usize, Figures); 2] {
        [1, 8].map(|len| {
            let bytes = contest!(small_pool::<[u64; W], W>(table, len));
            (len * size_of::<[u64; W]>(), bytes)
        })
    }

    let mut table = suite.table(
        "small",
        "Memory of a small pool",
        Unit::Less("bytes"),
        "The bytes asked of the allocator by a new pool that is given one value, or eight.",
    );
    let rows = [rows::<1>, rows::<5>, rows::<38>, rows::<512>].map(|rows| rows(&mut table));
    let [[(_, one_word), _], _, [_, (_, eight_large)], _] = &rows;
    one_word.rate(suite, "Memory for a pool of one `u64`");
    eight_large.rate(suite, "Memory for a pool of eight 304-byte values");
    let shares = rows.iter().flatten().map(|(values, bytes)| {
        bytes.slot.max(bytes.typed).max(bytes.keyed) / (2 * values).max(4096) as f64
    });
    let measure = "A small pool's memory against 4 KiB or twice its values, at worst";
    suite.target(measure, Bound::AtMost(1.0), shares.fold(0.0, f64::max), "x");
}

fn churning(suite: &mut Suite) {
    let table = suite.table(
        "churn",
        "Removing and inserting",
        Unit::Nanos("removal and insert"),
        "Random 32-byte values are removed and as many inserted, one or a hundred at a time. This \
         is the price of stable addresses: each call goes through a directory and changes an \
         occupancy bit. One at a time, the compiler can merge a peer's two calls into an overwrite. \
         stable-vec keeps no free list, so it is told which index to reuse.",
    );
    let mut table = table.few_samples();
    let mut rows = Vec::new();
    for (size, len) in SIZES {
        for (how, rhythm) in [("singly", Rhythm::Singly), ("in bursts", Rhythm::Bursts)] {
            let case = format!("{size}, {how}");
            let time = contest!(churn::<Value>(&mut table, &case, rhythm, len));
            rows.push((case, time));
        }
    }
    for (case, time) in rows {
        time.rate(suite, &format!("Removing and inserting, {case}"));
    }
}

fn getting(suite: &mut Suite) {
    let table = suite.table(
        "get",
        "Random access",
        Unit::Nanos("get"),
        "Checked `get` of a million random keys in a full pool of 32-byte values.",
    );
    let mut table = table.brief();
    let rows = SIZES.map(|(case, len)| (case, contest!(get::<Value>(&mut table, case, len))));
    for (case, time) in &rows {
        time.rate(suite, &format!("`get`, {case}"));
        time.rate_typed(suite, &format!("`get`, {case}"));
    }
    // A small pool's times differ by half a nanosecond, so there the instructions are the target.
    let [_, (case, time)] = rows;
    for (what, peer, ratio) in [
        ("`get`", "slab", time.slot / time.slab),
        ("typed `get`", "slotmap", time.typed / time.slot_map),
    ] {
        let measure = format!("Time of {what} against {peer}, {case}");
        suite.target(&measure, Bound::AtMost(1.7), ratio, "x");
    }
}

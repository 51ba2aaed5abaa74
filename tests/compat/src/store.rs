//! The builds take turns at one palloc store, and each turn ends with a close or a kill.
//!
//! Step `n` commits record `n` and the removal of an older one, so the newest record in a store
//! says exactly which others it must hold.

use std::collections::BTreeMap;
use std::path::Path;
use std::thread;
use std::time::Duration;

use palloc::{Config, FileStore, Offset};

use crate::process::Process;
use crate::{Result, pattern};

const KINDS: [&str; 4] = ["growing", "fixed", "growing-unsynced", "fixed-unsynced"];
const STEPS: u64 = 40;
/// Two closes, then kills, then two closes.
const TURNS: u64 = 16;
const RAW_LEN: usize = 300;

/// Each record's offset, by the step that put it there.
type Records = BTreeMap<u64, Offset>;

fn record(step: u64) -> Vec<u8> {
    pattern(step, 8 + (step * step * 37 % 1500) as usize)
}

fn removed_by(step: u64) -> Option<u64> {
    step.checked_sub(20).filter(|old| old % 7 != 0)
}

fn live_after(last: u64) -> impl Iterator<Item = u64> {
    (1..=last).filter(move |&step| step + 20 > last || removed_by(step + 20).is_none())
}

/// Checks all of a store against the steps that it has seen.
fn survey(store: &FileStore) -> Result<Records> {
    store.validate()?;
    let (mut records, mut raw) = (Records::new(), Vec::new());
    for blob in store.blobs() {
        let offset = blob?.offset;
        if let Ok(bytes) = store.get(offset) {
            let step = u64::from_le_bytes(bytes[..8].try_into()?);
            assert_eq!(bytes, record(step));
            assert_eq!(records.insert(step, offset), None);
        } else {
            let mut bytes = vec![0; RAW_LEN];
            store.read(offset, 0, &mut bytes)?;
            raw.push(bytes);
        }
    }
    assert_eq!(raw, [pattern(0, RAW_LEN)]);
    let last = records.keys().last().map_or(0, |&last| last);
    assert!(records.keys().copied().eq(live_after(last)), "{records:?}");
    Ok(records)
}

fn commit(store: &mut FileStore, step: u64, old: Option<Offset>) -> Result<Offset> {
    let bytes = record(step);
    let Some(old) = old else {
        return Ok(store.put(&bytes)?);
    };
    let mut batch = store.batch()?;
    let offset = if step.is_multiple_of(4) {
        let mut writer = batch.writer(None)?;
        bytes
            .chunks(100)
            .try_for_each(|chunk| writer.write_chunk(chunk))?;
        writer.finish()?
    } else {
        batch.put(&bytes)?
    };
    batch.remove(old)?;
    batch.commit()?;
    Ok(offset)
}

/// Prints on one line what the store holds, then on a line each the `steps` records that it adds.
pub(crate) fn work(path: &str, kind: &str, steps: u64) -> Result {
    let mut config = Config::new().sync(!kind.ends_with("unsynced"));
    if !Path::new(path).exists() {
        if kind.starts_with("fixed") {
            config = config.fixed(32 << 20);
        }
        let mut store = FileStore::create_file(path, config)?;
        let raw = store.alloc(RAW_LEN as u64)?;
        store.write(raw, 0, &pattern(0, RAW_LEN))?;
        store.close()?;
    }
    let seen = survey(&FileStore::open_file(path, config.read_only(true))?)?;
    let mut store = FileStore::open_file(path, config)?;
    let mut records = survey(&store)?;
    assert_eq!(records, seen, "recovery changed what a reader sees");
    assert_eq!(store.is_dynamic(), kind.starts_with("growing"));

    let list = records
        .iter()
        .map(|(step, offset)| format!("{step}@{offset} "));
    println!("{}", list.collect::<String>());
    let first = records.keys().last().map_or(1, |last| last + 1);
    for step in first..first.saturating_add(steps) {
        let old = removed_by(step).and_then(|old| records.remove(&old));
        let offset = commit(&mut store, step, old)?;
        records.insert(step, offset);
        println!("{step}@{offset}");
    }
    Ok(store.close()?)
}

fn parse(line: &str) -> Result<Records> {
    let entries = line.split_whitespace().map(|entry| {
        let (step, offset) = entry.split_once('@').ok_or("no offset")?;
        Ok((step.parse()?, offset.parse()?))
    });
    entries.collect()
}

pub(crate) fn check(builds: [&Path; 2], path: &str) -> Result {
    for kind in KINDS {
        let path = format!("{path}-{kind}");
        let mut promised = Records::new();
        for (turn, build) in (0..TURNS).zip(builds.iter().cycle()) {
            let killed = (2..TURNS - 2).contains(&turn);
            let steps = if killed { u64::MAX } else { STEPS };
            let mut worker = Process::start(build, &["store", &path, kind, &steps.to_string()])?;

            // A killed worker may have committed one step more than it reported.
            let found = parse(&worker.reply()?)?;
            let [last, promised_last] =
                [&found, &promised].map(|records| records.keys().last().map_or(0, |&last| last));
            assert!(
                (promised_last..=promised_last + 1).contains(&last),
                "{path}, turn {turn}"
            );
            for (step, offset) in found.range(..=promised_last) {
                assert_eq!(promised.get(step), Some(offset), "{path}, turn {turn}");
            }
            promised = found;

            let mut lines = (0..STEPS)
                .map(|_| worker.reply())
                .collect::<Result<Vec<_>>>()?;
            if killed {
                thread::sleep(Duration::from_micros(97 * turn));
                lines.extend(worker.kill()?);
            } else {
                worker.finish()?;
            }
            promised.extend(parse(&lines.join(" "))?);
        }
    }
    Ok(())
}

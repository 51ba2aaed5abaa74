//! Real processes, killed at random instants.
//!
//! The child is this test binary. Step `n` commits one batch that adds three records numbered `n`
//! and removes those numbered `n - WINDOW`, sets a name to `n`, and then prints `n`.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use palloc::{Config, FileStore, Offset};

use crate::support::{Rng, c_markers};

const WINDOW: u64 = 5;
const TEST: &str = "kill::a_killed_writer_loses_nothing_acknowledged";

fn payload(step: u64, part: u8) -> Vec<u8> {
    let mut rng = Rng(step * 3 + u64::from(part));
    let len = rng.below([50, 3000, 30_000][usize::from(part)]);
    [&step.to_be_bytes()[..], &[part], &rng.bytes(len)].concat()
}

/// The offsets of each step's records, all checked.
fn steps(store: &FileStore) -> BTreeMap<u64, Vec<Offset>> {
    let mut steps = BTreeMap::<_, Vec<_>>::new();
    let named: Vec<_> = store.names().map(|it| it.unwrap().offset()).collect();
    let blobs = store.blobs().map(Result::unwrap);
    for blob in blobs.filter(|blob| !named.contains(&blob.offset)) {
        let bytes = store.get(blob.offset).unwrap();
        let step = u64::from_be_bytes(*bytes.first_chunk().unwrap());
        assert!(bytes == payload(step, bytes[8]));
        steps.entry(step).or_default().push(blob.offset);
    }
    steps
}

fn write_until_killed(path: &Path, sync: bool) {
    let mut store = FileStore::open_file(path, Config::new().sync(sync)).unwrap();
    let mut steps = steps(&store);
    let first = steps.keys().last().map_or(0, |last| last + 1);
    for step in first..first + 100_000 {
        let mut batch = store.batch().unwrap();
        let added = [0, 1, 2].map(|part| batch.put(&payload(step, part)).unwrap());
        steps.insert(step, added.to_vec());
        for old in steps.remove(&step.wrapping_sub(WINDOW)).unwrap_or_default() {
            batch.remove(old).unwrap();
        }
        batch.commit().unwrap();
        // The later of these go through the journal.
        (0..5).for_each(|_| store.set("step", &payload(step, 1)).unwrap());
        println!("\nstep {step}");
    }
}

/// Runs a writer for a moment, and returns the last step that it acknowledged.
fn run_and_kill(path: &Path, sync: bool, delay: Duration) -> u64 {
    let mut child = Command::new(env::current_exe().unwrap())
        .args([TEST, "--exact", "--nocapture"])
        .env("PALLOC_KILL_FILE", path)
        .env("PALLOC_KILL_SYNC", sync.to_string())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut acknowledged = lines.filter_map(|it| it.unwrap().strip_prefix("step ")?.parse().ok());
    let first = acknowledged.next();
    thread::sleep(delay);
    child.kill().unwrap();
    child.wait().unwrap();
    acknowledged.last().or(first).expect("the writer started")
}

#[test]
fn a_killed_writer_loses_nothing_acknowledged() {
    if let Some(path) = env::var_os("PALLOC_KILL_FILE") {
        return write_until_killed(
            path.as_ref(),
            env::var("PALLOC_KILL_SYNC").unwrap() == "true",
        );
    }
    let mut rng = Rng(6);
    for config in [Config::new(), Config::new().fixed(1 << 20)] {
        let file = tempfile::NamedTempFile::new().unwrap();
        drop(FileStore::create_file(&file, config).unwrap());
        for round in 0..40 {
            let delay = Duration::from_micros(rng.below(4000) as u64);
            let acknowledged = run_and_kill(file.path(), round % 4 == 0, delay);

            let store = FileStore::open_file(&file, config.read_only(true)).unwrap();
            let steps = steps(&store);
            let last = *steps.keys().last().unwrap();
            assert!(last == acknowledged || last == acknowledged + 1);
            assert!(
                steps
                    .keys()
                    .copied()
                    .eq(last.saturating_sub(WINDOW - 1)..=last)
            );
            let named = store.get_named("step").unwrap().unwrap();
            assert!((acknowledged..=last).any(|step| named == payload(step, 1)));
            assert!(steps.values().all(|records| records.len() == 3));
        }
        drop(FileStore::open_file(&file, config).unwrap());
        c_markers(&fs::read(&file).unwrap());
    }
}

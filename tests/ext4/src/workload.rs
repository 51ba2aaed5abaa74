//! What is done to a store, and what it holds after each step.

use std::collections::BTreeMap;
use std::path::Path;

use palloc::{Config, FileStore};

use crate::Result;

pub(crate) const STORE: &str = "store";
pub(crate) const BACKUP: &str = "backup";

/// A store's named records, or `None` if there is no file.
pub(crate) type Contents = Option<BTreeMap<Vec<u8>, Vec<u8>>>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    /// Opens the store, or creates it.
    Open,
    /// Gives a name a value of some length.
    Set(u8, usize),
    Remove(u8),
    /// Gives this many names a short value in one commit.
    Batch(u8),
    Compact,
    Backup,
    Close,
}

pub(crate) const STEPS: &[Step] = {
    use Step::*;
    &[
        // The second small commit grows the file ahead, and closing cuts that off.
        Open,
        Set(0, 5),
        Set(1, 5),
        Set(2, 5),
        Close,
        // Small commits that outgrow the room ahead, and then ones too large for a journal.
        Open,
        Set(1, 700),
        Set(3, 9000),
        Set(0, 12),
        Set(4, 30_000),
        Set(5, 70_000),
        Batch(9),
        // Removals at the end, with and without a journal, across a block and within one.
        Set(20, 75_000),
        Remove(20),
        Set(2, 40),
        Set(2, 48),
        Set(21, 62_000),
        Remove(21),
        Remove(3),
        Compact,
        Backup,
        Set(22, 300),
        Close,
        Open,
        Remove(22),
        Close,
    ]
};

/// Takes every step in the folder `dir`, and tells `done` what the store and its backup then hold.
pub(crate) fn run(dir: &Path, mut done: impl FnMut([Contents; 2]) -> Result) -> Result {
    let (mut open, mut records, mut backup) = (None, BTreeMap::new(), None);
    for (index, &step) in STEPS.iter().enumerate() {
        let value = |len| -> Vec<u8> { (index..).map(|at| (at % 251) as u8).take(len).collect() };
        let mut store = match open.take() {
            Some(store) => store,
            None => FileStore::open_or_create_file(dir.join(STORE), Config::new())?,
        };
        match step {
            Step::Open | Step::Close => {}
            Step::Set(name, len) => {
                store.set([name], &value(len))?;
                records.insert(vec![name], value(len));
            }
            Step::Remove(name) => {
                assert!(store.remove_named([name])?);
                records.remove(&[name][..]);
            }
            Step::Batch(names) => {
                let mut batch = store.batch()?;
                for name in 0..names {
                    batch.set([name], &value(900))?;
                    records.insert(vec![name], value(900));
                }
                batch.commit()?;
            }
            Step::Compact => {
                let before = store.stats().capacity;
                store.compact()?;
                assert!(store.stats().capacity < before, "nothing was moved");
            }
            Step::Backup => {
                store.backup_file(dir.join(BACKUP))?;
                backup = Some(records.clone());
            }
        }
        match step {
            Step::Close => store.close()?,
            _ => open = Some(store),
        }
        done([Some(records.clone()), backup.clone()])?;
    }
    Ok(())
}

/// What the store at `path` holds. It must be the same for a reader, for the writer that recovers
/// it, and afterwards.
pub(crate) fn contents(path: &Path) -> Result<Contents> {
    if !path.try_exists()? {
        return Ok(None);
    }
    let read = |read_only| -> Result<_> {
        let store = FileStore::open_file(path, Config::new().read_only(read_only).sync(false))?;
        store.validate()?;
        let mut records = BTreeMap::new();
        for record in store.names() {
            let name = record?.name().to_vec();
            let value = store.get_named(&name)?.ok_or("a listed name is absent")?;
            records.insert(name, value);
        }
        match store.stats().blobs == records.len() as u64 {
            true => Ok(records),
            false => Err("it has a stray blob".into()),
        }
    };
    let seen = read(true)?;
    match read(false)? == seen && read(true)? == seen {
        true => Ok(Some(seen)),
        false => Err("recovery changed what a reader sees".into()),
    }
}

//! One build changes named records on a disk that keeps what each power cut would leave, journals
//! included, and the other opens all of those files.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use palloc::{Config, Error, FileStore, Medium, Store};

use crate::process::Process;
use crate::{Result, pattern};

const STEPS: u64 = 120;
/// The store is closed and opened again after this many steps.
const SITTING: u64 = 6;
const SECTOR: usize = 512;
const BLOCK: usize = 4096;

/// The name that `step` changes, and its new value if it is not removed.
fn change(step: u64) -> (Vec<u8>, Option<Vec<u8>>) {
    let len = match step {
        // Too long for a journal.
        25 => 70_000,
        _ => step * step * 37 % 1500,
    };
    let value = (step % 11 != 10).then(|| pattern(step, len as usize));
    (format!("name {}", step % 7).into_bytes(), value)
}

fn contents_after(steps: u64) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let last: BTreeMap<_, _> = (0..steps).map(change).collect();
    let live = last.into_iter().filter_map(|it| Some((it.0, it.1?)));
    live.collect()
}

/// Writes each cut into `dir`, under the number of steps that had returned.
struct Disk<'a> {
    bytes: Vec<u8>,
    flushed: Vec<u8>,
    dir: &'a Path,
    /// `None` until the store is created.
    steps: &'a Cell<Option<u64>>,
    cuts: u64,
}

impl Disk<'_> {
    fn keep(&mut self, image: &[u8]) -> io::Result<()> {
        self.cuts += 1;
        self.steps.get().map_or(Ok(()), |steps| {
            fs::write(self.dir.join(format!("{steps}.{}", self.cuts)), image)
        })
    }
}

impl Medium for Disk<'_> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.bytes.read_at(at, buffer).map_err(io::Error::other)
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.bytes.write_at(at, bytes).map_err(io::Error::other)
    }

    /// A cut just before it loses every second sector that changed, every third, or none.
    fn flush(&mut self) -> io::Result<()> {
        for lose_every in [2, 3, u64::MAX] {
            let mut image = self.bytes.clone();
            self.flushed.resize(image.len(), 0);
            let sectors = image.chunks_mut(SECTOR).zip(self.flushed.chunks(SECTOR));
            for ((new, old), turn) in sectors.filter(|it| it.0 != it.1).zip(self.cuts + 1..) {
                if turn % lose_every == 0 {
                    new.copy_from_slice(old);
                }
            }
            self.keep(&image)?;
        }
        self.flushed.clone_from(&self.bytes);
        Ok(())
    }

    fn atomic_unit(&self) -> u64 {
        SECTOR as u64
    }

    fn is_resizable(&self) -> bool {
        true
    }

    /// A cut during it leaves the old length, with zeros in the rest of the last block.
    fn shrink(&mut self, size: u64) -> io::Result<()> {
        let (size, mut image) = (size as usize, self.bytes.clone());
        image[size..size.next_multiple_of(BLOCK).min(self.bytes.len())].fill(0);
        self.bytes.truncate(size);
        self.keep(&image)
    }
}

pub(crate) fn cut(dir: &Path) -> Result {
    let steps = Cell::new(None);
    let mut disk = Disk {
        bytes: Vec::new(),
        flushed: Vec::new(),
        dir,
        steps: &steps,
        cuts: 0,
    };
    let mut store = Store::create(&mut disk, Config::new())?;
    for step in 0..STEPS {
        steps.set(Some(step));
        if step > 0 && step % SITTING == 0 {
            store.close()?;
            store = Store::open(&mut disk, Config::new())?;
        }
        match change(step) {
            (name, Some(value)) => store.set(name, &value)?,
            (name, None) => assert!(store.remove_named(name)?),
        }
    }
    steps.set(Some(STEPS));
    Ok(store.close()?)
}

fn contents(path: &Path, config: Config) -> Result<BTreeMap<Vec<u8>, Vec<u8>>> {
    let store = FileStore::open_file(path, config.sync(false))?;
    store.validate()?;
    let records = store.names().map(|record| {
        let name = record?.name().to_vec();
        let value = store.get_named(&name)?.ok_or("a listed name is absent")?;
        Ok((name, value))
    });
    records.collect()
}

/// Puts what can be salvaged in place of a damaged store, and says whether it was one.
fn salvage_if_damaged(path: &Path, bytes: &[u8]) -> Result<bool> {
    if !matches!(Store::open(bytes, Config::new()), Err(Error::Damaged(_))) {
        return Ok(false);
    }
    let mut copy = Vec::new();
    let mut store = Store::create(&mut copy, Config::new())?;
    palloc::salvage(bytes, &mut store, |_| {})?;
    store.close()?;
    fs::write(path, copy)?;
    Ok(true)
}

/// Opens every cut, and prints how many there were, had a journal, and had to be salvaged.
pub(crate) fn open(dir: &Path) -> Result {
    let (mut cuts, mut journals, mut salvaged) = (0, 0, 0);
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        let steps: u64 = (path.file_stem().and_then(|it| it.to_str()))
            .ok_or("a stray file")?
            .parse()?;
        let bytes = fs::read(&path)?;
        let last_sector = &bytes[bytes.len().saturating_sub(SECTOR)..];
        cuts += 1;
        journals += u64::from(last_sector.starts_with(b"PBAj"));
        salvaged += u64::from(salvage_if_damaged(&path, &bytes)?);
        let open = |config| contents(&path, config).map_err(|it| format!("{path:?}: {it}"));
        let seen = open(Config::new().read_only(true))?;
        let allowed = [steps, STEPS.min(steps + 1)].map(contents_after);
        assert!(allowed.contains(&seen), "{path:?} has other records");
        assert!(open(Config::new())? == seen, "recovery changed {path:?}");
    }
    println!("{cuts} {journals} {salvaged}");
    Ok(())
}

pub(crate) fn check([writer, reader]: [&Path; 2], dir: &str) -> Result {
    fs::create_dir(dir)?;
    Process::start(writer, &["names", "cut", dir])?.finish()?;
    let mut opener = Process::start(reader, &["names", "open", dir])?;
    let counts: Vec<u64> =
        (opener.reply()?.split(' ').map(str::parse)).collect::<Result<_, _>>()?;
    let [cuts, journals, salvaged] = counts[..] else {
        return Err("no counts".into());
    };
    println!("{cuts} cuts of a store with names: {journals} with a journal, {salvaged} salvaged");
    assert!(journals > STEPS, "few cuts had a journal");
    // A cut while 1.1 closed a store can leave the very bytes that damage would.
    let is_1_1 = Process::start(writer, &["version"])?
        .reply()?
        .starts_with("1.1.");
    let excused = if is_1_1 { STEPS / SITTING / 2 } else { 0 };
    assert!(salvaged <= excused, "too many cuts did not open");
    opener.finish()
}

//! Logging the workload's block writes, and mounting each prefix of them.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use crate::Result;
use crate::disk::{BLOCK, ENTRY};
use crate::workload::{self, BACKUP, Contents, STEPS, STORE};

/// Room for the least journal that ext4 can have, and for the stores.
const DISK: u64 = 10 << 20;

/// What the two files hold once the log has this many entries.
type Promise = (usize, [Contents; 2]);

pub(crate) fn run(command: &mut Command) -> Result {
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        outcome => Err(format!("{command:?}: {outcome:?}").into()),
    }
}

/// Runs `body` while the file system in `image` is mounted on `mnt`.
fn mounted<T>(image: &str, body: impl FnOnce(&Path) -> T) -> Result<T> {
    run(Command::new("mount").args(["-t", "ext4", "-o", "loop", image, "mnt"]))?;
    let outcome = body(Path::new("mnt"));
    run(Command::new("umount").arg("mnt"))?;
    Ok(outcome)
}

/// Runs the workload on a new file system. The first promise is that of the empty one.
fn record() -> Result<Vec<Promise>> {
    fs::File::create("base")?.set_len(DISK)?;
    let eager = "lazy_itable_init=0,lazy_journal_init=0";
    run(Command::new("mkfs.ext4").args(["-q", "-j", "-b", "4096", "-E", eager, "base"]))?;
    let mut server = Command::new(env::current_exe()?)
        .args(["serve", "."])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let ready = BufReader::new(server.stdout.take().expect("a pipe"));
    ready.lines().next().ok_or("the disk did not start")??;

    let mut promises = Vec::new();
    let mut promise = |contents| {
        promises.push((fs::metadata("log")?.len() as usize / ENTRY, contents));
        Ok(())
    };
    mounted("disk", |dir| {
        promise([None, None])?;
        workload::run(dir, promise)
    })??;
    server.wait()?;
    Ok(promises)
}

/// Says what is wrong with the files in `dir`, unless each holds what one of `allowed` has for it.
fn judge(dir: &Path, allowed: &[Promise]) -> Result {
    for (index, file) in [STORE, BACKUP].into_iter().enumerate() {
        let found = workload::contents(&dir.join(file)).map_err(|it| format!("{file}: {it}"))?;
        if allowed.iter().all(|promise| promise.1[index] != found) {
            return Err(format!("{file} does not hold what was promised").into());
        }
    }
    Ok(())
}

/// Works in the empty folder `dir`, and needs a mount namespace of its own.
pub(crate) fn check(dir: &Path) -> Result {
    run(Command::new("mount")
        .args(["-t", "tmpfs", "tmpfs"])
        .arg(dir))?;
    env::set_current_dir(dir)?;
    fs::create_dir("mnt")?;
    let promises = record()?;

    let (mut image, log) = (fs::read("base")?, fs::read("log")?);
    let (mut cuts, mut failures) = (0, 0);
    for (count, entry) in (1..).zip(log.chunks(ENTRY)) {
        let (at, block) = entry.split_first_chunk().ok_or("the log is cut short")?;
        image[u64::from_le_bytes(*at) as usize..][..BLOCK].copy_from_slice(block);
        let Some(done) = promises.iter().rposition(|promise| promise.0 <= count) else {
            continue;
        };
        fs::write("cut", &image)?;
        cuts += 1;
        let allowed = &promises[done..promises.len().min(done + 2)];
        if let Err(error) = mounted("cut", |dir| judge(dir, allowed))? {
            failures += 1;
            eprintln!(
                "write {count}, in step {done}, {:?}: {error}",
                STEPS.get(done)
            );
        }
    }
    println!("{failures} of {cuts} power cuts on ext4 broke a promise");
    match (failures, cuts > STEPS.len()) {
        (0, true) => Ok(()),
        (0, false) => Err("the log misses writes".into()),
        _ => Err("a store did not survive".into()),
    }
}

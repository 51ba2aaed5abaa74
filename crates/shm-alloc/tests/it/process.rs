//! Real processes for the tests to race and kill, and the files that they share.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{env, thread};

use shm_alloc::{Heap, Offset};
use tempfile::TempDir;

use crate::support::free;

fn this_test() -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([thread::current().name().unwrap(), "--exact", "--nocapture"]);
    command
}

/// Runs the calling test again in a process of its own, where it runs `test`.
///
/// There it can fork, handle signals and set limits, and no other test's child inherits its locks.
pub(crate) fn alone(test: impl FnOnce()) {
    if env::var_os("SHM_ALLOC_TEST_ALONE").is_some() {
        return test();
    }
    let output = this_test()
        .env("SHM_ALLOC_TEST_ALONE", "1")
        .env_remove("SHM_FILE")
        .output()
        .unwrap();
    let log = [output.stdout, output.stderr].concat();
    let log = String::from_utf8_lossy(&log);
    print!("{log}");
    for (start, _) in log.match_indices("skipped ") {
        let line = log[start..].lines().next().unwrap();
        writeln!(io::stderr().lock(), "{line}").unwrap();
    }
    assert!(output.status.success() && log.contains(" 1 passed"));
}

/// The calling test again in another process, which is killed when this is dropped.
pub(crate) struct Peer(process::Child);

impl Peer {
    /// The test must begin by asking for its `role`.
    pub(crate) fn start(path: impl AsRef<Path>, number: usize) -> Self {
        let mut command = this_test();
        command.env("SHM_ALLOC_TEST_PATH", path.as_ref());
        command.env("SHM_ALLOC_TEST_NUMBER", number.to_string());
        Self(command.stdout(Stdio::null()).spawn().unwrap())
    }

    /// The arguments of `start`, if this process is a peer.
    pub(crate) fn role() -> Option<(PathBuf, usize)> {
        let number = env::var("SHM_ALLOC_TEST_NUMBER").ok()?.parse().unwrap();
        Some((env::var_os("SHM_ALLOC_TEST_PATH")?.into(), number))
    }

    #[track_caller]
    pub(crate) fn join(mut self) {
        assert!(self.0.wait().unwrap().success());
    }

    /// Kills a peer that must still be running.
    #[track_caller]
    pub(crate) fn kill(mut self) {
        assert_eq!(self.0.try_wait().unwrap(), None);
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[track_caller]
pub(crate) fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed().as_secs() < 60, "no progress");
        thread::sleep(Duration::from_micros(50));
    }
}

pub(crate) fn sleep_forever() {
    loop {
        thread::sleep(Duration::from_secs(60));
    }
}

/// A path in a temporary folder, in memory where that is possible.
pub(crate) struct TempPath(PathBuf, #[expect(dead_code, reason = "removes it")] TempDir);

impl TempPath {
    pub(crate) fn new() -> Self {
        let dir = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir());
        let dir = dir.unwrap();
        Self(dir.path().join("segment"), dir)
    }
}

impl AsRef<Path> for TempPath {
    fn as_ref(&self) -> &Path {
        &self.0
    }
}

/// A block with a stamp in each 32 bytes, which any block that overlapped it would overwrite.
pub(crate) struct Stamped(Offset, u32);

impl Stamped {
    pub(crate) fn new(heap: &Heap<'_>, block: Offset, stamp: u32) -> Self {
        for cell in heap.atomics(block).unwrap().iter().step_by(8) {
            cell.store(stamp, Relaxed);
        }
        Self(block, stamp)
    }

    pub(crate) fn check_and_free(self, heap: &Heap<'_>) {
        for cell in heap.atomics(self.0).unwrap().iter().step_by(8) {
            assert_eq!(cell.load(Relaxed), self.1, "two blocks overlap");
        }
        free(heap, self.0);
    }
}

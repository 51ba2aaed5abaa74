//! Real processes for the tests to race, stop and kill, and the files that they share.

use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{env, mem, ptr, thread};

use libc::c_int;
use shm_alloc::{Heap, Offset};
use tempfile::TempDir;

use crate::support::free;

/// Runs the calling test again in a process of its own, where it runs `test`.
///
/// There it can fork, handle signals and set limits, and no other test's child inherits its locks.
pub(crate) fn alone(test: impl FnOnce()) {
    if env::var_os("SHM_ALLOC_TEST_ALONE").is_some() {
        return test();
    }
    let output = Command::new(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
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

/// A forked process, which is killed when this is dropped or its parent ends.
pub(crate) struct Child(libc::pid_t);

const REAPED: libc::pid_t = 0;

impl Child {
    pub(crate) fn fork(job: impl FnOnce()) -> Self {
        // SAFETY: tests fork only when `alone`, where no other thread holds a lock that `job` needs.
        match unsafe { libc::fork() } {
            -1 => panic!("fork failed"),
            0 => {
                // SAFETY: it has no preconditions.
                unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) };
                let failed = panic::catch_unwind(AssertUnwindSafe(job)).is_err();
                // SAFETY: it has no preconditions, and skips the parent's destructors.
                unsafe { libc::_exit(failed.into()) }
            }
            pid => Self(pid),
        }
    }

    /// Forks a child that runs only when it is told to `step`, unless the system forbids that.
    pub(crate) fn traced(job: impl FnOnce()) -> Option<Self> {
        let mut child = Self::fork(|| {
            // SAFETY: they have no preconditions.
            if unsafe {
                libc::ptrace(libc::PTRACE_TRACEME, 0, 0_usize, 0_usize) == 0
                    && libc::raise(libc::SIGSTOP) == 0
            } {
                job();
            }
        });
        child.wait_for_stop().then_some(child)
    }

    /// Runs to the next start or end of a system call. It returns false once the child has ended.
    pub(crate) fn step(&mut self) -> bool {
        // SAFETY: it accesses no memory.
        unsafe { libc::ptrace(libc::PTRACE_SYSCALL, self.0, 0_usize, 0_usize) };
        self.wait_for_stop()
    }

    fn wait_for_stop(&mut self) -> bool {
        assert_ne!(self.0, REAPED);
        let status = self.wait(0);
        if !libc::WIFSTOPPED(status) {
            self.0 = REAPED;
            assert_eq!(status, 0, "a child failed");
        }
        self.0 != REAPED
    }

    fn signal(&self, signal: c_int) {
        assert_ne!(self.0, REAPED);
        // SAFETY: the id is that of our own child, which has not been reaped.
        unsafe { libc::kill(self.0, signal) };
    }

    fn wait(&self, options: c_int) -> c_int {
        let mut status = 0;
        // SAFETY: `status` is writable.
        unsafe { libc::waitpid(self.0, &mut status, options) };
        status
    }

    /// Returns once the child has stopped.
    pub(crate) fn stop(&self) {
        self.signal(libc::SIGSTOP);
        assert!(libc::WIFSTOPPED(self.wait(libc::WUNTRACED)));
    }

    pub(crate) fn resume(&self) {
        self.signal(libc::SIGCONT);
    }

    /// Waits for the end, and returns the signal that caused it. A child that panicked is a failure.
    #[track_caller]
    pub(crate) fn end(self) -> Option<c_int> {
        let status = self.wait(0);
        mem::forget(self);
        assert!(status == 0 || libc::WIFSIGNALED(status), "a child failed");
        (status != 0).then(|| libc::WTERMSIG(status))
    }

    #[track_caller]
    pub(crate) fn join(self) {
        assert_eq!(self.end(), None);
    }

    /// Returns whether the child was still running.
    #[track_caller]
    pub(crate) fn kill(self) -> bool {
        self.signal(libc::SIGKILL);
        let signal = self.end();
        assert!(matches!(signal, None | Some(libc::SIGKILL)), "{signal:?}");
        signal.is_some()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.0 != REAPED {
            self.signal(libc::SIGKILL);
            self.wait(0);
        }
    }
}

/// Zeroed counters that forked children share.
pub(crate) fn counters<const N: usize>() -> &'static [AtomicU32; N] {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    // SAFETY: the kernel chooses an unused address.
    let start = unsafe { libc::mmap(ptr::null_mut(), N * 4, access, flags, -1, 0) };
    assert_ne!(start, libc::MAP_FAILED);
    // SAFETY: zeros are valid atomics, and the pages are never unmapped.
    unsafe { &*start.cast() }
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

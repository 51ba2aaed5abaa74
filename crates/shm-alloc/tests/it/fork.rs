//! Forked processes, which the tests stop, step through and kill.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicU32;
use std::{mem, ptr};

use libc::c_int;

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

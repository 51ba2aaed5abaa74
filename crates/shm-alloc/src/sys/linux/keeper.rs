//! Locks for a process that may use the segment's file but not open it again.
//!
//! Such a process, a worker that has dropped its privileges, has only a description that others
//! share. It can still take traditional record locks, which belong to a table of descriptors. But
//! closing any descriptor of the file drops all of its table's locks. So a *keeper* takes them: a
//! sleeping thread with a table of its own, which nothing else in the process can touch.

use core::mem::MaybeUninit;
use core::panic::AssertUnwindSafe;
use core::ptr;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use super::request::{Request, Scope};
use crate::sys::{Descriptor, FileId};

type Call = (Request, Sender<io::Result<bool>>);

/// Its locks end when it is dropped or this process ends. A forked child must not drop it.
#[derive(Debug)]
pub(super) struct Keeper(Option<(Sender<Call>, AssertUnwindSafe<JoinHandle<()>>)>);

impl Keeper {
    /// It fails before Linux 5.9, and if `file` is not intact.
    pub(super) fn start(file: &Descriptor) -> io::Result<Self> {
        let (number, id) = (file.as_fd().as_raw_fd(), file.id);
        let ((calls, inbox), (report, started)) = (mpsc::channel(), mpsc::channel());
        let builder = thread::Builder::new().name("shm-alloc".into());
        // A handler that ran on the thread would not find the process's descriptors.
        let thread = without_signals(|| builder.spawn(move || serve(number, id, &report, inbox)))?;
        let keeper = Self(Some((calls, AssertUnwindSafe(thread))));
        started.recv().map_err(io::Error::other)?.map(|()| keeper)
    }

    pub(super) fn call(&self, request: Request) -> io::Result<bool> {
        let (reply, answer) = mpsc::channel();
        let (calls, _) = self.0.as_ref().expect("only `drop` takes it");
        let _ = calls.send((request, reply));
        answer.recv().map_err(io::Error::other)?
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if let Some((calls, AssertUnwindSafe(thread))) = self.0.take() {
            drop(calls);
            let _ = thread.join();
        }
    }
}

fn serve(number: RawFd, id: FileId, report: &Sender<io::Result<()>>, inbox: Receiver<Call>) {
    // SAFETY: the starter waits with the descriptor open until this thread has its own copy, which
    // lasts as long as the thread.
    let file = unsafe { BorrowedFd::borrow_raw(number) };
    let started = keep_only(file).and_then(|()| match id.is_behind(file) {
        true => Ok(()),
        false => Err(io::ErrorKind::NotFound.into()),
    });
    let _ = report.send(started);
    for (request, reply) in inbox {
        let _ = reply.send(request.make(file, Scope::Table));
    }
}

/// Gives this thread a table of its own, which holds only `file`.
fn keep_only(file: BorrowedFd<'_>) -> io::Result<()> {
    let close = |first: u32, last: u32| {
        // SAFETY: it closes only this thread's copies, and the thread uses no other descriptor.
        match unsafe {
            libc::syscall(
                libc::SYS_close_range,
                first,
                last,
                libc::CLOSE_RANGE_UNSHARE,
            )
        } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    };
    let number = file.as_raw_fd().cast_unsigned();
    close(number + 1, u32::MAX)?;
    number.checked_sub(1).map_or(Ok(()), |last| close(0, last))
}

/// Runs `job` with all signals blocked, which a thread that it starts inherits.
fn without_signals<T>(job: impl FnOnce() -> T) -> T {
    let (mut all, mut old) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: the first call fills `all`, and the second fills `old`.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), old.as_mut_ptr());
    }
    let result = job();
    // SAFETY: `old` was filled above.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, old.as_ptr(), ptr::null_mut()) };
    result
}

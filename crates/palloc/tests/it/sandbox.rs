//! Mounts, devices, users and failing system calls of a test's own.
//!
//! Each lasts for one thread and the programs that it starts. Where the system refuses one, the
//! test says so and is skipped.

use std::ffi::CString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc;
use std::{mem, panic, ptr, thread};

use libc::{c_int, c_long};

fn skip<T>(need: &str, error: impl std::fmt::Display) -> Option<T> {
    let test = thread::current();
    let test = test.name().unwrap_or("a test");
    // Not `eprintln`, which the test runner would hide.
    let _ = writeln!(io::stderr(), "skipped {test}: it needs {need} ({error})");
    None
}

fn allowed(need: &str, succeeded: bool) -> Option<()> {
    (succeeded.then_some(())).or_else(|| skip(need, io::Error::last_os_error()))
}

/// Runs `body` on a new thread of the same name, and `meanwhile` on this one.
fn beside<T: Send>(body: impl FnOnce() -> T + Send, meanwhile: impl FnOnce()) -> T {
    let name = thread::current().name().unwrap_or_default().to_owned();
    thread::scope(|scope| {
        let thread = thread::Builder::new().name(name).spawn_scoped(scope, body);
        meanwhile();
        (thread.unwrap().join()).unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// Mounts a file system. Call it only within [`on_tmpfs`].
pub(crate) fn mount(kind: &str, at: &Path, options: &str) -> Option<()> {
    let text = |bytes: &[u8]| CString::new(bytes).unwrap();
    let (name, options) = (text(kind.as_bytes()), text(options.as_bytes()));
    let (name, at) = (name.as_ptr(), text(at.as_os_str().as_bytes()));
    // SAFETY: every pointer is to a C string that outlives the call.
    let code = unsafe { libc::mount(name, at.as_ptr(), name, 0, options.as_ptr().cast()) };
    allowed(kind, code == 0)
}

/// Runs `body` with the path of a new tmpfs of 1 MiB, which no other thread can see.
pub(crate) fn on_tmpfs(body: impl FnOnce(&Path) + Send) {
    let folder = tempfile::tempdir().unwrap();
    let private = || {
        let (none, flags) = (ptr::null(), libc::MS_REC | libc::MS_PRIVATE);
        // SAFETY: the one pointer that is read is to a C string.
        let alone = unsafe {
            libc::unshare(libc::CLONE_NEWNS) == 0
                && libc::mount(none, c"/".as_ptr(), none, flags, none.cast()) == 0
        };
        allowed("a mount namespace", alone)?;
        mount("tmpfs", folder.path(), "size=1m")?;
        body(folder.path());
        Some(())
    };
    beside(private, || {});
}

/// Takes all the space that is left in `folder`, for a file named `filler`.
pub(crate) fn fill(folder: &Path) {
    let error = fs::write(folder.join("filler"), vec![1; 2 << 20]).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::StorageFull);
}

/// A block device that lasts until this is dropped.
pub(crate) struct LoopDevice {
    pub(crate) path: PathBuf,
    _keeper: File,
}

impl LoopDevice {
    /// Makes a device of `size` zeros, kept in a new sparse file.
    pub(crate) fn new(backing: &Path, size: u64) -> Option<Self> {
        File::create_new(backing).unwrap().set_len(size).unwrap();
        let losetup = || Command::new("losetup");
        let path = match losetup().args(["--find", "--show"]).arg(backing).output() {
            Ok(it) if it.status.success() => String::from_utf8(it.stdout).unwrap(),
            Ok(it) => return skip("a loop device", String::from_utf8_lossy(&it.stderr).trim()),
            Err(error) => return skip("losetup", error),
        };
        let path = PathBuf::from(path.trim());
        // Detaching takes effect at the last close, so even a killed test leaves nothing behind.
        let keeper = File::open(&path);
        assert!(losetup().arg("-d").arg(&path).status().unwrap().success());
        let _keeper = keeper.unwrap();
        Some(Self { path, _keeper })
    }
}

pub(crate) const NOBODY: u32 = 65534;

/// Runs `body` with the file permissions of a user who is not root.
pub(crate) fn as_nobody<T: Send>(body: impl FnOnce() -> T + Send) -> Option<T> {
    let humbled = || {
        // SAFETY: the calls take no pointer. Each returns the value from before it.
        let user = unsafe {
            libc::setfsgid(NOBODY);
            libc::setfsuid(NOBODY);
            libc::setfsuid(NOBODY)
        };
        if user != NOBODY as c_int {
            return skip("root", "it cannot change its user");
        }
        Some(body())
    };
    beside(humbled, || {})
}

/// A system call that is about to be made.
pub(crate) struct Call(libc::seccomp_notif);

impl Call {
    pub(crate) fn number(&self) -> c_long {
        self.0.data.nr.into()
    }

    /// A link to the file whose descriptor is the first argument.
    pub(crate) fn file(&self) -> PathBuf {
        let (thread, descriptor) = (self.0.pid, self.0.data.args[0] as c_int);
        format!("/proc/{thread}/fd/{descriptor}").into()
    }
}

/// Runs `body`, and stops it at each of the system `calls` until `judge` has given the error
/// that the call fails with, or `None` to let it be made.
pub(crate) fn intercept<T: Send>(
    calls: &[c_long],
    mut judge: impl FnMut(Call) -> Option<c_int>,
    body: impl FnOnce() -> T + Send,
) -> Option<T> {
    let (sender, receiver) = mpsc::channel();
    let filtered = move || {
        sender.send(listen(calls)?).unwrap();
        Some(body())
    };
    beside(filtered, || {
        let Ok(listener) = receiver.recv() else {
            return;
        };
        while let Some(call) = next_call(&listener) {
            answer(&listener, call.0.id, judge(call));
        }
    })
}

/// Installs a seccomp filter that reports `calls` to the descriptor returned.
fn listen(calls: &[c_long]) -> Option<OwnedFd> {
    let step = |code: u32, k, jf| {
        let (code, jt) = (code as u16, 0);
        libc::sock_filter { code, jt, jf, k }
    };
    // The call's number is the first word of what the filter is given.
    let mut steps = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        steps.push(step(libc::BPF_JMP | libc::BPF_JEQ, call as u32, 1));
        steps.push(step(libc::BPF_RET, libc::SECCOMP_RET_USER_NOTIF, 0));
    }
    steps.push(step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let program = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    let (mode, flags) = (
        libc::SECCOMP_SET_MODE_FILTER,
        libc::SECCOMP_FILTER_FLAG_NEW_LISTENER,
    );
    let (yes, unused): (c_long, c_long) = (1, 0);
    // SAFETY: `program` and its steps outlive the call, which copies them.
    let listener = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, yes, unused, unused, unused);
        libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program)
    };
    allowed("seccomp", listener >= 0)?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Some(unsafe { OwnedFd::from_raw_fd(listener as c_int) })
}

/// Waits for a call, or until every thread under the filter has ended.
fn next_call(listener: &OwnedFd) -> Option<Call> {
    let (fd, events, revents) = (listener.as_raw_fd(), libc::POLLIN, 0);
    let mut poll = libc::pollfd {
        fd,
        events,
        revents,
    };
    while poll.revents & libc::POLLHUP == 0 {
        // SAFETY: zeros are a valid notice, and each call gets the structure that it expects.
        unsafe {
            let mut notice: libc::seccomp_notif = mem::zeroed();
            if libc::poll(&raw mut poll, 1, -1) == 1
                && poll.revents & libc::POLLIN != 0
                && libc::ioctl(fd, libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut notice) == 0
            {
                return Some(Call(notice));
            }
        }
    }
    None
}

fn answer(listener: &OwnedFd, id: u64, error: Option<c_int>) {
    let (error, flags) = match error {
        Some(error) => (-error, 0),
        None => (0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
    };
    let (fd, val) = (listener.as_raw_fd(), 0);
    let mut answer = libc::seccomp_notif_resp {
        id,
        val,
        error,
        flags,
    };
    // SAFETY: the call gets the structure that it expects.
    unsafe { libc::ioctl(fd, libc::SECCOMP_IOCTL_NOTIF_SEND, &raw mut answer) };
}

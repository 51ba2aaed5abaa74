//! Changes that a forked test makes to its own world: its user, its mounts, its system calls.

use std::ffi::CString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{fs, ptr, thread};

use crate::fork::Child;
use crate::process::{TempPath, alone};

pub(crate) const ALICE: u32 = 61_001;
pub(crate) const BOB: u32 = 61_002;
/// Both of them are in it.
pub(crate) const STAFF: u32 = 61_000;

/// Says so past the harness, which hides what a passing test prints.
pub(crate) fn skip(reason: impl std::fmt::Display) {
    let thread = thread::current();
    let name = thread.name().unwrap_or_default();
    writeln!(io::stderr().lock(), "skipped {name}: {reason}").unwrap();
}

pub(crate) fn check(status: libc::c_int) -> io::Result<()> {
    match status {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

pub(crate) fn set_mode(path: impl AsRef<Path>, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// Runs `test` alone, as root, with a path in a directory that is shared as `/dev/shm` is.
pub(crate) fn as_root(test: impl FnOnce(&Path)) {
    alone(|| {
        let path = TempPath::new();
        let directory = path.as_ref().parent().unwrap();
        if let Err(error) = std::os::unix::fs::chown(directory, None, Some(STAFF)) {
            return skip(format_args!("it needs root: {error}"));
        }
        set_mode(directory, 0o1777);
        test(path.as_ref());
    });
}

pub(crate) fn become_user(id: u32) {
    // SAFETY: the list has one group, and the other calls have no preconditions.
    unsafe {
        check(libc::setgroups(1, &STAFF)).unwrap();
        check(libc::setgid(id)).unwrap();
        check(libc::setuid(id)).unwrap();
        // A change of user clears this.
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
    }
}

#[track_caller]
pub(crate) fn as_user(id: u32, job: impl FnOnce()) {
    Child::fork(|| {
        become_user(id);
        job();
    })
    .join();
}

/// Mounts a new file system that only this process, which has one thread, can see.
pub(crate) fn mount(kind: &str, target: &Path, options: &str) -> io::Result<()> {
    let [kind, target, options] = [
        kind.as_bytes(),
        target.as_os_str().as_bytes(),
        options.as_bytes(),
    ]
    .map(|it| CString::new(it).unwrap());
    let private = libc::MS_REC | libc::MS_PRIVATE;
    // SAFETY: all are C strings, or null where that is allowed.
    unsafe {
        check(libc::unshare(libc::CLONE_NEWNS))?;
        check(libc::mount(
            ptr::null(),
            c"/".as_ptr(),
            ptr::null(),
            private,
            ptr::null(),
        ))?;
        check(libc::mount(
            kind.as_ptr(),
            target.as_ptr(),
            kind.as_ptr(),
            0,
            options.as_ptr().cast(),
        ))
    }
}

/// Runs `test` in a process of its own, with a path on a new file system.
pub(crate) fn on_new(kind: &str, options: &str, test: impl FnOnce(&Path)) {
    alone(|| {
        let path = TempPath::new();
        Child::fork(
            || match mount(kind, path.as_ref().parent().unwrap(), options) {
                Ok(()) => test(path.as_ref()),
                Err(error) => skip(format_args!("it needs a private {kind}: {error}")),
            },
        )
        .join();
    });
}

/// Which calls to refuse, by their third argument.
pub(crate) enum When {
    Always,
    Is(libc::c_int),
    Has(libc::c_int),
}

/// Makes a system call of this process fail with `errno` from now on.
pub(crate) fn refuse(call: libc::c_long, when: When, errno: libc::c_int) {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W};

    let step = |code: u32, k, skip_if_false| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_false,
        k,
    };
    let (test, value) = match when {
        When::Always => (BPF_JGE, 0),
        When::Is(value) => (BPF_JEQ, value),
        When::Has(bits) => (BPF_JSET, bits),
    };
    let third_argument = if cfg!(target_endian = "little") {
        32
    } else {
        36
    };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, call as u32, 3),
        step(BPF_LD | BPF_W | BPF_ABS, third_argument, 0),
        step(BPF_JMP | test, value as u32, 1),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | errno as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    // SAFETY: the kernel only reads the program.
    unsafe {
        check(libc::prctl(
            libc::PR_SET_NO_NEW_PRIVS,
            1_usize,
            0_usize,
            0_usize,
            0_usize,
        ))
        .unwrap();
        check(libc::prctl(
            libc::PR_SET_SECCOMP,
            libc::SECCOMP_MODE_FILTER as usize,
            &program,
        ))
        .unwrap();
    }
}

/// Runs `test` alone, if this system lets it step through its children.
pub(crate) fn with_tracing(test: impl FnOnce()) {
    alone(|| match Child::traced(|| ()) {
        Some(_) => test(),
        None => skip("it needs ptrace"),
    });
}

//! Keeping `errno` as it was. A lock that waits makes system calls, which may set it, and POSIX
//! forbids `free` to change it.

/// Runs `f`, and puts `errno` back afterwards.
#[inline(always)]
pub(super) fn keeping_errno<T>(f: impl FnOnce() -> T) -> T {
    let Some(errno) = errno() else { return f() };
    // SAFETY: the place is this thread's, and lasts as long as the thread.
    unsafe {
        let before = errno.read();
        let result = f();
        errno.write(before);
        result
    }
}

/// Where `errno` is, on the systems that have one for each thread and where `std` links their C
/// library.
#[inline(always)]
fn errno() -> Option<*mut core::ffi::c_int> {
    core::cfg_select! {
        all(
            feature = "std",
            any(
                target_os = "linux",
                target_os = "android",
                target_os = "netbsd",
                target_os = "openbsd",
                target_os = "freebsd",
                target_vendor = "apple"
            )
        ) => {
            unsafe extern "C" {
                #[cfg_attr(
                    any(target_os = "android", target_os = "netbsd", target_os = "openbsd"),
                    link_name = "__errno"
                )]
                #[cfg_attr(any(target_os = "freebsd", target_vendor = "apple"), link_name = "__error")]
                safe fn __errno_location() -> *mut core::ffi::c_int;
            }
            Some(__errno_location())
        }
        _ => None,
    }
}

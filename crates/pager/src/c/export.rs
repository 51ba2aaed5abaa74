//! The macros that give the functions C's names, and what only they need.

use core::ffi::{c_int, c_void};
use core::fmt::{self, Write};

use super::{Mallinfo, mallinfo};
use crate::SharedHeap;

/// Exports C's allocation functions from a `static` heap, with the rules of [`c`](crate::c).
///
/// They are `malloc`, `calloc`, `realloc`, `free`, `aligned_alloc`, `memalign`, `posix_memalign`
/// and `malloc_usable_size`, and the forms such as `_malloc_r` that newlib calls internally. The
/// linker drops those that a firmware does not use. [`export_mallinfo!`](crate::export_mallinfo)
/// has the rest of `<malloc.h>`, `valloc` included.
///
/// ```no_run
/// static HEAP: pager::StaticHeap<{ 1 << 20 }> = pager::StaticHeap::new();
/// pager::export_malloc!(HEAP);
/// # fn main() {}
/// ```
///
/// C's `free` has no result, so a pointer that it or `realloc` refuses goes unnoticed unless you
/// name a function to hear of it. That function runs without the heap's lock.
///
/// ```no_run
/// # static HEAP: pager::StaticHeap<{ 1 << 20 }> = pager::StaticHeap::new();
/// pager::export_malloc!(HEAP, on_bad_pointer = |ptr, error| panic!("{ptr:p}: {error}"));
/// # fn main() {}
/// ```
///
/// On a host these replace the C library's functions for the whole process, and Rust's system
/// allocator calls them too. So the heap must not grow from `source::System`.
#[macro_export]
macro_rules! export_malloc {
    ($heap:expr $(,)?) => {
        $crate::export_malloc!($heap, on_bad_pointer = |_, _| ());
    };
    ($heap:expr, on_bad_pointer = $handler:expr $(,)?) => {
        const _: () = {
            type __Block = *mut ::core::ffi::c_void;

            // The caller's expressions stand apart from the names and the `unsafe` below.
            const __REFUSED: fn(__Block, $crate::Error) = $handler;

            #[inline(always)]
            fn __heap() -> &'static impl $crate::SharedHeap {
                &$heap
            }

            const _: () = {
                use $crate::c;

                #[unsafe(no_mangle)]
                extern "C" fn malloc(size: usize) -> __Block {
                    c::malloc(__heap(), size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn calloc(count: usize, size: usize) -> __Block {
                    c::calloc(__heap(), count, size)
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn realloc(block: __Block, size: usize) -> __Block {
                    // SAFETY: C's rules for `realloc` include that function's.
                    unsafe { c::realloc(__heap(), block, size) }.unwrap_or_else(|error| {
                        __REFUSED(block, error);
                        ::core::ptr::null_mut()
                    })
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn free(block: __Block) {
                    // SAFETY: C's rules for `free` include that function's.
                    unsafe { c::free(__heap(), block) }
                        .unwrap_or_else(|error| __REFUSED(block, error));
                }

                #[unsafe(no_mangle)]
                extern "C" fn aligned_alloc(align: usize, size: usize) -> __Block {
                    c::aligned_alloc(__heap(), align, size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn memalign(align: usize, size: usize) -> __Block {
                    aligned_alloc(align, size)
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn posix_memalign(
                    out: *mut __Block,
                    align: usize,
                    size: usize,
                ) -> ::core::ffi::c_int {
                    let block = c::posix_memalign(__heap(), align, size);
                    // SAFETY: the caller passes a place for the block.
                    block
                        .map(|block| unsafe { out.write(block) })
                        .err()
                        .unwrap_or(0)
                }

                #[unsafe(no_mangle)]
                extern "C" fn malloc_usable_size(block: __Block) -> usize {
                    c::malloc_usable_size(__heap(), block)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _malloc_r(_: __Block, size: usize) -> __Block {
                    malloc(size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _calloc_r(_: __Block, count: usize, size: usize) -> __Block {
                    calloc(count, size)
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn _realloc_r(
                    _: __Block,
                    block: __Block,
                    size: usize,
                ) -> __Block {
                    // SAFETY: the contracts are the same.
                    unsafe { realloc(block, size) }
                }

                #[unsafe(no_mangle)]
                unsafe extern "C" fn _free_r(_: __Block, block: __Block) {
                    // SAFETY: the contracts are the same.
                    unsafe { free(block) }
                }

                #[unsafe(no_mangle)]
                extern "C" fn _memalign_r(_: __Block, align: usize, size: usize) -> __Block {
                    aligned_alloc(align, size)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _malloc_usable_size_r(_: __Block, block: __Block) -> usize {
                    malloc_usable_size(block)
                }
            };
        };
    };
}

/// Exports the rest of `<malloc.h>` from the heap that [`export_malloc!`] was given.
///
/// These are `mallinfo`, `mallinfo2`, `malloc_stats`, `malloc_trim` and `mallopt`, with newlib's
/// forms such as `_mallinfo_r`, and on Unix `valloc` and `pvalloc`. Without them, a firmware that
/// calls one links the C library's `malloc` too, and fails with that defined twice; on a host the
/// call goes to the C library's heap. Leave this out if your program defines them itself.
///
/// ```no_run
/// static HEAP: pager::StaticHeap<{ 1 << 20 }> = pager::StaticHeap::new();
/// pager::export_malloc!(HEAP);
/// pager::export_mallinfo!(HEAP);
/// # fn main() {}
/// ```
///
/// `malloc_stats` prints one line: to standard error on Unix, and elsewhere with the C library's
/// `putchar`. `mallopt` knows no option, and returns 0.
#[macro_export]
macro_rules! export_mallinfo {
    ($heap:expr $(,)?) => {
        const _: () = {
            #[inline(always)]
            fn __heap() -> &'static impl $crate::SharedHeap {
                &$heap
            }

            const _: () = {
                use ::core::ffi::{c_int, c_void};
                use $crate::c::{self, Mallinfo, export};

                #[unsafe(no_mangle)]
                extern "C" fn mallinfo() -> export::OldMallinfo {
                    c::mallinfo(__heap()).into()
                }

                #[unsafe(no_mangle)]
                extern "C" fn mallinfo2() -> Mallinfo {
                    c::mallinfo(__heap())
                }

                #[unsafe(no_mangle)]
                extern "C" fn malloc_stats() {
                    export::malloc_stats(__heap());
                }

                #[unsafe(no_mangle)]
                extern "C" fn malloc_trim(_pad: usize) -> c_int {
                    c::malloc_trim(__heap()).into()
                }

                #[unsafe(no_mangle)]
                extern "C" fn mallopt(_option: c_int, _value: c_int) -> c_int {
                    0
                }

                #[unsafe(no_mangle)]
                extern "C" fn _mallinfo_r(_: *mut c_void) -> export::OldMallinfo {
                    mallinfo()
                }

                #[unsafe(no_mangle)]
                extern "C" fn _malloc_stats_r(_: *mut c_void) {
                    malloc_stats();
                }

                #[unsafe(no_mangle)]
                extern "C" fn _malloc_trim_r(_: *mut c_void, pad: usize) -> c_int {
                    malloc_trim(pad)
                }

                #[unsafe(no_mangle)]
                extern "C" fn _mallopt_r(_: *mut c_void, option: c_int, value: c_int) -> c_int {
                    mallopt(option, value)
                }

                // A board's C library makes these two from `memalign`.
                #[cfg(all(unix, not(target_env = "newlib")))]
                const _: () = {
                    unsafe extern "C" {
                        safe fn getpagesize() -> c_int;
                    }

                    #[unsafe(no_mangle)]
                    extern "C" fn valloc(size: usize) -> *mut c_void {
                        c::aligned_alloc(__heap(), getpagesize() as usize, size)
                    }

                    #[unsafe(no_mangle)]
                    extern "C" fn pvalloc(size: usize) -> *mut c_void {
                        let size = size.max(1).checked_next_multiple_of(getpagesize() as usize);
                        valloc(size.unwrap_or(usize::MAX))
                    }
                };
            };
        };
    };
}

core::cfg_select! {
    all(target_os = "linux", target_env = "gnu") => {
        /// glibc's `struct mallinfo`, whose fields are too narrow. They stop at their maximum.
        #[derive(Debug)]
        #[repr(C)]
        pub struct OldMallinfo([c_int; 10]);

        impl From<Mallinfo> for OldMallinfo {
            fn from(info: Mallinfo) -> Self {
                let Mallinfo { arena, usmblks, uordblks, fordblks, .. } = info;
                let fields = [arena, 0, 0, 0, 0, usmblks, 0, uordblks, fordblks, 0];
                Self(fields.map(|field| field.try_into().unwrap_or(c_int::MAX)))
            }
        }
    }
    _ => {
        /// The C library's `struct mallinfo`.
        pub type OldMallinfo = Mallinfo;
    }
}

/// Prints the totals through the C library.
pub fn malloc_stats(heap: &impl SharedHeap) {
    struct Console;

    impl Write for Console {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            unsafe extern "C" {
                fn write(file: c_int, bytes: *const c_void, len: usize) -> isize;
                safe fn putchar(byte: c_int) -> c_int;
            }
            // The C libraries of boards have no way to standard error in common.
            let is_written = match cfg!(unix) {
                // SAFETY: `text` has these bytes.
                true => unsafe {
                    write(2, text.as_ptr().cast(), text.len()) == text.len() as isize
                },
                false => text.bytes().all(|byte| putchar(byte.into()) >= 0),
            };
            is_written.then_some(()).ok_or(fmt::Error)
        }
    }

    let info = mallinfo(heap);
    let (used, capacity, peak) = (info.uordblks, info.arena, info.usmblks);
    // C's function has no way to report a failure.
    let _ = writeln!(Console, "{used} of {capacity} bytes used, peak {peak}");
}

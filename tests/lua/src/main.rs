//! Runs a script in Lua, which gets its memory from `malloc`, as does the C library under it.

// Rust's own start-up would leave blocks in the heap.
#![no_main]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::hint::black_box;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pager::StaticHeap;

static HEAP: StaticHeap<{ 4 << 20 }> = StaticHeap::new();
static BAD_POINTERS: AtomicUsize = AtomicUsize::new(0);

pager::export_malloc!(
    HEAP,
    on_bad_pointer = |_, _| _ = BAD_POINTERS.fetch_add(1, Relaxed)
);
pager::export_mallinfo!(HEAP);

const SCRIPT: &[u8] = concat!(include_str!("script.lua"), "\0").as_bytes();

type Lua = *mut c_void;

#[repr(C)]
struct GlibcMallinfo([c_int; 10]);

unsafe extern "C" {
    safe fn luaL_newstate() -> Lua;
    fn luaL_openlibs(lua: Lua);
    fn luaL_loadstring(lua: Lua, source: *const c_char) -> c_int;
    fn lua_pcallk(
        lua: Lua,
        arguments: c_int,
        results: c_int,
        handler: c_int,
        context: isize,
        continuation: *const c_void,
    ) -> c_int;
    fn lua_tolstring(lua: Lua, index: c_int, len: *mut usize) -> *const c_char;
    fn lua_close(lua: Lua);

    fn strdup(text: *const c_char) -> *mut c_void;
    fn posix_memalign(block: *mut *mut c_void, align: usize, size: usize) -> c_int;
    fn free(block: *mut c_void);
    safe fn valloc(size: usize) -> *mut c_void;
    safe fn pvalloc(size: usize) -> *mut c_void;
    safe fn mallinfo() -> GlibcMallinfo;
}

fn run_the_script() {
    let lua = luaL_newstate();
    assert!(!lua.is_null());
    // SAFETY: the state is open until the last call, and the script ends in a NUL. Both its result
    // and its errors convert to strings.
    unsafe {
        luaL_openlibs(lua);
        if luaL_loadstring(lua, SCRIPT.as_ptr().cast()) == 0 {
            lua_pcallk(lua, 0, 1, 0, 0, ptr::null());
        }
        // The lines have 3 words on average.
        assert_eq!(
            CStr::from_ptr(lua_tolstring(lua, -1, ptr::null_mut())),
            c"12000"
        );
        lua_close(lua);
    }
}

fn free_twice_and_align() {
    // The compiler knows `free`, and may assume that it is never called twice.
    let free = black_box(free as unsafe extern "C" fn(_));
    // SAFETY: pager's `free` accepts any pointer, and no block is used after it.
    unsafe {
        let mut block = strdup(c"from the C library".as_ptr());
        assert_eq!(HEAP.stats().used, 32);
        free(block);
        assert_eq!(BAD_POINTERS.load(Relaxed), 0);
        free(block);
        assert_eq!(BAD_POINTERS.load(Relaxed), 1);

        let mut align = |align, size| posix_memalign(&raw mut block, align, size);
        let [invalid, no_memory] = [22, 12];
        assert_eq!(
            [
                align(24, 1),
                align(2, 1),
                align(64, usize::MAX),
                align(4096, 1)
            ],
            [invalid, invalid, no_memory, 0]
        );
        assert_eq!(block.addr() % 4096, 0);
        free(block);
    }
}

fn take_whole_pages() {
    let blocks = black_box([valloc(10), pvalloc(10)]);
    let used = HEAP.stats().used;
    assert!(used >= 16 + 4096 && blocks.iter().all(|block| block.addr() % 4096 == 0));
    if cfg!(target_env = "gnu") {
        assert_eq!(mallinfo().0[7] as usize, used);
    }
    // SAFETY: the blocks are live, and are not used again.
    blocks.into_iter().for_each(|block| unsafe { free(block) });
}

#[unsafe(no_mangle)]
extern "C" fn main() -> c_int {
    run_the_script();
    free_twice_and_align();
    take_whole_pages();
    let stats = HEAP.stats();
    assert!(stats.peak > stats.capacity / 4 * 3 && stats.failures > 1);
    assert_eq!(
        (stats.largest_free, HEAP.validate()),
        (stats.capacity, Ok(()))
    );
    eprintln!("Lua ran on pager: {stats}");
    0
}

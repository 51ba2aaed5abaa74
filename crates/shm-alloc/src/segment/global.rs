//! One segment for the whole process, with calls shaped like `malloc` and `free`.
//!
//! Everything but [`init`], [`init_with`] and [`deinit`] is lock-free and async-signal-safe.
//! A forked child inherits the segment.
//!
//! ```
//! use shm_alloc::global;
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("heap");
//! global::init(Some(&path), None)?;
//! let offset = global::calloc(10, 8)?;
//! let ptr = global::ptr(offset).unwrap();
//! assert_eq!(global::offset_of(ptr), Some(offset));
//! // SAFETY: the block is ours, and we are done with it.
//! unsafe { global::free_ptr(ptr) }?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, AtomicU32, Ordering::SeqCst};
use core::time::Duration;
use std::boxed::Box;
use std::path::{Path, PathBuf};
use std::{env, process, thread};

use super::Segment;
use crate::{Config, Error, Offset};

const MIN_BLOCK: usize = 32;
const MAX_BLOCK: usize = 64 << 20;

/// What [`init`] creates: 128 MiB, in blocks of 32 bytes to 64 MiB.
pub const DEFAULT_CONFIG: Config = Config::new(128 << 20)
    .min_block(MIN_BLOCK)
    .max_block(MAX_BLOCK);

/// The bytes that a block spends on a header: none, since metadata is kept outside the blocks.
pub const BLOCK_HEADER_SIZE: usize = 0;

/// Null, or a leaked box.
static SEGMENT: AtomicPtr<Segment> = AtomicPtr::new(ptr::null_mut());

/// Opens the process-wide segment, or creates it with [`DEFAULT_CONFIG`].
///
/// Without a `path`, the environment variable `SHM_FILE` names the file. An existing segment is
/// taken with whatever sizes it has. For `address`, see [`Config::address`].
///
/// If the segment is open already, also by another thread or before a `fork`, this does nothing
/// and succeeds, whatever its arguments.
///
/// # Errors
///
/// [`Error::NoPath`], and those of [`Segment::open_or_create`].
pub fn init(path: Option<&Path>, address: Option<usize>) -> Result<(), Error> {
    let config = address.map_or(DEFAULT_CONFIG, |address| DEFAULT_CONFIG.address(address));
    install(path, |path| {
        Segment::accepting(path, &config, false, |_| None)
    })
}

/// Does as [`init`], with a configuration that an existing segment must match.
///
/// # Errors
///
/// As for [`init`].
pub fn init_with(path: Option<&Path>, config: Config) -> Result<(), Error> {
    install(path, |path| Segment::open_or_create(path, config))
}

fn install(
    path: Option<&Path>,
    open: impl FnOnce(&Path) -> Result<Segment, Error>,
) -> Result<(), Error> {
    let _turn = Turn::wait();
    if segment().is_err() {
        let from_environment = || env::var_os("SHM_FILE").filter(|name| !name.is_empty());
        let path = path
            .map(Path::to_path_buf)
            .or_else(|| from_environment().map(PathBuf::from))
            .ok_or(Error::NoPath)?;
        SEGMENT.store(Box::into_raw(Box::new(open(&path)?)), SeqCst);
    }
    Ok(())
}

/// Unmaps the process-wide segment, if it is open. Its file and its blocks stay.
///
/// # Safety
///
/// No other call of this module may be running, and no pointer or reference that came from it may
/// be used afterwards.
pub unsafe fn deinit() {
    let segment = SEGMENT.swap(ptr::null_mut(), SeqCst);
    if !segment.is_null() {
        // SAFETY: `install` leaked this box, the swap made it ours, and the caller knows of no user.
        drop(unsafe { Box::from_raw(segment) });
    }
}

/// Returns the process-wide segment, for all that this module does not repeat.
///
/// # Errors
///
/// [`Error::NotInitialized`] before [`init`] and after [`deinit`].
#[inline]
pub fn segment() -> Result<&'static Segment, Error> {
    // SAFETY: the box lives until `deinit`, whose caller promises that no reference outlasts it.
    match unsafe { SEGMENT.load(SeqCst).as_ref() } {
        Some(segment) => Ok(segment),
        None => Err(Error::NotInitialized),
    }
}

/// Returns the size of the mapping: that of the open segment, or else of [`DEFAULT_CONFIG`].
pub fn segment_len() -> usize {
    match segment() {
        Ok(segment) => segment.segment_len(),
        Err(_) => DEFAULT_CONFIG.segment_len().expect("the default is valid"),
    }
}

/// Returns the least block size: that of the open segment, or else of [`DEFAULT_CONFIG`].
pub fn min_block() -> usize {
    segment().map_or(MIN_BLOCK, |segment| segment.min_block())
}

/// Returns the greatest block size: that of the open segment, or else of [`DEFAULT_CONFIG`].
pub fn max_block() -> usize {
    segment().map_or(MAX_BLOCK, |segment| segment.max_block())
}

/// Returns the address that offsets count from, if the segment is open.
#[inline]
pub fn base() -> Option<NonNull<u8>> {
    Some(segment().ok()?.base())
}

/// Returns the address of `offset`, if the segment is open and a block could cover it.
#[inline]
pub fn ptr(offset: Offset) -> Option<NonNull<u8>> {
    segment().ok()?.ptr(offset)
}

/// Returns the offset of `ptr`, if the segment is open and a block could cover it.
#[inline]
pub fn offset_of(ptr: NonNull<u8>) -> Option<Offset> {
    segment().ok()?.offset_of(ptr)
}

/// Allocates a block of at least `size` bytes.
///
/// # Errors
///
/// [`Error::NotInitialized`], and those of [`Segment::alloc`].
#[inline]
pub fn alloc(size: usize) -> Result<Offset, Error> {
    segment()?.alloc(size)
}

/// Allocates a zeroed block for `count` values of `size` bytes each.
///
/// # Errors
///
/// [`Error::NotInitialized`], and those of [`Heap::calloc`](crate::Heap::calloc).
pub fn calloc(count: usize, size: usize) -> Result<Offset, Error> {
    segment()?.calloc(count, size)
}

/// Frees a block.
///
/// # Errors
///
/// [`Error::NotInitialized`], and those of [`Segment::free`].
///
/// # Safety
///
/// As for [`Segment::free`].
#[inline]
pub unsafe fn free(offset: Offset) -> Result<(), Error> {
    // SAFETY: the caller makes the same promise.
    unsafe { segment()?.free(offset) }
}

/// Allocates as [`alloc()`] does, and returns the block's address.
///
/// # Errors
///
/// As for [`alloc()`].
#[inline]
pub fn alloc_ptr(size: usize) -> Result<NonNull<u8>, Error> {
    ptr(alloc(size)?).ok_or(Error::NotInitialized)
}

/// Allocates as [`calloc`] does, and returns the block's address.
///
/// # Errors
///
/// As for [`calloc`].
pub fn calloc_ptr(count: usize, size: usize) -> Result<NonNull<u8>, Error> {
    ptr(calloc(count, size)?).ok_or(Error::NotInitialized)
}

/// Frees a block by its address.
///
/// # Errors
///
/// As for [`free`].
///
/// # Safety
///
/// As for [`Segment::free`].
#[inline]
pub unsafe fn free_ptr(ptr: NonNull<u8>) -> Result<(), Error> {
    // SAFETY: the caller makes the same promise.
    unsafe { free(offset_of(ptr).unwrap_or(Offset::NULL)) }
}

/// The id of the process in which a thread is opening the segment, or zero.
static OPENING: AtomicU32 = AtomicU32::new(0);

/// Lets one thread open the segment at a time, so that two do not compete for a fixed address.
///
/// A `Mutex` would stay locked for good in a child forked at the wrong moment. Here the child sees
/// its parent's id, and goes ahead.
struct Turn;

impl Turn {
    fn wait() -> Self {
        let ours = process::id();
        while OPENING.swap(ours, SeqCst) == ours {
            thread::sleep(Duration::from_micros(200));
        }
        Self
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        OPENING.store(0, SeqCst);
    }
}

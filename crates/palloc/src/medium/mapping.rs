//! Reading and writing a file through memory.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::fs::File;
use std::ops::Range;

use memmap2::{MmapOptions, MmapRaw};

use super::system::{fills_holes_when_read, next_hole, overwrites_in_place};

/// Systems on which a mapping sees `write` calls at once, may be longer than its file, and does
/// not prevent truncation.
const SUPPORTED: bool = cfg!(any(
    target_os = "linux",
    target_os = "android",
    target_os = "freebsd",
    target_vendor = "apple",
));

unsafe extern "C" {
    fn memcpy(target: *mut c_void, source: *const c_void, len: usize) -> *mut c_void;
}

type CopyFn = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> *mut c_void;

/// The system's `memcpy`, as a function that the compiler knows nothing about.
#[inline]
fn opaque_memcpy() -> CopyFn {
    static MEMCPY: CopyFn = memcpy;
    // SAFETY: a static that is never written is valid for reads.
    unsafe { (&raw const MEMCPY).read_volatile() }
}

/// A shared mapping of a file.
///
/// The lock is advisory, so safe code can rewrite or truncate the file at any moment. A Rust load
/// would then race, and even a volatile one must not trap. So Rust never reads the mapping: a
/// foreign call does, which like `pread` leaves some bytes in the buffer or does not return.
/// Likewise only assembly writes to it.
#[derive(Debug)]
pub(super) struct Mapping {
    map: MmapRaw,
    /// No hole lies before this position, where reading one could fail. `None` where it cannot.
    solid: Option<u64>,
    /// The length of the file, for as long as the mapping is writable and the file has no hole.
    writable: Option<u64>,
}

impl Mapping {
    /// Maps at least `size` bytes, with room to grow, if the system and the address space allow.
    ///
    /// With `write` it takes writes too, where a full disk cannot make one fail.
    pub(super) fn new(file: &File, size: u64, write: bool) -> Option<Self> {
        if !SUPPORTED {
            return None;
        }
        let len = usize::try_from(size.max(1 << 20).checked_next_power_of_two()?).ok()?;
        let write = write && CAN_STORE && overwrites_in_place(file) && next_hole(file, 0) >= size;
        let mut options = MmapOptions::new();
        let map = match write {
            true => options.len(len).map_raw(file),
            false => options.len(len).map_raw_read_only(file),
        };
        Some(Self {
            map: map.ok()?,
            writable: write.then_some(size),
            solid: fills_holes_when_read(file).then(|| next_hole(file, 0)),
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.map.len() as u64
    }

    /// Must not be called unless all of `range` was written.
    pub(super) fn note_write(&mut self, file: &File, range: Range<u64>) {
        match &mut self.solid {
            Some(solid) if *solid < range.start => *solid = next_hole(file, *solid),
            Some(solid) => *solid = range.end.max(*solid),
            None => {}
        }
        self.writable = (self.writable)
            .filter(|&len| {
                range.start <= len || next_hole(file, len.saturating_sub(1)) >= range.end
            })
            .map(|len| len.max(range.end));
    }

    /// Must be called after a write that failed, which may have left a hole.
    pub(super) fn note_failure(&mut self) {
        self.writable = None;
    }

    /// Must be called whenever the file is cut down.
    pub(super) fn note_shrink(&mut self, size: u64) {
        self.solid = self.solid.map(|solid| solid.min(size));
        self.writable = self.writable.filter(|&len| size <= len).map(|_| size);
    }

    /// Fills `buffer` from position `at` and returns `true`, if the mapping safely reaches
    /// that far.
    ///
    /// The file must reach that far too, or the process gets `SIGBUS`.
    #[inline]
    pub(super) fn copy(&self, at: u64, buffer: &mut [u8]) -> bool {
        let end = at.checked_add(buffer.len() as u64);
        let covered = end.is_some_and(|end| end <= self.len().min(self.solid.unwrap_or(end)));
        if covered {
            let source = self.map.as_ptr().wrapping_add(at as usize);
            // SAFETY: the range lies within the mapping, which lives as long as `self`. `buffer`
            // cannot overlap it, because the mapping is never lent out. Any byte is a valid `u8`.
            unsafe { opaque_memcpy()(buffer.as_mut_ptr().cast(), source.cast(), buffer.len()) };
        }
        covered
    }

    /// Writes `bytes` at position `at` and returns `true`, if the mapping safely takes them.
    ///
    /// Each aligned word changes in one instruction, so not even a kill can tear it.
    #[inline]
    pub(super) fn overwrite(&mut self, at: u64, bytes: &[u8]) -> bool {
        let limit = self.writable.map_or(0, |len| len.min(self.len()) / 8 * 8);
        if at
            .checked_add(bytes.len() as u64)
            .is_none_or(|end| end > limit)
        {
            return false;
        }
        let (head, rest) = bytes.split_at((at.wrapping_neg() % 8).min(bytes.len() as u64) as usize);
        let (words, tail) = rest.as_chunks();
        let (start, end) = (
            at + head.len() as u64,
            at + (bytes.len() - tail.len()) as u64,
        );
        self.patch_word(at, head)
            && (start..)
                .step_by(8)
                .zip(words)
                .all(|(at, &word)| self.set_word(at, word))
            && self.patch_word(end, tail)
    }

    /// Changes part of one word.
    #[inline]
    fn patch_word(&mut self, at: u64, part: &[u8]) -> bool {
        let (mut word, skip) = ([0; 8], at % 8);
        part.is_empty()
            || self.copy(at - skip, &mut word) && {
                word[skip as usize..][..part.len()].copy_from_slice(part);
                self.set_word(at - skip, word)
            }
    }

    #[inline]
    fn set_word(&mut self, at: u64, word: [u8; 8]) -> bool {
        let covered = self.writable.is_some() && at.is_multiple_of(8) && at < self.len();
        if covered {
            let target = self.map.as_mut_ptr().wrapping_add(at as usize);
            // SAFETY: the mapping is writable, and a whole number of aligned words, of which this is
            // one. It is never lent out, so no reference sees the change.
            unsafe { store(target, u64::from_ne_bytes(word)) };
        }
        covered
    }
}

const CAN_STORE: bool = cfg!(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_pointer_width = "64"
));

/// Stores `word` in one instruction, where [`CAN_STORE`] holds.
///
/// # Safety
///
/// `target` must be an aligned word of a writable mapping, to which there is no reference.
#[inline]
unsafe fn store(target: *mut u8, word: u64) {
    std::cfg_select! {
        all(target_arch = "x86_64", target_pointer_width = "64") => {
            // SAFETY: the caller allows this write, and the instruction does nothing else.
            unsafe { std::arch::asm!("mov [{}], {}", in(reg) target, in(reg) word, options(nostack)) }
        }
        all(target_arch = "aarch64", target_pointer_width = "64") => {
            // SAFETY: the caller allows this write, and the instruction does nothing else.
            unsafe { std::arch::asm!("str {1}, [{0}]", in(reg) target, in(reg) word, options(nostack)) }
        }
        _ => unreachable!("no mapping is writable here: {target:?} {word}"),
    }
}

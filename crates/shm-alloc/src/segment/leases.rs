//! The memory of an owner's leases. It grows with the number of handles, and never calls `malloc`.

use core::ptr::{self, NonNull};
use core::slice;
use core::sync::atomic::{AtomicPtr, AtomicU32, Ordering::SeqCst};

use crate::Error;
use crate::owners::{Entry, Table};
use crate::sys::Mapping;

type Bucket = [Entry<AtomicU32>; 16];

/// The last has room for more handles than there can be blocks, or than fit in the address space.
const LEVELS: usize = if usize::BITS == 64 { 13 } else { 10 };

/// Each level is null, or a mapping of `len_of` bytes.
#[derive(Debug, Default)]
pub(super) struct Leases([AtomicPtr<u8>; LEVELS]);

fn len_of(level: usize) -> usize {
    4096 << (2 * level)
}

impl Table for Leases {
    type Cell = AtomicU32;

    #[inline]
    fn bucket(&self, level: usize, unit: usize) -> Option<&[Entry<AtomicU32>]> {
        let start = NonNull::new(self.0.get(level)?.load(SeqCst))?.cast::<Bucket>();
        // SAFETY: the mapping is page-aligned, has this length, holds only atomics and lives as long
        // as `self`.
        let buckets =
            unsafe { slice::from_raw_parts(start.as_ptr(), len_of(level) / size_of::<Bucket>()) };
        let mix = |it: u64| (it ^ it >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = mix(mix((level as u64) << 32 | unit as u64)) >> 32;
        Some(&buckets[((hash * buckets.len() as u64) >> 32) as usize])
    }

    fn grow(&self, level: usize) -> Result<(), Error> {
        let place = self.0.get(level).ok_or(Error::OutOfMemory)?;
        let mapping = Mapping::private(len_of(level))?;
        let start = mapping.start().as_ptr();
        if place
            .compare_exchange(ptr::null_mut(), start, SeqCst, SeqCst)
            .is_ok()
        {
            core::mem::forget(mapping);
        }
        Ok(())
    }
}

impl Drop for Leases {
    fn drop(&mut self) {
        for (level, start) in self.0.iter_mut().enumerate() {
            if let Some(start) = NonNull::new(*start.get_mut()) {
                // SAFETY: `grow` forgot this mapping.
                drop(unsafe { Mapping::from_raw(start, len_of(level)) });
            }
        }
    }
}

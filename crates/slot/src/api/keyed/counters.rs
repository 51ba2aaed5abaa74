//! The generations of a [`ShortKey`]: a counter for each index.
//!
//! One counter of this width for the whole pool would run out in minutes. Here only an index runs
//! out. It is then *retired*: parked whenever its turn comes.

use core::hint;
use core::num::NonZeroU32;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::Stamped;
use super::clock::Clock;
use crate::repr::numbers::Numbers;
use crate::{Error, ShortKey, Slot};

/// Set in a counter only while its index holds a value, so a lookup need not read the occupancy bit.
const LIVE: u32 = !LAST;
const LAST: u32 = ShortKey::LAST_GENERATION;

/// The counters are kept apart from the values, where they need no padding and outlast the leaves.
#[derive(Debug)]
pub struct Counters {
    /// The latest generation of each index or 0, and perhaps `LIVE`. Every value's index has one.
    counters: Numbers,
    /// How many are at the last generation.
    retired: usize,
}

impl Counters {
    /// Gives `slot`'s next index a counter that has not run out, or at least comes a step closer.
    ///
    /// # Safety
    ///
    /// See [`Clock`].
    #[cold]
    unsafe fn prepare<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
    ) -> Result<(), Error> {
        if slot.vacant_key() < self.counters.len() {
            return slot.pool.park_next();
        }
        slot.pool.reserve_next()?;
        // SAFETY: it is the same allocator each time.
        unsafe { self.counters.push(0, slot.allocator()) }?;
        self.counters.extend_with_zeros(ZEROS_AT_ONCE);
        Ok(())
    }
}

/// Counters are added ahead of need, to keep the insertion of a new index off the slow path.
const ZEROS_AT_ONCE: usize = 255;

#[cfg(feature = "serde")]
impl Counters {
    /// The latest generation of each index, up to the last that has had one.
    pub(crate) fn generations(&self) -> impl Iterator<Item = u32> {
        let last = self.counters.iter().rposition(|&counter| counter != 0);
        let used = &self.counters[..last.map_or(0, |index| index + 1)];
        used.iter().map(|counter| counter & LAST)
    }

    /// The number of counters.
    pub(crate) fn len(&self) -> usize {
        self.counters.len()
    }

    /// Whether `index` has had a generation.
    pub(crate) fn has_counted(&self, index: usize) -> bool {
        self.counters
            .get(index)
            .is_some_and(|&counter| counter != 0)
    }

    /// Forgets every counter, and keeps the memory.
    pub(crate) fn clear(&mut self) {
        self.counters.clear();
        self.retired = 0;
    }

    /// Adds the next index's counter, as if it were vacant.
    ///
    /// # Safety
    ///
    /// See [`Clock`].
    pub(crate) unsafe fn push(&mut self, latest: u32, alloc: &impl Allocator) -> Result<(), Error> {
        // SAFETY: it is the same allocator each time.
        unsafe { self.counters.push(latest & LAST, alloc) }?;
        self.retired += usize::from(latest == LAST);
        Ok(())
    }
}

impl Clock for Counters {
    type Generation = NonZeroU32;
    type Stamp = ();

    const START: Self = Self {
        counters: Numbers::EMPTY,
        retired: 0,
    };
    const BYTES_PER_INDEX: usize = size_of::<u32>();

    #[inline]
    unsafe fn next<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
    ) -> Result<NonZeroU32, Error> {
        loop {
            match self.counters.get(slot.vacant_key()) {
                Some(&latest @ ..LAST) => return Ok(NonZeroU32::MIN.saturating_add(latest)),
                // SAFETY: the caller's promise.
                _ => unsafe { self.prepare(slot) }?,
            }
        }
    }

    #[inline]
    fn advance(&mut self, index: usize, generation: NonZeroU32) {
        self.counters[index] = generation.get() & LAST;
        if generation.get() == LAST {
            self.retired += 1;
        }
    }

    #[inline]
    unsafe fn confirm(&mut self, index: usize) {
        self.counters[index] |= LIVE;
    }

    #[inline]
    fn expire(&mut self, index: usize, generation: NonZeroU32) {
        self.counters[index] = generation.get() & LAST;
    }

    fn expire_all(&mut self) {
        (self.counters.iter_mut()).for_each(|counter| *counter &= !LIVE);
    }

    #[inline]
    fn stamp(_: NonZeroU32) {}

    #[inline]
    fn generation(&self, index: usize, (): ()) -> NonZeroU32 {
        // A value's counter is there and is not 0. Not panicking over it lets the compiler drop
        // the lookup from a loop that ignores its keys.
        let latest = self.counters.get(index).map_or(0, |counter| counter & LAST);
        NonZeroU32::new(latest).unwrap_or(NonZeroU32::MIN)
    }

    #[inline]
    fn matches(&self, index: usize, (): (), generation: NonZeroU32) -> bool {
        self.counters.get(index) == Some(&(generation.get() | LIVE))
    }

    #[inline]
    unsafe fn find<T, A: Allocator, const N: usize>(
        &self,
        slot: &Slot<Stamped<(), T>, A, N>,
        index: usize,
        generation: NonZeroU32,
    ) -> Option<NonNull<T>> {
        let directory = slot.pool.directory();
        // In a loop, this is one comparison for both bounds.
        if index >= self.counters.len().min(directory.near_len()) {
            hint::cold_path();
            let entry = slot.ptr(index)?;
            // SAFETY: the entry is occupied.
            return (self.matches(index, (), generation)).then(|| unsafe { Stamped::value(entry) });
        }
        if !self.matches(index, (), generation) {
            return None;
        }
        debug_assert!(slot.contains(index));
        // SAFETY: the index is near, and its counter is live, so the entry is occupied.
        Some(unsafe { Stamped::value(directory.near_entry(index).cast::<Stamped<(), T>>()) })
    }

    unsafe fn reserve<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
        additional: usize,
    ) -> Result<(), Error> {
        if additional == 0 {
            return Ok(());
        }
        // Every retired index may lie in the way.
        let additional = additional.saturating_add(self.retired);
        slot.try_reserve(additional)?;
        // SAFETY: it is the same allocator each time.
        unsafe { (self.counters).reserve(slot.len() + additional, slot.allocator()) }
    }

    unsafe fn copy_from(&mut self, source: &Self, alloc: &impl Allocator) -> Result<(), Error> {
        // SAFETY: it is the same allocator each time.
        unsafe { self.counters.reserve(source.counters.len(), alloc) }?;
        self.counters.extend_with_zeros(source.counters.len());
        self.counters.copy_from_slice(&source.counters);
        self.retired = source.retired;
        Ok(())
    }

    unsafe fn free(&mut self, alloc: &impl Allocator) {
        // SAFETY: it is the same allocator each time.
        unsafe { self.counters.free(alloc) };
    }

    fn bytes(&self) -> usize {
        self.counters.bytes()
    }
}

//! Where generations come from, and the scheme of the wide [`Key`](crate::Key).

use core::num::NonZeroU64;
use core::ptr::NonNull;

use allocator_api2::alloc::Allocator;

use super::Stamped;
use crate::{Error, Slot};

/// Gives each insertion a later generation than any that its index has had. It keeps nothing in a
/// vacant entry, so clearing and shrinking cannot bring an old key back to life.
///
/// The unsafe methods share one requirement. They are always given the same pool or its allocator,
/// and a value that has been [confirmed](Self::confirm) is [expired](Self::expire) as it leaves.
///
/// The trait cannot be named outside the crate.
pub trait Clock: Send + Sync + Sized {
    /// What a key holds beside its index.
    type Generation: Copy + Ord + Send + Sync;
    /// What a value carries in its entry.
    type Stamp: Copy + Send + Sync;

    /// The clock of a new pool.
    const START: Self;
    /// What a new clock takes for each index that is reserved.
    const BYTES_PER_INDEX: usize;

    /// The generation for `slot`'s next insertion.
    unsafe fn next<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
    ) -> Result<Self::Generation, Error>;

    /// Records that the generation from [`next`](Self::next) has been given out.
    fn advance(&mut self, index: usize, generation: Self::Generation);

    /// Records that `index` holds the value of its latest generation, which it must.
    #[inline]
    unsafe fn confirm(&mut self, _index: usize) {}

    /// Records that the value at `index`, which is of this generation, is leaving.
    #[inline]
    fn expire(&mut self, _index: usize, _generation: Self::Generation) {}

    /// Records that every value is leaving.
    fn expire_all(&mut self) {}

    /// The stamp for a value of this generation.
    fn stamp(generation: Self::Generation) -> Self::Stamp;

    /// The generation of the value at `index`, which carries `stamp`.
    fn generation(&self, index: usize, stamp: Self::Stamp) -> Self::Generation;

    /// Whether the value at `index`, which carries `stamp`, is of this generation.
    fn matches(&self, index: usize, stamp: Self::Stamp, generation: Self::Generation) -> bool;

    /// The value at `index`, if there is one of this generation.
    unsafe fn find<T, A: Allocator, const N: usize>(
        &self,
        slot: &Slot<Stamped<Self::Stamp, T>, A, N>,
        index: usize,
        generation: Self::Generation,
    ) -> Option<NonNull<T>>;

    /// Makes sure that `slot`'s next `additional` insertions do not allocate.
    unsafe fn reserve<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
        additional: usize,
    ) -> Result<(), Error>;

    /// Makes a new clock like `source`, whose pool has values at the same indices.
    unsafe fn copy_from(&mut self, source: &Self, alloc: &impl Allocator) -> Result<(), Error>;

    /// Gives back the clock's memory.
    unsafe fn free(&mut self, _alloc: &impl Allocator) {}

    /// The bytes taken from the allocator.
    fn bytes(&self) -> usize {
        0
    }
}

/// One 64-bit counter for the whole pool: the latest generation given out, or 0. Each value carries
/// its own.
#[derive(Debug)]
pub struct Counter(pub(crate) u64);

impl Clock for Counter {
    type Generation = NonZeroU64;
    type Stamp = NonZeroU64;

    const START: Self = Self(0);
    const BYTES_PER_INDEX: usize = 0;

    #[inline]
    unsafe fn next<T, A: Allocator, const N: usize>(
        &mut self,
        _: &mut Slot<T, A, N>,
    ) -> Result<NonZeroU64, Error> {
        NonZeroU64::MIN.checked_add(self.0).ok_or(Error::TooLarge)
    }

    #[inline]
    fn advance(&mut self, _: usize, generation: NonZeroU64) {
        self.0 = generation.get();
    }

    #[inline]
    fn stamp(generation: NonZeroU64) -> NonZeroU64 {
        generation
    }

    #[inline]
    fn generation(&self, _: usize, stamp: NonZeroU64) -> NonZeroU64 {
        stamp
    }

    #[inline]
    fn matches(&self, _: usize, stamp: NonZeroU64, generation: NonZeroU64) -> bool {
        stamp == generation
    }

    #[inline]
    unsafe fn find<T, A: Allocator, const N: usize>(
        &self,
        slot: &Slot<Stamped<NonZeroU64, T>, A, N>,
        index: usize,
        generation: NonZeroU64,
    ) -> Option<NonNull<T>> {
        let entry = slot.ptr(index)?;
        // SAFETY: the entry is occupied.
        unsafe { (Stamped::stamp(entry) == generation).then(|| Stamped::value(entry)) }
    }

    unsafe fn reserve<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
        additional: usize,
    ) -> Result<(), Error> {
        slot.try_reserve(additional)
    }

    unsafe fn copy_from(&mut self, source: &Self, _: &impl Allocator) -> Result<(), Error> {
        self.0 = source.0;
        Ok(())
    }
}

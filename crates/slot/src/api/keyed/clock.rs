//! Where generations come from, and the scheme of the wide [`Key`](crate::Key).

use core::num::NonZeroU64;

use allocator_api2::alloc::Allocator;

use crate::{Error, Slot};

/// Gives each insertion a later generation than any that its index has had. It keeps nothing in a
/// vacant entry, so clearing and shrinking cannot bring an old key back to life.
///
/// The unsafe methods share one requirement. They are always given the same pool or its allocator,
/// and a value is [expired](Self::expire) as it leaves, before any code of the user's can run.
///
/// The trait cannot be named outside the crate.
pub trait Clock: Send + Sync + Sized {
    /// What a key holds beside its index.
    type Generation: Copy + Ord + Send + Sync;
    /// What a value carries in its entry.
    type Stamp: Copy + Send + Sync;

    /// The clock of a new pool.
    const START: Self;
    /// What [`with_room`](Self::with_room) takes for each index.
    const BYTES_PER_INDEX: usize = 0;

    /// The clock of a new pool whose allocator is `alloc`, with room for `len` indices.
    fn with_room(_len: usize, _alloc: &impl Allocator) -> Result<Self, Error> {
        Ok(Self::START)
    }

    /// Makes room for `slot`'s next insertion, and gives out its generation. The caller then
    /// inserts at once, or else expires the index.
    unsafe fn tick<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
    ) -> Result<Self::Generation, Error>;

    /// Records that `index` holds the value of its latest generation, which it must.
    unsafe fn confirm(&mut self, _index: usize) {}

    /// Records that `index` holds no value.
    #[inline]
    fn expire(&mut self, _index: usize) {}

    /// Records that no index holds a value.
    fn expire_all(&mut self) {}

    /// Whether `index` holds a value of this generation, if it is below `bound` and the clock can
    /// tell without looking at the entry. Unsafe code relies on a yes, whatever key is given.
    #[inline]
    fn vouch(&self, _index: usize, _bound: usize, _: Self::Generation) -> Option<bool> {
        None
    }

    /// The stamp for a value of this generation.
    fn stamp(generation: Self::Generation) -> Self::Stamp;

    /// The generation of the value at `index`, which carries `stamp`.
    fn generation(&self, index: usize, stamp: Self::Stamp) -> Self::Generation;

    /// Whether the value at `index`, which carries `stamp`, is of this generation.
    fn matches(&self, index: usize, stamp: Self::Stamp, generation: Self::Generation) -> bool;

    /// Makes sure that `slot`'s next `additional` insertions do not allocate.
    unsafe fn reserve<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
        additional: usize,
    ) -> Result<(), Error> {
        slot.try_reserve(additional)
    }

    /// A copy, for the pool whose allocator is `alloc`.
    fn clone_in(&self, alloc: &impl Allocator) -> Result<Self, Error>;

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

    #[inline]
    unsafe fn tick<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
    ) -> Result<NonZeroU64, Error> {
        let generation = NonZeroU64::MIN.checked_add(self.0).ok_or(Error::TooLarge)?;
        slot.try_vacant_entry().map(drop)?;
        self.0 = generation.get();
        Ok(generation)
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

    fn clone_in(&self, _: &impl Allocator) -> Result<Self, Error> {
        Ok(Self(self.0))
    }
}

//! The generations of a [`ShortKey`]: a counter for each index.
//!
//! One counter of this width for the whole pool would run out in minutes. Here only an index runs
//! out. It is then *retired*: parked whenever its turn comes.

use core::num::NonZeroU32;

use allocator_api2::alloc::Allocator;

use super::clock::Clock;
use crate::algo::pool::Pool;
use crate::repr::numbers::Numbers;
use crate::{Error, ShortKey, Slot};

const LAST: u32 = ShortKey::LAST_GENERATION;
/// Set in a counter unless its index holds a value, so a lookup need not read the occupancy bit.
const VACANT: u32 = !LAST;
/// The counter of a vacant index that has one generation left, and of one that has none.
const RETIRING: u32 = RETIRED - 1;
const RETIRED: u32 = VACANT | LAST;

/// A generation, which never has `VACANT` set: a key that had it would match a vacant index.
///
/// Generic code outside the crate can take a key apart and put it together, so the number is hidden.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Count(pub(super) NonZeroU32);

/// The counters are kept apart from the values, where they need no padding and outlast the leaves.
#[derive(Debug)]
pub struct Counters {
    /// The latest generation of each index, or 0, and perhaps `VACANT`. Every value's index has one.
    counters: Numbers,
    /// How many are at the last generation.
    retired: usize,
}

impl Counters {
    /// [`Clock::tick`], where the next index may lack a leaf or a counter, or be near its end.
    ///
    /// # Safety
    ///
    /// See [`Clock`].
    #[cold]
    unsafe fn tick_slowly(&mut self, pool: &mut Pool<impl Allocator>) -> Result<Count, Error> {
        loop {
            pool.reserve_next(pool.tables().shape())?;
            match self.counters.get_mut(pool.next_index()) {
                Some(&mut RETIRED) => pool.park_next()?,
                Some(latest) => {
                    self.retired += usize::from(*latest == RETIRING);
                    return Ok(count(latest));
                }
                None => {
                    // SAFETY: it is the same allocator each time.
                    unsafe { self.counters.push(VACANT, pool.allocator()) }?;
                    self.counters.extend(AT_ONCE, VACANT);
                }
            }
        }
    }
}

/// Takes `VACANT` off a counter and adds 1, in one step.
#[inline]
fn count(latest: &mut u32) -> Count {
    let next = NonZeroU32::new(latest.wrapping_sub(VACANT - 1)).unwrap_or(NonZeroU32::MIN);
    *latest = next.get();
    Count(next)
}

/// Counters are added ahead of need, to keep the insertion of a new index off the slow path.
const AT_ONCE: usize = 255;

#[cfg(feature = "serde")]
impl Counters {
    /// The latest generation of each index, up to the last that has had one.
    pub(crate) fn generations(&self) -> impl Iterator<Item = u32> {
        let last = self.counters.iter().rposition(|&counter| counter != VACANT);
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
            .is_some_and(|&counter| counter != VACANT)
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
        unsafe { self.counters.push(latest | VACANT, alloc) }?;
        self.retired += usize::from(latest == LAST);
        Ok(())
    }
}

impl Clock for Counters {
    type Generation = Count;
    type Stamp = ();

    const START: Self = Self {
        counters: Numbers::EMPTY,
        retired: 0,
    };
    const BYTES_PER_INDEX: usize = size_of::<u32>();

    fn with_room(len: usize, alloc: &impl Allocator) -> Result<Self, Error> {
        let mut clock = Self::START;
        // SAFETY: the array is new, so this becomes its allocator.
        unsafe { clock.counters.reserve(len, alloc) }?;
        Ok(clock)
    }

    #[inline(always)]
    unsafe fn tick<T, A: Allocator, const N: usize>(
        &mut self,
        slot: &mut Slot<T, A, N>,
    ) -> Result<Count, Error> {
        // The two cases stay apart, so that each runs straight into its own way of inserting.
        if let Some(index) = slot.pool.free_head() {
            if let Some(latest @ VACANT..RETIRING) = self.counters.get_mut(index) {
                return Ok(count(latest));
            }
        } else if slot.pool.next_has_leaf(Slot::<T, A, N>::SHAPE)
            && let Some(latest @ VACANT..RETIRING) = self.counters.get_mut(slot.vacant_key())
        {
            return Ok(count(latest));
        }
        // SAFETY: the caller's promise.
        unsafe { self.tick_slowly(&mut slot.pool) }
    }

    unsafe fn confirm(&mut self, index: usize) {
        self.counters[index] &= !VACANT;
    }

    #[inline]
    fn expire(&mut self, index: usize) {
        self.counters[index] |= VACANT;
    }

    fn expire_all(&mut self) {
        (self.counters.iter_mut()).for_each(|counter| *counter |= VACANT);
    }

    #[inline]
    fn vouch(&self, index: usize, bound: usize, generation: Count) -> Option<bool> {
        // In a loop, this is one comparison for both bounds.
        if index >= self.counters.len().min(bound) {
            core::hint::cold_path();
            return None;
        }
        Some(self.matches(index, (), generation))
    }

    #[inline]
    fn stamp(_: Count) {}

    #[inline]
    fn generation(&self, index: usize, (): ()) -> Count {
        // A value's counter is there and is not 0. Not panicking over it lets the compiler drop
        // the lookup from a loop that ignores its keys.
        let latest = self.counters.get(index).copied().unwrap_or(0);
        Count(NonZeroU32::new(latest).unwrap_or(NonZeroU32::MIN))
    }

    #[inline]
    fn matches(&self, index: usize, (): (), Count(generation): Count) -> bool {
        self.counters.get(index) == Some(&generation.get())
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

    fn clone_in(&self, alloc: &impl Allocator) -> Result<Self, Error> {
        let mut copy = Self::with_room(self.counters.len(), alloc)?;
        copy.counters.extend(self.counters.len(), VACANT);
        copy.counters.copy_from_slice(&self.counters);
        copy.retired = self.retired;
        Ok(copy)
    }

    unsafe fn free(&mut self, alloc: &impl Allocator) {
        // SAFETY: it is the same allocator each time.
        unsafe { self.counters.free(alloc) };
    }

    fn bytes(&self) -> usize {
        self.counters.bytes()
    }
}

//! The contenders, behind one trait.

use allocs_benches::Suite;

/// What the benchmark asks of a pool.
pub(crate) trait Pool<T: 'static>: Default {
    const NAME: &str;
    type Key: Copy;

    fn insert(&mut self, value: T) -> Self::Key;
    fn remove(&mut self, key: Self::Key) -> Option<T>;
    fn get(&self, key: Self::Key) -> Option<&T>;
    fn values(&self) -> impl Iterator<Item = &T>;

    /// Inserts just after `_vacated` was removed. Only a pool without a free list needs to know.
    #[inline(always)]
    fn refill(&mut self, _vacated: Self::Key, value: T) -> Self::Key {
        self.insert(value)
    }
}

macro_rules! pool {
    ($name:literal, $pool:ty, $key:ty, $insert:ident, $remove:ident $(, $extra:item)?) => {
        impl<T: 'static> Pool<T> for $pool {
            const NAME: &str = $name;
            type Key = $key;

            #[inline(always)]
            fn insert(&mut self, value: T) -> $key {
                <$pool>::$insert(self, value)
            }

            #[inline(always)]
            fn remove(&mut self, key: $key) -> Option<T> {
                <$pool>::$remove(self, key)
            }

            #[inline(always)]
            fn get(&self, key: $key) -> Option<&T> {
                <$pool>::get(self, key)
            }

            #[inline(always)]
            fn values(&self) -> impl Iterator<Item = &T> {
                self.iter().map(|(_, value)| value)
            }

            $($extra)?
        }
    };
}

slot::key! { pub(crate) struct Id; }

pub(crate) type TypedSlot<T> = slot::TypedSlot<Id, T>;
pub(crate) type SlotMap<T> = slotmap::SlotMap<slotmap::DefaultKey, T>;
pub(crate) type DenseSlotMap<T> = slotmap::DenseSlotMap<slotmap::DefaultKey, T>;

pool!("slot", slot::Slot<T>, usize, insert, remove);
pool!("slot, typed", TypedSlot<T>, Id, insert, remove);
pool!("slot, keyed", slot::KeyedSlot<T>, slot::Key, insert, remove);
pool!("slab", slab::Slab<T>, usize, insert, try_remove);
pool!("SlotMap", SlotMap<T>, slotmap::DefaultKey, insert, remove);
pool!(
    "DenseSlotMap",
    DenseSlotMap<T>,
    slotmap::DefaultKey,
    insert,
    remove
);
pool!(
    "thunderdome",
    thunderdome::Arena<T>,
    thunderdome::Index,
    insert,
    remove
);
pool!(
    "stable-vec",
    stable_vec::StableVec<T>,
    usize,
    push,
    remove,
    #[inline(always)]
    fn refill(&mut self, vacated: usize, value: T) -> usize {
        stable_vec::StableVec::insert(self, vacated, value);
        vacated
    }
);

/// Calls a generic function for each pool of `$value`, and keeps the figures.
macro_rules! contest {
    ($run:ident::<$value:ty $(, $more:tt)?>($($argument:expr),*)) => {
        $crate::pools::Figures {
            slot: $run::<slot::Slot<$value> $(, $more)?>($($argument),*),
            typed: $run::<$crate::pools::TypedSlot<$value> $(, $more)?>($($argument),*),
            keyed: $run::<slot::KeyedSlot<$value> $(, $more)?>($($argument),*),
            slab: $run::<slab::Slab<$value> $(, $more)?>($($argument),*),
            slot_map: $run::<$crate::pools::SlotMap<$value> $(, $more)?>($($argument),*),
            dense: $run::<$crate::pools::DenseSlotMap<$value> $(, $more)?>($($argument),*),
            thunderdome: $run::<thunderdome::Arena<$value> $(, $more)?>($($argument),*),
            stable_vec: $run::<stable_vec::StableVec<$value> $(, $more)?>($($argument),*),
        }
    };
}

pub(crate) use contest;

/// One row's figures, of which less is better.
pub(crate) struct Figures {
    pub(crate) slot: f64,
    pub(crate) typed: f64,
    pub(crate) keyed: f64,
    pub(crate) slab: f64,
    pub(crate) slot_map: f64,
    pub(crate) dense: f64,
    pub(crate) thunderdome: f64,
    pub(crate) stable_vec: f64,
}

impl Figures {
    /// States how `Slot` does against the best peer. Like it, that peer keeps each value at its
    /// index, so `DenseSlotMap` does not count.
    pub(crate) fn rate(&self, suite: &mut Suite, measure: &str) {
        let mut best = ("slab", self.slab);
        for peer in [
            ("`SlotMap`", self.slot_map),
            ("thunderdome", self.thunderdome),
            ("stable-vec", self.stable_vec),
        ] {
            if peer.1 < best.1 {
                best = peer;
            }
        }
        suite.ratio(measure, best.0, best.1 / self.slot);
    }

    /// States how `TypedSlot` does against `SlotMap`, and returns that ratio.
    pub(crate) fn rate_typed(&self, suite: &mut Suite, measure: &str) -> f64 {
        let ratio = self.slot_map / self.typed;
        suite.ratio(&format!("Typed keys: {measure}"), "`SlotMap`", ratio);
        ratio
    }
}

//! An allocator and a value type that keep accounts, and a few shorthands.

use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;
use std::rc::Rc;
use std::thread;

use proptest::test_runner::{Config, RngSeed};
use slot::allocator_api2::alloc::{AllocError, Allocator};
use slot::{Global, Slot};

/// `full`, or under Miri `small`.
pub(crate) const fn sized(full: usize, small: usize) -> usize {
    if cfg!(miri) { small } else { full }
}

pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases: if cfg!(miri) { 1 } else { cases },
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Calls a function with each leaf length that is a boundary for the occupancy words.
macro_rules! for_each_leaf_len {
    ($check:ident($($argument:expr),*)) => {
        $check::<1>($($argument),*);
        $check::<63>($($argument),*);
        $check::<64>($($argument),*);
        $check::<65>($($argument),*);
        $check::<256>($($argument),*);
    };
}

pub(crate) use for_each_leaf_len;

/// The message with which `run` panics.
#[track_caller]
pub(crate) fn panic_of<R>(run: impl FnOnce() -> R) -> String {
    let Err(payload) = panic::catch_unwind(AssertUnwindSafe(run)) else {
        panic!("there was no panic");
    };
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => payload.downcast::<&str>().unwrap().to_string(),
    }
}

/// A pool in which each of `0..len` is at its own index.
pub(crate) fn counting<const N: usize>(len: usize) -> Slot<usize, Global, N> {
    (0..len).enumerate().collect()
}

/// How many entries a leaf really has.
pub(crate) fn leaf_len<T, const N: usize>() -> usize {
    let mut pool = Slot::<T, Global, N>::default();
    pool.reserve(1);
    pool.capacity()
}

pub(crate) fn indices<T, A: Allocator, const N: usize>(pool: &Slot<T, A, N>) -> Vec<usize> {
    pool.iter().map(|(index, _)| index).collect()
}

/// Inserts `count` values, and tells which indices they got.
pub(crate) fn insert_many<T: Default, A: Allocator, const N: usize>(
    pool: &mut Slot<T, A, N>,
    count: usize,
) -> Vec<usize> {
    (0..count).map(|_| pool.insert(T::default())).collect()
}

/// An allocator that hands out dirty memory, can be made to fail, and notices a wrong or missing
/// `deallocate`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger(Rc<Accounts>);

#[derive(Debug, Default)]
struct Accounts {
    blocks: RefCell<BTreeMap<usize, Layout>>,
    granted: Cell<usize>,
    allowance: Cell<Option<usize>>,
    bytes: Cell<usize>,
    peak: Cell<usize>,
    limit: Cell<Option<usize>>,
    /// How many calls are left before one panics.
    fuse: Cell<Option<usize>>,
}

impl Ledger {
    pub(crate) fn pool<T, const N: usize>(&self) -> Slot<T, Self, N> {
        Slot::with_leaf_len_in(self.clone())
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.bytes.get()
    }

    /// The most bytes that have been out at once.
    pub(crate) fn peak(&self) -> usize {
        self.0.peak.get()
    }

    /// From now on, refuses to have more than `bytes` out at once.
    pub(crate) fn limit(&self, bytes: usize) {
        self.0.limit.set(Some(bytes));
    }

    /// Runs `run`, in which the allocator unwinds after `calls`. Tells whether it came to that.
    pub(crate) fn unwinding_after(&self, calls: usize, run: impl FnOnce()) -> bool {
        self.0.fuse.set(Some(calls));
        let unwound = panic::catch_unwind(AssertUnwindSafe(run)).is_err();
        assert_eq!(unwound, self.0.fuse.take().is_none());
        unwound
    }

    fn burn_fuse(&self) {
        match self.0.fuse.take() {
            Some(0) => panic::resume_unwind(Box::new(())),
            calls => self.0.fuse.set(calls.map(|calls| calls - 1)),
        }
    }

    /// How many requests have succeeded so far.
    pub(crate) fn granted(&self) -> usize {
        self.0.granted.get()
    }

    /// Runs `run` with all but its first `requests` refused.
    pub(crate) fn allowing<R>(&self, requests: usize, run: impl FnOnce() -> R) -> R {
        self.0.allowance.set(Some(self.granted() + requests));
        let result = run();
        self.0.allowance.set(None);
        result
    }
}

// SAFETY: every block comes from `Global` and goes back to it.
unsafe impl Allocator for Ledger {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        self.burn_fuse();
        let bytes = self.bytes() + layout.size();
        let is_over = self.0.limit.get().is_some_and(|limit| bytes > limit);
        if is_over || self.0.allowance.get() == Some(self.granted()) {
            return Err(AllocError);
        }
        let block = Global::default().allocate(layout)?;
        // SAFETY: the block is new, and has this size.
        unsafe { block.cast::<u8>().write_bytes(0xA5, layout.size()) };
        self.0.granted.set(self.granted() + 1);
        self.0.bytes.set(bytes);
        self.0.peak.set(self.peak().max(bytes));
        (self.0.blocks.borrow_mut()).insert(block.addr().get(), layout);
        Ok(block)
    }

    unsafe fn deallocate(&self, ptr: NonNull<u8>, layout: Layout) {
        let granted = self.0.blocks.borrow_mut().remove(&ptr.addr().get());
        assert_eq!(granted, Some(layout));
        // SAFETY: `Global` gave out this block with this layout.
        unsafe { Global::default().deallocate(ptr, layout) };
        self.0.bytes.set(self.bytes() - layout.size());
        self.burn_fuse();
    }
}

impl Drop for Accounts {
    fn drop(&mut self) {
        let leaked = self.blocks.get_mut();
        assert!(thread::panicking() || leaked.is_empty(), "{leaked:?}");
    }
}

/// Makes values that must each be dropped exactly once.
#[derive(Debug, Default)]
pub(crate) struct Census {
    born: Cell<usize>,
    alive: RefCell<BTreeSet<usize>>,
    /// Cloning a value with this number panics.
    pub(crate) failing_clone: Cell<Option<usize>>,
    /// Dropping a value with this number panics, once.
    pub(crate) failing_drop: Cell<Option<usize>>,
}

impl Census {
    pub(crate) fn value(&self, number: usize) -> Counted<'_> {
        let id = self.born.replace(self.born.get() + 1);
        self.alive.borrow_mut().insert(id);
        Counted {
            number,
            id,
            census: self,
        }
    }

    /// A pool of three leaves, with each of `0..10` at its own index.
    pub(crate) fn pool(&self) -> Slot<Counted<'_>, Ledger, 4> {
        (0..10).map(|index| (index, self.value(index))).collect()
    }

    pub(crate) fn alive(&self) -> usize {
        self.alive.borrow().len()
    }
}

impl Drop for Census {
    fn drop(&mut self) {
        assert!(thread::panicking() || self.alive() == 0, "values leaked");
    }
}

#[derive(Debug)]
pub(crate) struct Counted<'a> {
    pub(crate) number: usize,
    id: usize,
    census: &'a Census,
}

impl Clone for Counted<'_> {
    fn clone(&self) -> Self {
        let fails = self.census.failing_clone.get() == Some(self.number);
        assert!(!fails, "clone fails");
        self.census.value(self.number)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        let was_alive = self.census.alive.borrow_mut().remove(&self.id);
        assert!(was_alive, "dropped twice");
        if self.census.failing_drop.get() == Some(self.number) {
            self.census.failing_drop.set(None);
            panic!("drop fails");
        }
    }
}

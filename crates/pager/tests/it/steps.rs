//! A shared heap lets go of its lock during long work, and other calls may come in between.

use std::cell::{Cell, RefCell};
use std::mem::MaybeUninit;

use pager::lock::{Local, Lock};
use pager::{Heap, Pager};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::{
    Held, Ledger, aligned, buffer, bytes, give_back, resize, scaled, take, try_take,
};

thread_local! {
    /// Runs just before the lock is taken, with `true`, and just after it is released.
    static HANDLER: Cell<Option<*const dyn Fn(bool)>> = const { Cell::new(None) };
}

/// A lock that an interrupt handler is always waiting for.
struct Interrupted(Local);

// SAFETY: the type is not `Sync`.
unsafe impl Lock for Interrupted {
    const INIT: Self = Self(Local::INIT);

    fn with<T>(&self, f: impl FnOnce() -> T) -> T {
        let Some(handler) = HANDLER.take() else {
            return self.0.with(f);
        };
        // SAFETY: `interrupted` keeps the handler alive for as long as it is set.
        let run = unsafe { &*handler };
        run(true);
        let result = f();
        run(false);
        HANDLER.set(Some(handler));
        result
    }
}

fn interrupted<T>(handler: &dyn Fn(bool), work: impl FnOnce() -> T) -> T {
    struct Unset;
    impl Drop for Unset {
        fn drop(&mut self) {
            HANDLER.set(None);
        }
    }
    // SAFETY: only the lifetime changes, and `Unset` takes the pointer away in time.
    HANDLER.set(Some(unsafe {
        std::mem::transmute::<&dyn Fn(bool), *const dyn Fn(bool)>(handler)
    }));
    let _unset = Unset;
    work()
}

fn holds(work: impl FnOnce()) -> usize {
    let count = Cell::new(0);
    interrupted(&|taking| count.set(count.get() + usize::from(taking)), work);
    count.get()
}

fn heap(memory: &mut [MaybeUninit<u8>]) -> Heap<'_, Interrupted> {
    Heap::new(Pager::fixed(memory).unwrap())
}

#[test]
fn merging_and_searching_take_many_short_holds() {
    let mut memory = buffer(scaled(1 << 16, 1 << 12));
    let heap = heap(&mut memory);
    let fill = |pages| (0..pages).map(|_| take(&heap, 16)).collect::<Vec<_>>();
    let drain = |blocks: Vec<Held>| blocks.into_iter().for_each(|held| give_back(&heap, held));
    let capacity = heap.stats().capacity;
    let pages = capacity / 16;

    drain(fill(pages / 2));
    assert!(holds(|| assert_eq!(heap.stats().largest_free, capacity)) >= pages / 2);
    drain(fill(pages / 2));
    assert!(holds(|| give_back(&heap, take(&heap, capacity))) >= pages / 2);

    // Every other page is free, and none of those is aligned to 32.
    let (_kept, freed) = fill(pages)
        .into_iter()
        .partition(|held| held.address() % 32 == 0);
    drain(freed);
    heap.stats();
    assert!(holds(|| assert!(try_take(&heap, aligned(16, 32)).is_none())) >= pages / 20);
}

#[test]
fn a_call_that_finds_room_at_once_takes_one_hold() {
    let mut memory = buffer(1 << 14);
    let heap = heap(&mut memory);
    let held = take(&heap, 48);
    assert_eq!(holds(|| give_back(&heap, held)), 1);
    assert_eq!(holds(|| take(&heap, 48).check()), 1);
    assert_eq!(holds(|| take(&heap, 48).check()), 1);

    // A hole that has the size but not the alignment is passed over without a search.
    try_take(&heap, aligned(16, 256)).unwrap();
    let [hole, _] = [64; 2].map(|size| take(&heap, size));
    give_back(&heap, hole);
    heap.stats();
    assert_eq!(
        holds(|| try_take(&heap, aligned(64, 1024)).unwrap().check()),
        1
    );
}

#[test]
fn a_block_is_copied_with_the_lock_released() {
    // It moves to another run, or slides down in its own.
    for (len, below) in [(9000, 16), (5000, 2000)] {
        let mut memory = Box::<[u8]>::new_zeroed_slice(len);
        let base = memory.as_mut_ptr().cast::<u8>();
        let heap: Heap<Interrupted> = Heap::new(Pager::new());
        // SAFETY: the buffer outlives the heap, and is read only between the heap's own accesses.
        unsafe { heap.add_region(base, len) }.unwrap();
        let [first, mut held, _wall] = [below, 2000, 16].map(|size| take(&heap, size));
        give_back(&heap, first);

        // SAFETY: as above. The heap's links are pointers, but their bytes may be read.
        let snapshot = || unsafe { std::slice::from_raw_parts(base, len) }.to_vec();
        let (before, most) = (RefCell::new(Vec::new()), Cell::new(0));
        let watch = |taking: bool| {
            let (old, new) = (before.replace(snapshot()), before.borrow());
            let lines = old.chunks(128).zip(new.chunks(128));
            let changed = lines.filter(|(old, new)| !taking && old != new);
            most.set(most.get().max(changed.count()));
        };
        let address = held.address();
        assert!(interrupted(&watch, || resize(&heap, &mut held, 3500)));
        assert_ne!(held.address(), address);
        // The block covers 16 lines.
        assert!((1..8).contains(&most.get()), "{} lines", most.get());
    }
}

#[test]
fn a_handler_that_keeps_freeing_cannot_keep_a_query_from_ending() {
    let mut memory = buffer(4096);
    let heap = heap(&mut memory);
    give_back(&heap, take(&heap, 16));
    let turns = Cell::new(0);
    let churn = |_| {
        assert!(turns.replace(turns.get() + 1) < 1000);
        [16, 48, 80]
            .map(|size| take(&heap, size))
            .into_iter()
            .for_each(|held| give_back(&heap, held));
    };
    assert_eq!(interrupted(&churn, || heap.stats()).used, 0);
}

/// Runs `work` while a handler makes and frees a block of 48 bytes before each hold.
fn pestered<T>(heap: &Heap<Interrupted>, work: impl FnOnce() -> T) -> T {
    let turns = Cell::new(0);
    let churn = |_| {
        assert!(turns.replace(turns.get() + 1) < 1000);
        try_take(heap, bytes(48))
            .into_iter()
            .for_each(|held| give_back(heap, held));
    };
    interrupted(&churn, work)
}

#[test]
fn nor_can_it_keep_a_checked_free_or_a_tight_request_from_ending() {
    for parked in [0, 20] {
        let mut memory = buffer(4096);
        let heap = heap(&mut memory);
        let capacity = heap.stats().capacity;
        let held = take(&heap, 48);
        let others: Vec<_> = (0..parked).map(|_| take(&heap, 48)).collect();
        others.into_iter().for_each(|held| give_back(&heap, held));
        // SAFETY: the block is not used again.
        pestered(&heap, || unsafe { heap.free_ptr(held.ptr) }).unwrap();

        // Parking has resumed.
        let pair = [64; 2].map(|size| take(&heap, size));
        let last = pair[1].address();
        pair.into_iter().for_each(|held| give_back(&heap, held));
        let again = take(&heap, 64);
        assert_eq!(again.address(), last);
        give_back(&heap, again);

        pestered(&heap, || take(&heap, capacity));
    }
}

#[test]
fn a_search_finds_a_run_that_another_call_has_moved_behind_it() {
    let mut memory = buffer(1 << 15);
    let heap: Heap<Interrupted> = Heap::new(Pager::fixed(&mut memory).unwrap().with_parking(0));
    let [fitting, neighbour, _, other] = [1040, 16, 16, 16].map(|size| take(&heap, size));
    let near_miss = |_| (take(&heap, 16), take(&heap, 1024)).1;
    let near_misses: Vec<_> = (0..20).map(near_miss).collect();
    take(&heap, heap.stats().free);
    let wanted = fitting.address();
    std::iter::once(fitting)
        .chain(near_misses)
        .for_each(|held| give_back(&heap, held));

    // The first free opens the run, and the second lists it again, at the head.
    let (turns, freed) = (Cell::new(0), RefCell::new(vec![neighbour, other]));
    let handler = |taking: bool| {
        if !taking && turns.replace(turns.get() + 1) == 4 {
            freed
                .take()
                .into_iter()
                .for_each(|held| give_back(&heap, held));
        }
    };
    assert_eq!(
        interrupted(&handler, || take(&heap, 1040)).address(),
        wanted
    );
    assert!(freed.borrow().is_empty());
}

#[test]
fn nor_can_one_whose_own_calls_pause_parking_too() {
    let mut memory = buffer(8192);
    let heap = heap(&mut memory);
    let turns = Cell::new(0);
    let meddle = |_| {
        assert!(turns.replace(turns.get() + 1) < 1000);
        heap.stats();
        give_back(&heap, take(&heap, 48));
    };
    let held = take(&heap, 48);
    interrupted(&meddle, || {
        assert!(try_take(&heap, bytes(8192)).is_none());
        assert_eq!(heap.stats().used, 48);
        assert_eq!(heap.blocks().count(), 1);
        // SAFETY: the block is not used again.
        assert_eq!(unsafe { heap.free_ptr(held.ptr) }, Ok(()));
    });
}

#[test]
fn nor_can_one_that_keeps_emptying_new_banks_keep_trim_from_ending() {
    let source = Ledger::new(|demand| Some(demand.least));
    let heap: Heap<Interrupted, _> = Heap::new(Pager::with_source(&source));
    let grow = |_| {
        assert!(source.calls() < 100);
        give_back(&heap, take(&heap, 4096));
    };
    assert!(interrupted(&grow, || heap.trim()) > 4096);
}

/// Fills `heap`, but for a hole of 38 pages that lies in its list behind `misses` of 32. Returns
/// the hole's address, and blocks of one page: those on both sides of it, and one far from it.
fn hide_a_hole(heap: &Heap<Interrupted>, misses: usize, hole_first: bool) -> (usize, Vec<Held>) {
    let make_misses = || -> Vec<_> {
        let miss = |_| (take(heap, 32 * 16), take(heap, 16)).0;
        (0..misses).map(miss).collect()
    };
    let earlier = (!hole_first).then(make_misses);
    let [_, below, hole, above, _, far, _, last] =
        [1, 1, 38, 1, 1, 1, 1, 1].map(|pages| take(heap, pages * 16));
    take(heap, 16);
    let misses = earlier.unwrap_or_else(make_misses);
    take(heap, heap.stats().free);
    let address = hole.address();
    for held in [hole].into_iter().chain(misses).chain([last]) {
        give_back(heap, held);
        heap.stats();
    }
    (address, vec![below, above, far])
}

#[test]
fn a_hole_that_is_free_throughout_is_found_wherever_an_interrupt_falls() {
    for (hole_first, neighbour) in [(true, 0), (true, 1), (false, 0), (false, 1)] {
        for at in (0..40).step_by(scaled(1, 13)) {
            let mut memory = buffer(1 << 14);
            let heap = heap(&mut memory);
            let (hole, mut blocks) = hide_a_hole(&heap, 20, hole_first);
            let (turn, neighbour) = (Cell::new(0), Cell::new(Some(blocks.remove(neighbour))));
            let handler = |_| {
                if turn.replace(turn.get() + 1) == at {
                    let page = take(&heap, 16);
                    give_back(&heap, neighbour.take().unwrap());
                    give_back(&heap, page);
                }
            };
            let found = interrupted(&handler, || take(&heap, 37 * 16));
            assert!((hole - 16..=hole).contains(&found.address()));
        }
    }
}

#[test]
fn a_search_ends_and_is_right_though_the_lists_change_at_every_step() {
    for hole_first in [false, true] {
        let mut memory = buffer(1 << 14);
        let heap = heap(&mut memory);
        let (hole, _blocks) = hide_a_hole(&heap, 20, hole_first);
        let turns = Cell::new(0);
        let reorder = |_| {
            assert!(turns.replace(turns.get() + 1) < 2000);
            let blocks = [32 * 16, 16].map(|size| take(&heap, size));
            blocks.into_iter().for_each(|held| give_back(&heap, held));
        };
        interrupted(&reorder, || {
            assert_eq!(heap.stats().largest_free, 38 * 16);
            assert!(try_take(&heap, bytes(39 * 16)).is_none());
            assert_eq!(take(&heap, 37 * 16).address(), hole);
        });
    }
}

#[test]
fn a_disturbed_search_reads_one_word_of_the_map_in_a_hold() {
    let mut memory = buffer(1 << 16);
    let heap = heap(&mut memory);
    hide_a_hole(&heap, 20, true);
    let words = heap.stats().capacity / 16 / (usize::BITS as usize / 2);
    let turns = Cell::new(0);
    let disturb = |taking: bool| {
        turns.set(turns.get() + usize::from(taking));
        heap.stats();
    };
    assert!(interrupted(&disturb, || try_take(&heap, bytes(39 * 16))).is_none());
    assert!(turns.get() >= words, "{} holds", turns.get());
}

#[test]
fn the_picture_stops_showing_a_block_that_is_freed_between_its_lines() {
    let mut memory = buffer(8192);
    let heap = heap(&mut memory);
    let held = Cell::new(Some(take(&heap, 2000)));
    let handler = |taking: bool| {
        if !taking && let Some(held) = held.take() {
            give_back(&heap, held);
        }
    };
    let picture = interrupted(&handler, || heap.page_map().to_string());
    assert_eq!(picture.matches('=').count(), 63, "{picture}");
}

/// Makes the call that `choice` stands for on one of `live`.
fn call(
    heap: &Heap<Interrupted>,
    live: &mut [Option<Held>],
    (verb, pick, size): (u8, usize, usize),
) {
    let place = &mut live[pick % live.len()];
    match (place.take(), verb) {
        (None, _) => *place = try_take(heap, aligned(size, 1 << (verb % 8))),
        (Some(held), 0..4) => give_back(heap, held),
        (Some(held), 4..6) => {
            held.check();
            // SAFETY: the block is not used again.
            assert_eq!(unsafe { heap.free_ptr(held.ptr) }, Ok(()));
        }
        (Some(mut held), 6..9) => {
            resize(heap, &mut held, size);
            *place = Some(held);
        }
        (Some(held), _) => {
            assert!(heap.stats().used >= held.layout.size());
            assert!(heap.blocks().any(|block| block.ptr == held.ptr));
            *place = Some(held);
        }
    }
}

fn calls(verbs: u8) -> impl Strategy<Value = Vec<(u8, usize, usize)>> {
    let size = prop_oneof![8 => 1..80_usize, 2 => 1..600_usize, 1 => 1..2500_usize];
    prop::collection::vec((0..verbs, 0..1000_usize, size), scaled(400, 30))
}

proptest! {
    #![proptest_config(Config {
        cases: scaled(48, 1) as u32,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_call_may_come_between_the_steps_of_another(
        main in calls(10),
        other in calls(9),
        every in 1..6_usize,
    ) {
        let mut memory = buffer(6000);
        let heap = heap(&mut memory);
        let (mut ours, theirs) = ([const { None }; 40], RefCell::new([const { None }; 10]));
        let turn = Cell::new(0_usize);
        let handler = |taking: bool| {
            let number = turn.replace(turn.get() + usize::from(taking));
            if taking && number.is_multiple_of(every) {
                call(&heap, &mut *theirs.borrow_mut(), other[number / every % other.len()]);
                heap.validate().unwrap();
            }
        };
        interrupted(&handler, || main.iter().for_each(|&choice| call(&heap, &mut ours, choice)));
        let live = ours.into_iter().chain(theirs.into_inner()).flatten();
        live.for_each(|held| give_back(&heap, held));
        let stats = heap.stats();
        assert_eq!((stats.largest_free, heap.validate()), (stats.capacity, Ok(())));
    }
}

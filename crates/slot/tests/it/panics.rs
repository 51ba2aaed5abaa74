//! Panics in the caller's code, and forgotten iterators. The census and the ledger catch a leak or
//! a second drop.

use std::mem;

use slot::Slot;

use crate::support::{Census, Counted, Ledger, indices, panic_of, sized};

type Pool<'a> = Slot<Counted<'a>, Ledger, 4>;

/// The pool holds exactly these, each with its own number, and still takes values.
#[track_caller]
fn assert_holds<'a>(pool: &mut Pool<'a>, census: &'a Census, expected: &[usize]) {
    assert_eq!(pool.validate(), Ok(()));
    assert_eq!(indices(pool), expected);
    assert!(pool.iter().all(|(index, value)| value.number == index));
    while pool.len() < 12 {
        pool.insert_with(|index| census.value(index));
    }
    assert!(indices(pool).into_iter().eq(0..12));
}

#[test]
fn a_panicking_constructor_inserts_nothing() {
    let census = Census::default();
    // The entry is fresh, in a new leaf, or from the free list.
    for (len, vacated) in [(3, None), (4, None), (4, Some(1))] {
        let mut pool: Pool<'_> = (0..len).map(|index| (index, census.value(index))).collect();
        vacated.map(|index| pool.remove(index));
        let (before, next) = (indices(&pool), pool.vacant_key());

        panic_of(|| pool.insert_with(|_| panic!("no value")));
        // SAFETY: the closure does not return.
        panic_of(|| unsafe {
            pool.vacant_entry().insert_in_place(|place| {
                place.as_mut_ptr().write_bytes(0xFF, 1);
                panic!("half a value")
            });
        });
        assert_eq!(pool.vacant_key(), next);
        assert_holds(&mut pool, &census, &before);
    }
}

#[test]
fn a_panicking_iterator_leaves_what_it_had_yielded() {
    let census = Census::default();
    let pairs = || [5, 2, 0].map(|index| (index, census.value(index)));
    let failing = || pairs().into_iter().inspect(|pair| assert_ne!(pair.0, 0));
    panic_of(|| failing().collect::<Pool<'_>>());
    assert_eq!(census.alive(), 0);

    let mut pool = Pool::default();
    panic_of(|| pool.extend(failing()));
    assert_holds(&mut pool, &census, &[2, 5]);
}

#[test]
fn a_panicking_clone_drops_the_copies_made_so_far() {
    let census = Census::default();
    let pool = census.pool();
    for failing in 0..10 {
        census.failing_clone.set(Some(failing));
        assert_eq!(panic_of(|| pool.clone()), "clone fails");
        assert_eq!(census.alive(), 10);

        let mut target = census.pool();
        assert_eq!(panic_of(|| target.clone_from(&pool)), "clone fails");
        assert_eq!(census.alive(), 10 + failing);
        assert_holds(&mut target, &census, &Vec::from_iter(0..failing));
    }
}

#[test]
fn clone_from_drops_all_that_it_replaces() {
    let census = Census::default();
    let (mut short, mut long) = (Pool::default(), census.pool());
    short.insert_at(2, census.value(2));
    long.clone_from(&short);
    assert_eq!(census.alive(), 2);
    assert_holds(&mut long, &census, &[2]);
    short.clone_from(&long);
    assert_eq!(census.alive(), 24);
}

#[test]
fn clone_from_without_memory_leaves_a_whole_pool() {
    let census = Census::default();
    let mut source = census.pool();
    source.retain(|index, _| index < 2);
    // The directory and then each leaf: the last two hold nothing but the free list.
    for requests in 0..4 {
        let ledger = Ledger::default();
        let mut target: Pool<'_> = ledger.pool();
        let message = ledger.allowing(requests, || panic_of(|| target.clone_from(&source)));
        assert!(message.contains("out of memory"));
        assert_holds(
            &mut target,
            &census,
            if requests < 2 { &[] } else { &[0, 1] },
        );
    }
}

#[test]
fn one_panicking_drop_does_not_stop_the_others() {
    let census = Census::default();
    for failing in 0..10 {
        let emptiers: [fn(&mut Pool<'_>); 5] = [
            |pool| pool.clear(),
            |pool| drop(pool.drain()),
            |pool| pool.clone_from(&Pool::default()),
            |pool| drop(mem::take(pool)),
            |pool| drop(mem::take(pool).into_iter()),
        ];
        for empty in emptiers {
            let mut pool = census.pool();
            census.failing_drop.set(Some(failing));
            assert_eq!(panic_of(|| empty(&mut pool)), "drop fails");
            assert_eq!(census.alive(), 0);
            assert_holds(&mut pool, &census, &[]);
        }
    }
}

#[test]
fn a_panic_in_retain_keeps_the_values_not_yet_refused() {
    let census = Census::default();
    let mut pool = census.pool();
    panic_of(|| {
        pool.retain(|index, _| {
            assert_ne!(index, 6);
            index % 2 == 1
        });
    });
    assert_holds(&mut pool, &census, &[1, 3, 5, 6, 7, 8, 9]);

    let mut pool = census.pool();
    census.failing_drop.set(Some(6));
    panic_of(|| pool.retain(|index, _| index % 2 == 1));
    assert_holds(&mut pool, &census, &[1, 3, 5, 7, 8, 9]);
}

#[test]
fn a_panic_while_consuming_drops_the_rest() {
    let census = Census::default();
    let mut pool = census.pool();
    panic_of(|| pool.drain().for_each(|value| assert_ne!(value.number, 5)));
    assert_eq!(census.alive(), 0);
    assert_holds(&mut pool, &census, &[]);

    panic_of(|| pool.into_iter().for_each(|(index, _)| assert_ne!(index, 5)));
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_forgotten_drain_leaves_what_it_had_not_yielded() {
    let census = Census::default();
    let mut pool = census.pool();
    let mut drain = pool.drain();
    drain.nth(4);
    drain.next_back();
    mem::forget(drain);
    assert_eq!(census.alive(), 4);
    assert_holds(&mut pool, &census, &[5, 6, 7, 8]);
}

#[test]
fn an_allocator_that_unwinds_at_any_call_leaves_a_whole_pool() {
    let changes: [fn(&mut Slot<usize, Ledger, 1>); 4] = [
        |pool| pool.shrink_to_fit(),
        |pool| pool.reserve(20),
        |pool| (0..20).for_each(|_| _ = pool.insert_with(|index| index)),
        |pool| pool.extend([900, 700, 800].map(|index| (index, index))),
    ];
    for change in changes {
        for calls in 0.. {
            let ledger = Ledger::default();
            let mut pool = ledger.pool();
            let mut unwound = false;
            // A record of a freed leaf would pile up from round to round.
            for _ in 0..sized(12, 2) {
                pool.extend([0, 1, 2, 3, 500].map(|index| (index, index)));
                pool.retain(|index, _| index == 0);
                unwound |= ledger.unwinding_after(calls, || change(&mut pool));
                assert_eq!(pool.validate(), Ok(()));
                assert!(pool.values().all(|value| pool.key_of(value) == *value));
                assert_eq!(pool.stats().bytes, ledger.bytes());
            }
            if !unwound {
                assert_ne!(calls, 0);
                break;
            }
        }
    }
}

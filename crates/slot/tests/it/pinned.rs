//! A pinned value stays where it is until it has been dropped there.

use std::cell::Cell;
use std::future::poll_fn;
use std::marker::PhantomPinned;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::{mem, ptr};

use slot::{Error, PinSlot};

use crate::support::{Census, Counted, Ledger, panic_of, sized};

/// Remembers where it was first pinned, and checks that on every later use.
struct Anchored<'a> {
    home: Cell<Option<usize>>,
    _counted: Counted<'a>,
    _pinned: PhantomPinned,
}

impl<'a> Anchored<'a> {
    fn new(counted: Counted<'a>) -> Self {
        Self {
            home: Cell::new(None),
            _counted: counted,
            _pinned: PhantomPinned,
        }
    }

    fn check(&self) {
        let here = ptr::from_ref(self).addr();
        assert_eq!(self.home.replace(Some(here)).unwrap_or(here), here);
    }

    fn touch(self: Pin<&mut Self>) {
        self.check();
    }
}

impl Drop for Anchored<'_> {
    fn drop(&mut self) {
        self.check();
    }
}

type Pool<'a> = PinSlot<Anchored<'a>, Ledger, 4>;

fn anchored(census: &Census, len: usize) -> Pool<'_> {
    let mut pool = Pool::default();
    for _ in 0..len {
        let index = pool.insert_with(|index| Anchored::new(census.value(index)));
        pool.get_mut(index).unwrap().touch();
    }
    pool
}

#[test]
fn no_call_moves_a_pinned_value() {
    let census = Census::default();
    let mut pool = Box::new(anchored(&census, 100));
    assert_eq!([pool.remove(7), pool.remove(7)], [true, false]);
    pool.retain(|index, value| {
        value.touch();
        index % 10 == 0
    });
    pool.shrink_to_fit();
    assert_eq!((census.alive(), pool.capacity()), (10, 40));

    pool.reserve(500);
    assert!(pool.capacity() >= 510);
    assert_eq!(pool.try_reserve(usize::MAX), Err(Error::TooLarge));
    assert_eq!(pool.try_insert(Anchored::new(census.value(1))).unwrap(), 1);
    for value in pool.get_disjoint_mut([0, 90]).unwrap() {
        value.touch();
    }
    (&mut *pool)
        .into_iter()
        .for_each(|(_, value)| value.touch());
    pool.iter_mut().rev().for_each(|(_, value)| value.touch());
    assert_eq!((&*pool).into_iter().len(), 11);
    pool.clear();
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_panicking_drop_frees_no_memory_under_a_live_value() {
    let census = Census::default();
    type Removal = fn(&mut Pool<'_>);
    let removals: [(Removal, usize); 4] = [
        (|pool| _ = pool.remove(3), 9),
        (|pool| pool.retain(|_, _| false), 6),
        (|pool| pool.clear(), 0),
        (|pool| drop(mem::take(pool)), 0),
    ];
    for (remove, left) in removals {
        let mut pool = anchored(&census, 10);
        census.failing_drop.set(Some(3));
        assert_eq!(panic_of(|| remove(&mut pool)), "drop fails");
        assert_eq!((pool.len(), census.alive()), (left, left));
        assert_eq!(pool.validate(), Ok(()));
    }
}

#[test]
fn futures_that_borrow_from_themselves_run_while_the_pool_grows() {
    let total = Cell::new(0);
    let task = async |number: usize| {
        let own = [number; 8];
        let mut rest = own.iter();
        let add_one = |_: &mut Context<'_>| match rest.next() {
            Some(part) => {
                total.set(total.get() + part);
                Poll::Pending
            }
            None => Poll::Ready(()),
        };
        poll_fn(add_one).await;
    };
    let mut tasks = PinSlot::new();
    let mut context = Context::from_waker(Waker::noop());
    let count = sized(2000, 150);
    let mut numbers = 0..count;
    while !numbers.is_empty() || !tasks.is_empty() {
        for number in numbers.by_ref().take(count / 10) {
            tasks.insert(task(number));
        }
        tasks.retain(|_, task| task.poll(&mut context).is_pending());
    }
    assert_eq!(total.get(), 8 * (0..count).sum::<usize>());
}

#[test]
fn a_clone_is_a_plain_pool_until_it_is_pinned_again() {
    let mut pinned = PinSlot::with_capacity(3);
    pinned.insert(1);
    let mut copy: PinSlot<u8> = pinned.clone().into_pin();
    copy.values_mut().for_each(|mut value| *value += 1);
    assert_eq!((pinned[0], copy[0]), (1, 2));
}

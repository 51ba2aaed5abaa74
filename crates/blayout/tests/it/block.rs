//! Owned blocks: what is dropped, and when.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use blayout::{Array, Block, Error, Value, init};
use static_assertions::{assert_eq_size, assert_impl_all, assert_not_impl_any};

assert_impl_all!(Block<(Value<String>, Array<u8>)>: Send, Sync);
assert_impl_all!(Block<Array<Cell<u8>>>: Send);
assert_not_impl_any!(Block<Array<Cell<u8>>>: Sync);
assert_not_impl_any!(Block<(Value<u8>, Value<Rc<u8>>)>: Send, Sync);
assert_impl_all!(Block<(Value<String>, (Array<Rc<u8>>,))>: Clone);
assert_not_impl_any!(Block<(Value<u8>, Array<Logged<'static>>)>: Clone);
assert_not_impl_any!(Block<Value<&'static mut u8>>: Clone);
assert_impl_all!(Block<Value<Logged<'static>>>: std::fmt::Debug);
assert_eq_size!(Block<(Value<u8>, Array<u8>)>, [usize; 6]);

/// Records the order in which its values are dropped, and panics in the drop of one of them.
#[derive(Default)]
struct Log {
    dropped: RefCell<Vec<usize>>,
    panic_on: Option<usize>,
}

struct Logged<'a>(&'a Log, usize);

impl Drop for Logged<'_> {
    fn drop(&mut self) {
        self.0.dropped.borrow_mut().push(self.1);
        assert_ne!(self.0.panic_on, Some(self.1));
    }
}

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

#[test]
fn the_parts_are_adjacent_aligned_and_keep_their_values() {
    #[repr(align(256))]
    struct Strict(u8);

    let mut block = Block::new((init::value(Strict(1)), init::array(3, |i| i as u16)));
    let (strict, numbers) = block.parts_mut();
    numbers[2] += u16::from(strict.0);

    let moved = Box::new(block);
    let (strict, numbers) = moved.parts();
    assert_eq!(numbers, [0, 1, 3]);
    let start = core::ptr::from_ref(strict).addr();
    assert_eq!((start % 256, numbers.as_ptr().addr() - start), (0, 256));
}

#[test]
fn an_empty_block_is_aligned() {
    let block = Block::new((init::array(0, |_| 0u64), init::array(5, |_| ())));
    assert!(block.parts().0.as_ptr().is_aligned());
    assert_eq!(block.parts().1.len(), 5);
}

#[test]
fn a_clone_has_equal_parts_of_its_own() {
    let words = init::array(3, |i| i.to_string());
    let block = Block::new((init::value(1u8), (words, init::array(0, |_| 0u64))));
    let mut clone = block.clone();
    assert_eq!(clone.parts(), block.parts());

    clone.parts_mut().1.0[2].push('!');
    assert_eq!(block.parts().1.0, ["0", "1", "2"]);
    drop(block);
    assert_eq!(clone.parts().1.0, ["0", "1", "2!"]);
}

#[test]
fn a_clone_that_panics_drops_what_it_made() {
    /// Panics rather than let its count pass a limit.
    struct Limited(Rc<usize>);

    impl Clone for Limited {
        fn clone(&self) -> Self {
            assert!(Rc::strong_count(&self.0) < *self.0);
            Self(Rc::clone(&self.0))
        }
    }

    for limit in 6..=11 {
        let count = Rc::new(limit);
        let part = || Limited(Rc::clone(&count));
        let elements = init::array(3, |_| part());
        let block = Block::new((init::value(part()), elements, init::value(part())));
        assert_eq!(panics(|| block.clone()), limit < 11);
        assert_eq!(Rc::strong_count(&count), 6);
    }
}

#[test]
fn every_part_is_dropped_in_order_even_if_one_panics() {
    for panic_on in [None, Some(0), Some(1), Some(2), Some(3)] {
        let log = Log {
            panic_on,
            ..Log::default()
        };
        let block = Block::new((
            init::value(Logged(&log, 0)),
            (
                init::array(2, |i| Logged(&log, 1 + i)),
                init::value(Logged(&log, 3)),
            ),
        ));
        assert_eq!(panics(|| drop(block)), panic_on.is_some());
        assert_eq!(log.dropped.take(), [0, 1, 2, 3]);
    }
}

#[test]
fn a_panicking_initialiser_drops_each_value_once() {
    let log = Log::default();
    let element = |i| {
        if i < 2 {
            Logged(&log, 1 + i)
        } else {
            panic!("no more")
        }
    };
    let (first, last) = (init::value(Logged(&log, 0)), init::value(Logged(&log, 3)));
    assert!(panics(|| Block::new((
        first,
        init::array(5, element),
        last
    ))));
    log.dropped.borrow_mut().sort_unstable();
    assert_eq!(log.dropped.take(), [0, 1, 2, 3]);
}

#[test]
fn a_closure_that_panics_when_dropped_leaks_no_element() {
    let log = Log {
        panic_on: Some(9),
        ..Log::default()
    };
    let captured = Logged(&log, 9);
    let element = move |i| {
        let whole = &captured;
        Logged(whole.0, i)
    };
    assert!(panics(|| Block::new(init::array(2, element))));
    assert_eq!(log.dropped.take(), [9, 0, 1]);
}

#[test]
fn a_block_that_is_too_large_hands_its_initialiser_back() {
    let log = Log::default();
    let huge = || init::array(usize::MAX / 2, |_| 0u8);
    let (error, (kept, _)) = Block::try_new((init::value(Logged(&log, 4)), huge())).unwrap_err();
    assert_eq!((error, log.dropped.take()), (Error::TooLarge, vec![]));
    assert_eq!(
        Block::try_new(kept).ok().map(|block| block.parts().1),
        Some(4)
    );
    assert!(panics(|| Block::new((huge(), huge()))));
}

#[test]
#[cfg(target_pointer_width = "64")]
#[cfg_attr(miri, ignore = "Miri stops instead of refusing")]
fn a_refusal_by_the_allocator_is_an_error() {
    let block = Block::try_new(init::array(std::hint::black_box(1 << 62), |_| 1u8));
    assert_eq!(
        std::hint::black_box(block).err().map(|(error, _)| error),
        Some(Error::OutOfMemory)
    );
}

//! Named roots.

use shm_alloc::{Config, Error, Heap, Offset};

use crate::support::{Random, assert_err, in_threads, scaled, with_heap};

const SMALL: Config = Config::new(4096).roots(16);

#[test]
fn a_name_leads_to_its_block_until_it_is_unpublished() {
    with_heap(SMALL, |heap| {
        let longest = "é".repeat(Heap::MAX_NAME_LEN / 2);
        let roots = ["a", "a\0", "ab", &longest].map(|name| (name, heap.alloc(1).unwrap()));
        for (name, block) in roots {
            assert_eq!(heap.find(name), None);
            heap.publish(name, block).unwrap();
            assert_err!(heap.publish(name, roots[0].1), Error::NameTaken);
        }
        heap.validate().unwrap();
        for (name, block) in roots {
            assert_eq!(heap.find(name), Some(block));
            assert_eq!(heap.unpublish(name), Some(block));
            assert_eq!((heap.find(name), heap.unpublish(name)), (None, None));
        }
        assert_eq!(heap.stats().blocks, roots.len());
    });
}

#[test]
fn a_bad_name_a_bad_offset_and_a_full_table_are_errors() {
    with_heap(SMALL.roots(1), |heap| {
        let block = heap.alloc(1).unwrap();
        for name in ["", &"n".repeat(Heap::MAX_NAME_LEN + 1)] {
            assert_err!(heap.publish(name, block), Error::InvalidName);
            assert_eq!(heap.find(name), None);
        }
        assert_err!(heap.publish("null", Offset::NULL), Error::NotAllocated);
        heap.publish("first", block).unwrap();
        assert_err!(heap.publish("second", block), Error::TooManyRoots);
        heap.unpublish("first").unwrap();
        heap.publish("second", block).unwrap();
    });
}

#[test]
fn of_racing_callers_one_publishes_and_one_unpublishes() {
    with_heap(SMALL, |heap| {
        let blocks = [(); 4].map(|()| heap.alloc(1).unwrap());
        for _ in 0..scaled(100, 2) {
            let results = in_threads(4, |index| match heap.publish("name", blocks[index]) {
                Err(Error::NameTaken) => None,
                result => result.map(|()| Some(blocks[index])).unwrap(),
            });
            let winners: Vec<_> = results.into_iter().flatten().collect();
            assert_eq!(winners.len(), 1);
            let takers = in_threads(4, |_| heap.unpublish("name"));
            assert!(takers.into_iter().flatten().eq(winners));
        }
    });
}

#[test]
fn a_name_is_never_live_twice_nor_seen_with_the_offset_of_another() {
    with_heap(SMALL, |heap| {
        let roots = ["left", "right"].map(|name| (name, heap.alloc(1).unwrap()));
        in_threads(4, |index| {
            let mut random = Random::new(index);
            for turn in 0..scaled(20_000, 10) {
                let (name, block) = roots[random.below(2)];
                assert!(heap.find(name).is_none_or(|found| found == block));
                if heap.publish(name, block).is_ok() {
                    // The name is a lock: whoever published it is alone with the block.
                    let mut seen = [0; 2];
                    heap.write(block, 0, &[index as u8, turn as u8]).unwrap();
                    heap.read(block, 0, &mut seen).unwrap();
                    assert_eq!(seen, [index as u8, turn as u8]);
                    assert_eq!(heap.unpublish(name), Some(block));
                }
            }
        });
    });
}

#[test]
fn a_replacement_returns_the_old_offset_or_says_what_it_found() {
    with_heap(SMALL.roots(2), |heap| {
        let [a, b, c] = [(); 3].map(|()| heap.alloc(1).unwrap());
        assert_err!(
            heap.compare_and_replace("name", a, b),
            Error::RootChanged { found: None }
        );
        assert_eq!(heap.replace("name", a).unwrap(), None);
        assert_eq!(heap.replace("name", b).unwrap(), Some(a));
        let stale = heap.compare_and_replace("name", a, c);
        assert!(matches!(stale, Err(Error::RootChanged { found }) if found == Some(b)));
        heap.compare_and_replace("name", b, c).unwrap();

        assert_err!(heap.replace("", a), Error::InvalidName);
        assert_err!(heap.replace("name", Offset::NULL), Error::NotAllocated);
        heap.publish("other", a).unwrap();
        assert_err!(heap.replace("name", a), Error::TooManyRoots);
        assert_eq!((heap.unpublish("name"), heap.find("name")), (Some(c), None));
        heap.validate().unwrap();
    });
}

#[test]
fn readers_always_find_a_name_that_is_being_replaced_and_no_offset_is_lost() {
    with_heap(SMALL, |heap| {
        let blocks = [(); 4].map(|()| heap.alloc(1).unwrap());
        heap.publish("table", blocks[3]).unwrap();
        let mut held = in_threads(3, |index| {
            let mut held = blocks[index];
            for _ in 0..scaled(20_000, 10) {
                let found = heap.find("table").unwrap();
                held = match index {
                    0 => heap.replace("table", held).unwrap().unwrap(),
                    1 => heap
                        .compare_and_replace("table", found, held)
                        .map_or(held, |()| found),
                    _ => held,
                };
                assert!(index != 2 || found != held);
            }
            held
        });
        held.extend(heap.unpublish("table"));
        held.sort();
        assert_eq!(held, blocks);
    });
}

#[test]
fn the_names_are_listed_in_order_and_once_each_while_one_is_replaced() {
    with_heap(SMALL, |heap| {
        assert_eq!(heap.names(), []);
        let block = heap.alloc(1).unwrap();
        for name in ["zebra", "gone", "é", "apple pie"] {
            heap.publish(name, block).unwrap();
        }
        heap.unpublish("gone");
        let expected = ["apple pie", "zebra", "é"].map(|name| (name.to_owned(), block));
        in_threads(2, |index| {
            for _ in 0..scaled(20_000, 5) {
                match index {
                    0 => assert_eq!(heap.names(), expected),
                    _ => _ = heap.replace("zebra", block).unwrap(),
                }
            }
        });
    });
}

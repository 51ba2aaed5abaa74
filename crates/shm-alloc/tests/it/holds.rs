//! Holding a block that others free, replace and reclaim.

use std::sync::atomic::Ordering::SeqCst;
use std::{array, mem};

use shm_alloc::{Config, Error, Heap, Offset, Segment, TypedOffset};

use crate::fork::{Child, counters};
use crate::process::{TempPath, alone, sleep_forever, wait_until};
use crate::support::{Random, assert_err, free, try_free};

const CONFIG: Config = Config::new(1 << 20).owners(8).holds(2);

fn with_segment(config: Config, test: impl FnOnce(&Segment)) {
    alone(|| {
        let segment = Segment::anonymous(config).unwrap();
        test(&segment);
        segment.validate().unwrap();
    });
}

#[test]
fn a_block_is_freed_when_it_has_been_given_up_and_its_last_hold_ends() {
    with_segment(CONFIG.min_block(24), |segment| {
        let [first, second] = [(); 2].map(|()| segment.owner().unwrap());
        for size in [1, 4000, 300_000] {
            let block = segment.alloc_value(&7_u32).unwrap();
            drop(first.hold(block.offset().into()).unwrap());
            assert_eq!(segment.load(block.offset()).unwrap(), 7);
            drop(block);

            let block = first.alloc_owned(size).unwrap();
            let offset = block.offset();
            let holds = [&first, &second, &second].map(|owner| owner.hold(offset).unwrap());
            drop(block);
            assert_err!(try_free(segment, offset), Error::NotAllocated);
            assert_err!(first.hold(offset), Error::NotAllocated);
            for hold in holds {
                segment.validate().unwrap();
                assert!(segment.blocks().map(|it| it.offset).eq([hold.offset()]));
            }
            assert_eq!(segment.stats().used, 0);
        }
    });
}

#[test]
fn only_a_live_block_can_be_held_and_only_so_many() {
    with_segment(CONFIG, |segment| {
        let owner = segment.owner().unwrap();
        let [block, freed] = [(); 2].map(|()| segment.alloc(64).unwrap());
        segment.publish("dangling", freed).unwrap();
        free(segment, freed);
        for bad in [0, block.get() + 1, block.get() + 32, freed.get(), u64::MAX] {
            assert_err!(owner.hold(Offset::new(bad)), Error::NotAllocated);
        }
        assert_err!(owner.hold_named("dangling"), Error::NotAllocated);
        assert!(
            ["absent", ""]
                .iter()
                .all(|name| owner.hold_named(name).unwrap().is_none())
        );

        let _holds = [(); 2].map(|()| owner.hold(block).unwrap());
        assert_err!(owner.hold(block), Error::TooManyHolds);

        let plain = Segment::anonymous(CONFIG.holds(0)).unwrap();
        assert_err!(
            plain.owner().unwrap().hold(plain.alloc(1).unwrap()),
            Error::TooManyHolds
        );
    });
}

#[test]
fn holds_are_a_setting_of_the_segment() {
    for bad in [CONFIG.owners(0), CONFIG.holds(257)] {
        assert_err!(bad.segment_len(), Error::InvalidConfig(_));
    }
    let path = TempPath::new();
    Segment::create(&path, CONFIG).unwrap();
    assert_err!(
        Segment::open_or_create(&path, CONFIG.holds(0)),
        Error::ConfigMismatch("holds")
    );
}

#[test]
fn a_frame_outlives_its_producer_until_each_consumer_has_let_go_or_is_reclaimed() {
    with_segment(CONFIG, |segment| {
        let (producer, [holders]) = (segment.owner().unwrap(), counters());
        let [frame, _other] = [(); 2].map(|()| producer.alloc(4096).unwrap());
        segment.publish("frame", frame).unwrap();
        let [killed, stopped] = [(); 2].map(|()| {
            Child::fork(|| {
                let owner = segment.owner().unwrap();
                let _hold = owner.hold(frame).unwrap();
                holders.fetch_add(1, SeqCst);
                sleep_forever();
            })
        });
        wait_until(|| holders.load(SeqCst) == 2);
        stopped.stop();
        killed.kill();
        drop(producer);
        let reclaimed = segment.reclaim().unwrap();
        assert_eq!(
            [reclaimed.owners, reclaimed.blocks, reclaimed.names],
            [2, 1, 1]
        );
        assert!(segment.blocks().map(|it| it.offset).eq([frame]));
        stopped.kill();
        assert_eq!(segment.reclaim().unwrap().bytes, 4096);
    });
}

#[test]
fn a_forked_child_does_not_end_a_hold_and_a_forgotten_one_ends_with_its_owner() {
    with_segment(CONFIG, |segment| {
        let (owner, block) = (segment.owner().unwrap(), segment.alloc(1).unwrap());
        let mut hold = owner.hold(block).ok();
        free(segment, block);
        Child::fork(|| {
            assert_err!(owner.hold(block), Error::OwnerGone);
            drop(hold.take());
        })
        .join();
        mem::forget(hold);
        assert_eq!(segment.reclaim().unwrap().blocks, 0);
        drop(owner);
        assert_eq!(segment.reclaim().unwrap().blocks, 1);
    });
}

#[test]
fn a_heap_without_owners_of_its_own_respects_holds() {
    with_segment(CONFIG, |segment| {
        let (start, len) = (segment.base().cast().as_ptr(), segment.segment_len() / 4);
        // SAFETY: this is the whole mapping, which outlives the slice and is only used as atomics.
        let heap = Heap::open(unsafe { std::slice::from_raw_parts(start, len) }).unwrap();
        let owner = segment.owner().unwrap();
        let hold = owner.hold(heap.alloc(1).unwrap()).unwrap();
        free(&heap, hold.offset());
        assert_eq!(heap.stats().blocks, 1);
        drop(hold);
        assert_eq!(heap.stats().blocks, 0);
    });
}

#[test]
fn readers_that_are_killed_and_stopped_never_see_a_torn_table() {
    const KILLS: usize = 100;
    type Table = [u32; 256];
    with_segment(CONFIG, |segment| {
        let replace = |number: u32| {
            let table = segment
                .alloc_value::<Table>(&[number; 256])
                .unwrap()
                .into_offset();
            segment
                .replace("table", table.into())
                .unwrap()
                .inspect(|&old| free(segment, old));
        };
        replace(0);
        let [reads] = counters();
        let start = || {
            Some(Child::fork(|| {
                let (owner, mut last) = (segment.owner().unwrap(), 0);
                loop {
                    let hold = owner.hold_named("table").unwrap().unwrap();
                    let table: Table = segment.load(TypedOffset::new(hold.offset())).unwrap();
                    assert!(table == [table[0]; 256] && table[0] >= last);
                    last = table[0];
                    reads.fetch_add(1, SeqCst);
                }
            }))
        };
        let (mut readers, mut random): ([_; 2], _) = (array::from_fn(|_| start()), Random::new(0));
        let mut numbers = 1..;
        for _ in 0..KILLS {
            let (victim, before) = (random.below(2), reads.load(SeqCst));
            let other = readers[1 - victim].take().unwrap();
            other.stop();
            wait_until(|| {
                numbers.by_ref().take(500).for_each(replace);
                reads.load(SeqCst).wrapping_sub(before) > 100
            });
            assert!(readers[victim].take().unwrap().kill());
            other.resume();
            segment.reclaim().unwrap();
            (readers[victim], readers[1 - victim]) = (start(), Some(other));
        }
        assert!(readers.into_iter().flatten().all(Child::kill));
        segment.reclaim().unwrap();
        let lost = segment.stats().blocks - 1;
        println!(
            "{} tables, {} reads, {lost} blocks lost",
            numbers.start,
            reads.load(SeqCst)
        );
        assert!(lost <= KILLS / 10);
    });
}

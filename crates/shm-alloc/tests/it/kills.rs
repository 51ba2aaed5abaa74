//! Processes that are killed and stopped in the middle of their work.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{array, thread};

use shm_alloc::{Config, Error, Segment};

use crate::fork::{Child, counters};
use crate::process::{Stamped, TempPath, alone, wait_until};
use crate::support::{Random, fill};
use crate::system::skip;

const WORKERS: usize = 3;
const KILLS: usize = 1000;

/// Replaces stamped blocks for ever. It counts allocations, and says what size it is working on.
fn work(segment: &Segment, seed: usize, [progress, in_flight]: &[AtomicU32; 2]) {
    let (owner, mut random) = (segment.owner().unwrap(), Random::new(seed));
    let mut blocks: [Option<(Stamped, usize)>; 32] = Default::default();
    for step in 0_u32.. {
        let place = &mut blocks[random.below(32)];
        if let Some((block, size)) = place.take() {
            in_flight.store(size as u32, SeqCst);
            block.check_and_free(segment);
        }
        // Mostly small blocks, with enough large ones to keep merging and splitting.
        let orders = if step % 32 == 31 { 11 } else { 6 };
        let size = 32 << random.below(orders);
        in_flight.store(size as u32, SeqCst);
        match owner.alloc(size) {
            Ok(block) => {
                let stamp = (seed as u32) << 20 | (step % (1 << 20));
                *place = Some((Stamped::new(segment, block, stamp), size));
                progress.fetch_add(1, SeqCst);
            }
            Err(error) => assert!(matches!(error, Error::OutOfMemory) && size > 1024),
        }
    }
}

fn wait_for_progress([progress, _]: &[AtomicU32; 2]) {
    let before = progress.load(SeqCst);
    wait_until(|| progress.load(SeqCst).wrapping_sub(before) > 50);
}

#[test]
fn a_thousand_kills_block_nobody_and_lose_a_block_each_at_most() {
    alone(|| {
        let path = TempPath::new();
        let segment = Segment::create(&path, Config::new(16 << 20).owners(16)).unwrap();
        let reports: [_; WORKERS] = array::from_fn(|_| counters());
        let start = |seat: usize, seed| Some(Child::fork(|| work(&segment, seed, reports[seat])));
        let mut workers: [_; WORKERS] = array::from_fn(|seat| start(seat, KILLS + seat));
        let (mut random, mut allowance, mut reclaimed) = (Random::new(0), 0, 0);

        for kill in 0..KILLS {
            let victim = random.below(WORKERS);
            let stopped = (victim + 1) % WORKERS;
            let is_stopping = kill % 4 == 0;
            if is_stopping {
                workers[stopped].as_ref().unwrap().stop();
            }
            wait_for_progress(reports[victim]);
            assert!(workers[victim].take().unwrap().kill());
            allowance += reports[victim][1].swap(0, SeqCst) as usize;
            if is_stopping {
                wait_for_progress(reports[(victim + 2) % WORKERS]);
                reclaimed += segment.reclaim().unwrap().owners;
                workers[stopped].as_ref().unwrap().resume();
            }
            if kill < KILLS - 1 {
                workers[victim] = start(victim, kill);
            }
        }
        let mut kills = KILLS;
        for (worker, report) in workers.into_iter().zip(reports) {
            if let Some(worker) = worker {
                wait_for_progress(report);
                assert!(worker.kill());
                allowance += report[1].load(SeqCst) as usize;
                kills += 1;
            }
        }

        assert_eq!(reclaimed + segment.reclaim().unwrap().owners, kills);
        segment.validate().unwrap();
        let stats = segment.stats();
        let lost = stats.capacity - fill(&segment, 32).len() * 32;
        println!(
            "{kills} kills lost {} blocks: {lost} of {allowance} bytes",
            stats.blocks
        );
        assert!(stats.blocks <= kills && lost <= allowance);
    });
}

#[test]
fn the_next_reclaim_finishes_the_work_of_a_killed_one() {
    alone(|| {
        let path = TempPath::new();
        let segment = Segment::create(&path, Config::new(1 << 20).owners(1)).unwrap();
        for round in 0..20 {
            let owner = segment.owner().unwrap();
            let first = owner.alloc(32).unwrap();
            let before = segment.stats().blocks - 1;
            while owner.alloc(32).is_ok() {}
            drop(owner);

            let reclaimer = Child::fork(|| _ = segment.reclaim().unwrap());
            wait_until(|| segment.usable_size(first).is_err());
            thread::sleep(Duration::from_micros(20 * round));
            reclaimer.kill();
            segment.reclaim().unwrap();
            segment.validate().unwrap();
            assert!(segment.stats().blocks <= before + 1);
        }
    });
}

#[test]
fn a_killed_publisher_leaves_its_name_whole_or_absent() {
    alone(|| {
        let path = TempPath::new();
        let segment = Segment::create(&path, Config::new(4096).roots(64)).unwrap();
        let (block, report) = (segment.alloc(1).unwrap(), counters());
        for _ in 0..50 {
            let publisher = Child::fork(|| {
                loop {
                    segment.publish("name", block).unwrap();
                    assert_eq!(segment.unpublish("name"), Some(block));
                    report[0].fetch_add(1, SeqCst);
                }
            });
            wait_for_progress(report);
            assert!(publisher.kill());
            segment.validate().unwrap();
            assert!(segment.unpublish("name").is_none_or(|found| found == block));
            assert_eq!(segment.find("name"), None);
        }
    });
}

#[test]
fn a_killed_replacer_leaves_the_old_root_or_the_new() {
    alone(|| {
        let segment = Segment::anonymous(Config::new(4096).roots(64)).unwrap();
        let (blocks, report) = ([(); 2].map(|()| segment.alloc(1).unwrap()), counters());
        segment.publish("name", blocks[0]).unwrap();
        for _ in 0..50 {
            let replacer = Child::fork(|| {
                for block in blocks.into_iter().cycle() {
                    segment.replace("name", block).unwrap().unwrap();
                    report[0].fetch_add(1, SeqCst);
                }
            });
            wait_for_progress(report);
            assert!(replacer.kill());
            segment.validate().unwrap();
            assert!(blocks.contains(&segment.find("name").unwrap()));
        }
        assert_eq!(segment.find("name"), segment.unpublish("name"));
        assert_eq!(segment.find("name"), None);
    });
}

/// Kills writers that `start` makes, until `is_enough` says so of the segment and their number.
fn kill_replacers(
    start: impl Fn(&Segment, &dyn Fn(&Segment)),
    is_enough: impl Fn(&Segment, usize) -> bool,
) {
    let Ok(dir) = tempfile::tempdir_in("/dev/shm") else {
        return skip("it needs /dev/shm");
    };
    let segment = Segment::create(
        dir.path().join("roots"),
        Config::new(4096).roots(3).owners(1),
    )
    .unwrap();
    let (block, report) = (segment.alloc(1).unwrap(), counters());
    segment.publish("name", block).unwrap();
    let write = |segment: &Segment| loop {
        segment.replace("name", block).unwrap();
        report[0].fetch_add(1, SeqCst);
    };
    for kills in 1..2000 {
        let writer = Child::fork(|| start(&segment, &write));
        wait_for_progress(report);
        assert!(writer.kill());
        if is_enough(&segment, kills) {
            assert_eq!(segment.replace("name", block).unwrap(), Some(block));
            return segment.validate().unwrap();
        }
    }
    panic!("the kills miss their mark");
}

#[test]
fn a_restarted_writer_gets_back_the_roots_that_its_kills_left_unfinished() {
    alone(|| {
        kill_replacers(
            |segment, write| write(&Segment::open(segment.path()).unwrap()),
            |_, kills| kills == 150,
        );
    });
}

#[test]
fn reclaim_gets_back_the_roots_that_a_killed_owner_left_unfinished() {
    alone(|| {
        kill_replacers(
            |segment, write| segment.owner().map(|_owner| write(segment)).unwrap(),
            |segment, kills| {
                segment.reclaim().unwrap();
                assert_eq!(segment.recover_roots(), 0);
                kills == 150
            },
        );
    });
}

#[test]
fn validate_sees_a_table_that_unknown_writers_have_used_up() {
    alone(|| {
        kill_replacers(
            |segment, write| write(segment),
            |segment, _| match segment.reclaim().and_then(|_| segment.validate()) {
                Ok(()) => false,
                Err(error) => {
                    assert!(error.to_string().contains("an unfinished root"), "{error}");
                    assert_eq!(segment.recover_roots(), 2);
                    true
                }
            },
        );
    });
}

#[test]
fn a_stopped_writer_keeps_the_root_that_it_is_filling() {
    alone(|| {
        let segment = Segment::anonymous(Config::new(4096).roots(2).owners(1)).unwrap();
        let (block, report) = (segment.alloc(1).unwrap(), counters());
        segment.publish("name", block).unwrap();
        let writer = Child::fork(|| {
            let _owner = segment.owner().unwrap();
            loop {
                if segment.replace("name", block).is_ok() {
                    report[0].fetch_add(1, SeqCst);
                }
            }
        });
        // The table is full after `reclaim` only if the writer has its entry still.
        wait_until(|| {
            writer.resume();
            wait_for_progress(report);
            writer.stop();
            segment.reclaim().unwrap();
            segment.replace("name", block).is_err()
        });
        segment.validate().unwrap();
        writer.kill();
        segment.reclaim().unwrap();
        segment.replace("name", block).unwrap();
    });
}

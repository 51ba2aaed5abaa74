//! Processes that race and are killed, on any system.

use std::fs;
use std::sync::atomic::Ordering::SeqCst;

use shm_alloc::{Config, Error, ReadOnlySegment, Segment, TypedOffset};

use crate::process::{Peer, Stamped, TempPath, sleep_forever, wait_until};
use crate::support::{Random, assert_err};

const MIB: Config = Config::new(1 << 20);

#[test]
fn racing_creators_all_get_one_segment() {
    const RACERS: usize = 4;
    const ROUNDS: usize = 25;
    let file_of = |path: &std::path::Path, round: usize| path.with_extension(round.to_string());
    if let Some((path, _)) = Peer::role() {
        // A round ends only when all have come to the same segment, so they start the next together.
        return (0..ROUNDS).for_each(|round| {
            let segment = Segment::open_or_create(file_of(&path, round), MIB).unwrap();
            segment.alloc(1).unwrap();
            wait_until(|| segment.stats().blocks == RACERS);
        });
    }
    let path = TempPath::new();
    let racers = [(); RACERS].map(|()| Peer::start(&path, 0));
    racers.into_iter().for_each(Peer::join);
    for round in 0..ROUNDS {
        let segment = Segment::open(file_of(path.as_ref(), round)).unwrap();
        segment.validate().unwrap();
        assert_eq!(segment.stats().blocks, RACERS);
    }
}

#[test]
fn an_opener_waits_for_a_living_creator_and_a_dead_one_blocks_nobody() {
    let large = Config::new(32 << 20);
    if let Some((path, _)) = Peer::role() {
        Segment::create(path, large).unwrap();
        return sleep_forever();
    }
    let begin = || {
        let path = TempPath::new();
        let creator = Peer::start(&path, 0);
        wait_until(|| fs::metadata(&path).is_ok_and(|it| it.len() > 0));
        (path, creator)
    };
    let (path, creator) = begin();
    assert_eq!(Segment::open(&path).unwrap().capacity(), 32 << 20);
    creator.kill();

    // The kill has to come before the creator is done.
    wait_until(|| {
        let (path, creator) = begin();
        creator.kill();
        if Segment::open(&path).is_ok() {
            return false;
        }
        assert_err!(Segment::open(&path), Error::Unfinished);
        let segment = Segment::open_or_create(&path, MIB).unwrap();
        segment.validate().unwrap();
        assert_eq!(
            fs::metadata(&path).unwrap().len(),
            segment.segment_len() as u64
        );
        true
    });
}

#[test]
fn killed_workers_block_nobody_and_share_no_block() {
    if let Some((path, number)) = Peer::role() {
        let (segment, mut random) = (Segment::open(path).unwrap(), Random::new(number));
        let progress = &segment.atomics(segment.find("progress").unwrap()).unwrap()[number];
        let mut blocks: [Option<Stamped>; 16] = Default::default();
        loop {
            let block = segment.alloc(32 << random.below(6)).unwrap();
            let stamp = (number as u32) << 24 | (progress.fetch_add(1, SeqCst) % (1 << 24));
            if let Some(old) =
                blocks[random.below(16)].replace(Stamped::new(&segment, block, stamp))
            {
                old.check_and_free(&segment);
            }
        }
    }
    let path = TempPath::new();
    let segment = Segment::create(&path, MIB).unwrap();
    let counters = segment.alloc_zeroed(32).unwrap();
    segment.publish("progress", counters).unwrap();
    let reader = ReadOnlySegment::open(&path).unwrap();
    let wait_for = |number: usize| {
        let progress = || reader.load(TypedOffset::<[u32; 8]>::new(counters)).unwrap()[number];
        let before = progress();
        wait_until(|| progress().wrapping_sub(before) > 10_000);
    };
    let survivor = Peer::start(&path, 0);
    for number in 1..8 {
        let victim = Peer::start(&path, number);
        wait_for(number);
        victim.kill();
        wait_for(0);
    }
    survivor.kill();
    reader.validate().unwrap();
    assert!((1 + 8 * 16..=1 + 8 * 17).contains(&reader.stats().blocks));
}

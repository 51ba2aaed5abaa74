//! One build leaves a shm-alloc segment for the other, and then both use it at once.

use std::io::stdin;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use shm_alloc::{Config, Offset, Segment};

use crate::process::Process;
use crate::{Result, pattern};

const PUBLISHED: usize = 12;
const OWNED: usize = 30;
/// How many of the other build's blocks each must free while both run.
const HANDED_OVER: usize = 2_000;
/// The words of the block "mailbox": how many builds have had their share, then offsets or 0.
const MAILBOX_WORDS: usize = 256;

/// From 16 bytes to 16 KiB.
fn size(index: usize) -> usize {
    (16 << (index % 10)) + index % 16
}

/// Fills a block with bytes that depend on its place and on `seed`, which its first word keeps.
fn fill(segment: &Segment, offset: Offset, seed: u32) -> Result<Offset> {
    let len = segment.usable_size(offset)?;
    segment.write(
        offset,
        0,
        &pattern(offset.get() << 32 | u64::from(seed), len),
    )?;
    Ok(offset)
}

/// Checks and frees a block that was filled, and returns its seed.
///
/// # Safety
///
/// The block is the caller's alone.
unsafe fn consume(segment: &Segment, offset: Offset) -> Result<u32> {
    let mut bytes = vec![0; segment.usable_size(offset)?];
    segment.read(offset, 0, &mut bytes)?;
    let seed = u32::from_le_bytes(bytes[..4].try_into()?);
    assert!(bytes == pattern(offset.get() << 32 | u64::from(seed), bytes.len()));
    // SAFETY: the contracts are the same.
    unsafe { segment.free(offset) }?;
    Ok(seed)
}

fn publish(segment: &Segment) -> Result {
    for index in 0..PUBLISHED {
        let offset = fill(segment, segment.alloc(size(index))?, index as u32)?;
        segment.publish(&format!("block {index}"), offset)?;
    }
    Ok(())
}

fn take(segment: &Segment) -> Result {
    for index in 0..PUBLISHED {
        let offset = segment
            .unpublish(&format!("block {index}"))
            .ok_or("a root is lost")?;
        let least = segment.min_block();
        assert_eq!(
            segment.usable_size(offset)?,
            size(index).div_ceil(least).next_power_of_two() * least
        );
        // SAFETY: only one caller of `unpublish` gets the offset.
        assert_eq!(unsafe { consume(segment, offset) }?, index as u32);
    }
    Ok(())
}

/// Swaps new blocks for those in the mailbox until both builds have freed enough of the other's,
/// then empties it.
fn churn(segment: &Segment) -> Result {
    let mailbox = segment.atomics(segment.find("mailbox").ok_or("no mailbox")?)?;
    let (done, slots) = mailbox.split_first().ok_or("an empty mailbox")?;
    let swap = |index: usize, new: u64| match slots[index % slots.len()].swap(new as u32, SeqCst) {
        0 => Ok(None),
        // SAFETY: the swap took the only copy of the offset.
        old => unsafe { consume(segment, Offset::new(old.into())) }.map(Some),
    };
    let (start, me, mut foreign) = (Instant::now(), std::process::id(), 0);
    for index in (0..).take_while(|_| done.load(SeqCst) < 2) {
        assert!(
            start.elapsed() < Duration::from_secs(120),
            "the other build is stuck"
        );
        let new = fill(segment, segment.alloc(size(index % 97) / 8)?, me)?;
        if swap(index, new.get())?.is_some_and(|seed| seed != me) {
            foreign += 1;
            done.fetch_add((foreign == HANDED_OVER).into(), SeqCst);
        }
    }
    (0..slots.len()).try_for_each(|index| swap(index, 0).map(drop))
}

/// Obeys each line of input, and answers with the number of blocks in the segment.
pub(crate) fn serve(path: &str, min_block: usize) -> Result {
    let config = Config::new(4 << 20).min_block(min_block);
    let segment = Segment::open_or_create(path, config.roots(16).owners(4))?;
    let mut owners = Vec::new();
    for order in stdin().lines() {
        match &*order? {
            "publish" => publish(&segment)?,
            "take" => take(&segment)?,
            "own" => {
                let owner = segment.owner()?;
                (0..OWNED).try_for_each(|index| owner.alloc(size(index)).map(drop))?;
                owners.push(owner);
            }
            "reclaim" => drop(segment.reclaim()?),
            "mailbox" => segment.publish("mailbox", segment.calloc(MAILBOX_WORDS, 4)?)?,
            "churn" => churn(&segment)?,
            "validate" => segment.validate()?,
            other => return Err(format!("no order {other:?}").into()),
        }
        println!("{}", segment.stats().blocks);
    }
    Ok(())
}

pub(crate) fn check(builds: [&Path; 2], path: &str, min_block: usize) -> Result {
    #[track_caller]
    fn expect(process: &mut Process, order: &str, blocks: usize) -> Result {
        assert_eq!(
            process.ask(order)?,
            blocks.to_string(),
            "blocks after `{order}`"
        );
        Ok(())
    }
    let start = |build| Process::start(build, &["segment", path, &min_block.to_string()]);

    let mut creator = start(builds[0])?;
    expect(&mut creator, "publish", PUBLISHED)?;
    expect(&mut creator, "own", PUBLISHED + OWNED)?;
    creator.finish()?;
    let mut second = start(builds[1])?;
    expect(&mut second, "validate", PUBLISHED + OWNED)?;
    expect(&mut second, "reclaim", PUBLISHED)?;
    expect(&mut second, "take", 0)?;

    let mut first = start(builds[0])?;
    expect(&mut second, "publish", PUBLISHED)?;
    expect(&mut first, "take", 0)?;
    expect(&mut first, "own", OWNED)?;
    expect(&mut second, "own", 2 * OWNED)?;
    expect(&mut second, "mailbox", 2 * OWNED + 1)?;
    first.tell("churn")?;
    second.ask("churn")?;
    first.reply()?;
    // Each must see that the other's owner lives, and later that it has died.
    for process in [&mut first, &mut second] {
        expect(process, "reclaim", 2 * OWNED + 1)?;
        expect(process, "validate", 2 * OWNED + 1)?;
    }
    first.kill()?;
    expect(&mut second, "reclaim", OWNED + 1)?;
    expect(&mut second, "validate", OWNED + 1)?;
    second.finish()
}

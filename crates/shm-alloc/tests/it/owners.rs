//! Owners, and the recovery of what they held.

use std::ffi::CStr;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::{env, fs, io};

use shm_alloc::{Config, Error, Offset, OwnerId, Segment, SliceOffset};

use crate::fork::{Child, counters};
use crate::process::{TempPath, alone, sleep_forever, wait_until};
use crate::support::{assert_err, free, in_threads};
use crate::system::{check, skip};

fn with_segment(owners: u32, test: impl FnOnce(&Segment)) {
    alone(|| {
        let path = TempPath::new();
        let segment = Segment::create(&path, Config::new(1 << 20).owners(owners)).unwrap();
        test(&segment);
        segment.validate().unwrap();
    });
}

/// The owners, blocks and bytes that were recovered.
fn reclaim(segment: &Segment) -> [usize; 3] {
    let reclaimed = segment.reclaim().unwrap();
    [reclaimed.owners, reclaimed.blocks, reclaimed.bytes]
}

#[test]
fn an_owner_is_reclaimed_when_it_is_killed_and_not_when_it_is_stopped() {
    with_segment(4, |segment| {
        let child = Child::fork(|| {
            let segment = Segment::open(segment.path()).unwrap();
            let owner = segment.owner().unwrap();
            for size in [1, 1024, 65_536] {
                owner.alloc(size).unwrap();
            }
            free(&segment, owner.alloc(64).unwrap());
            let plain = segment.alloc(64).unwrap();
            segment.publish("plain", plain).unwrap();
            sleep_forever();
        });
        wait_until(|| segment.find("plain").is_some());
        assert_eq!(reclaim(segment), [0; 3]);
        child.stop();
        assert_eq!(reclaim(segment), [0; 3]);
        child.kill();
        assert_eq!(reclaim(segment), [1, 3, 32 + 1024 + 65_536]);
        assert_eq!(reclaim(segment), [0; 3]);
        assert!((segment.blocks().map(|it| it.offset)).eq(segment.find("plain")));
    });
}

#[test]
fn a_block_goes_with_its_last_owner() {
    with_segment(4, |segment| {
        let [giver, taker] = [(); 2].map(|()| segment.owner().unwrap());
        let [_kept, given, released] = [32, 64, 128].map(|size| giver.alloc(size).unwrap());
        giver
            .transfer(given, OwnerId::new(taker.id().get()))
            .unwrap();
        giver.release(released).unwrap();
        // SAFETY: the block is ours.
        unsafe { taker.adopt(segment.alloc(256).unwrap()) }.unwrap();

        drop(giver);
        assert_eq!(reclaim(segment), [1, 1, 32]);
        drop(taker);
        assert_eq!(reclaim(segment), [1, 2, 64 + 256]);
        assert!(segment.blocks().map(|it| it.offset).eq([released]));
    });
}

#[test]
fn only_its_owner_can_pass_a_block_on_and_only_to_an_owner_that_exists() {
    with_segment(2, |segment| {
        let [ours, other] = [(); 2].map(|()| segment.owner().unwrap());
        let block = ours.alloc(1).unwrap();
        assert_err!(other.release(block), Error::WrongOwner);
        assert_err!(other.transfer(block, other.id()), Error::WrongOwner);
        // SAFETY: the block is ours.
        assert_err!(unsafe { other.adopt(block) }, Error::WrongOwner);
        assert_err!(ours.release(Offset::NULL), Error::NotAllocated);

        let stale = other.id();
        drop(other);
        assert_eq!(reclaim(segment), [1, 0, 0]);
        let _successor = segment.owner().unwrap();
        for id in [stale, OwnerId::new(0), OwnerId::new(u64::MAX)] {
            assert_err!(ours.transfer(block, id), Error::OwnerGone);
        }
        ours.release(block).unwrap();
    });
}

#[test]
fn a_dead_owner_keeps_its_record_until_it_is_reclaimed() {
    with_segment(1, |segment| {
        drop(segment.owner().unwrap());
        assert_err!(segment.owner(), Error::TooManyOwners);
        assert_eq!(reclaim(segment), [1, 0, 0]);
        drop(segment.owner().unwrap());
    });
}

#[test]
fn a_segment_without_owners_has_none_to_give_or_reclaim() {
    with_segment(0, |segment| {
        assert_err!(segment.owner(), Error::TooManyOwners);
        assert_eq!(reclaim(segment), [0; 3]);
    });
}

#[test]
fn an_owner_outlives_other_handles_and_the_name_of_its_file() {
    with_segment(2, |segment| {
        let owner = segment.owner().unwrap();
        owner.alloc(1).unwrap();
        assert_eq!(reclaim(&Segment::open(segment.path()).unwrap()), [0; 3]);
        fs::remove_file(segment.path()).unwrap();
        assert_eq!(reclaim(segment), [0; 3]);
        drop(owner);
        assert_eq!(reclaim(segment), [1, 1, 32]);
    });
}

#[test]
fn a_forked_child_neither_uses_nor_ends_nor_prolongs_an_owner() {
    with_segment(2, |segment| {
        let (mut owner, [is_ready]) = (segment.owner().ok(), counters());
        owner.as_ref().unwrap().alloc(1).unwrap();
        Child::fork(|| drop(owner.take())).join();
        assert_eq!(reclaim(segment), [0; 3]);

        let child = Child::fork(|| {
            assert_err!(owner.as_ref().unwrap().alloc(1), Error::OwnerGone);
            is_ready.store(1, SeqCst);
            sleep_forever();
        });
        wait_until(|| is_ready.load(SeqCst) == 1);
        drop(owner);
        assert_eq!(reclaim(segment), [1, 1, 32]);
        assert!(child.kill());
    });
}

/// Moves this process, which has one thread, to an overlayfs in `dir` that no other can see.
fn enter_overlay(dir: &Path) -> io::Result<()> {
    let mount = |kind: &CStr, target: &CStr, options: &CStr| {
        let [kind, target, options] = [kind, target, options].map(CStr::as_ptr);
        // SAFETY: all are C strings.
        check(unsafe { libc::mount(kind, target, kind, 0, options.cast()) })
    };
    // SAFETY: they have no preconditions.
    let (user, group) = unsafe { (libc::geteuid(), libc::getegid()) };
    // SAFETY: it has no preconditions.
    check(unsafe { libc::unshare(libc::CLONE_NEWUSER | libc::CLONE_NEWNS) })?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
    env::set_current_dir(dir)?;
    mount(c"tmpfs", c".", c"")?;
    env::set_current_dir(dir)?;
    ["low", "up", "work", "all"]
        .iter()
        .try_for_each(fs::create_dir)?;
    mount(c"overlay", c"all", c"lowerdir=low,upperdir=up,workdir=work")?;
    env::set_current_dir("all")
}

#[test]
fn an_owner_on_overlayfs_is_reclaimed_only_when_it_has_ended() {
    alone(|| {
        let dir = tempfile::tempdir().unwrap();
        let test = Child::fork(|| {
            if let Err(error) = enter_overlay(dir.path()) {
                return skip(format_args!("it needs a private overlay: {error}"));
            }
            let segment = Segment::create("segment", Config::new(1 << 20).owners(2)).unwrap();
            let (mut owner, [is_ready]) = (segment.owner().ok(), counters());
            owner.as_ref().unwrap().alloc(32).unwrap();
            assert_eq!(reclaim(&segment), [0; 3]);
            Child::fork(|| drop(owner.take())).join();
            assert_eq!(reclaim(&segment), [0; 3]);

            let child = Child::fork(|| {
                let owner = segment.owner().unwrap();
                owner.alloc(64).unwrap();
                is_ready.store(1, SeqCst);
                sleep_forever();
            });
            wait_until(|| is_ready.load(SeqCst) == 1);
            drop(owner);
            assert_eq!(reclaim(&segment), [1, 1, 32]);
            child.kill();
            assert_eq!(reclaim(&segment), [1, 1, 64]);
        });
        test.join();
    });
}

#[test]
fn racing_reclaims_free_each_block_once() {
    with_segment(64, |segment| {
        let counts = in_threads(4, |_| {
            let rounds = (0..200).map(|_| {
                let owner = segment.owner().unwrap();
                let blocks = [32, 512, 4096].map(|size| owner.alloc(size).unwrap());
                let freed = reclaim(segment)[1];
                assert!(blocks.iter().all(|&it| segment.usable_size(it).is_ok()));
                freed
            });
            rounds.sum::<usize>()
        });
        assert_eq!(
            counts.iter().sum::<usize>() + reclaim(segment)[1],
            4 * 200 * 3
        );
        assert_eq!(segment.stats().used, 0);
    });
}

#[test]
fn a_reclaimed_block_loses_its_names_and_no_other_does() {
    with_segment(2, |segment| {
        let [dead, living] = [(); 2].map(|()| segment.owner().unwrap());
        // The last lies beyond the first batch of blocks that a sweep takes.
        let blocks: Vec<_> = (0..5000).map(|_| dead.alloc(32).unwrap()).collect();
        let gone = [("first", 0), ("again", 0), ("last", 4999)];
        for (name, index) in gone {
            segment.publish(name, blocks[index]).unwrap();
        }
        let kept = [("owned", living.alloc(1)), ("plain", segment.alloc(1))];
        let kept = kept.map(|(name, block)| (name, block.unwrap()));
        for (name, block) in kept {
            segment.publish(name, blocks[1]).unwrap();
            segment.replace(name, block).unwrap();
        }

        drop(dead);
        let text = "160000 bytes reclaimed, blocks: 5000, names: 3, owners: 1, pending: 0";
        assert_eq!(segment.reclaim().unwrap().to_string(), text);
        for (name, block) in kept {
            assert_eq!(segment.find(name), Some(block));
        }
        for (name, _) in gone {
            segment.publish(name, kept[0].1).unwrap();
        }
    });
}

#[test]
fn every_kind_of_allocation_is_under_its_owner() {
    with_segment(1, |segment| {
        let owner = segment.owner().unwrap();
        let dirty = Offset::from(owner.alloc_slice(&[9_u8; 256]).unwrap().offset());
        assert_eq!(owner.alloc_zeroed(200).unwrap(), dirty);
        let bytes = SliceOffset::<u8>::new(dirty, 256);
        assert_eq!(segment.to_vec(bytes).unwrap(), [0; 256]);
        let slice = owner.alloc_slice(&[1_u16, 2]).unwrap().into_offset();
        let link = owner.alloc_value(&slice).unwrap().into_offset();
        assert_eq!(segment.to_vec(segment.load(link).unwrap()).unwrap(), [1, 2]);
        let _ = owner.alloc_owned(1024).unwrap().into_offset();
        drop(owner);
        assert_eq!(reclaim(segment), [1, 4, 256 + 2 * 32 + 1024]);
    });
}

#[test]
fn a_handle_does_not_free_a_block_that_has_left_its_owner() {
    with_segment(2, |segment| {
        let [ours, other] = [(); 2].map(|()| segment.owner().unwrap());
        let handle = ours.alloc_owned(32).unwrap();
        ours.transfer(handle.offset(), other.id()).unwrap();
        drop(other);
        assert_eq!(reclaim(segment), [1, 1, 32]);
        assert_eq!(segment.alloc(32).unwrap(), handle.offset());
        drop(handle);
        assert_eq!(segment.stats().blocks, 1);
    });
}

#[test]
fn a_handle_does_not_free_the_next_block_that_its_owner_gets_at_the_same_place() {
    with_segment(2, |segment| {
        let [producer, consumer] = [(); 2].map(|()| segment.owner().unwrap());
        for is_released in [false, true] {
            let sent = producer.alloc_owned(32).unwrap();
            match is_released {
                true => producer.release(sent.offset()).unwrap(),
                false => producer.transfer(sent.offset(), consumer.id()).unwrap(),
            }
            free(segment, sent.offset());

            let next = producer.alloc_owned(32).unwrap();
            assert_eq!(next.offset(), sent.offset());
            drop(sent);
            assert_eq!(segment.stats().blocks, 1);

            // A call that fails hands nothing on.
            assert_err!(
                producer.transfer(next.offset(), OwnerId::new(0)),
                Error::OwnerGone
            );
            assert_err!(consumer.release(next.offset()), Error::WrongOwner);
            drop(next);
            assert_eq!(segment.stats().blocks, 0);
        }
    });
}

#[test]
fn a_forked_childs_handle_does_not_free_its_parents_block() {
    with_segment(1, |segment| {
        let owner = segment.owner().unwrap();
        let mut handle = owner.alloc_owned(32).ok();
        Child::fork(|| drop(handle.take())).join();
        assert_eq!(segment.stats().blocks, 1);
        drop(handle);
        assert_eq!(segment.stats().blocks, 0);
    });
}

/// The size of this process's address space, all of which `mlockall` would bring into memory.
fn mapped_kib() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let size = status
        .split_whitespace()
        .skip_while(|&word| word != "VmSize:")
        .nth(1);
    size.unwrap().parse().unwrap()
}

#[test]
fn handles_take_memory_by_their_number_and_not_by_the_capacity_or_their_past() {
    alone(|| {
        let segment = Segment::anonymous(Config::new(512 << 20).owners(2).sparse(true)).unwrap();
        let [ours, other] = [(); 2].map(|()| segment.owner().unwrap());
        let mut stale = Vec::with_capacity(1000);
        let before = mapped_kib();
        let _values = [1_u8, 2].map(|value| ours.alloc_value(&value).unwrap());
        for _ in 0..1000 {
            let handle = ours.alloc_owned(32).unwrap();
            ours.transfer(handle.offset(), other.id()).unwrap();
            free(&segment, handle.offset());
            stale.push(handle);

            let forgotten = std::mem::ManuallyDrop::new(ours.alloc_owned(32).unwrap());
            free(&segment, forgotten.offset());
            let _kept = ours.alloc_owned(32).unwrap().into_offset();
        }
        // Some room for the test's own allocations.
        assert!(mapped_kib() <= before + 512);
        drop(stale);
        assert_eq!(segment.stats().blocks, 1002);
    });
}

#[test]
fn an_owner_can_have_a_handle_for_every_block() {
    with_segment(1, |segment| {
        let owner = segment.owner().unwrap();
        let handles: Vec<_> = std::iter::from_fn(|| owner.alloc_owned(32).ok()).collect();
        assert_eq!(handles.len(), 32_768);
        for handle in handles.iter().step_by(2) {
            owner.release(handle.offset()).unwrap();
        }
        drop(handles);
        assert_eq!(segment.stats().blocks, 16_384);
    });
}

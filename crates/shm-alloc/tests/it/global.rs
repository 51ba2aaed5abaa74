//! The process-wide interface.

use std::ptr::NonNull;
use std::{env, fs};

use shm_alloc::{Config, Error, Offset, Segment, global};

use crate::process::{TempPath, alone};
use crate::support::{assert_err, in_threads};

const MIB: Config = Config::new(1 << 20);

/// A path with a segment that is smaller than the default one.
fn existing() -> TempPath {
    let path = TempPath::new();
    Segment::create(&path, MIB).unwrap();
    path
}

fn deinit() {
    // SAFETY: the tests call this when they are done with all that they got from the module.
    unsafe { global::deinit() };
}

#[test]
fn the_sizes_are_known_before_init_and_hold_after_it() {
    alone(|| {
        let sizes = || {
            [
                global::segment_len(),
                global::min_block(),
                global::max_block(),
            ]
        };
        let before = sizes();
        assert_eq!(before[1..], [32, 64 << 20]);
        assert_eq!(global::base(), None);
        assert_err!(global::alloc(1), Error::NotInitialized);
        assert_err!(global::init(None, None), Error::NoPath);

        // A container's /dev/shm can be too small for the default segment.
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("segment");
        global::init(Some(&path), None).unwrap();
        assert_eq!(sizes(), before);
        assert_eq!(fs::metadata(&path).unwrap().len(), before[0] as u64);
        global::alloc(global::max_block()).unwrap();
        assert_err!(global::alloc(global::max_block() + 1), Error::TooLarge);
    });
}

#[test]
fn offsets_and_pointers_name_the_same_blocks() {
    alone(|| {
        let path = existing();
        global::init(Some(path.as_ref()), None).unwrap();
        let ptr = global::alloc_ptr(64).unwrap();
        let offset = global::offset_of(ptr).unwrap();
        assert_eq!(global::ptr(offset), Some(ptr));
        // SAFETY: the block is ours and has 64 bytes, and `calloc_ptr` gives it back.
        unsafe {
            assert_eq!(global::base().unwrap().add(offset.get() as usize), ptr);
            ptr.write_bytes(0xff, 64);
            assert_err!(global::free_ptr(ptr.add(32)), Error::NotAllocated);
            assert_err!(global::free_ptr(NonNull::dangling()), Error::NotAllocated);
            assert_err!(global::free(Offset::NULL), Error::NotAllocated);
            global::free_ptr(ptr).unwrap();
            assert_err!(global::free(offset), Error::NotAllocated);
            assert_eq!(global::calloc_ptr(8, 8).unwrap(), ptr);
            assert_eq!(ptr.cast::<[u8; 64]>().read(), [0; 64]);
        }
        assert_err!(global::calloc(usize::MAX, 2), Error::TooLarge);
    });
}

#[test]
fn a_path_comes_before_the_environment_and_blocks_outlast_deinit() {
    alone(|| {
        let (named, given) = (existing(), existing());
        // SAFETY: the only other thread is waiting for this one.
        unsafe { env::set_var("SHM_FILE", named.as_ref()) };
        global::init(None, None).unwrap();
        let block = global::alloc(100).unwrap();
        for (path, has_block) in [(Some(given.as_ref()), false), (None, true)] {
            deinit();
            deinit();
            assert_err!(global::segment(), Error::NotInitialized);
            global::init(path, None).unwrap();
            assert_eq!(
                global::segment().unwrap().usable_size(block).is_ok(),
                has_block
            );
        }
    });
}

#[test]
fn a_failed_init_can_be_tried_again() {
    alone(|| {
        let path = existing();
        let init = |config| global::init_with(Some(path.as_ref()), config);
        assert_err!(init(MIB.roots(1)), Error::ConfigMismatch("roots"));
        init(MIB).unwrap();
    });
}

#[test]
fn racing_threads_all_get_one_mapping_at_a_fixed_address() {
    alone(|| {
        let path = existing();
        // Large enough that the threads' stacks, which go to one end of a gap, leave its middle.
        let gap = Segment::create(TempPath::new(), Config::new(1 << 30).sparse(true));
        let address = gap.unwrap().base().addr().get() + (1 << 29);
        for _ in 0..20 {
            let mut blocks = in_threads(4, |_| {
                global::init(Some(path.as_ref()), Some(address)).unwrap();
                assert_eq!(global::base().unwrap().addr().get(), address);
                global::alloc(1).unwrap()
            });
            blocks.sort();
            assert!(blocks.is_sorted_by(|a, b| a < b));
            deinit();
        }
    });
}

#[cfg(target_os = "linux")]
mod forked {
    use std::sync::atomic::Ordering::SeqCst;
    use std::thread;

    use super::*;
    use crate::fork::{Child, counters};
    use crate::process::{sleep_forever, wait_until};

    #[test]
    fn a_forked_child_shares_the_segment_but_not_its_parents_next_block() {
        alone(|| {
            let path = existing();
            global::init(Some(path.as_ref()), None).unwrap();
            let segment = global::segment().unwrap();
            drop(segment.alloc_owned(5).unwrap());
            Child::fork(|| {
                global::init(None, None).unwrap();
                let block = global::alloc(5).unwrap();
                segment.write(block, 0, b"child").unwrap();
                segment.publish("note", block).unwrap();
                deinit();
            })
            .join();
            let (theirs, mut text) = (segment.find("note").unwrap(), [0; 5]);
            assert_ne!(global::alloc(5).unwrap(), theirs);
            segment.read(theirs, 0, &mut text).unwrap();
            assert_eq!(&text, b"child");
        });
    }

    #[test]
    fn a_child_forked_in_the_middle_of_init_can_init() {
        alone(|| {
            // A creator that holds the file's lock keeps our thread inside `init`.
            let (slow, ready, [is_locked]) = (TempPath::new(), existing(), counters());
            let creator = Child::fork(|| {
                let file = fs::File::create(&slow).unwrap();
                file.lock().unwrap();
                is_locked.store(1, SeqCst);
                sleep_forever();
            });
            wait_until(|| is_locked.load(SeqCst) == 1);
            thread::scope(|scope| {
                scope.spawn(|| global::init_with(Some(slow.as_ref()), MIB).unwrap());
                let creator = creator;
                let is_slow =
                    |fd: fs::DirEntry| fs::read_link(fd.path()).is_ok_and(|it| it == slow.as_ref());
                wait_until(|| {
                    fs::read_dir("/proc/self/fd")
                        .unwrap()
                        .flatten()
                        .any(is_slow)
                });
                Child::fork(|| global::init(Some(ready.as_ref()), None).unwrap()).join();
                creator.kill();
            });
            assert_eq!(global::segment().unwrap().path(), slow.as_ref());
        });
    }
}

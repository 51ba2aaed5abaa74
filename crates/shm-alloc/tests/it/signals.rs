//! Allocation from a signal handler that has interrupted allocation.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Instant;
use std::{mem, ptr};

use shm_alloc::{Config, global};

use crate::fork::Child;
use crate::process::{Stamped, TempPath, alone};
use crate::support::Random;

static IS_IN_A_CALL: AtomicBool = AtomicBool::new(false);
static SIGNALS: AtomicU32 = AtomicU32::new(0);
static INTERRUPTED_CALLS: AtomicU32 = AtomicU32::new(0);
/// The handler's block, which it keeps until next time. Nothing else locks it while the timer runs.
static KEPT: Mutex<Option<Stamped>> = Mutex::new(None);

extern "C" fn replace_a_block(_: libc::c_int) {
    let (segment, count) = (global::segment().unwrap(), SIGNALS.fetch_add(1, SeqCst));
    let block = global::alloc(32 << (count % 11)).unwrap();
    let block = Stamped::new(segment, block, !count);
    if let Some(last) = KEPT.try_lock().unwrap().replace(block) {
        last.check_and_free(segment);
    }
    INTERRUPTED_CALLS.fetch_add(IS_IN_A_CALL.load(SeqCst).into(), SeqCst);
}

fn set_timer(microseconds: libc::suseconds_t) {
    // SAFETY: the structure holds only integers.
    let mut timer: libc::itimerval = unsafe { mem::zeroed() };
    timer.it_value.tv_usec = microseconds;
    timer.it_interval.tv_usec = microseconds;
    // SAFETY: the call only reads `timer`.
    let result = unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut()) };
    assert_eq!(result, 0);
}

#[test]
fn a_handler_allocates_in_the_middle_of_an_allocation() {
    alone(|| {
        let path = TempPath::new();
        global::init_with(Some(path.as_ref()), Config::new(4 << 20)).unwrap();
        let segment = global::segment().unwrap();
        // A forked child has one thread, so that is the one which the signal interrupts.
        Child::fork(|| {
            // SAFETY: the handler takes no lock that could be held, and makes no system call.
            unsafe { libc::signal(libc::SIGALRM, replace_a_block as *const () as usize) };
            let (mut random, start) = (Random::new(0), Instant::now());
            let mut blocks: [Option<Stamped>; 16] = Default::default();
            set_timer(200);
            for step in (0..).take_while(|_| INTERRUPTED_CALLS.load(SeqCst) < 500) {
                assert!(start.elapsed().as_secs() < 120);
                let orders = if step % 16 == 0 { 11 } else { 5 };
                let size = 32 << random.below(orders);
                IS_IN_A_CALL.store(true, SeqCst);
                let block = segment.alloc(size).unwrap();
                IS_IN_A_CALL.store(false, SeqCst);
                let block = Stamped::new(segment, block, step);
                if let Some(old) = blocks[random.below(16)].replace(block) {
                    old.check_and_free(segment);
                }
            }
            set_timer(0);
            let left = blocks.into_iter().chain([KEPT.lock().unwrap().take()]);
            left.flatten().for_each(|it| it.check_and_free(segment));
        })
        .join();
        segment.validate().unwrap();
        segment.alloc(segment.capacity()).unwrap();
    });
}

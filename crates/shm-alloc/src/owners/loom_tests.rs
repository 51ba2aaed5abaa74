//! The shipped owners, leases, transfers, holds and reclaim on loom's atomics, over the real tree.

use std::sync::Arc;
use std::vec::Vec;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU32;
use loom::thread::{self, JoinHandle};

use super::OwnerId;
use super::scene::{Held, World, layout, len};
use crate::format::Layout;

struct Shared {
    cells: Vec<AtomicU32>,
    layout: &'static Layout,
    /// Stands for the bytes of each block. Loom fails if a write is not ordered with another access.
    bytes: [UnsafeCell<()>; 2],
}

impl Shared {
    fn world(&self) -> World<'_, AtomicU32> {
        World::new(&self.cells, self.layout)
    }

    fn spawn<T: 'static>(
        self: &Arc<Self>,
        job: impl FnOnce(&Self) -> T + 'static,
    ) -> JoinHandle<T> {
        let shared = self.clone();
        thread::spawn(move || job(&shared))
    }

    /// Allocates a plain block if there is room, and writes to it.
    fn produce(&self) -> Option<usize> {
        self.world()
            .alloc_plain()
            .inspect(|&unit| self.bytes[unit].with_mut(|_| ()))
    }

    /// Reads a block, and ends its hold.
    fn consume(&self, held: Held<'_, AtomicU32>) {
        assert!(self.world().is_allocated(held.unit));
        self.bytes[held.unit].with(|_| ());
    }

    /// Takes the last unit, so that every block is at unit 0.
    fn leave_one_place(&self) {
        let world = self.world();
        assert_eq!([(); 2].map(|()| world.alloc_plain()), [Some(0), Some(1)]);
        world.free(0);
    }
}

/// Runs `test` in every schedule with up to `preemptions`. Callers 1 to 3 have begun the owners.
fn check(holds: bool, preemptions: usize, test: fn(&Arc<Shared>, [OwnerId; 3])) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    model.max_branches = 20_000;
    model.check(move || {
        let layout = layout(holds);
        #[expect(
            clippy::arc_with_non_send_sync,
            reason = "loom's threads are coroutines"
        )]
        let shared = Arc::new(Shared {
            cells: (0..len(layout)).map(|_| AtomicU32::new(0)).collect(),
            layout,
            bytes: [(); 2].map(UnsafeCell::new),
        });
        test(
            &shared,
            [1, 2, 3].map(|caller| shared.world().enrol(caller).unwrap()),
        );
    });
}

#[test]
fn a_handle_or_a_transfer_gets_the_block_and_the_handle_never_frees_the_next() {
    check(false, 3, |shared, [producer, consumer, _]| {
        shared.leave_one_place();
        let world = shared.world();
        let handle = world.alloc_leased(producer).unwrap();
        let sender = shared.spawn(move |shared| {
            let world = shared.world();
            world.transfer(0, producer, consumer).then(|| {
                world.free(0);
                world.alloc(producer).unwrap()
            })
        });
        let was_freed = world.drop_handle(handle);
        let next = sender.join().unwrap();
        assert_eq!(was_freed, next.is_none());
        assert_eq!(world.blocks(), 1 + usize::from(next.is_some()));
    });
}

#[test]
fn a_transfer_of_a_stale_offset_leaves_no_handle_in_charge_of_what_it_took() {
    check(false, 2, |shared, [producer, consumer, _]| {
        shared.leave_one_place();
        let world = shared.world();
        world.alloc(producer).unwrap();
        let late = shared.spawn(move |shared| shared.world().transfer(0, producer, consumer));
        let handle = world.transfer(0, producer, consumer).then(|| {
            world.free(0);
            world.alloc_leased(producer)
        });
        let was_taken = late.join().unwrap();
        if let Some(Some(handle)) = handle {
            if was_taken {
                world.free(0);
                world.alloc(producer).unwrap();
            }
            assert_eq!(world.drop_handle(handle), !was_taken);
        }
    });
}

#[test]
fn a_transfer_never_reaches_the_recipients_successor() {
    check(false, 3, |shared, [sender, recipient, _]| {
        let world = shared.world();
        let unit = world.alloc(sender).unwrap();
        world.end(2);
        let survivor = shared.spawn(|shared| {
            shared.world().reclaim(8);
            shared.world().enrol(4)
        });
        let was_sent = world.transfer(unit, sender, recipient);
        let successor = survivor.join().unwrap();
        let reclaimed = world.reclaim(9);
        assert_eq!(
            (reclaimed.owners, reclaimed.pending),
            (usize::from(successor.is_none()), 0)
        );
        assert_eq!(world.blocks(), usize::from(!was_sent));
    });
}

#[test]
fn racing_reclaims_free_a_block_once_and_none_of_a_successor() {
    check(false, 3, |shared, [dead, ..]| {
        shared.leave_one_place();
        let world = shared.world();
        world.alloc(dead).unwrap();
        world.end(1);
        let other = shared.spawn(|shared| shared.world().reclaim(8).blocks);
        let ours = world.reclaim(9).blocks;
        let next = world
            .enrol(4)
            .map(|successor| world.alloc(successor).unwrap());
        assert_eq!(ours + other.join().unwrap(), 1);
        assert_eq!(world.blocks(), 1 + usize::from(next.is_some()));
    });
}

#[test]
fn one_of_two_newcomers_gets_the_last_record() {
    check(false, 4, |shared, _| {
        let world = shared.world();
        world.end(1);
        world.reclaim(9);
        let other = shared.spawn(|shared| shared.world().enrol(4));
        assert_ne!(world.enrol(5).is_some(), other.join().unwrap().is_some());
    });
}

#[test]
fn a_hold_keeps_its_block_from_a_free_and_the_later_of_the_two_frees_it() {
    check(true, 4, |shared, [reader, ..]| {
        shared.leave_one_place();
        shared.produce().unwrap();
        let writer = shared.spawn(|shared| {
            shared.world().free(0);
        });
        let world = shared.world();
        if let Some(held) = world.hold(reader, 0) {
            shared.consume(held);
        }
        writer.join().unwrap();
        assert_eq!(shared.produce(), Some(0));
    });
}

#[test]
fn a_hold_that_comes_too_late_does_not_keep_the_block() {
    check(true, 6, |shared, [reader, ..]| {
        let world = shared.world();
        let unit = shared.produce().unwrap();
        drop(world.hold(reader, unit));
        let late = shared.spawn(move |shared| drop(shared.world().hold(reader, unit)));
        world.free(unit);
        late.join().unwrap();
        assert_eq!(world.blocks(), 0);
    });
}

#[test]
fn a_late_reader_does_not_free_the_next_block_under_its_holder() {
    check(true, 4, |shared, [first, second, _]| {
        shared.leave_one_place();
        shared.produce().unwrap();
        let world = shared.world();
        let held = world.hold(first, 0).unwrap();
        let other = shared.spawn(move |shared| {
            let world = shared.world();
            world.free(0);
            if let Some(unit) = shared.produce() {
                let held = world.hold(second, unit).unwrap();
                world.free(unit);
                shared.consume(held);
            }
        });
        shared.consume(held);
        other.join().unwrap();
        assert_eq!(shared.produce(), Some(0));
    });
}

#[test]
fn a_reader_by_name_always_gets_a_block_that_was_written_whole() {
    check(true, 3, |shared, [reader, ..]| {
        let world = shared.world();
        world.replace(shared.produce().unwrap());
        let writer = shared.spawn(|shared| {
            let world = shared.world();
            world.free(world.replace(shared.produce().unwrap()).unwrap());
            shared.produce()
        });
        shared.consume(world.hold_named(reader).unwrap().unwrap());
        let next = writer.join().unwrap();
        assert_eq!(world.blocks(), 1 + usize::from(next.is_some()));
    });
}

#[test]
fn a_reclaim_respects_a_hold_that_begins_or_ends_meanwhile() {
    check(true, 3, |shared, [writer, reader, _]| {
        shared.leave_one_place();
        let world = shared.world();
        world.replace(world.alloc(writer).unwrap());
        world.end(1);
        let survivor = shared.spawn(|shared| shared.world().reclaim(9).names);
        if let Some(held) = world.hold_named(reader) {
            shared.consume(held.unwrap());
        }
        assert_eq!(survivor.join().unwrap(), 1);
        assert_eq!(shared.produce(), Some(0));
    });
}

#[test]
fn a_block_is_freed_once_when_a_living_and_a_dead_holder_let_go() {
    check(true, 3, |shared, [living, dead, _]| {
        let world = shared.world();
        let unit = shared.produce().unwrap();
        let held = world.hold(living, unit).unwrap();
        core::mem::forget(world.hold(dead, unit).unwrap());
        world.free(unit);
        world.end(2);
        let survivor = shared.spawn(|shared| shared.world().reclaim(9));
        shared.consume(held);
        survivor.join().unwrap();
        assert_eq!(world.blocks(), 0);
    });
}

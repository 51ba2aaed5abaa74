//! Callers that are killed, or stopped while others run, before each of their accesses in turn.

use core::mem;
use core::sync::atomic::AtomicU32;
use std::vec::Vec;

use super::scene::{World, layout, len};
use super::{OwnerId, leases};
use crate::Error;
use crate::format::Cell;
use crate::tripwire::{Tripwire, interrupt, kill};

type Calm<'a> = World<'a, AtomicU32>;

/// For each step of `call`: owners 1 to 3 begin, `prepare` runs, `event` comes at that step, and
/// `check` runs.
fn at_each_step(
    prepare: impl Fn(&Calm<'_>, [OwnerId; 3]),
    call: impl Fn(&World<'_, Tripwire<'_>>, [OwnerId; 3]),
    event: impl Fn(&Calm<'_>),
    mut check: impl FnMut(&Calm<'_>, [OwnerId; 3]),
) {
    let layout = layout(true);
    for step in 0.. {
        let cells = Vec::from_iter((0..len(layout)).map(|_| AtomicU32::new(0)));
        let world = World::new(&cells, layout);
        let owners = [1, 2, 3].map(|caller| world.enrol(caller).unwrap());
        prepare(&world, owners);
        let call = |cells: &[Tripwire<'_>]| call(&World::new(cells, layout), owners);
        if !interrupt(&cells, step, &|| event(&world), call) {
            return assert!(step > 3);
        }
        check(&world, owners);
    }
}

/// Ends everybody, checks that all records come back, and returns the blocks that are lost.
fn wind_up(world: &Calm<'_>) -> usize {
    (1..=9).for_each(|caller| world.end(caller));
    assert_eq!(world.reclaim(9).pending, 0);
    assert!(!world.owners().are_any());
    assert!(world.owners().deliveries().iter().all(|it| it.get() == 0));
    world.blocks()
}

#[test]
fn a_killed_sender_loses_neither_the_block_nor_the_recipients_record() {
    at_each_step(
        |world, [sender, ..]| assert_eq!(world.alloc(sender), Some(0)),
        |world, [sender, recipient, _]| assert!(world.transfer(0, sender, recipient)),
        |_| kill(),
        |world, _| assert_eq!(wind_up(world), 0),
    );
}

#[test]
fn a_stopped_sender_holds_back_one_record_and_never_reaches_its_next_owner() {
    let held_back = core::cell::Cell::new(0);
    at_each_step(
        |world, [sender, ..]| assert_eq!(world.alloc(sender), Some(0)),
        |world, [sender, recipient, _]| _ = world.transfer(0, sender, recipient),
        |world| {
            (2..=3).for_each(|caller| world.end(caller));
            let reclaimed = world.reclaim(9);
            assert!(matches!(
                (reclaimed.owners, reclaimed.pending),
                (2, 0) | (1, 1)
            ));
            held_back.set(held_back.get() + reclaimed.pending);
            world.enrol(4).unwrap();
        },
        |world, _| {
            world.end(1);
            world.reclaim(9);
            assert_eq!(world.blocks(), 0);
        },
    );
    assert!(held_back.get() > 0);
}

#[test]
fn a_sender_that_finds_no_room_for_its_delivery_keeps_the_block_and_its_handle() {
    let layout = layout(false);
    let cells = Vec::from_iter((0..len(layout)).map(|_| AtomicU32::new(0)));
    let world = World::new(&cells, layout);
    let [sender, recipient, crowd] = [1, 2, 3].map(|caller| world.enrol(caller).unwrap());
    let [kept, sent] = [(); 2].map(|()| world.alloc_leased(sender).unwrap());
    for cell in world.owners().deliveries() {
        cell.set(u32::from(crowd.tag()) << 16 | u32::from(sender.tag()));
    }
    let refused = (world.owners()).transfer(kept.0, world.leases(sender), recipient);
    assert!(matches!(refused, Err(Error::TooManyTransfers)));
    assert!(world.drop_handle(kept));

    world.end(3);
    world.reclaim(9);
    assert!(world.transfer(sent.0, sender, recipient));
    assert_eq!(wind_up(&world), 0);
}

#[test]
fn a_killed_reader_takes_no_block_from_another_and_loses_only_its_own() {
    for is_shared in [false, true] {
        let mut losses = 0;
        at_each_step(
            |world, [writer, _, other]| {
                assert_eq!([(); 2].map(|()| world.alloc(writer)), [Some(0), Some(1)]);
                mem::forget(is_shared.then(|| world.hold(other, 0).unwrap()));
            },
            |world, [_, reader, _]| {
                let held = world.hold(reader, 0).unwrap();
                world.free(held.unit);
            },
            |_| kill(),
            |world, _| {
                (1..=2).for_each(|caller| world.end(caller));
                world.reclaim(9);
                assert!(!world.is_allocated(1) && (world.is_allocated(0) || !is_shared));
                losses += wind_up(world);
            },
        );
        assert!(losses > 0, "the kills miss their mark");
    }
}

#[test]
fn a_killed_reclaim_frees_no_held_block_and_the_next_finishes_it() {
    at_each_step(
        |world, [writer, dead, living]| {
            for (unit, reader) in [dead, living].into_iter().enumerate() {
                assert_eq!(world.alloc(writer), Some(unit));
                mem::forget(world.hold(reader, unit).unwrap());
            }
            world.replace(1);
            (1..=2).for_each(|caller| world.end(caller));
        },
        |world, _| _ = world.reclaim(8),
        |_| kill(),
        |world, _| {
            world.end(8);
            world.reclaim(9);
            assert!(world.is_allocated(1));
            assert!(wind_up(world) <= 1);
        },
    );
}

#[test]
fn a_stale_handle_stays_stale_when_its_entrys_version_wraps() {
    let layout = layout(false);
    let cells = Vec::from_iter((0..len(layout)).map(|_| AtomicU32::new(0)));
    let world = World::new(&cells, layout);
    let [ours, other] = [1, 2].map(|caller| world.enrol(caller).unwrap());
    let stale = world.alloc_leased(ours).unwrap();
    assert!(world.transfer(0, ours, other));
    world.free(0);

    // As if the entry had been used 2^30 - 2 times more.
    let [_, stamp, _]: &leases::Entry<_> = &world.leases(ours).1.as_chunks().0[0];
    stamp.set(!3);
    assert!(world.drop_handle(world.alloc_leased(ours).unwrap()));
    let fresh = world.alloc_leased(ours).unwrap();
    assert_eq!(fresh.0, stale.0);
    assert!(!world.drop_handle(stale) && world.drop_handle(fresh));
}

//! What a store writes to an ordered medium, and what it tells it to discard.

use palloc::{Config, Offset, Store};

use crate::crash::recover;
use crate::disk::{Disk, Event};
use crate::support::{FREE, Rng, c_image, contents};

/// The ends of the ranges that were discarded since the last call.
fn discarded(disk: &Disk) -> Vec<(u64, u64)> {
    let ranges = std::mem::take(&mut disk.state.borrow_mut().discarded);
    ranges.iter().map(|it| (it.start, it.end)).collect()
}

#[test]
fn creating_discards_all_but_the_header_and_the_markers() {
    let disk = Disk::ordered(vec![0; 1000], false);
    Store::create(disk.clone(), Config::new()).unwrap();
    assert_eq!(discarded(&disk), [(16, 992)]);
}

#[test]
fn only_the_first_write_of_a_handle_discards_free_space_and_it_spares_the_links() {
    let disk = Disk::ordered(c_image(false, &[16, FREE | 64, 16]), false);
    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    for expected in [&[(64, 112)][..], &[]] {
        store.write(Offset::new(16), 0, b"x").unwrap();
        assert_eq!(discarded(&disk), expected);
    }
}

#[test]
fn the_store_is_unclean_from_the_first_change_to_a_marker() {
    let (disk, rng) = (Disk::ordered(vec![0; 400], false), &mut Rng(0));
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    store.set("a", b"old").unwrap();
    store.close().unwrap();
    let mut store = Store::open(disk.clone(), Config::new()).unwrap();
    store.set("a", b"new").unwrap();
    assert_eq!(disk.image()[6], 0);

    let (start, before) = (disk.events(), contents(&store));
    store.alloc(16).unwrap();
    for count in (start..=disk.events()).flat_map(|count| [count; 5]) {
        let found = recover(&disk.cut(count, rng), Config::new());
        assert!(found == before || found == contents(&store));
    }
}

#[test]
fn recovery_rewrites_only_the_block_with_a_leftover_witness() {
    let mut image = c_image(false, &[16, 16, 16]);
    (image[6], image[64]) = (0x01, 0x18);
    let disk = Disk::ordered(image, false);
    let _store = Store::open(disk.clone(), Config::new()).unwrap();
    assert_eq!(disk.image()[64], 0);
    let mut writes = disk.state.borrow().log.clone();
    writes.retain(|event| !matches!(event, Event::Flush | Event::Submit));
    assert!(matches!(writes[..], [Event::Together(_)]));
}

#[test]
fn a_single_change_is_one_write() {
    let changes: [fn(&mut Store<Disk>); 3] = [
        |store| _ = store.put(b"record").unwrap(),
        |store| store.set("a", &[7; 100]).unwrap(),
        |store| _ = store.remove_named("a").unwrap(),
    ];
    let disk = Disk::ordered(vec![0; 400], false);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    store.set("a", b"old").unwrap();
    for change in changes {
        let start = disk.events();
        change(&mut store);
        let log = &disk.state.borrow().log[start..];
        assert!(matches!(log, [Event::Together(_), Event::Flush]));
    }
}

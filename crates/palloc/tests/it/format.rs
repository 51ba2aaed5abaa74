//! The stored formats of releases 1.0 and 1.1, which every later release must read and write.

use palloc::{Config, Error, Offset, Store};

use crate::disk::{Disk, Event};
use crate::support::{FREE, Rng, Values, c_markers, contents, digest, set_word, values, word};

const RELEASED: &[u8] = include_bytes!("../data/records-1.0.pba");
const NAMED: &[u8] = include_bytes!("../data/named-1.1.pba");
const JOURNAL: &[u8] = include_bytes!("../data/journal-1.1.pba");
const GREETING: &[u8] = b"hello, world";

fn every_byte() -> Vec<u8> {
    (0..=255).collect()
}

#[test]
fn the_released_store_opens() {
    let store = Store::open(RELEASED, Config::new()).unwrap();
    store.validate().unwrap();
    assert!(store.is_dynamic() && store.was_closed_cleanly());
    let get = |offset| store.get(Offset::new(offset));
    assert_eq!(get(16).unwrap(), GREETING);
    assert_eq!(get(64).unwrap(), b"");
    assert_eq!(get(96), Err(Error::NotAllocated(Offset::new(96))));
    assert_eq!(get(168).unwrap(), every_byte());
    assert_eq!(contents(&store)[&456], b"a raw blob, 24 bytes big");
    assert_eq!(c_markers(RELEASED), [32, 16, FREE | 56, 272, 24]);
}

#[test]
fn the_same_calls_still_write_the_same_bytes() {
    let mut image = Vec::new();
    let mut store = Store::create(&mut image, Config::new()).unwrap();
    let payloads = [GREETING, b"", &[b'x'; 40], &every_byte()];
    let offsets = payloads.map(|payload| store.put(payload).unwrap());
    let raw = store.alloc(24).unwrap();
    store.write(raw, 0, b"a raw blob, 24 bytes big").unwrap();
    store.remove(offsets[2]).unwrap();
    store.close().unwrap();
    assert_eq!(image, RELEASED);
}

/// A batch that adds the greeting at 16 and removes the record at 168, tagged by the format table.
#[test]
fn the_released_tags_are_recovered() {
    let mut image = RELEASED.to_vec();
    image[6] = 0x01;
    image.extend((0x80e5_7a11_c39d_4ba7_u64 ^ 488).to_be_bytes());
    image.extend(b"garbage behind the seal");
    set_word(&mut image, 8, 0xa1 << 56 | 32);
    set_word(&mut image, 48, FREE | 32);
    (image[160], image[440]) = (0x22, 0x18);
    let recovered = |mut image: Vec<u8>| {
        drop(Store::open(&mut image, Config::new()).unwrap());
        c_markers(&image)
    };
    assert_eq!(
        recovered(image.clone()),
        [FREE | 32, 16, FREE | 56, 272, 24]
    );
    image[8] = 0x24;
    assert_eq!(recovered(image), [32, 16, FREE | 344, 24]);
}

fn released_values() -> Values {
    let pairs = [
        (b"greeting".to_vec(), GREETING.to_vec()),
        (Vec::new(), Vec::new()),
        (every_byte()[1..].to_vec(), every_byte()),
    ];
    pairs.into()
}

#[test]
fn the_released_names_open_closed_or_cut() {
    for (image, closed) in [(NAMED, true), (JOURNAL, false)] {
        let store = Store::open(image, Config::new()).unwrap();
        store.validate().unwrap();
        assert_eq!(store.was_closed_cleanly(), closed);
        assert_eq!(values(&store), released_values());
        assert_eq!(store.get(Offset::new(72)).unwrap(), b"unnamed");

        let mut recovered = image.to_vec();
        drop(Store::open(&mut recovered, Config::new()).unwrap());
        assert_eq!(c_markers(&recovered), [FREE | 40, 24, 24, 536, 48]);
    }

    let mut unjournaled = JOURNAL.to_vec();
    unjournaled[6] = 0x01;
    let store = Store::open(unjournaled, Config::new()).unwrap();
    assert_eq!(store.get_named("greeting").unwrap().unwrap(), b"hello");
}

#[test]
fn the_same_names_still_write_the_same_bytes() {
    let disk = Disk::new(Vec::new(), 512, true);
    let mut store = Store::create(disk.clone(), Config::new()).unwrap();
    store.set("greeting", b"hello").unwrap();
    store.put(b"unnamed").unwrap();
    store.set("", b"").unwrap();
    store.set(&every_byte()[1..], &every_byte()).unwrap();
    let mut batch = store.batch().unwrap();
    batch.set("greeting", GREETING).unwrap();
    batch.commit().unwrap();

    let log = disk.state.borrow().log.clone();
    let last_flush = log.iter().rposition(|it| matches!(it, Event::Flush));
    let cut = disk.cut(last_flush.unwrap() + 1, &mut Rng(0)).image();
    store.close().unwrap();
    assert!(disk.image() == NAMED && cut == JOURNAL);
}

/// The check of the format page.
fn check(offset: u64, shape: u64) -> u64 {
    const K: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = (offset.wrapping_mul(K) ^ shape).wrapping_mul(K);
    (mixed ^ mixed >> 32).wrapping_mul(K) >> 32
}

#[test]
fn a_record_has_at_most_39_bytes_of_slack() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let blob = store.alloc(56).unwrap();
    for slack in [39, 40] {
        let (shape, value) = (slack << 56 | 56, vec![7; 40 - slack as usize]);
        let (check, crc) = (check(16, shape), u64::from(crc32fast::hash(&value)));
        let preamble = [shape, check << 32 | (crc ^ check)].map(u64::to_be_bytes);
        let bytes = [preamble.as_flattened(), &value].concat();
        store.write(blob, 0, &bytes).unwrap();
        assert_eq!(store.get(blob).ok(), (slack == 39).then_some(value));
    }
}

#[test]
fn the_label_and_the_journal_are_as_the_format_page_says() {
    let (offset, greeting_crc) = (704, 0xffab_723a);
    let (shape, hash) = (0x44 << 56 | 48, digest(8, b"greeting") >> 32);
    let (check, guard) = (check(offset, shape), check(offset, 8 << 32 | hash) >> 8);
    let head = [
        shape,
        check << 32 | (greeting_crc ^ check ^ hash),
        8 << 56 | hash << 24 | guard,
    ];
    assert_eq!([0, 8, 16].map(|at| word(NAMED, offset + at)), head);

    let position = JOURNAL.len() as u64 - 512;
    let header = [
        u64::from_be_bytes(*b"PBAjourn") ^ position,
        0,
        digest(position, &JOURNAL[position as usize + 24..]),
        digest(0, &JOURNAL[offset as usize..][..48]),
    ];
    assert_eq!(
        [0, 8, 16, 24].map(|at| word(JOURNAL, position + at)),
        header
    );
    let first_of_last = [272, 280, 288].map(|at| word(JOURNAL, position + at));
    assert_eq!(first_of_last, [8, 40, FREE | 40]);
}

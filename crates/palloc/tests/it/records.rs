//! Records, whole and streamed.

use std::io::{self, Read};

use palloc::{Config, Error, Offset, Store};

use crate::support::{FREE, Rng, both_ways, c_image};

#[test]
fn a_record_comes_back_at_its_exact_length() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    for len in (0..70).chain([if cfg!(miri) { 1000 } else { 100_000 }]) {
        let bytes = Rng(len as u64).bytes(len);
        let offset = store.put(&bytes).unwrap();
        assert_eq!(store.get(offset).unwrap(), bytes);
        assert_eq!(store.reader(offset).unwrap().is_empty(), len == 0);
    }
}

#[test]
fn get_into_says_how_much_room_it_needs() {
    let mut store = Store::create([0; 128], Config::new()).unwrap();
    let offset = store.put(b"hello").unwrap();
    assert_eq!(
        store.get_into(offset, &mut [0; 4]),
        Err(Error::TooSmall { needed: 5 })
    );
    assert_eq!(store.get_into(offset, &mut [0; 5]), Ok(&b"hello"[..]));
}

#[test]
fn a_copy_of_a_record_in_a_raw_blob_is_not_a_record() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let (record, raw) = (store.put(b"original").unwrap(), store.alloc(24).unwrap());
    let mut bytes = [0; 24];
    store.read(record, 0, &mut bytes).unwrap();
    store.write(raw, 0, &bytes).unwrap();
    assert_eq!(store.get(raw), Err(Error::NotARecord(raw)));
    assert_eq!(store.remove(raw), Err(Error::NotARecord(raw)));

    store.remove(record).unwrap();
    assert_eq!(store.alloc(24), Ok(record));
    assert_eq!(store.get(record), Err(Error::NotARecord(record)));
}

#[test]
fn a_record_streams_in_and_out() {
    let bytes = Rng(1).bytes(if cfg!(miri) { 6001 } else { 300_001 });
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let mut batch = store.batch().unwrap();
    let mut writer = batch.writer(None).unwrap();
    io::copy(&mut bytes.as_slice().take(u64::MAX), &mut writer).unwrap();
    let offset = writer.finish().unwrap();
    batch.commit().unwrap();

    let mut copy = Vec::new();
    store
        .reader(offset)
        .unwrap()
        .read_to_end(&mut copy)
        .unwrap();
    assert!(copy == bytes);

    store.write(offset, 5000, b"spoiled").unwrap();
    let error = io::copy(&mut store.reader(offset).unwrap(), &mut io::sink()).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidData);
}

#[test]
fn a_stream_takes_the_first_fit_if_its_length_is_known_and_the_largest_run_if_not() {
    both_ways(|config| {
        for (expected_len, offset, room) in [(Some(10), 16, 48), (None, 128, 184)] {
            let image = c_image(false, &[FREE | 64, 16, FREE | 200, 16, FREE | 100]);
            let mut store = Store::open(image, config).unwrap();
            let mut batch = store.batch().unwrap();
            let mut writer = batch.writer(expected_len).unwrap();
            writer.write_chunk(&vec![5; room]).unwrap();
            assert_eq!(writer.write_chunk(b"!"), Err(Error::OutOfMemory));
            assert_eq!(writer.finish(), Ok(Offset::new(offset)));
            batch.commit().unwrap();
            assert_eq!(store.get(Offset::new(offset)).unwrap(), vec![5; room]);
        }
    });
}

#[test]
fn an_unfinished_stream_leaves_nothing() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let size = store.medium().len();
    let mut batch = store.batch().unwrap();
    batch.writer(None).unwrap().write_chunk(&[1; 999]).unwrap();
    batch.commit().unwrap();
    assert_eq!((store.stats().blobs, store.medium().len()), (0, size));
}

/// Each round streams one long record in place of the last, and a short one that stays.
#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn streams_of_unknown_length_reuse_space() {
    let unit = 1000;
    let lengths: [fn(usize) -> usize; 4] = [
        |_| 50,
        |round| 90 - 2 * round,
        |round| 30 + 2 * round,
        |round| 20 + round * 37 % 60,
    ];
    for length in lengths {
        both_ways(|config| {
            let mut store = Store::create(Vec::new(), config).unwrap();
            let (mut last, mut most_used) = (None, 0);
            for round in 0..30 {
                let long = Rng(round as u64).bytes(length(round) * unit);
                let mut batch = store.batch().unwrap();
                let [_, new] = [&b"short"[..], &long].map(|bytes| {
                    let mut writer = batch.writer(None).unwrap();
                    (bytes.chunks(7 * unit)).for_each(|it| writer.write_chunk(it).unwrap());
                    writer.finish().unwrap()
                });
                if let Some(old) = last.replace(new) {
                    batch.remove(old).unwrap();
                }
                batch.commit().unwrap();
                assert!(store.get(new).unwrap() == long);
                most_used = store.stats().used.max(most_used);
                assert!(store.stats().capacity <= 4 * most_used, "{}", store.stats());
            }
        });
    }
}

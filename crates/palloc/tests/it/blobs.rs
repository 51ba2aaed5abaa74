//! Raw blobs, and opening and creating in memory.

use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};

use palloc::{Config, Error, Offset, Store};

use crate::support::{FREE, both_ways, c_image, contents};

#[test]
fn no_offset_but_a_blobs_own_is_accepted_whatever_the_data() {
    both_ways(|config| {
        let mut store = Store::create(Vec::new(), config).unwrap();
        let (freed, blob) = (store.alloc(16).unwrap(), store.alloc(200).unwrap());
        let lookalike = c_image(false, &[16, 24, FREE | 16, 32]);
        store.write(blob, 0, &lookalike[8..]).unwrap();
        store.free(freed).unwrap();

        let image = store.medium().clone();
        let offsets = (0..400)
            .chain([u64::MAX, 1 << 63, 1 << 32])
            .map(Offset::new);
        for offset in offsets.filter(|&offset| offset != blob) {
            let refused = Error::NotAllocated(offset);
            assert_eq!(store.free(offset), Err(refused));
            assert_eq!(store.usable_size(offset), Err(refused));
            assert_eq!(store.write(offset, 0, b"x"), Err(refused));
            assert_eq!(store.get(offset), Err(refused));
        }
        assert_eq!(*store.medium(), image);
    });
}

#[test]
fn reads_and_writes_stay_inside_their_blob() {
    let mut store = Store::create([0; 128], Config::new()).unwrap();
    let blob = store.alloc(24).unwrap();
    store.write(blob, 0, &[1; 24]).unwrap();
    store.write(blob, 24, &[]).unwrap();
    for (at, len) in [(0, 25), (24, 1), (25, 0), (u64::MAX, 2)] {
        let bytes = &mut [2; 25][..len];
        assert_eq!(store.write(blob, at, bytes), Err(Error::OutOfBounds));
        assert_eq!(store.read(blob, at, bytes), Err(Error::OutOfBounds));
    }
    assert_eq!(contents(&store)[&16], [1; 24]);
}

#[test]
fn a_cursor_reads_writes_and_seeks_like_one_over_a_slice() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let blob = store.alloc_zeroed(16).unwrap();
    let mut cursor = store.cursor_mut(blob).unwrap();
    cursor.write_all(b"head").unwrap();
    assert_eq!(cursor.seek(SeekFrom::End(-4)).unwrap(), 12);
    assert_eq!(
        cursor.write_all(b"tail and more").unwrap_err().kind(),
        ErrorKind::WriteZero
    );
    assert!(cursor.seek(SeekFrom::Current(-17)).is_err());
    assert_eq!(cursor.seek(SeekFrom::Start(99)).unwrap(), 99);
    assert_eq!(cursor.read(&mut [0; 4]).unwrap(), 0);

    let mut bytes = Vec::new();
    store.cursor(blob).unwrap().read_to_end(&mut bytes).unwrap();
    assert_eq!(bytes, b"head\0\0\0\0\0\0\0\0tail");
}

#[test]
fn alloc_zeroed_clears_reused_space() {
    let mut store = Store::create(vec![], Config::new().fixed(50_000)).unwrap();
    let old = store.put(&[0xaa; 40_000]).unwrap();
    store.free(old).unwrap();
    assert_eq!(store.alloc_zeroed(40_000), Ok(old));
    assert_eq!(contents(&store)[&16], [0; 40_000]);
}

#[test]
fn a_gap_is_split_only_if_more_than_32_bytes_are_left_over() {
    for (gap, size) in [(48, 48), (56, 16)] {
        let mut store = Store::open(c_image(false, &[FREE | gap]), Config::new()).unwrap();
        let blob = store.alloc(16).unwrap();
        assert_eq!(store.usable_size(blob), Ok(size));
    }
}

#[test]
fn a_raw_blob_of_any_size_is_not_a_record() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    for size in [16, 200, 208, 400] {
        let blob = store.alloc(size).unwrap();
        assert_eq!(store.get(blob), Err(Error::NotARecord(blob)));
    }
}

#[test]
fn blobs_after_continues_from_a_blob() {
    let image = c_image(false, &[17, FREE | 20, 33, 16]);
    let store = Store::open(&image[..], Config::new()).unwrap();
    let after = store.blobs_after(Offset::new(16)).unwrap();
    let offsets: Vec<_> = after.map(|blob| blob.unwrap().offset.get()).collect();
    assert_eq!(offsets, [85, 134]);
}

#[test]
fn impossible_sizes_are_refused() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    for size in [u64::MAX, u64::MAX - 7, 1 << 63, 1 << 55, (1 << 55) - 1] {
        assert_eq!(store.alloc(size), Err(Error::TooLarge));
        let mut batch = store.batch().unwrap();
        assert_eq!(batch.writer(Some(size)).err(), Some(Error::TooLarge));
    }
    // The header, the record's marker, preamble and footer, the seal, and a word for alignment.
    let (mut batch, longest) = (store.batch().unwrap(), (1 << 55) - 56);
    assert_eq!(batch.writer(Some(longest)).err(), None);
    assert_eq!(batch.writer(Some(longest + 1)).err(), Some(Error::TooLarge));
    let create = |size| Store::create(Vec::new(), Config::new().fixed(size));
    assert_eq!(create(39).err(), Some(Error::TooSmall { needed: 40 }));
    assert_eq!(create(u64::MAX).err(), Some(Error::TooLarge));
    assert_eq!(create(40).unwrap().alloc(17), Err(Error::OutOfMemory));
    assert_eq!(create(40).unwrap().alloc(0), Ok(Offset::new(16)));
    let mismatch = Store::create([0; 64], Config::new().fixed(48));
    assert_eq!(mismatch.err(), Some(Error::NotResizable));
}

#[test]
fn only_a_blank_medium_is_formatted_unasked() {
    for at in [0, 7, 9, 16, 50, 99] {
        let mut image = [0; 100];
        image[at] = 0x33;
        let before = image;
        let refused = Store::open_or_create(&mut image, Config::new()).err();
        assert_eq!((refused, image), (Some(Error::NotAStore), before));
    }
    assert!(Store::open_or_create([0xff; 40], Config::new()).is_ok());
    let refused = Store::open_or_create(vec![0; 100], Config::new()).err();
    assert_eq!(refused, Some(Error::NotAStore));
    assert_eq!(
        Store::open([0; 100], Config::new()).err(),
        Some(Error::NotAStore)
    );
}

#[test]
fn statistics_print_on_one_line() {
    let store = Store::open(c_image(false, &[24, FREE | 40, 16]), Config::new()).unwrap();
    let expected = "40 of 136 bytes used, 40 free (largest run 40); blobs: 2, free runs: 1";
    assert_eq!(store.stats().to_string(), expected);
}

#[test]
fn the_stored_flags_win() {
    let mut image = c_image(true, &[]);
    let mut store = Store::open_or_create(&mut image, Config::new().fixed(64)).unwrap();
    assert!(store.is_dynamic() && store.alloc(1000).is_ok());
    drop(store);
    image[4] = 0x80;
    assert_eq!(
        Store::open(image, Config::new()).err(),
        Some(Error::Unsupported)
    );
}

#[test]
fn a_dynamic_store_in_a_slice_keeps_its_size() {
    let mut image = c_image(true, &[40, 40]);
    let mut store = Store::open(&mut image[..], Config::new()).unwrap();
    assert_eq!(store.alloc(16), Err(Error::OutOfMemory));
    store.free(Offset::new(72)).unwrap();
    assert_eq!(store.alloc(16), Ok(Offset::new(72)));
    drop(store);

    let mut sealed = Store::open(image, Config::new()).unwrap().medium().clone();
    let refused = Store::open(&mut sealed[..], Config::new()).err();
    assert_eq!(refused, Some(Error::NotResizable));
}

#[test]
fn a_read_only_store_writes_nothing() {
    let original = c_image(true, &[40, FREE | 16, FREE | 16]);
    let (mut image, config) = (original.clone(), Config::new().read_only(true));
    let refused = Store::create(&mut image, config).err();
    assert_eq!(refused, Some(Error::ReadOnly));
    let mut store = Store::open(&mut image, config).unwrap();
    assert_eq!(store.alloc(16), Err(Error::ReadOnly));
    assert_eq!(store.free(Offset::new(16)), Err(Error::ReadOnly));
    assert_eq!(store.write(Offset::new(16), 0, b"x"), Err(Error::ReadOnly));
    assert_eq!((store.stats().free_runs, store.stats().free), (1, 48));
    assert_eq!(store.stats().largest_free, 48);
    store.close().unwrap();
    assert_eq!(image, original);
}

#[test]
fn alloc_zeroed_clears_grown_space() {
    let mut store = Store::create(Vec::new(), Config::new()).unwrap();
    let old = store.put(&[0xaa; 500]).unwrap();
    store.free(old).unwrap();
    assert_eq!(store.alloc_zeroed(400), Ok(old));
    assert_eq!(contents(&store)[&16], [0; 400]);
}

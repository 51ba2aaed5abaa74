//! A seeded generator, and a reader and writer of the C format that share no code with the crate.

use std::collections::BTreeMap;
use std::fmt::Debug;

use palloc::{Config, Medium, Store};

pub(crate) const FREE: u64 = 1 << 63;

pub(crate) struct Rng(pub(crate) u64);

impl Rng {
    pub(crate) fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub(crate) fn below(&mut self, bound: usize) -> usize {
        (self.next() % bound as u64) as usize
    }

    pub(crate) fn bytes(&mut self, len: usize) -> Vec<u8> {
        let words = std::iter::repeat_with(|| self.next().to_le_bytes());
        let mut bytes = Vec::from_iter(words.take(len.div_ceil(8))).into_flattened();
        bytes.truncate(len);
        bytes
    }
}

/// Runs `test` with an index and without.
pub(crate) fn both_ways(test: impl Fn(Config)) {
    test(Config::new());
    test(Config::new().index(false));
}

pub(crate) fn word(image: &[u8], at: u64) -> u64 {
    u64::from_be_bytes(image[at as usize..][..8].try_into().unwrap())
}

pub(crate) fn set_word(image: &mut [u8], at: u64, value: u64) {
    image[at as usize..][..8].copy_from_slice(&value.to_be_bytes());
}

/// A store with the given markers. Data, links included, is filled with a pattern.
pub(crate) fn c_image(dynamic: bool, markers: &[u64]) -> Vec<u8> {
    let mut image = b"PBA\0\0\0\0".to_vec();
    image.push(dynamic.into());
    for &marker in markers {
        let data = Rng(image.len() as u64).bytes((marker & !FREE) as usize);
        image.extend([&marker.to_be_bytes(), &data[..], &marker.to_be_bytes()].concat());
    }
    image
}

/// Checks a closed store as strictly as a C reader could, and returns its markers.
#[track_caller]
pub(crate) fn c_markers(image: &[u8]) -> Vec<u64> {
    assert_eq!(image[..7], *b"PBA\0\0\0\0");
    let (mut at, mut markers, mut free) = (8, Vec::new(), vec![0]);
    while at != image.len() as u64 {
        let marker = word(image, at);
        let size = marker & !FREE;
        assert!(size >= 16);
        assert_eq!(word(image, at + 8 + size), marker, "the footer of {at}");
        if marker & FREE != 0 {
            assert!(markers.last().is_none_or(|last| last & FREE == 0));
            free.push(at);
        }
        markers.push(marker);
        at += size + 16;
    }
    free.push(0);
    for trio in free.windows(3) {
        let links = (word(image, trio[1] + 8), word(image, trio[1] + 16));
        assert_eq!(links, (trio[0], trio[2]), "the links of {}", trio[1]);
    }
    match image[7] {
        0 => {}
        1 => assert!(markers.last().is_none_or(|last| last & FREE == 0)),
        flags => panic!("flags {flags}"),
    }
    markers
}

/// Each blob's offset and whole data.
pub(crate) type Contents = BTreeMap<u64, Vec<u8>>;

#[track_caller]
pub(crate) fn contents<M: Medium<Error: Debug>>(store: &Store<M>) -> Contents {
    let blobs = store.blobs().map(|blob| {
        let blob = blob.unwrap();
        let mut bytes = vec![0; blob.size as usize];
        store.read(blob.offset, 0, &mut bytes).unwrap();
        (blob.offset.get(), bytes)
    });
    blobs.collect()
}

/// The hash of the format page.
pub(crate) fn digest(seed: u64, bytes: &[u8]) -> u64 {
    const K: u64 = 0x9e37_79b9_7f4a_7c15;
    let number = |chunk: &[u8]| chunk.iter().fold(0, |sum, &it| sum << 8 | u64::from(it));
    let words = std::iter::once(seed).chain(bytes.chunks(8).map(number));
    words.fold(K, |state, word| {
        let mixed = (state ^ word).wrapping_mul(K);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(K);
        mixed ^ mixed >> 32
    })
}

/// Each named record's name and value.
pub(crate) type Values = BTreeMap<Vec<u8>, Vec<u8>>;

/// Lists the named records, and checks that each is also what its name finds.
#[track_caller]
pub(crate) fn values<M: Medium<Error: Debug>>(store: &Store<M>) -> Values {
    let mut values = Values::new();
    for record in store.names() {
        let record = record.unwrap();
        let mut value = vec![0; record.reader().len() as usize];
        record.reader().read_chunk(&mut value).unwrap();
        assert!(store.get_named(record.name()).unwrap().as_ref() == Some(&value));
        assert!(values.insert(record.name().to_vec(), value).is_none());
    }
    values
}

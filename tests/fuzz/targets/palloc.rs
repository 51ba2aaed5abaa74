//! Builds a store, cuts its writer short, damages it, and then opens, uses, backs up and
//! salvages it.

#![no_main]

use std::collections::{BTreeMap, BTreeSet};

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use palloc::medium::MemoryError;
use palloc::{Config, Error, Medium, Offset, Store};

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    dynamic: bool,
    unit_shift: u8,
    ordered: bool,
    /// The sizes of the first blocks, and whether each is free.
    blocks: Vec<(u8, bool)>,
    before: Vec<Change>,
    named_before: Vec<Named>,
    /// How many writes succeed.
    writes: u8,
    damage: Vec<Damage<'a>>,
    after: Vec<Change>,
    named_after: Vec<Named>,
}

#[derive(Arbitrary, Debug)]
enum Change {
    Put(u8),
    Alloc(u8),
    Stream(u8),
    Free(u8),
    FreeAt(u16),
    Commit,
    Abandon,
    Leak,
}

/// A commit of its own. The first number picks a name, and any second is a length.
#[derive(Arbitrary, Debug)]
enum Named {
    Set(u8, u8),
    Stream(u8, u8),
    Remove(u8),
    Compact,
}

#[derive(Arbitrary, Debug)]
enum Damage<'a> {
    Byte(u16, u8),
    Bytes(u16, &'a [u8]),
    CopyWord(u16, u16),
    /// A byte of the last sector, where a journal would be.
    NearEnd(u16, u8),
    Truncate(u16),
    Append(&'a [u8]),
}

/// A vector with any atomic unit, which stops taking writes when `writes` runs out.
struct Memory<'a> {
    bytes: &'a mut Vec<u8>,
    unit: u64,
    ordered: bool,
    writes: usize,
}

impl Memory<'_> {
    fn spend(&mut self) -> Result<(), MemoryError> {
        self.writes = self.writes.checked_sub(1).ok_or(MemoryError::ReadOnly)?;
        Ok(())
    }
}

impl Medium for Memory<'_> {
    type Error = MemoryError;

    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> Result<(), MemoryError> {
        self.bytes
            .read_at(at, buffer)
            .expect("reads stay in bounds");
        Ok(())
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> Result<(), MemoryError> {
        self.spend()?;
        self.bytes.write_at(at, bytes)
    }

    fn flush(&mut self) -> Result<(), MemoryError> {
        Ok(())
    }

    fn atomic_unit(&self) -> u64 {
        self.unit
    }

    fn is_ordered(&self) -> bool {
        self.ordered
    }

    fn write_together(&mut self, pieces: &[(u64, &[u8])]) -> Result<(), MemoryError> {
        self.spend()?;
        self.bytes.write_together(pieces)
    }

    fn is_resizable(&self) -> bool {
        true
    }

    fn shrink(&mut self, size: u64) -> Result<(), MemoryError> {
        self.spend()?;
        self.bytes.shrink(size)
    }
}

/// Each blob's whole data, or `None` for one just added.
type Contents = BTreeMap<Offset, Option<Vec<u8>>>;

fn contents(store: &Store<impl Medium<Error = MemoryError>>) -> Contents {
    let blobs = store.blobs().map(Result::unwrap).map(|blob| {
        let mut bytes = vec![0; blob.size as usize];
        store.read(blob.offset, 0, &mut bytes).unwrap();
        (blob.offset, Some(bytes))
    });
    blobs.collect()
}

/// Applies the changes, checking that each batch changes exactly what it names.
fn apply(store: &mut Store<Memory<'_>>, changes: &[Change]) -> Result<(), Error<MemoryError>> {
    let changes = &changes[..changes.len().min(40)];
    let ends_batch = |it: &Change| matches!(it, Change::Commit | Change::Abandon | Change::Leak);
    for changes in changes.split_inclusive(ends_batch) {
        let before = contents(store);
        let (mut expected, mut batch) = (before.clone(), store.batch()?);
        for change in changes {
            let added = match *change {
                Change::Put(len) => batch.put(&vec![len; len.into()]),
                Change::Alloc(size) => batch.alloc(size.into()),
                Change::Stream(len) => batch.writer(None).and_then(|mut writer| {
                    writer.write_chunk(&vec![len; len.into()])?;
                    writer.finish()
                }),
                Change::Free(pick) => {
                    if let Some(&offset) = expected.keys().cycle().nth(pick.into()) {
                        expected.remove(&offset);
                        batch.free(offset)?;
                    }
                    continue;
                }
                Change::FreeAt(at) => {
                    let offset = Offset::new(at.into());
                    match expected.remove(&offset) {
                        Some(_) => batch.free(offset)?,
                        None => assert_eq!(batch.free(offset), Err(Error::NotAllocated(offset))),
                    }
                    continue;
                }
                Change::Commit | Change::Abandon | Change::Leak => continue,
            };
            if added != Err(Error::OutOfMemory) {
                assert!(expected.insert(added?, None).is_none());
            }
        }
        if let Some(Change::Abandon) = changes.last() {
            drop(batch);
            expected = before;
        } else if let Some(Change::Leak) = changes.last() {
            std::mem::forget(batch);
            expected = before;
        } else {
            batch.commit()?;
        }
        let found = contents(store);
        assert!(found.keys().eq(expected.keys()));
        assert!(
            expected
                .iter()
                .all(|(at, old)| old.is_none() || *old == found[at])
        );
    }
    Ok(())
}

/// The value that each name finds, of those that find one.
fn values(store: &Store<impl Medium<Error = MemoryError>>) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let names = store.names().flatten().map(|it| it.name().to_vec());
    let values =
        names.filter_map(|name| Some((name.clone(), store.get_named(name).ok()?.unwrap())));
    values.collect()
}

/// Whether damage has brought back a freed record, and so given a name a second one.
fn has_twins(store: &Store<impl Medium<Error = MemoryError>>) -> bool {
    let mut seen = BTreeSet::new();
    !(store.names().flatten()).all(|it| seen.insert(it.name().to_vec()))
}

/// Applies the changes, checking that each changes no other name.
fn apply_named(store: &mut Store<Memory<'_>>, changes: &[Named]) -> Result<(), Error<MemoryError>> {
    let name = |pick: u8| vec![pick % 8; usize::from(pick % 8) * 5];
    for change in changes.iter().take(20) {
        let (mut expected, had_twins) = (values(store), has_twins(store));
        let outcome = match *change {
            Named::Set(pick, len) => store.set(name(pick), &vec![len; len.into()]),
            Named::Stream(pick, len) => store.batch().and_then(|mut batch| {
                let mut writer = batch.named_writer(name(pick), None)?;
                (0..len).try_for_each(|_| writer.write_chunk(&[len]))?;
                writer.finish().and_then(|()| batch.commit())
            }),
            Named::Remove(pick) => store.remove_named(name(pick)).map(drop),
            Named::Compact => store.compact(),
        };
        match (outcome, change) {
            (Err(Error::OutOfMemory), _) | (Err(Error::Damaged(_)), Named::Remove(_)) => {}
            (Err(error), _) => return Err(error),
            (Ok(()), &(Named::Set(pick, len) | Named::Stream(pick, len))) => {
                expected.insert(name(pick), vec![len; len.into()]);
            }
            (Ok(()), &Named::Remove(pick)) => drop(expected.remove(&name(pick))),
            (Ok(()), Named::Compact) => {}
        }
        assert!(values(store) == expected || had_twins);
    }
    Ok(())
}

fn spoil(image: &mut Vec<u8>, damage: &Damage<'_>) {
    let len = image.len();
    // Most of a file that has grown ahead is zeros.
    let within = |at: u16| usize::from(at) % (len.min(4096) + 1);
    let (at, bytes) = match *damage {
        Damage::Byte(at, byte) => (within(at), vec![byte]),
        Damage::Bytes(at, bytes) => (within(at), bytes.to_vec()),
        Damage::CopyWord(from, to) => (
            within(to),
            image[within(from)..].iter().take(8).copied().collect(),
        ),
        Damage::NearEnd(back, byte) => {
            (len.saturating_sub(usize::from(back % 512) + 1), vec![byte])
        }
        Damage::Truncate(at) => return image.truncate(within(at)),
        Damage::Append(bytes) => (len, bytes.to_vec()),
    };
    image.write_at(at as u64, &bytes).unwrap();
}

fuzz_target!(|input: Input<'_>| {
    let (unit, ordered) = (1 << (input.unit_shift % 12).min(9), input.ordered);
    let open = |bytes, writes, config| {
        Store::open(
            Memory {
                bytes,
                unit,
                ordered,
                writes,
            },
            config,
        )
    };

    let mut image = vec![b'P', b'B', b'A', 0, 0, 0, 0, input.dynamic.into()];
    for &(size, free) in input.blocks.iter().take(12) {
        let marker = (u64::from(free) << 63 | (16 + u64::from(size))).to_be_bytes();
        image.extend([&marker[..], &vec![0; 16 + usize::from(size)], &marker].concat());
    }
    let first = Memory {
        bytes: &mut image,
        unit,
        ordered,
        writes: input.writes.into(),
    };
    let outcome = Store::open(first, Config::new()).and_then(|mut it| {
        apply_named(&mut it, &input.named_before)?;
        apply(&mut it, &input.before)
    });
    assert!(matches!(
        outcome,
        Ok(()) | Err(Error::Io(_) | Error::Poisoned)
    ));
    input
        .damage
        .iter()
        .take(16)
        .for_each(|damage| spoil(&mut image, damage));

    let mut target = Store::create(Vec::new(), Config::new()).unwrap();
    let salvaged = palloc::salvage(&image[..], &mut target, |_| {});
    assert!(matches!(salvaged, Ok(_) | Err(Error::NotAStore)));
    target.validate().unwrap();

    let (mut indexed, mut plain) = (image.clone(), image.clone());
    let reader = match Store::open(&image[..], Config::new()) {
        Ok(reader) => reader,
        Err(error) => {
            assert!(
                !input.damage.is_empty(),
                "a crash alone never keeps a store shut"
            );
            // With no writes allowed, any attempt at one would show as another error.
            assert_eq!(open(&mut plain, 0, Config::new()).err(), Some(error));
            return;
        }
    };
    assert!(reader.validate().is_ok() || !input.damage.is_empty());
    let seen = contents(&reader);
    let records = seen.keys().filter(|&&offset| reader.get(offset).is_ok());
    if input.damage.is_empty() || reader.names().all(|it| it.is_ok()) && !has_twins(&reader) {
        assert_eq!(records.count() as u64, target.stats().blobs);
        assert_eq!(values(&target), values(&reader));
    }

    let mut copy = Vec::new();
    match reader.backup(&mut copy) {
        Ok(()) => assert_eq!(contents(&Store::open(copy, Config::new()).unwrap()), seen),
        Err(error) => assert!(matches!(error, Error::Damaged(_)) && reader.validate().is_err()),
    }

    for (bytes, index) in [(&mut indexed, true), (&mut plain, false)] {
        let mut store = open(bytes, usize::MAX, Config::new().index(index)).unwrap();
        assert_eq!(contents(&store), seen);
        assert_eq!(values(&store), values(&reader));
        apply_named(&mut store, &input.named_after).unwrap();
        apply(&mut store, &input.after).unwrap();
        store.close().unwrap();
    }
    assert_eq!(indexed, plain);
    assert!(
        Store::open(&plain[..], Config::new())
            .unwrap()
            .was_closed_cleanly()
    );
});

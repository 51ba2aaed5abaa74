//! Every crate at work through `allocs`, in an image that has no global allocator to link.

#![no_std]
#![no_main]

use core::mem::MaybeUninit;

use allocs::blayout::{Array, Shape, Value, fill};
use allocs::pager::{LocalHeap, Pager};
use allocs::palloc::{self, Store, medium::Device};
use allocs::slot::{Slot, TypedSlot};
use embedded_storage::{ReadStorage, Storage};

#[inline(never)]
fn blayout_splits_a_buffer() {
    let mut buffer = [MaybeUninit::uninit(); 64];
    let shape = (Value::<u8>::new(), Array::<u64>::new(4));
    let (tag, words) = shape.split(&mut buffer[1..]).unwrap();
    let (tag, words) = (tag.write(9), fill(words, |i| 1 << (16 * i)));
    assert!(words.as_ptr().is_aligned());
    assert_eq!(
        (*tag, words.iter().sum::<u64>()),
        (9, 0x0001_0001_0001_0001)
    );
    assert!(Array::<u64>::new(1 << 29).layout().is_err());
}

#[inline(never)]
fn a_typed_slot_lives_in_a_buffer() {
    allocs::slot::key! { struct TimerId; }
    type Timers = TypedSlot<TimerId, u32>;

    let mut buffer = [MaybeUninit::uninit(); Timers::fixed_size(3)];
    let mut timers = Timers::fixed::<3>(&mut buffer).unwrap();
    let [_, stale, _] = [10, 20, 30].map(|ticks| timers.insert(ticks));
    assert_eq!(timers.try_insert(40).unwrap_err().value, 40);
    assert_eq!(timers.remove(stale), Some(20));
    let fresh = timers.insert(40);
    assert_eq!((timers.get(stale), timers.get(fresh)), (None, Some(&40)));
}

/// A chip without compare-and-swap does this in a way of its own.
#[inline(never)]
fn a_fixed_slot_hands_out_its_spare_bytes() {
    let mut buffer = [MaybeUninit::uninit(); 256];
    let mut first = Slot::<u32>::fixed::<2>(&mut buffer).unwrap();
    first.extend([1, 2]);
    let mut second = Slot::<u32, _>::with_leaf_len_in::<4>(first.allocator());
    let refused = (0..).find_map(|value| second.try_insert(value).err());
    let len = refused.unwrap().value;
    assert!(len >= 8 && second.values().copied().eq(0..len));
    assert!(first.values().eq(&[1, 2]));
}

#[inline(never)]
fn a_slot_lives_on_a_pager() {
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let heap = LocalHeap::new(Pager::<16>::fixed(&mut buffer).unwrap());
    let mut pool = Slot::with_leaf_len_in::<32>(&heap);
    let refused = (0usize..)
        .find_map(|value| pool.try_insert(value).err())
        .unwrap();
    assert!(refused.value == pool.len() && pool.len() >= 128);

    pool.retain(|index, _| index % 3 == 0);
    assert!(
        pool.iter()
            .map(|(_, &value)| value)
            .eq((0..refused.value).step_by(3))
    );
    pool.validate().unwrap();
    drop(pool);
    assert_eq!(heap.stats().used, 0);
}

/// RAM in the part of an EEPROM.
struct Eeprom<'a>(&'a mut [u8]);

impl ReadStorage for Eeprom<'_> {
    type Error = ();

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), ()> {
        bytes.copy_from_slice(&self.0[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.len()
    }
}

impl Storage for Eeprom<'_> {
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), ()> {
        self.0[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}

#[inline(never)]
fn palloc_keeps_records_across_a_reset() {
    let mut chip = [0xff; 1024];
    let config = palloc::Config::new();
    let mut store = Store::open_or_create(Device::new(Eeprom(&mut chip)), config).unwrap();
    let (old, kept) = (
        store.put(b"old").unwrap(),
        store.put(b"calibration").unwrap(),
    );
    store.remove(old).unwrap();
    // A reset closes nothing.
    core::mem::forget(store);

    let store = Store::open(Device::new(Eeprom(&mut chip)), config).unwrap();
    assert_eq!(store.get_into(kept, &mut [0; 16]).unwrap(), b"calibration");
    assert!(store.get_into(old, &mut [0; 16]).is_err());
    store.validate().unwrap();
}

#[cfg(target_has_atomic = "32")]
static SHARED: allocs::shm_alloc::Region<1024> = allocs::shm_alloc::Region::new();

#[cfg(target_has_atomic = "32")]
#[inline(never)]
fn shm_alloc_serves_two_handles_on_one_region() {
    use allocs::shm_alloc::{Config, Heap};

    let first = Heap::create(&SHARED, Config::new(1024).roots(1)).unwrap();
    let second = Heap::open(&SHARED).unwrap();
    let block = first.alloc_value(&0xfeed_u32).unwrap();
    assert_eq!(second.load(block.offset()).unwrap(), 0xfeed);
    drop(block);
    assert_eq!(second.stats().used, 0);
}

/// The layout does not depend on the width of a pointer.
#[cfg(target_has_atomic = "32")]
#[inline(never)]
fn shm_alloc_opens_what_a_64_bit_program_wrote() {
    use allocs::shm_alloc::{Config, Heap, SliceOffset, TypedOffset};

    let image = include_bytes!("../../../../crates/shm-alloc/tests/data/tiny-1.0.shm");
    for (cell, bytes) in SHARED.iter().zip(image.as_chunks().0) {
        cell.store(
            u32::from_le_bytes(*bytes),
            core::sync::atomic::Ordering::Relaxed,
        );
    }
    let heap = Heap::open(&SHARED).unwrap();
    heap.validate().unwrap();
    assert!(heap.blocks().map(|block| block.size).eq([512, 16, 16, 8]));
    let envelope = TypedOffset::<SliceOffset<u8>>::new(heap.find("greeting").unwrap());
    let mut text = [0; 14];
    heap.load_slice(heap.load(envelope).unwrap(), 0, &mut text)
        .unwrap();
    assert_eq!(&text, b"hello from 1.0");

    let large = Config::new(1 << 30).min_block(8).owners(9);
    assert_eq!(large.segment_len().unwrap(), 1_386_635_264);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    blayout_splits_a_buffer();
    a_typed_slot_lives_in_a_buffer();
    a_fixed_slot_hands_out_its_spare_bytes();
    a_slot_lives_on_a_pager();
    palloc_keeps_records_across_a_reset();
    #[cfg(target_has_atomic = "32")]
    shm_alloc_serves_two_handles_on_one_region();
    #[cfg(target_has_atomic = "32")]
    shm_alloc_opens_what_a_64_bit_program_wrote();
    allocs_firmware::pass()
}

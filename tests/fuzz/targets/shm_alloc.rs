//! Uses a heap through two handles, damages it, and goes on using it.
//!
//! Until the first damage the heap must agree with a model. After it, every call must still return,
//! and all that it returns must lie within the capacity.

#![no_main]

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use shm_alloc::{Config, Error, Heap, Offset, Owner, Segment, SliceOffset};

#[derive(Arbitrary, Debug)]
struct Input {
    units: u16,
    /// Scales `units`, so that trees of three and four levels are both tried.
    scale: u8,
    min_shift: u8,
    factor: u8,
    max_order: Option<u8>,
    owners: u8,
    holds: u8,
    /// Each step, and whether the second handle takes it.
    steps: Vec<(bool, Step)>,
}

#[derive(Arbitrary, Debug)]
enum Step {
    Alloc { order: u8, count: u8 },
    Free { pick: u8, count: u8 },
    FreeAt(u32),
    Copy { offset: u32, at: u16, len: u8 },
    Publish { name: u8, pick: u8 },
    Replace { name: u8, pick: u8 },
    Unpublish(u8),
    AllocAndDie(u8),
    HoldAndDie(u8),
    Reclaim,
    Inspect,
    Reopen,
    Damage(Damage),
}

#[derive(Arbitrary, Debug)]
enum Damage {
    Set(u16, u32),
    /// Flips a bit of a cell that is in use, which few are.
    Flip(u16, u8),
    Copy(u16, u16),
    Fill(u16, u8, u32),
}

struct Session<'a> {
    metadata: &'a [AtomicU32],
    /// The sizes of the live blocks.
    live: BTreeMap<Offset, usize>,
    /// The blocks of owners that have ended.
    abandoned: Vec<Offset>,
    /// The blocks that such owners hold, and whether each has been freed.
    held: BTreeMap<Offset, bool>,
    is_damaged: bool,
}

impl Session<'_> {
    fn check_bounds(&self, heap: &Heap<'_>, offset: Offset, size: usize) {
        assert!(offset.get() >= size_of_val(self.metadata) as u64);
        assert!(offset.get() + size as u64 <= heap.segment_len() as u64);
    }

    fn allocated(&mut self, heap: &Heap<'_>, offset: Offset, size: usize) {
        self.check_bounds(heap, offset, size);
        let end = Offset::new(offset.get() + size as u64);
        if let Some((before, &len)) = self.live.range(..end).next_back() {
            assert!(self.is_damaged || before.get() + len as u64 <= offset.get());
        }
        self.live.insert(offset, size);
    }

    fn free(&mut self, heap: &Heap<'_>, offset: Offset) {
        self.abandoned.retain(|&it| it != offset);
        // SAFETY: nothing here keeps a pointer into a block.
        let is_freed = unsafe { heap.free(offset) }.is_ok();
        let was_live = match self.held.get_mut(&offset) {
            Some(was_freed) => !std::mem::replace(was_freed, true),
            None => self.live.remove(&offset).is_some(),
        };
        assert!(was_live == is_freed || self.is_damaged);
    }

    fn pick(&self, pick: u8) -> Offset {
        let index = usize::from(pick) * self.live.len() / 256;
        self.live.keys().nth(index).copied().unwrap_or_default()
    }

    fn inspect(&self, heap: &Heap<'_>) {
        let blocks: BTreeMap<_, _> = heap.blocks().map(|it| (it.offset, it.size)).collect();
        for (&offset, &size) in &blocks {
            self.check_bounds(heap, offset, size);
        }
        for (name, offset) in heap.names() {
            assert_eq!(heap.find(&name), Some(offset));
        }
        let stats = heap.stats();
        assert!(stats.largest_free <= stats.free && stats.free <= stats.capacity);
        match heap.validate() {
            Ok(()) => assert!(self.is_damaged || blocks == self.live),
            Err(error) => assert!(self.is_damaged && matches!(error, Error::Damaged(_))),
        }
    }

    fn spoil(&mut self, damage: &Damage) {
        self.is_damaged = true;
        let cell = |at: u16| &self.metadata[usize::from(at) % self.metadata.len()];
        match *damage {
            Damage::Set(at, value) => cell(at).store(value, Relaxed),
            Damage::Flip(pick, bit) => {
                let used: Vec<_> =
                    (self.metadata.iter().filter(|it| it.load(Relaxed) != 0)).collect();
                if let Some(cell) = used.get(usize::from(pick) % used.len().max(1)) {
                    cell.fetch_xor(1 << (bit % 32), Relaxed);
                }
            }
            Damage::Copy(from, to) => cell(to).store(cell(from).load(Relaxed), Relaxed),
            Damage::Fill(at, count, value) => {
                (at..=at.saturating_add(count.into()))
                    .for_each(|at| cell(at).store(value, Relaxed));
            }
        }
    }

    fn take(&mut self, step: &Step, segment: &Segment, heap: &Heap<'_>) {
        let size_of = |order: u8| heap.min_block() << (order % 19);
        match *step {
            Step::Alloc { order, count } => {
                let size = size_of(order);
                for _ in 0..=count % 40 {
                    let Ok(offset) = heap.alloc(size) else {
                        assert!(self.is_damaged || heap.stats().largest_free < size);
                        break;
                    };
                    self.allocated(heap, offset, size);
                }
            }
            Step::Free { pick, count } => {
                (0..=count % 40).for_each(|_| self.free(heap, self.pick(pick)))
            }
            Step::FreeAt(offset) => self.free(heap, Offset::new(offset.into())),
            Step::Copy { offset, at, len } => {
                let (offset, bytes) = (Offset::new(offset.into()), vec![len; len.into()]);
                if heap.write(offset, at.into(), &bytes).is_ok() {
                    let at = usize::from(at);
                    self.check_bounds(heap, offset, at + bytes.len());
                    let slice = SliceOffset::<u8>::new(offset, at + bytes.len());
                    assert_eq!(heap.to_vec(slice).unwrap()[at..], bytes);
                    // SAFETY: nothing else is using the segment.
                    assert_eq!(unsafe { heap.slice(slice) }.unwrap()[at..], bytes);
                }
            }
            Step::Publish { name, pick } => {
                let (name, offset) = (name.to_string(), self.pick(pick));
                if heap.publish(&name, offset).is_ok() {
                    assert_eq!(heap.find(&name), Some(offset));
                }
            }
            Step::Replace { name, pick } => {
                let (name, offset) = (name.to_string(), self.pick(pick));
                let before = heap.find(&name);
                match heap.replace(&name, offset) {
                    Ok(old) => assert_eq!((old, heap.find(&name)), (before, Some(offset))),
                    Err(_) => assert_eq!(heap.find(&name), before),
                }
            }
            Step::Unpublish(name) => {
                let name = name.to_string();
                assert_eq!(heap.find(&name), heap.unpublish(&name));
                assert_eq!(heap.find(&name), None);
            }
            Step::AllocAndDie(order) => {
                if let Ok(offset) = segment.owner().and_then(|it| it.alloc(size_of(order))) {
                    self.allocated(heap, offset, size_of(order));
                    self.abandoned.push(offset);
                }
            }
            Step::HoldAndDie(pick) => {
                let offset = self.pick(pick);
                let hold = |owner: Owner<'_>| owner.hold(offset).map(std::mem::forget);
                if segment.owner().and_then(hold).is_ok() {
                    assert!(self.held.insert(offset, false) != Some(true) || self.is_damaged);
                }
            }
            Step::Reclaim => {
                let freed = std::mem::take(&mut self.held).into_iter().filter(|it| it.1);
                self.abandoned.extend(freed.map(|it| it.0));
                let reclaimed = segment.reclaim().unwrap();
                assert!(self.is_damaged || reclaimed.blocks == self.abandoned.len());
                for offset in self.abandoned.drain(..) {
                    self.live.remove(&offset);
                }
            }
            Step::Inspect => self.inspect(heap),
            Step::Reopen => match Segment::open(segment.path()) {
                Ok(again) => assert_eq!(again.segment_len(), segment.segment_len()),
                Err(_) => assert!(self.is_damaged),
            },
            Step::Damage(ref damage) => self.spoil(damage),
        }
    }
}

fuzz_target!(|input: Input| {
    let min_block = [8, 8, 24, 40][usize::from(input.factor % 4)] << (input.min_shift % 3);
    let units = ((2 * usize::from(input.units)) >> (input.scale % 12)) + 1;
    let mut config = Config::new(units * min_block).min_block(min_block);
    if let Some(order) = input.max_order {
        config = config.max_block(min_block << (u32::from(order) % (units.ilog2() + 1)));
    }
    // Tags take long to check, so only small heaps have them.
    let owners = if units < 5000 { input.owners % 4 } else { 0 };
    let config = config.roots(3).owners(owners.into()).sparse(true);
    let config = config.holds(u32::from(input.holds % 3).min(owners.into()));

    let dir = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let segment = Segment::create(dir.path().join("segment"), config).unwrap();
    // SAFETY: this is the whole mapping, which outlives the slice and is only accessed as atomics.
    let cells: &[AtomicU32] = unsafe {
        std::slice::from_raw_parts(segment.base().cast().as_ptr(), segment.segment_len() / 4)
    };
    let second = Heap::open(cells).unwrap();

    let mut session = Session {
        metadata: &cells[..segment.stats().metadata / 4],
        live: BTreeMap::new(),
        abandoned: Vec::new(),
        held: BTreeMap::new(),
        is_damaged: false,
    };
    for (is_second, step) in input.steps.iter().take(64) {
        session.take(step, &segment, if *is_second { &second } else { &segment });
    }
    session.inspect(&segment);
});

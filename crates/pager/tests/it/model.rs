//! Random calls against a model that knows only which blocks are live.

use std::alloc::Layout;
use std::ops::Range;

use pager::source::Source;
use pager::{Error, Pager};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::{Break, Held, Ledger, aligned, buffer, scaled};

#[derive(Clone, Debug)]
enum Call {
    Alloc(Layout),
    AllocZeroed(Layout),
    Free(usize),
    FreePtr(usize),
    Realloc(usize, usize),
    ReallocPtr(usize, Layout),
    ReallocInPlace(usize, usize),
    Survey,
}

fn calls() -> impl Strategy<Value = Vec<Call>> {
    let size = || prop_oneof![6 => 0..100_usize, 3 => 0..700_usize, 1 => 0..5000_usize];
    let align = || prop_oneof![4 => 0..5_u32, 1 => 5..11_u32];
    let layout = || (size(), align()).prop_map(|(size, log)| aligned(size, 1 << log));
    let pick = || 0..1000_usize;
    let call = prop_oneof![
        20 => layout().prop_map(Call::Alloc),
        2 => layout().prop_map(Call::AllocZeroed),
        14 => pick().prop_map(Call::Free),
        2 => pick().prop_map(Call::FreePtr),
        6 => (pick(), size()).prop_map(|(pick, size)| Call::Realloc(pick, size)),
        2 => (pick(), layout()).prop_map(|(pick, layout)| Call::ReallocPtr(pick, layout)),
        2 => (pick(), size()).prop_map(|(pick, size)| Call::ReallocInPlace(pick, size)),
        1 => Just(Call::Survey),
    ];
    prop::collection::vec(call, 0..scaled(400, 60))
}

struct Model<'a, const P: usize, S: Source> {
    heap: Pager<'a, P, S>,
    live: Vec<Held>,
    /// The pages of each bank; not known for a growing heap.
    banks: Option<Vec<Range<usize>>>,
}

impl<const P: usize, S: Source> Model<'_, P, S> {
    fn rounded(size: usize) -> usize {
        size.max(1).next_multiple_of(P)
    }

    fn extents(&self) -> Vec<Range<usize>> {
        let extent =
            |held: &Held| held.address()..held.address() + Self::rounded(held.layout.size());
        let mut extents: Vec<_> = self.live.iter().map(extent).collect();
        extents.sort_by_key(|extent| extent.start);
        extents
    }

    fn gaps(&self) -> Vec<Range<usize>> {
        let (extents, mut gaps) = (self.extents(), Vec::new());
        for bank in self.banks.iter().flatten() {
            let mut from = bank.start;
            for extent in extents.iter().filter(|extent| bank.contains(&extent.start)) {
                gaps.push(from..extent.start);
                from = extent.end;
            }
            gaps.push(from..bank.end);
        }
        gaps
    }

    fn assert_no_room(&self, error: Error, layout: Layout) {
        assert_eq!(error, Error::OutOfMemory);
        assert!(self.banks.is_some(), "a growing heap ran out");
        for gap in self.gaps() {
            let end = gap.start.next_multiple_of(layout.align()) + Self::rounded(layout.size());
            assert!(end > gap.end, "{layout:?} fits {gap:x?}");
        }
    }

    fn assert_cannot_grow_in_place(&self, held: &Held, size: usize) {
        let end = held.address() + Self::rounded(held.layout.size());
        let wanted = held.address() + Self::rounded(size);
        assert!(wanted > end);
        assert!(
            !self
                .gaps()
                .iter()
                .any(|gap| gap.start == end && gap.end >= wanted)
        );
    }

    /// Even the block's own pages and the gaps on both sides are too few.
    fn assert_cannot_slide(&self, held: &Held, size: usize) {
        let (start, gaps) = (held.address(), self.gaps());
        let end = start + Self::rounded(held.layout.size());
        let below = gaps.iter().find(|gap| gap.end == start).unwrap();
        let above = gaps.iter().find(|gap| gap.start == end).unwrap();
        assert!(
            below.start.next_multiple_of(held.layout.align()) + Self::rounded(size) > above.end
        );
    }

    fn alloc(&mut self, layout: Layout, zeroed: bool) {
        let result = match zeroed {
            true => self.heap.alloc_zeroed(layout),
            false => self.heap.alloc(layout),
        };
        match result {
            Ok(ptr) => {
                // SAFETY: a zeroed block is initialised up to its usable size.
                let is_zero = |index| unsafe { ptr.add(index).read() } == 0;
                assert!(!zeroed || (0..Self::rounded(layout.size())).all(is_zero));
                self.live.push(Held::adopt(ptr, layout));
            }
            Err(error) => self.assert_no_room(error, layout),
        }
    }

    fn apply(&mut self, call: Call) {
        let count = self.live.len();
        match call {
            Call::Alloc(layout) => self.alloc(layout, false),
            Call::AllocZeroed(layout) => self.alloc(layout, true),
            Call::Survey => self.survey(),
            _ if count == 0 => {}
            Call::Free(pick) => self.live.swap_remove(pick % count).free(&mut self.heap),
            Call::FreePtr(pick) => {
                let held = self.live.swap_remove(pick % count);
                held.check();
                for expected in [Ok(()), Err(Error::NotAllocated)] {
                    // SAFETY: the block is not used again.
                    assert_eq!(unsafe { self.heap.free_ptr(held.ptr) }, expected);
                }
            }
            Call::Realloc(pick, size) => {
                if let Err(error) = self.live[pick % count].realloc(&mut self.heap, size) {
                    let held = &self.live[pick % count];
                    self.assert_no_room(error, aligned(size, held.layout.align()));
                    self.assert_cannot_slide(held, size);
                }
            }
            Call::ReallocPtr(pick, layout) => {
                let held = &mut self.live[pick % count];
                // SAFETY: after success only the new pointer is used.
                match unsafe { self.heap.realloc_ptr(held.ptr, layout) } {
                    Ok(ptr) => held.moved(ptr, layout),
                    Err(error) => self.assert_no_room(error, layout),
                }
            }
            Call::ReallocInPlace(pick, size) => {
                let held = &mut self.live[pick % count];
                // SAFETY: the block is live and has this layout.
                match unsafe { self.heap.realloc_in_place(held.ptr, held.layout, size) } {
                    Ok(ptr) => {
                        assert_eq!(ptr, held.ptr);
                        held.moved(ptr, aligned(size, held.layout.align()));
                    }
                    Err(_) => self.assert_cannot_grow_in_place(&self.live[pick % count], size),
                }
            }
        }
    }

    fn survey(&mut self) {
        let extents = self.extents();
        assert!(extents.is_sorted_by(|low, high| low.end <= high.start));
        let stats = self.heap.stats();
        assert_eq!(stats.used, extents.iter().map(Range::len).sum());
        if self.banks.is_some() {
            let gaps = self.gaps();
            assert_eq!(stats.free, gaps.iter().map(Range::len).sum());
            assert_eq!(Some(stats.largest_free), gaps.iter().map(Range::len).max());
        }
        let extent =
            |block: pager::Block| block.ptr.addr().get()..block.ptr.addr().get() + block.size;
        assert_eq!(self.heap.blocks().map(extent).collect::<Vec<_>>(), extents);
        let pages = |symbol| self.heap.page_map().to_string().matches(symbol).count();
        assert_eq!((pages(']'), pages('.')), (extents.len(), stats.free / P));
        self.heap.trim();
    }

    fn run(mut self, parking: usize, calls: Vec<Call>) {
        self.heap.set_parking(parking);
        for call in calls {
            self.apply(call);
            self.heap.validate().unwrap();
        }
        self.survey();
        for held in std::mem::take(&mut self.live) {
            held.free(&mut self.heap);
        }
        self.survey();
        self.heap.validate().unwrap();
    }
}

fn run_fixed<const P: usize>(lens: &[usize], parking: usize, calls: Vec<Call>) {
    let mut buffers: Vec<_> = lens.iter().map(|&len| buffer(len)).collect();
    let (mut heap, mut banks, mut whole) = (Pager::<P>::new(), Vec::new(), Vec::new());
    for buffer in &mut buffers {
        heap.add_bank(&mut buffer[lens.len()..]).unwrap();
        let size = heap.stats().free;
        let held = Held::new(&mut heap, size);
        banks.push(held.address()..held.address() + size);
        whole.push(held);
    }
    whole.into_iter().for_each(|held| held.free(&mut heap));
    let (live, banks) = (Vec::new(), Some(banks));
    Model { heap, live, banks }.run(parking, calls);
}

fn parking() -> impl Strategy<Value = usize> {
    prop::sample::select(vec![0, 3, pager::DEFAULT_PARKING])
}

proptest! {
    #![proptest_config(Config {
        cases: scaled(96, 1) as u32,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn one_bank_follows_the_model(parking in parking(), calls in calls()) {
        run_fixed::<16>(&[12_345], parking, calls);
    }

    #[test]
    fn several_banks_follow_the_model(parking in parking(), calls in calls()) {
        run_fixed::<16>(&[700, 6001, 3000], parking, calls);
    }

    #[test]
    fn large_pages_follow_the_model(parking in parking(), calls in calls()) {
        run_fixed::<128>(&[9000, 20_000], parking, calls);
    }

    #[test]
    fn a_heap_of_minimal_banks_follows_the_model(parking in parking(), calls in calls()) {
        let source = Ledger::new(|demand| Some(demand.least));
        let heap = Pager::<16, _>::with_source(&source);
        Model { heap, live: Vec::new(), banks: None }.run(parking, calls);
        assert_eq!(source.lent.get(), 0);
    }

    #[test]
    fn a_heap_that_is_extended_follows_the_model(parking in parking(), calls in calls()) {
        let mut memory = buffer(1 << 20);
        let source = Break::new(&mut memory[3..]);
        let heap = Pager::<16, _>::with_source(&source);
        Model { heap, live: Vec::new(), banks: None }.run(parking, calls);
        assert_eq!(source.lent.get(), 0);
    }
}

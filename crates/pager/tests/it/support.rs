use std::alloc::{GlobalAlloc, Layout};
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use pager::Pager;
use pager::source::{Demand, Source};

pub(crate) fn buffer(len: usize) -> Box<[MaybeUninit<u8>]> {
    Box::new_uninit_slice(len)
}

/// A size or a count, and the one that Miri has time for.
pub(crate) const fn scaled(native: usize, miri: usize) -> usize {
    if cfg!(miri) { miri } else { native }
}

pub(crate) fn bytes(size: usize) -> Layout {
    Layout::from_size_align(size, 1).unwrap()
}

pub(crate) fn aligned(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap()
}

/// A live block that holds a pattern, which is checked whenever the block is resized or freed.
pub(crate) struct Held {
    pub(crate) ptr: NonNull<u8>,
    pub(crate) layout: Layout,
    seed: u8,
}

impl Held {
    pub(crate) fn new<const P: usize>(heap: &mut Pager<P, impl Source>, size: usize) -> Self {
        Self::try_new(heap, bytes(size)).unwrap()
    }

    pub(crate) fn try_new<const P: usize>(
        heap: &mut Pager<P, impl Source>,
        layout: Layout,
    ) -> Result<Self, pager::Error> {
        Ok(Self::adopt(heap.alloc(layout)?, layout))
    }

    /// Fills a block that was just allocated with `layout`.
    pub(crate) fn adopt(ptr: NonNull<u8>, layout: Layout) -> Self {
        assert_eq!(ptr.addr().get() % layout.align(), 0);
        let seed = (ptr.addr().get() / 16) as u8;
        for (index, chunk) in pattern(seed, layout.size()) {
            // SAFETY: the block is live and has this size.
            unsafe {
                ptr.add(index)
                    .as_ptr()
                    .copy_from(chunk.as_ptr(), chunk.len())
            };
        }
        Self { ptr, layout, seed }
    }

    pub(crate) fn address(&self) -> usize {
        self.ptr.addr().get()
    }

    pub(crate) fn check(&self) {
        // SAFETY: the block is live, and `adopt` filled it.
        let content = unsafe { std::slice::from_raw_parts(self.ptr.as_ptr(), self.layout.size()) };
        let kept = |(index, chunk)| content[index..].starts_with(chunk);
        assert!(pattern(self.seed, content.len()).all(kept));
    }

    /// Follows a reallocation to `ptr` and `layout`.
    pub(crate) fn moved(&mut self, ptr: NonNull<u8>, layout: Layout) {
        (self.ptr, self.layout) = (ptr, bytes(self.layout.size().min(layout.size())));
        self.check();
        *self = Self::adopt(ptr, layout);
    }

    pub(crate) fn realloc<const P: usize>(
        &mut self,
        heap: &mut Pager<P, impl Source>,
        size: usize,
    ) -> Result<(), pager::Error> {
        self.check();
        // SAFETY: the block is live and has this layout.
        let ptr = unsafe { heap.realloc(self.ptr, self.layout, size) }?;
        self.moved(ptr, aligned(size, self.layout.align()));
        Ok(())
    }

    pub(crate) fn free<const P: usize>(self, heap: &mut Pager<P, impl Source>) {
        self.check();
        // SAFETY: the block is live and has this layout.
        unsafe { heap.free(self.ptr, self.layout) };
    }
}

/// The pieces of a pattern of `len` bytes, each with its place. Whole pieces keep Miri quick.
fn pattern(seed: u8, len: usize) -> impl Iterator<Item = (usize, &'static [u8])> {
    const PERIOD: usize = 251;
    static RAMP: [u8; 512] = {
        let (mut ramp, mut index) = ([0; 512], 0);
        while index < ramp.len() {
            ramp[index] = index as u8;
            index += 1;
        }
        ramp
    };
    let piece = move |index| (index, &RAMP[seed.into()..][..PERIOD.min(len - index)]);
    (0..len).step_by(PERIOD).map(piece)
}

/// A block from `heap`, of a `size` that is not 0.
pub(crate) fn take(heap: &impl GlobalAlloc, size: usize) -> Held {
    try_take(heap, bytes(size)).unwrap()
}

pub(crate) fn try_take(heap: &impl GlobalAlloc, layout: Layout) -> Option<Held> {
    assert_ne!(layout.size(), 0);
    // SAFETY: the size is not 0.
    NonNull::new(unsafe { heap.alloc(layout) }).map(|ptr| Held::adopt(ptr, layout))
}

/// Reallocates `held`, and returns whether there was room.
pub(crate) fn resize(heap: &impl GlobalAlloc, held: &mut Held, size: usize) -> bool {
    assert_ne!(size, 0);
    // SAFETY: the block is live and has this layout.
    let ptr = NonNull::new(unsafe { heap.realloc(held.ptr.as_ptr(), held.layout, size) });
    ptr.map(|ptr| held.moved(ptr, aligned(size, held.layout.align())))
        .is_some()
}

pub(crate) fn give_back(heap: &impl GlobalAlloc, held: Held) {
    held.check();
    // SAFETY: the block is live and has this layout.
    unsafe { heap.dealloc(held.ptr.as_ptr(), held.layout) };
}

/// Takes all the free space that is left.
pub(crate) fn fill_up<const P: usize>(heap: &mut Pager<P>) {
    while let size @ 1.. = heap.stats().largest_free {
        heap.alloc(bytes(size)).unwrap();
    }
}

/// A source that records its calls and supplies as many bytes as `supply` says.
pub(crate) struct Ledger {
    pub(crate) supply: Cell<fn(Demand) -> Option<usize>>,
    pub(crate) demands: RefCell<Vec<Demand>>,
    pub(crate) lent: Cell<usize>,
}

impl Ledger {
    pub(crate) fn new(supply: fn(Demand) -> Option<usize>) -> Self {
        Self {
            supply: Cell::new(supply),
            demands: RefCell::default(),
            lent: Cell::new(0),
        }
    }

    pub(crate) fn calls(&self) -> usize {
        self.demands.borrow().len()
    }
}

// SAFETY: each buffer is a box of its own, which only `release` frees.
unsafe impl Source for &Ledger {
    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
        self.demands.borrow_mut().push(demand);
        let len = self.supply.get()(demand)?;
        self.lent.set(self.lent.get() + len);
        NonNull::new(Box::into_raw(buffer(len)) as *mut [u8])
    }

    unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
        self.lent.set(self.lent.get() - buffer.len());
        // SAFETY: `acquire` made it from such a box.
        drop(unsafe { Box::from_raw(buffer.as_ptr() as *mut [MaybeUninit<u8>]) });
    }
}

/// A source that moves a boundary through one buffer, and skips `gap` bytes before its next step.
pub(crate) struct Break<'a> {
    memory: NonNull<[MaybeUninit<u8>]>,
    pub(crate) demands: RefCell<Vec<Demand>>,
    pub(crate) used: Cell<usize>,
    pub(crate) gap: Cell<usize>,
    pub(crate) lent: Cell<usize>,
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a> Break<'a> {
    pub(crate) fn new(memory: &'a mut [MaybeUninit<u8>]) -> Self {
        Self {
            memory: NonNull::from(memory),
            demands: RefCell::default(),
            used: Cell::new(0),
            gap: Cell::new(0),
            lent: Cell::new(0),
            borrow: PhantomData,
        }
    }
}

// SAFETY: each byte is given out once, by a pointer that may reach the whole buffer.
unsafe impl Source for &Break<'_> {
    const JOINS: bool = true;

    fn acquire(&mut self, demand: Demand) -> Option<NonNull<[u8]>> {
        self.demands.borrow_mut().push(demand);
        let start = self.used.get() + self.gap.take();
        self.memory
            .len()
            .checked_sub(start)?
            .checked_sub(demand.least)?;
        self.used.set(start + demand.least);
        self.lent.set(self.lent.get() + demand.least);
        // SAFETY: the buffer has these bytes.
        let start = unsafe { self.memory.cast::<u8>().add(start) };
        Some(NonNull::slice_from_raw_parts(start, demand.least))
    }

    unsafe fn release(&mut self, buffer: NonNull<[u8]>) {
        self.lent.set(self.lent.get() - buffer.len());
    }
}

//! Replays the workload that the host has loaded, and prints the figures, one `name value` to a
//! line. It counts the instructions of each call, or finds the least heap that will do.

#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;
use core::{ptr, slice};

use cortex_m_semihosting::{debug, heprintln, hprintln};
use heap_firmware::{HEAP, Heap, Nothing, clock};

const INPUT: usize = 0x0010_0000;
const HEAP_START: usize = 0x2100_0000;
const MAX_BLOCKS: usize = 1 << 17;

/// What the host loads at `INPUT`. The calls follow it.
#[repr(C)]
struct Header {
    heap_len: usize,
    /// If not 0, the bytes by which the heap shrinks from one replay to the next.
    step: usize,
    calls: usize,
}

#[derive(Clone, Copy, PartialEq)]
#[repr(u32)]
enum Verb {
    Alloc,
    Realloc,
    Free,
}

#[repr(C)]
struct Call {
    verb: Verb,
    id: usize,
    size: usize,
    align: usize,
}

/// Null while the block is not live, which includes one that was refused.
#[derive(Clone, Copy)]
struct Block {
    ptr: *mut u8,
    layout: Layout,
}

impl Block {
    const NONE: Self = Self {
        ptr: ptr::null_mut(),
        layout: Layout::new::<u8>(),
    };
}

/// The greatest figure so far, and the number of the call that had it, from 1.
#[derive(Default)]
struct Worst(u32, usize);

impl Worst {
    fn note(&mut self, figure: u32, call: usize) {
        if figure > self.0 {
            *self = Self(figure, call);
        }
    }
}

/// Makes one call, and returns the block's new address and the instructions between the readings
/// of the clock. Every heap is called by this same code.
///
/// # Safety
///
/// As for the method of `GlobalAlloc` that `verb` names.
#[inline(never)]
unsafe fn call(heap: &dyn GlobalAlloc, verb: Verb, block: Block, size: usize) -> (*mut u8, u32) {
    // SAFETY: the contracts are the same.
    let (ptr, ticks) = unsafe {
        match verb {
            Verb::Alloc => clock::ticks(|| heap.alloc(block.layout)),
            Verb::Realloc => clock::ticks(|| heap.realloc(block.ptr, block.layout, size)),
            Verb::Free => clock::ticks(|| {
                heap.dealloc(block.ptr, block.layout);
                ptr::null_mut()
            }),
        }
    };
    (ptr, clock::instructions(ticks))
}

/// # Safety
///
/// `heap` is new, and no call has the size 0.
unsafe fn replay(heap: &dyn GlobalAlloc, calls: &[Call]) {
    let mut blocks = [Block::NONE; MAX_BLOCKS];
    // SAFETY: `Nothing` looks at none of its arguments.
    let overhead = [Verb::Alloc, Verb::Realloc, Verb::Free]
        .map(|verb| unsafe { call(black_box(&Nothing), verb, blocks[0], 1) }.1);

    let (mut total, mut refusals) = (0, 0);
    let (mut whole, mut hold) = (Worst::default(), Worst::default());
    // Setting up the bank does not count.
    clock::take_longest_hold();
    for (number, next) in (1..).zip(calls) {
        let (block, mark) = (&mut blocks[next.id], next.id as u8);
        let layout = Layout::from_size_align(next.size, next.align).expect("a layout");
        match next.verb {
            Verb::Alloc => block.layout = layout,
            _ if block.ptr.is_null() => continue,
            // SAFETY: the block is live, and its first byte was written.
            _ => assert_eq!(unsafe { *block.ptr }, mark, "before call {number}"),
        }

        // SAFETY: the block is live with this layout, unless it is being allocated.
        let (ptr, count) = unsafe { call(heap, next.verb, *block, next.size) };
        let count = count - overhead[next.verb as usize];
        total += u64::from(count);
        hold.note(clock::take_longest_hold(), number);
        if next.verb != Verb::Realloc {
            whole.note(count, number);
        }

        if ptr.is_null() && next.verb != Verb::Free {
            refusals += 1;
            continue;
        }
        *block = Block { ptr, layout };
        if next.verb == Verb::Alloc {
            // SAFETY: the block is live and not empty.
            unsafe { *ptr = mark };
        }
    }
    hprintln!("total {}\nrefusals {}", total, refusals);
    hprintln!("worst {}\nworst_call {}", whole.0, whole.1);
    hprintln!("hold {}\nhold_call {}", hold.0, hold.1);
}

/// Whether a new heap serves every call with `len` bytes, its own structure included.
///
/// # Safety
///
/// No call has the size 0, and nothing else uses the bytes at `start`.
unsafe fn completes(start: *mut u8, len: usize, calls: &[Call], blocks: &mut [Block]) -> bool {
    let heap = heap_firmware::new();
    // SAFETY: the region is the heap's. No call was refused so far, so each finds its block live.
    unsafe {
        heap_firmware::set_up(&heap, start, len.saturating_sub(size_of::<Heap>()));
        calls.iter().all(|next| {
            let block = &mut blocks[next.id];
            let layout = Layout::from_size_align_unchecked(next.size, next.align);
            let ptr = match next.verb {
                Verb::Alloc => heap.alloc(layout),
                Verb::Realloc => heap.realloc(block.ptr, block.layout, next.size),
                Verb::Free => {
                    heap.dealloc(block.ptr, block.layout);
                    return true;
                }
            };
            *block = Block { ptr, layout };
            !ptr.is_null()
        })
    }
}

#[unsafe(no_mangle)]
extern "C" fn reset() -> ! {
    clock::start();
    // SAFETY: the host has loaded a header and that many valid calls, and nothing else uses the
    // memory at `HEAP_START`.
    unsafe {
        let header = ptr::with_exposed_provenance::<Header>(INPUT);
        let calls = slice::from_raw_parts(header.add(1).cast(), (*header).calls);
        let start = ptr::with_exposed_provenance_mut(black_box(HEAP_START));
        let Header { heap_len, step, .. } = *header;
        if step == 0 {
            heap_firmware::set_up(&HEAP, start, heap_len);
            replay(black_box(&HEAP), calls);
        } else {
            let mut blocks = [Block::NONE; MAX_BLOCKS];
            let lens = (0..=heap_len).rev().step_by(step);
            let enough = lens.take_while(|&len| completes(start, len, calls, &mut blocks));
            hprintln!("completed {}", enough.count());
        }
    }
    exit(debug::EXIT_SUCCESS)
}

#[unsafe(no_mangle)]
extern "C" fn fault() -> ! {
    panic!("a hard fault");
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    heprintln!("{}", info);
    exit(debug::EXIT_FAILURE)
}

fn exit(status: debug::ExitStatus) -> ! {
    loop {
        debug::exit(status);
    }
}

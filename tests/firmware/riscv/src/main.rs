//! pager on a RISC-V core without atomics: vectors grow until the heap refuses, while a timer
//! interrupt allocates too.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;
use core::fmt::{self, Write};
use core::ptr::without_provenance_mut;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pager::StaticHeap;
use riscv::interrupt::{self, Interrupt};

// The registers of QEMU's board `virt`.
const FINISHER: *mut u32 = without_provenance_mut(0x0010_0000);
const DEADLINE: *mut u64 = without_provenance_mut(0x0200_4000);
const TIME: *mut u64 = without_provenance_mut(0x0200_bff8);
const UART: *mut u8 = without_provenance_mut(0x1000_0000);

#[global_allocator]
static HEAP: StaticHeap<{ 8 * 1024 }> = StaticHeap::new();
/// How many interrupts have found room.
static SERVED: AtomicU32 = AtomicU32::new(0);

/// Appends `len` bytes of `pattern`, and returns whether there was room.
fn grow(block: &mut Vec<u8>, len: usize, pattern: u8) -> bool {
    let has_room = block.try_reserve_exact(len).is_ok();
    if has_room {
        block.resize(block.len() + len, pattern);
    }
    assert!(block.iter().all(|&byte| byte == pattern));
    has_room
}

#[riscv_rt::entry]
fn main() -> ! {
    // SAFETY: no critical section is open.
    unsafe {
        interrupt::enable_interrupt(Interrupt::MachineTimer);
        interrupt::enable();
    }
    for step in [7, 40, 100, 333] {
        let mut blocks = [const { Vec::new() }; 5];
        while (0..)
            .zip(&mut blocks)
            .all(|(n, block)| grow(block, step, n))
        {}
        assert!(blocks.iter().map(Vec::len).sum::<usize>() > 4 * 1024);
    }
    interrupt::disable();

    HEAP.validate().unwrap();
    let stats = HEAP.stats();
    assert_eq!(stats.largest_free, stats.capacity);
    assert!(stats.failures >= 4 && SERVED.load(Relaxed) > 100);
    finish(0x5555)
}

#[riscv_rt::core_interrupt(Interrupt::MachineTimer)]
fn tick() {
    let served = SERVED.load(Relaxed);
    if grow(&mut Vec::new(), 1 + served as usize % 64, 0xee) {
        SERVED.store(served + 1, Relaxed);
    }
    // SAFETY: these are the timer's registers.
    unsafe { DEADLINE.write_volatile(TIME.read_volatile() + 200) };
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    struct Uart;

    impl Write for Uart {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            for byte in text.bytes() {
                // SAFETY: this is the register that sends a byte.
                unsafe { UART.write_volatile(byte) };
            }
            Ok(())
        }
    }

    let _ = writeln!(Uart, "{info}");
    finish(1 << 16 | 0x3333)
}

/// Ends QEMU: with success for 0x5555, and for 0x3333 with the status in the upper half.
fn finish(command: u32) -> ! {
    loop {
        // SAFETY: this is the register that takes such commands.
        unsafe { FINISHER.write_volatile(command) };
    }
}

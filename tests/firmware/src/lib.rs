//! What the test images share. A failed assertion ends QEMU with a failure.

#![no_std]

pub mod flash;

use cortex_m_semihosting::debug;
use panic_semihosting as _;

/// Ends QEMU with success.
pub fn pass() -> ! {
    debug::exit(debug::EXIT_SUCCESS);
    loop {
        cortex_m::asm::wfi();
    }
}

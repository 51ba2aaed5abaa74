//! Ends an image's run in QEMU. A panic prints nothing, so that it links no code to format.

use cortex_m_semihosting::debug::{self, ExitStatus};

pub(crate) fn exit(status: ExitStatus) -> ! {
    loop {
        debug::exit(status);
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    exit(debug::EXIT_FAILURE)
}

//! A producer passes 1080p frames to a consumer without copying them, and takes back the ones that
//! the consumer held when it was killed.
//!
//! Run it on Linux with `cargo run --release -p shm-alloc --example frames`.

#[cfg(target_os = "linux")]
mod pipeline;

#[cfg(target_os = "linux")]
fn main() -> pipeline::Result<()> {
    use std::os::fd::{AsFd, OwnedFd};
    use std::os::unix::net::UnixStream;
    use std::process::Command;
    use std::{env, io};

    // The program starts itself as the consumer, with the socket as standard input.
    if env::args().nth(1).as_deref() == Some("consume") {
        return pipeline::consume(&io::stdin().as_fd().try_clone_to_owned()?.into());
    }
    let (socket, far_end) = UnixStream::pair()?;
    let mut consumer = Command::new(env::current_exe()?)
        .arg("consume")
        .stdin(OwnedFd::from(far_end))
        .spawn()?;

    let segment = pipeline::segment()?;
    let sent = pipeline::produce(&segment, &socket, 120);
    consumer.kill()?;
    consumer.wait()?;
    sent?;
    println!("120 frames were passed, and the consumer was killed");
    println!("before: {}", segment.stats());
    println!("{}", segment.reclaim()?);
    println!("after: {}", segment.stats());
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("anonymous segments and owners need Linux");
}

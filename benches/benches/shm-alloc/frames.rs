//! Passing data to another process: an offset through a socket, beside the bytes themselves.

use std::hint::black_box;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use allocs_benches::{Suite, Unit};
use shm_alloc::{Config, Offset, OwnerId, Segment};

use crate::processes::Worker;
use crate::teams::{self, Team};
use crate::{FRAME, ratios};

const SOCKET: &str = "Unix socket";
/// What may be on its way at once, in the segment or in the socket.
const IN_FLIGHT: usize = 4 << 20;
/// Long enough that filling and draining the pipeline is a small part of it, even with frames.
const TURN: Duration = Duration::from_millis(40);

/// Reads every byte.
fn inspect(bytes: &[u8]) {
    black_box(bytes.iter().fold(0, |sum, byte| sum ^ byte));
}

fn sockets() -> (UnixStream, UnixStream) {
    let (near, far) = UnixStream::pair().unwrap();
    let size = IN_FLIGHT as libc::c_int;
    // Linux caps the first option, and gives the second only to root.
    for option in [libc::SO_SNDBUF, libc::SO_SNDBUFFORCE] {
        let (value, len) = ((&raw const size).cast(), size_of_val(&size) as _);
        // SAFETY: the call reads one integer.
        unsafe { libc::setsockopt(near.as_raw_fd(), libc::SOL_SOCKET, option, value, len) };
    }
    (near, far)
}

fn through_segment(size: usize) -> Vec<Worker> {
    let config = Config::new(IN_FLIGHT.max(3 * size))
        .min_block(size)
        .owners(2);
    let segment = &Segment::anonymous(config).unwrap();
    let (near, far) = &sockets();
    let (mut near, mut far) = (near, far);
    let consumer = Worker::start(1, || {
        let owner = Box::leak(Box::new(segment.owner().unwrap()));
        far.write_all(&owner.id().get().to_ne_bytes()).unwrap();
        move || {
            let block = Offset::new(receive(far));
            // SAFETY: the producer has handed the block over, and sent it once.
            unsafe {
                inspect(segment.bytes(block).unwrap());
                segment.free(block).unwrap();
            }
        }
    });
    let producer = Worker::start(0, || {
        let owner = segment.owner().unwrap();
        let consumer = OwnerId::new(receive(near));
        move || {
            let block = loop {
                match owner.alloc(size) {
                    Ok(block) => break block,
                    Err(_) => thread::yield_now(),
                }
            };
            // SAFETY: the block is new.
            unsafe { segment.bytes_mut(block) }
                .unwrap()
                .fill(black_box(1));
            owner.transfer(block, consumer).unwrap();
            near.write_all(&block.get().to_ne_bytes()).unwrap();
        }
    });
    vec![producer, consumer]
}

fn receive(mut socket: &UnixStream) -> u64 {
    let mut bytes = [0; 8];
    socket.read_exact(&mut bytes).unwrap();
    u64::from_ne_bytes(bytes)
}

fn through_socket(size: usize) -> Vec<Worker> {
    let (mut near, mut far) = sockets();
    let (mut sent, mut received) = (vec![0; size], vec![0; size]);
    let produce = || {
        sent.fill(black_box(1));
        near.write_all(&sent).unwrap();
    };
    let consume = || {
        far.read_exact(&mut received).unwrap();
        inspect(&received);
    };
    vec![Worker::start(0, || produce), Worker::start(1, || consume)]
}

pub(crate) fn table(suite: &mut Suite) {
    let method = "One process writes every byte of a message, and another reads every byte. With \
        shm-alloc the message is a block that passes from one owner to the other, and its offset \
        goes through the socket. The socket's buffer is 4 MiB where the system allows. Each time is \
        the median of 101 turns.";
    let mut table = suite.table("frames", "Passing frames", Unit::Nanos("message"), method);
    let cases = [
        ("a 1080p frame", FRAME),
        ("64 KiB", 64 << 10),
        ("256 bytes", 256),
    ];
    let teams = |name, start: fn(usize) -> Vec<Worker>| {
        cases.map(|(case, size)| Team::new((case, name), 1, |_| start(size)))
    };
    let teams = [
        teams("shm-alloc", through_segment),
        teams(SOCKET, through_socket),
    ];
    let mut peers = teams::race(&mut table, TURN, &teams);
    let (_, ours) = peers.remove(0);
    let measures = cases.map(|(case, _)| format!("Passing {case} to another process"));
    ratios(suite, measures, ours, &peers);
}

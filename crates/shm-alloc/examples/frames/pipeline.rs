//! The two ends. Only the segment's descriptor and the frames' offsets go through the socket.

use std::collections::VecDeque;
use std::io::{IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::net::{self, RecvAncillaryMessage, RecvFlags, SendAncillaryMessage, SendFlags};
use shm_alloc::{Config, Offset, Owned, OwnerId, Segment};

pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const FRAME: usize = 1920 * 1080 * 3;
/// How many frames the producer may be ahead.
const AHEAD: u64 = 3;
/// How many frames the consumer keeps, as an encoder keeps reference frames.
const KEPT: usize = 2;

pub(crate) fn segment() -> Result<Segment> {
    let config = Config::new((AHEAD as usize + KEPT) * FRAME);
    Ok(Segment::anonymous(config.min_block(FRAME).owners(2))?)
}

/// Returns when the consumer has seen `count` frames.
pub(crate) fn produce(segment: &Segment, socket: &UnixStream, count: u64) -> Result<()> {
    let owner = segment.owner()?;
    send_descriptor(socket, segment.as_fd())?;
    let consumer = OwnerId::new(receive(socket)?);
    for number in 0..count {
        if number >= AHEAD {
            receive(socket)?;
        }
        let frame = owner.alloc(FRAME)?;
        // SAFETY: the block is new, and nobody else has its offset.
        unsafe { segment.bytes_mut(frame) }?.fill(number as u8);
        // The frame has an owner at all times, so it is recovered whichever process dies.
        owner.transfer(frame, consumer)?;
        send(socket, frame.get())?;
    }
    (0..count.min(AHEAD)).try_for_each(|_| receive(socket).map(drop))
}

/// Checks frames until the socket fails or the process is killed.
pub(crate) fn consume(socket: &UnixStream) -> Result<()> {
    let segment = Segment::from_fd(receive_descriptor(socket)?)?;
    let owner = segment.owner()?;
    send(socket, owner.id().get())?;
    let mut kept = VecDeque::new();
    for number in 0.. {
        let frame = Offset::new(receive(socket)?);
        // SAFETY: the producer is done with the frame, and our owner has it and outlives `kept`.
        let (pixels, frame) =
            unsafe { (segment.bytes(frame)?, Owned::from_offset(&segment, frame)) };
        if pixels.iter().step_by(4096).any(|&it| it != number as u8) {
            return Err(format!("frame {number} is not the one that was sent").into());
        }
        kept.push_front(frame);
        kept.truncate(KEPT);
        send(socket, number)?;
    }
    Ok(())
}

fn send(mut socket: &UnixStream, number: u64) -> Result<()> {
    Ok(socket.write_all(&number.to_ne_bytes())?)
}

fn receive(mut socket: &UnixStream) -> Result<u64> {
    let mut bytes = [0; 8];
    socket.read_exact(&mut bytes)?;
    Ok(u64::from_ne_bytes(bytes))
}

fn send_descriptor(socket: &UnixStream, descriptor: BorrowedFd<'_>) -> Result<()> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let descriptors = [descriptor];
    let mut control = net::SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    net::sendmsg(
        socket,
        &[IoSlice::new(&[0])],
        &mut control,
        SendFlags::empty(),
    )?;
    Ok(())
}

fn receive_descriptor(socket: &UnixStream) -> Result<OwnedFd> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = net::RecvAncillaryBuffer::new(&mut space);
    net::recvmsg(
        socket,
        &mut [IoSliceMut::new(&mut [0])],
        &mut control,
        RecvFlags::CMSG_CLOEXEC,
    )?;
    let descriptor = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    });
    Ok(descriptor.ok_or("no descriptor came")?)
}

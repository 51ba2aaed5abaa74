//! Regions, shapes and headers in real buffers.

use core::mem::MaybeUninit;

use blayout::{
    Array, Backward, Direction, Error, Region, Request, Shape, Value, fill, header_of, size_for,
};
use proptest::prelude::*;

use crate::{MAX_ALIGN, requests, seeded};

static_assertions::assert_impl_all!(Region<'static, Backward>: Send, Sync);

#[repr(align(128))]
struct Buffer([MaybeUninit<u8>; 4096]);

impl Buffer {
    fn new() -> Self {
        Self([MaybeUninit::uninit(); 4096])
    }
}

/// Places each request, fills it with its own pattern, and returns the addresses.
fn place_and_verify<'r, D: Direction>(
    mut region: Region<'_, D>,
    requests: impl Iterator<Item = &'r Request>,
) -> Result<Vec<usize>, Error> {
    let mut parts = Vec::new();
    for (pattern, &request) in (0u8..).zip(requests) {
        let part = fill(region.place(request)?, |_| pattern);
        assert_eq!(part.len(), request.size());
        parts.push((pattern, part));
    }
    assert!(
        parts
            .iter()
            .all(|(pattern, part)| part.iter().all(|byte| byte == pattern))
    );
    Ok(parts.iter().map(|(_, part)| part.as_ptr().addr()).collect())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_computed_size_fits_in_both_directions_and_a_byte_less_in_neither(
        offset in 0..MAX_ALIGN,
        requests in requests(),
    ) {
        let mut buffer = Buffer::new();
        let size = size_for(MAX_ALIGN, offset, &requests).unwrap();
        let buffer = &mut buffer.0[offset..][..size];
        let (mut start, mut end) = (buffer.as_ptr().addr(), buffer.as_ptr().addr() + size);

        let forward = place_and_verify(Region::forward(buffer), requests.iter()).unwrap();
        for (address, request) in forward.into_iter().zip(&requests) {
            prop_assert_eq!(address, start.next_multiple_of(request.align()));
            prop_assert_eq!(Ok(address), request.after(start));
            start = address + request.size();
        }
        let backward = place_and_verify(Region::backward(buffer), requests.iter().rev()).unwrap();
        for (address, request) in backward.into_iter().zip(requests.iter().rev()) {
            prop_assert_eq!(address, (end - request.size()) / request.align() * request.align());
            prop_assert_eq!(Ok(address), request.before(end));
            end = address;
        }

        if let [short @ .., _] = buffer {
            let forward = place_and_verify(Region::forward(short), requests.iter());
            prop_assert_eq!(forward, Err(Error::TooSmall));
            let backward = place_and_verify(Region::backward(short), requests.iter().rev());
            prop_assert_eq!(backward, Err(Error::TooSmall));
        }
    }
}

#[test]
fn a_tuple_keeps_its_order_in_both_directions() {
    let shape = (
        Value::<u8>::new(),
        (Array::<u16>::new(1), Value::<u8>::new()),
    );
    let mut buffer = Buffer::new();
    let base = buffer.0.as_ptr().addr();
    type Parts<'a> = <(Value<u8>, (Array<u16>, Value<u8>)) as Shape>::Uninit<'a>;
    let offsets = |(a, (b, c)): Parts<'_>| {
        [a.as_ptr().addr(), b.as_ptr().addr(), c.as_ptr().addr()].map(|address| address - base)
    };
    assert_eq!(shape.split(&mut buffer.0[..6]).map(offsets), Ok([0, 2, 4]));
    assert_eq!(
        Region::backward(&mut buffer.0[..6])
            .place(shape)
            .map(offsets),
        Ok([1, 2, 5])
    );
}

#[test]
fn an_array_fits_exactly_where_its_request_does() {
    let mut buffer = Buffer::new();
    let (array, request) = (Array::<u32>::new(3), Request::array::<u32>(3).unwrap());
    for range in (0..8).flat_map(|start| (8..28).map(move |end| start..end)) {
        let bytes = &mut buffer.0[range];
        assert_eq!(
            array.split(bytes).map(|part| part.as_ptr().addr()),
            request.split(bytes).map(|part| part.as_ptr().addr()),
        );
        assert_eq!(
            Region::backward(bytes)
                .place(array)
                .map(|part| part.as_ptr().addr()),
            Region::backward(bytes)
                .place(request)
                .map(|part| part.as_ptr().addr()),
        );
    }
}

#[test]
fn a_refused_placement_takes_nothing() {
    let mut buffer = Buffer::new();
    let base = buffer.0.as_ptr().addr();
    let mut region = Region::forward(&mut buffer.0[..16]);
    let byte = Value::<u8>::new();
    assert_eq!(
        region.place((byte, Array::<u8>::new(16))).err(),
        Some(Error::TooSmall)
    );
    assert_eq!(
        region.place((byte, Array::<u16>::new(usize::MAX))).err(),
        Some(Error::TooSmall)
    );
    assert_eq!(region.remaining(), 16);
    assert_eq!(region.place(byte).unwrap().as_ptr().addr(), base);

    let mut region = Region::backward(&mut buffer.0[..16]);
    assert_eq!(
        region.place_with_header::<u8>(Request::of::<[u8; 16]>()),
        Err(Error::TooSmall)
    );
    assert_eq!(region.remaining(), 16);
}

#[test]
fn empty_parts_need_no_room_but_are_aligned() {
    let (unit, many) = (Value::<()>::new(), Array::<()>::new(usize::MAX))
        .split(&mut [])
        .unwrap();
    assert_eq!((size_of_val(unit), many.len()), (0, usize::MAX));

    let mut buffer = Buffer::new();
    assert!(
        Array::<Buffer>::new(0)
            .split(&mut buffer.0[1..128])
            .unwrap()
            .as_ptr()
            .is_aligned()
    );
    assert_eq!(
        Array::<Buffer>::new(0).split(&mut buffer.0[1..127]).err(),
        Some(Error::TooSmall)
    );
}

#[test]
fn the_header_is_found_from_the_payload_at_every_address() {
    fn check<H: Copy + PartialEq + core::fmt::Debug>(value: H, payload: Request) {
        let size = size_for(1, 0, &[Request::of::<H>(), payload]).unwrap();
        let mut buffer = Buffer::new();
        for offset in (0..MAX_ALIGN).step_by(if cfg!(miri) { 31 } else { 1 }) {
            let mut region = Region::backward(&mut buffer.0[offset..][..size]);
            let (header, bytes) = region.place_with_header::<H>(payload).unwrap();
            assert!(header.is_aligned() && bytes.addr().get().is_multiple_of(payload.align()));
            // SAFETY: both were just placed, and the buffer is not used meanwhile.
            unsafe {
                header.write(value);
                bytes.write_bytes(0xff, payload.size());
                assert_eq!(header_of::<H>(bytes), header);
                assert_eq!(header_of::<H>(bytes).read(), value);
            }
        }
    }
    for (size, align) in [(0, 1), (5, 1), (24, 8), (3, 64)] {
        let payload = Request::new(1, size, align).unwrap();
        check(7u64, payload);
        check([1u8, 2, 3], payload);
        check((), payload);
    }
}

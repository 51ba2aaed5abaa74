//! Requests and sizes, against brute force.

use core::alloc::Layout;

use blayout::{Array, DEFAULT_ALIGN, Error, Request, Shape, Sizer, Value, size_for};
use proptest::prelude::*;

use crate::{MAX_ALIGN, alignment, requests, seeded};

const MAX: usize = isize::MAX as usize;

fn request(size: usize, align: usize) -> Request {
    Request::new(1, size, align).unwrap()
}

fn needed_forward(start: usize, requests: &[Request]) -> usize {
    let place =
        |at: usize, request: &Request| at.next_multiple_of(request.align()) + request.size();
    requests.iter().fold(start, place) - start
}

fn needed_backward(start: usize, requests: &[Request]) -> usize {
    let place = |end: usize, request: &Request| {
        Some(end.checked_sub(request.size())? / request.align() * request.align())
    };
    let fits = |size: &usize| requests.iter().try_rfold(start + size, place) >= Some(start);
    (0..).find(fits).unwrap()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    #[cfg_attr(miri, ignore = "brute force over safe arithmetic")]
    fn the_size_is_the_worst_case_over_every_base_address(
        base_align in alignment(),
        offset in 0..200usize,
        requests in requests(),
    ) {
        let starts = || (0..MAX_ALIGN).step_by(base_align).map(|base| base + offset);
        let size = size_for(base_align, offset, &requests).ok();
        prop_assert_eq!(size, starts().map(|start| needed_forward(start, &requests)).max());
        prop_assert_eq!(size, starts().map(|start| needed_backward(start, &requests)).max());
    }

    #[test]
    fn chaining_gives_the_size_of_each_prefix(
        base_align in alignment(),
        offset in 0..200usize,
        requests in requests(),
    ) {
        let mut sizer = Sizer::new(base_align, offset).unwrap();
        for (index, &request) in requests.iter().enumerate() {
            sizer = sizer.push(request).unwrap();
            prop_assert_eq!(Ok(sizer.size()), size_for(base_align, offset, &requests[..=index]));
        }
    }
}

#[test]
fn a_stricter_object_is_given_its_worst_padding() {
    assert_eq!(size_for(16, 0, &[request(8, 8), request(64, 64)]), Ok(128));
}

#[test]
fn there_is_no_trailing_padding_and_the_offset_is_left_out() {
    assert_eq!(size_for(16, 0, &[request(8, 8), request(1, 1)]), Ok(9));
    assert_eq!(size_for(16, 100, &[request(8, 8)]), Ok(12));
    assert_eq!(size_for(16, 100, &[]), Ok(0));
}

#[test]
fn a_size_can_be_a_constant() {
    const SIZE: Result<usize, Error> = match Request::new(2, 4, 4) {
        Ok(floats) => size_for(DEFAULT_ALIGN, 0, &[Request::of::<u8>(), floats]),
        Err(error) => Err(error),
    };
    assert_eq!(SIZE, Ok(12));
}

#[test]
#[cfg(target_pointer_width = "64")]
fn the_default_alignment_is_that_of_malloc() {
    assert_eq!(DEFAULT_ALIGN, 16);
}

#[test]
fn requests_agree_with_layouts() {
    let layout = Layout::array::<u32>(5).unwrap();
    assert_eq!(Request::array::<u32>(5), Ok(Request::from_layout(layout)));
    assert_eq!(Request::new(5, 4, 4), Ok(layout.into()));
    assert_eq!(Layout::from(Request::of::<[u32; 5]>()), layout);
    assert_eq!(Request::array::<()>(usize::MAX).map(Request::size), Ok(0));
    assert_eq!(Request::new(0, usize::MAX, 8).map(Request::size), Ok(0));
}

#[test]
fn a_shape_has_the_layout_that_extend_gives() {
    let shape = (Value::<u8>::new(), (Array::<u64>::new(3), request(3, 2)));
    let parts = [Layout::array::<u64>(3).unwrap(), request(3, 2).into()];
    let extend = |sum: Layout, part| sum.extend(part).unwrap().0;
    assert_eq!(
        shape.layout(),
        Ok(parts.into_iter().fold(Layout::new::<u8>(), extend))
    );
    assert_eq!(
        (Value::<u8>::new(), request(1, 32)).layout(),
        Ok(request(33, 32).into())
    );
    assert_eq!(
        (Value::<u16>::new(), Array::<u8>::new(MAX - 3)).layout(),
        Ok(request(MAX - 1, 2).into())
    );
    assert_eq!(Value::<u32>::new().layout(), Ok(Layout::new::<u32>()));
}

#[test]
fn an_alignment_must_be_a_power_of_two() {
    for align in [0, 3, 24, usize::MAX] {
        assert_eq!(Request::new(1, 1, align), Err(Error::BadAlignment));
        assert_eq!(size_for(align, 0, &[]), Err(Error::BadAlignment));
    }
}

#[test]
fn a_total_above_isize_max_is_refused() {
    assert_eq!(Request::new(usize::MAX / 2 + 1, 2, 1), Err(Error::TooLarge));
    assert_eq!(Request::new(1, MAX + 1, 1), Err(Error::TooLarge));
    assert_eq!(Request::array::<u16>(MAX), Err(Error::TooLarge));
    assert_eq!(
        (Array::<u8>::new(MAX), Value::<u8>::new()).layout(),
        Err(Error::TooLarge)
    );
    assert_eq!(
        (Value::<u16>::new(), Array::<u8>::new(MAX - 2)).layout(),
        Err(Error::TooLarge)
    );
}

#[test]
#[cfg_attr(miri, ignore = "brute force over safe arithmetic")]
fn sizes_near_the_limit_agree_with_wide_arithmetic() {
    let sizes = [0, 1, 2, MAX / 2, MAX / 2 + 1, MAX - 1, MAX, usize::MAX];
    let aligns = [1, 2, MAX / 2 + 1, MAX + 1];
    let all = sizes
        .iter()
        .flat_map(|&size| aligns.map(|align| Request::new(1, size, align)));
    let all: Vec<Request> = all.flatten().collect();

    let wide = |base_align: usize, offset: usize, requests: [Request; 2]| {
        let (mut known, mut position, mut end) =
            (base_align as u128, offset as u128, offset as u128);
        for request in requests {
            let (size, align) = (request.size() as u128, request.align() as u128);
            let padding = position.next_multiple_of(align.min(known)) - position;
            end += padding + align.saturating_sub(known) + size;
            position = size + if align > known { 0 } else { position + padding };
            known = known.max(align);
        }
        (end <= MAX as u128)
            .then(|| end as usize - offset)
            .ok_or(Error::TooLarge)
    };
    for (base_align, offset) in aligns
        .into_iter()
        .flat_map(|align| sizes.map(|size| (align, size)))
    {
        for pair in all.iter().flat_map(|&a| all.iter().map(move |&b| [a, b])) {
            assert_eq!(
                size_for(base_align, offset, &pair),
                wide(base_align, offset, pair)
            );
        }
    }
}

#[test]
fn placement_stays_inside_the_address_space() {
    assert_eq!(request(8, 8).after(usize::MAX - 16), Ok(usize::MAX - 15));
    assert_eq!(request(8, 8).after(usize::MAX - 14), Err(Error::TooLarge));
    assert_eq!(request(0, 8).after(usize::MAX), Err(Error::TooLarge));
    assert_eq!(request(8, 8).before(15), Ok(0));
    assert_eq!(request(8, 8).before(7), Err(Error::TooLarge));
}

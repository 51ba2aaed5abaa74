//! blayout beside the `Layout::extend` arithmetic that it replaces.

use std::alloc::{Layout, alloc, dealloc};
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::slice;
use std::time::{Duration, Instant};

use allocs_benches::{Bound, Suite, TableRun, Unit, in_turns};
use blayout::{Array, Block, Request, Shape, Value, init};

type Header = [u32; 3];
type Counts = [usize; 3];
type Parts<'a> = <(Value<Header>, Array<u8>, Array<u64>, Array<u16>) as Shape>::Uninit<'a>;

const INPUTS: usize = 1024;

#[repr(align(8))]
struct Buffer([MaybeUninit<u8>; 512]);

fn shape([bytes, words, halves]: Counts) -> (Value<Header>, Array<u8>, Array<u64>, Array<u16>) {
    (
        Value::new(),
        Array::new(bytes),
        Array::new(words),
        Array::new(halves),
    )
}

#[inline]
fn extend_by_hand([bytes, words, halves]: Counts) -> Option<(Layout, [usize; 3])> {
    let layout = Layout::new::<Header>();
    let (layout, bytes) = layout.extend(Layout::array::<u8>(bytes).ok()?).ok()?;
    let (layout, words) = layout.extend(Layout::array::<u64>(words).ok()?).ok()?;
    let (layout, halves) = layout.extend(Layout::array::<u16>(halves).ok()?).ok()?;
    Some((layout, [bytes, words, halves]))
}

#[inline]
fn split_by_hand(counts: Counts, buffer: &mut [MaybeUninit<u8>]) -> Option<Parts<'_>> {
    let (layout, offsets) = extend_by_hand(counts)?;
    let skip = buffer.as_ptr().addr().wrapping_neg() & (layout.align() - 1);
    let base = buffer.get_mut(skip..skip + layout.size())?.as_mut_ptr();
    // SAFETY: `base` has the layout from which the offsets came.
    unsafe {
        Some((
            &mut *base.cast(),
            slice::from_raw_parts_mut(base.add(offsets[0]).cast(), counts[0]),
            slice::from_raw_parts_mut(base.add(offsets[1]).cast(), counts[1]),
            slice::from_raw_parts_mut(base.add(offsets[2]).cast(), counts[2]),
        ))
    }
}

fn own(counts: Counts) {
    let block = Block::new((
        init::value::<Header>([1; 3]),
        init::array(counts[0], |_| 0u8),
        init::array(counts[1], |_| 0u64),
        init::array(counts[2], |_| 0u16),
    ));
    black_box(block.parts().0);
}

fn own_by_hand(counts: Counts) {
    let (layout, offsets) = extend_by_hand(counts).unwrap();
    // SAFETY: the layout is not empty, the writes are at its offsets, and it is freed once.
    unsafe {
        let base = alloc(layout);
        assert!(!base.is_null());
        base.cast::<Header>().write([1; 3]);
        base.add(offsets[0]).write_bytes(0, counts[0]);
        base.add(offsets[1]).cast::<u64>().write_bytes(0, counts[1]);
        base.add(offsets[2]).cast::<u16>().write_bytes(0, counts[2]);
        black_box(base);
        dealloc(base, layout);
    }
}

#[inline(never)]
fn time<I: Copy>(rounds: u64, inputs: &[I], mut call: impl FnMut(I)) -> Duration {
    let start = Instant::now();
    for _ in 0..rounds {
        black_box(inputs).iter().for_each(|&input| call(input));
    }
    start.elapsed()
}

/// Times both on every input, and returns blayout's time over the other's.
fn compare<I: Copy>(
    table: &mut TableRun<'_>,
    case: &'static str,
    inputs: &[I],
    mut ours: impl FnMut(I),
    mut by_hand: impl FnMut(I),
) -> (&'static str, f64) {
    let times = in_turns(2, Duration::from_millis(2), |side, rounds| match side {
        0 => time(rounds, inputs, &mut ours),
        _ => time(rounds, inputs, &mut by_hand),
    });
    let (our_time, their_time) = (times[0], times[1]);
    table.record(case, "blayout", our_time / inputs.len() as f64);
    table.record(case, "Layout::extend", their_time / inputs.len() as f64);
    (case, our_time / their_time)
}

fn main() {
    let counts: Vec<Counts> = (0..INPUTS).map(|i| [i % 31, i % 17, i % 13]).collect();
    let request = |i: usize| Request::new(i % 7, 1 + i % 11, 1 << (i % 5)).unwrap();
    let requests: Vec<Request> = (0..INPUTS * 6).map(request).collect();
    let lists: Vec<&[Request]> = requests.chunks(6).collect();
    let (mut first, mut second) = (
        Buffer([MaybeUninit::uninit(); 512]),
        Buffer([MaybeUninit::uninit(); 512]),
    );
    let (first, second) = (black_box(&mut first.0[..]), black_box(&mut second.0[..]));

    let mut suite = Suite::new("blayout", &["hand-written `Layout::extend` arithmetic"]);
    let method = "A header and three arrays whose lengths vary at run time, or a list of six \
        run-time requests. Both sides check for overflow, and for room in the buffer. \
        Every loop is aligned to a cache line, since at one nanosecond the place where the \
        linker puts a loop outweighs what is in it. Each time is the median of 101 turns.";
    let table = &mut suite.table("layout", "Laying out objects", Unit::Nanos("block"), method);
    let ratios = [
        compare(
            table,
            "layout of typed parts",
            &counts,
            |counts| _ = black_box(shape(counts).layout().unwrap()),
            |counts| _ = black_box(extend_by_hand(counts).unwrap().0),
        ),
        compare(
            table,
            "size of a list",
            &lists,
            |list| _ = black_box(blayout::size_for(16, 0, list).unwrap()),
            |list| {
                let extend = |sum: Layout, &next: &Request| Some(sum.extend(next.into()).ok()?.0);
                black_box(
                    list.iter()
                        .try_fold(Layout::new::<()>(), extend)
                        .unwrap()
                        .size(),
                );
            },
        ),
        compare(
            table,
            "splitting a buffer",
            &counts,
            |counts| _ = black_box(shape(counts).split(first).unwrap()),
            |counts| _ = black_box(split_by_hand(counts, second).unwrap()),
        ),
        compare(table, "an owned block", &counts, own, own_by_hand),
    ];
    // An owned block also keeps its parts' places, and so may take longer.
    for ((case, ratio), most) in ratios.into_iter().zip([1.1, 1.1, 1.1, 1.35]) {
        suite.ratio(&format!("Speed: {case}"), "`Layout::extend`", 1.0 / ratio);
        suite.target(
            &format!("Time against by hand: {case}"),
            Bound::AtMost(most),
            ratio,
            "x",
        );
    }
    suite.finish();
}

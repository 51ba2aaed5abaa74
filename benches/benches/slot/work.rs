//! The timed work. Each loop is a function of its own that every pool gets alike.
//!
//! Pools are filled on first use, so a case that a filter leaves out costs nothing.

use std::cell::LazyCell;
use std::hint::black_box;
use std::iter;
use std::time::Instant;

use allocs_benches::{Random, TableRun};
use criterion::BatchSize::PerIteration;

use crate::MILLION;
use crate::memory::release_spare_pages;
use crate::pools::Pool;

pub(crate) type Value = [u64; 4];

const BURST: usize = 100;

/// Numbers below `bound`, the same on every call.
fn random(bound: usize) -> impl Iterator<Item = usize> {
    let mut random = Random::new(1);
    iter::repeat_with(move || random.below(bound))
}

/// A pool of `len` values, each made of its own number, and their keys.
pub(crate) fn filled<P: Pool<[u64; W]>, const W: usize>(len: usize) -> (P, Vec<P::Key>) {
    let mut pool = P::default();
    let keys = (0..len as u64).map(|n| pool.insert([n; W])).collect();
    (pool, keys)
}

#[inline(never)]
fn sum_by_loop<P: Pool<[u64; W]>, const W: usize>(pool: &P) -> u64 {
    let mut sum = 0;
    for value in pool.values() {
        sum += value[0];
    }
    sum
}

#[inline(never)]
fn sum_by_fold<P: Pool<[u64; W]>, const W: usize>(pool: &P) -> u64 {
    pool.values().map(|value| value[0]).sum()
}

/// How an iterator is consumed.
#[derive(Clone, Copy)]
pub(crate) enum Consumer {
    Loop,
    Fold,
}

impl Consumer {
    pub(crate) const BOTH: [Self; 2] = [Self::Loop, Self::Fold];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Loop => "a `for` loop",
            Self::Fold => "`map` and `sum`",
        }
    }

    /// The function that sums the first field of each value in this way.
    pub(crate) fn sum<P: Pool<[u64; W]>, const W: usize>(self) -> fn(&P) -> u64 {
        match self {
            Self::Loop => sum_by_loop,
            Self::Fold => sum_by_fold,
        }
    }
}

/// A pool of `len` values, of which about `percent` in a hundred are left. `checker` sums them once.
pub(crate) fn thinned<P: Pool<Value>>(len: usize, percent: usize, checker: Consumer) -> P {
    let (mut pool, keys) = filled::<P, _>(len);
    let mut expected = 0;
    for (n, (key, roll)) in (0..).zip(keys.into_iter().zip(random(100))) {
        if roll < percent {
            expected += n;
        } else {
            pool.remove(key);
        }
    }
    assert_eq!(checker.sum()(&pool), expected);
    pool
}

pub(crate) fn iterate<P: Pool<Value>>(
    table: &mut TableRun<'_>,
    case: &str,
    consumer: Consumer,
    percent: usize,
) -> f64 {
    let sum = consumer.sum::<P, _>();
    let pool = LazyCell::new(|| thinned::<P>(MILLION, percent, consumer));
    let nanos = table.measure(case, P::NAME, |b| {
        let pool = &*pool;
        b.iter(|| sum(black_box(pool)));
    });
    table.record(case, P::NAME, nanos / 1000.0)
}

fn new_pool<P: Default>() -> P {
    release_spare_pages();
    P::default()
}

#[inline(never)]
fn insert_all<P: Pool<Value>>(pool: &mut P, len: usize) {
    for n in 0..len as u64 {
        black_box(pool.insert([n; 4]));
    }
}

pub(crate) fn insert<P: Pool<Value>>(table: &mut TableRun<'_>) -> f64 {
    table.time("into a new pool", P::NAME, MILLION, |b| {
        let fill = |pool: &mut P| insert_all(pool, MILLION);
        b.iter_batched_ref(new_pool, fill, PerIteration);
    })
}

pub(crate) fn insert_again<P: Pool<Value>>(table: &mut TableRun<'_>, clear: fn(&mut P)) {
    let mut pool = P::default();
    table.time("after `clear`", P::NAME, MILLION, |b| {
        b.iter(|| {
            clear(&mut pool);
            insert_all(black_box(&mut pool), MILLION);
        });
    });
}

pub(crate) fn slowest_insert<P: Pool<Value>>(table: &mut TableRun<'_>) -> f64 {
    let mut runs = [(); 5].map(|()| {
        let mut pool = new_pool::<P>();
        let times = (0..MILLION as u64).map(|n| {
            let start = Instant::now();
            black_box(&mut pool).insert([n; 4]);
            start.elapsed()
        });
        times.max().unwrap_or_default()
    });
    runs.sort();
    let median = runs[runs.len() / 2];
    table.record("of a million", P::NAME, median.as_secs_f64() * 1e6)
}

/// Removes a value, inserts another, and repeats.
#[inline(never)]
fn replace_singly<P: Pool<Value>>(pool: &mut P, keys: &mut [P::Key], victims: &[u32]) -> u64 {
    let mut sum = 0;
    for &victim in victims {
        let key = &mut keys[victim as usize];
        sum += pool.remove(*key).expect("a live key")[0];
        *key = pool.refill(*key, [u64::from(victim); 4]);
    }
    sum
}

/// Removes [`BURST`] values, inserts as many, and repeats.
#[inline(never)]
fn replace_in_bursts<P: Pool<Value>>(pool: &mut P, keys: &mut [P::Key], victims: &[u32]) -> u64 {
    let mut sum = 0;
    for burst in victims.chunks(BURST) {
        for &victim in burst {
            sum += pool.remove(keys[victim as usize]).expect("a live key")[0];
        }
        for &victim in burst {
            let key = &mut keys[victim as usize];
            *key = pool.refill(*key, [u64::from(victim); 4]);
        }
    }
    sum
}

/// A million numbers below `bound`, distinct within each burst.
fn victims(bound: usize) -> Vec<u32> {
    let mut victims = Vec::new();
    let mut numbers = random(bound).map(|n| n as u32);
    for at in 0..MILLION {
        let burst = &victims[at - at % BURST..];
        victims.push(numbers.find(|n| !burst.contains(n)).expect("endless"));
    }
    victims
}

/// How removals and inserts take turns.
#[derive(Clone, Copy)]
pub(crate) enum Rhythm {
    Singly,
    Bursts,
}

pub(crate) fn churn<P: Pool<Value>>(
    table: &mut TableRun<'_>,
    case: &str,
    rhythm: Rhythm,
    len: usize,
) -> f64 {
    let replace = match rhythm {
        Rhythm::Singly => replace_singly::<P>,
        Rhythm::Bursts => replace_in_bursts::<P>,
    };
    let mut state = None;
    table.time(case, P::NAME, MILLION, |b| {
        let ((pool, keys), victims) =
            state.get_or_insert_with(|| (filled::<P, _>(len), victims(len)));
        b.iter(|| replace(black_box(&mut *pool), keys, victims));
    })
}

#[inline(never)]
pub(crate) fn get_all<P: Pool<Value>>(pool: &P, keys: &[P::Key]) -> u64 {
    let values = keys.iter().filter_map(|&key| pool.get(key));
    values.map(|value| value[0]).sum()
}

pub(crate) fn get<P: Pool<Value>>(table: &mut TableRun<'_>, case: &str, len: usize) -> f64 {
    let state = LazyCell::new(|| {
        let (pool, keys) = filled::<P, _>(len);
        let probes: Vec<_> = random(len).take(MILLION).map(|n| keys[n]).collect();
        (pool, probes)
    });
    table.time(case, P::NAME, MILLION, |b| {
        let (pool, probes) = &*state;
        b.iter(|| get_all(black_box(pool), probes));
    })
}

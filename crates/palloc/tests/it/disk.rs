//! A simulated disk that logs every call, and can show what a crash after any of them might leave.

use std::cell::RefCell;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use palloc::Medium;

use crate::support::Rng;

/// The size of the file system's blocks.
pub(crate) const BLOCK: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) enum Event {
    Write(usize, Vec<u8>),
    /// The pieces of one write to an ordered disk.
    Together(Vec<Event>),
    Shrink(usize),
    /// The zeros with which a file system clears the rest of a block, when a file is to end in it.
    Clear(Range<usize>),
    Submit,
    Flush,
}

impl Event {
    /// Applies the event. Any new space that it does not write is zero.
    fn apply(&self, image: &mut Vec<u8>) {
        match self {
            Self::Write(at, bytes) => {
                // Tests are barely optimised, and `resize` would go byte by byte.
                image.append(&mut vec![0; (at + bytes.len()).saturating_sub(image.len())]);
                image[*at..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Together(pieces) => pieces.iter().for_each(|it| it.apply(image)),
            Self::Shrink(size) => image.truncate(*size),
            Self::Clear(range) => {
                let len = image.len();
                image[range.start.min(len)..range.end.min(len)].fill(0);
            }
            Self::Submit | Self::Flush => {}
        }
    }

    /// The parts of the event that land independently.
    fn torn(&self, unit: usize) -> Vec<Self> {
        if let Self::Shrink(size) = *self {
            let sectors = (size / 512..size.next_multiple_of(BLOCK) / 512).map(|it| it * 512);
            let cleared = sectors.map(|at| Self::Clear(at.max(size)..at + 512));
            return cleared.chain([self.clone()]).collect();
        }
        let Self::Write(start, bytes) = self else {
            return vec![self.clone()];
        };
        let (first, rest) = bytes.split_at((unit - start % unit).min(bytes.len()));
        let later = (start + first.len()..).step_by(unit).zip(rest.chunks(unit));
        let parts = [(*start, first)].into_iter().chain(later);
        parts
            .map(|(at, part)| Self::Write(at, part.to_vec()))
            .collect()
    }
}

#[derive(Debug, Default)]
pub(crate) struct State {
    initial: Vec<u8>,
    pub(crate) image: Vec<u8>,
    pub(crate) log: Vec<Event>,
    /// The call that fails, counted from 0. A failing write stores its first half.
    pub(crate) failing_call: Option<usize>,
    /// The number of reads, and of the bytes that they asked for.
    reads: (usize, usize),
    /// Whether a failing write or submission also loses the writes that were not yet submitted.
    pub(crate) drops_buffer: bool,
    /// The size past which the disk is full.
    pub(crate) limit: Option<usize>,
    /// Whether a write past the limit stores what fits. Otherwise only its new length lands.
    pub(crate) writes_short: bool,
    /// Whether writes succeed and change nothing.
    pub(crate) ignores_writes: bool,
    /// The ranges that were discarded. They keep their bytes.
    pub(crate) discarded: Vec<Range<u64>>,
}

/// Clones share their state, so a test can watch the disk while a store owns it.
#[derive(Clone, Debug)]
pub(crate) struct Disk {
    pub(crate) state: Rc<RefCell<State>>,
    unit: usize,
    resizable: bool,
    ordered: bool,
}

impl Disk {
    pub(crate) fn new(image: Vec<u8>, unit: usize, resizable: bool) -> Self {
        let state = State {
            initial: image.clone(),
            image,
            ..State::default()
        };
        Self {
            state: Rc::new(RefCell::new(state)),
            unit,
            resizable,
            ordered: false,
        }
    }

    /// A disk on which a cut leaves the writes up to some point, each of them whole.
    pub(crate) fn ordered(image: Vec<u8>, resizable: bool) -> Self {
        Self {
            ordered: true,
            ..Self::new(image, 1, resizable)
        }
    }

    pub(crate) fn image(&self) -> Vec<u8> {
        self.state.borrow().image.clone()
    }

    pub(crate) fn events(&self) -> usize {
        self.state.borrow().log.len()
    }

    /// Whether no write would still be in a buffer.
    pub(crate) fn is_submitted(&self) -> bool {
        !matches!(self.state.borrow().log.last(), Some(Event::Write(..)))
    }

    /// The number of reads that `work` makes, and of the bytes that they ask for.
    pub(crate) fn reads_of<T>(&self, work: impl FnOnce() -> T) -> (usize, usize) {
        self.state.borrow_mut().reads = (0, 0);
        let _value = work();
        self.state.borrow().reads
    }

    pub(crate) fn flushes(&self) -> usize {
        let log = &self.state.borrow().log;
        log.iter().filter(|it| matches!(it, Event::Flush)).count()
    }

    /// The disk as a process leaves it when it is killed during event `count`. Writes that were
    /// not submitted may have died in its buffer, and those not flushed can still be lost.
    pub(crate) fn killed(&self, count: usize, rng: &mut Rng) -> Self {
        if self.ordered {
            return self.cut(count, rng);
        }
        let state = self.state.borrow();
        let disk = Self::new(state.initial.clone(), self.unit, self.resizable);
        let last = (state.log.get(count)).filter(|it| matches!(it, Event::Write(..)));
        let mut last = last.map_or(Vec::new(), |it| it.torn(self.unit));
        last.truncate(rng.below(last.len().max(1)));
        let log = &state.log[..count];
        let submitted = log.iter().rposition(|it| !matches!(it, Event::Write(..)));
        let (submitted, buffered) = log.split_at(submitted.map_or(0, |at| at + 1));
        let odds = [1, 2][rng.below(2)];
        let buffered = buffered.iter().flat_map(|it| it.torn(self.unit));
        let survivors = buffered.chain(last).filter(|_| rng.below(odds) == 0);
        for event in submitted.iter().cloned().chain(survivors) {
            disk.record(event);
        }
        disk
    }

    /// A disk as a power cut after `count` events might leave it.
    pub(crate) fn cut(&self, count: usize, rng: &mut Rng) -> Self {
        let state = self.state.borrow();
        let log = &state.log[..count];
        let flushed = log.iter().rposition(|it| matches!(it, Event::Flush));
        let (durable, pending) = log.split_at(flushed.map_or(0, |at| at + 1));

        if self.ordered {
            let mut image = state.initial.clone();
            let kept = &log[..durable.len() + rng.below(pending.len() + 1)];
            kept.iter().for_each(|event| event.apply(&mut image));
            return Self::ordered(image, self.resizable);
        }

        // `stale` is the worst garbage: whatever the store itself once had at that position.
        let (mut image, mut stale) = (state.initial.clone(), state.initial.clone());
        for event in durable {
            event.apply(&mut image);
            if matches!(event, Event::Write(..)) {
                event.apply(&mut stale);
            }
        }

        let (odds, whole_writes) = ([1, 4, 4, 7][rng.below(4)], rng.below(3) == 0);
        let mut landed = Vec::new();
        for event in pending {
            let lands = rng.below(8) < odds;
            for part in event.torn(self.unit) {
                if if whole_writes && !matches!(event, Event::Shrink(_)) {
                    lands
                } else {
                    rng.below(8) < odds
                } {
                    landed.push(part);
                } else if let Event::Write(at, bytes) = part
                    && rng.below(2) == 0
                {
                    // The new length lands without the data.
                    landed.push(Event::Write(at + bytes.len(), Vec::new()));
                }
            }
        }
        if rng.below(2) == 0 {
            landed.sort_by_cached_key(|_| rng.next());
        }
        let garbage = rng.below(4);
        for event in landed {
            if let Event::Write(at, _) = event {
                let gap = image.len().min(at)..at;
                match garbage {
                    0 => {}
                    1 => image.append(&mut vec![0xff; gap.len()]),
                    2 => image.extend(&stale[gap.start.min(stale.len())..at.min(stale.len())]),
                    _ => image.append(&mut rng.bytes(gap.len())),
                }
            }
            event.apply(&mut image);
        }
        Self::new(image, self.unit, self.resizable)
    }

    fn record(&self, event: Event) {
        let mut state = self.state.borrow_mut();
        event.apply(&mut state.image);
        state.log.push(event);
    }

    fn drop_buffer(&self) {
        let state = &mut *self.state.borrow_mut();
        if state.drops_buffer {
            while let Some(Event::Write(..)) = state.log.last() {
                state.log.pop();
            }
            state.image.clone_from(&state.initial);
            (state.log.iter()).for_each(|event| event.apply(&mut state.image));
        }
    }

    fn check_failure(&self) -> io::Result<()> {
        let failing_call = &mut self.state.borrow_mut().failing_call;
        let due = *failing_call == Some(0);
        *failing_call = failing_call.and_then(|count| count.checked_sub(1));
        if due {
            Err(io::Error::other("injected"))
        } else {
            Ok(())
        }
    }
}

impl Medium for Disk {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.state.borrow().image.len() as u64
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.check_failure()?;
        let (calls, bytes) = self.state.borrow().reads;
        self.state.borrow_mut().reads = (calls + 1, bytes + buffer.len());
        buffer.copy_from_slice(&self.state.borrow().image[at as usize..][..buffer.len()]);
        Ok(())
    }

    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        let (at, end) = (at as usize, at as usize + bytes.len());
        assert!(at < end && (self.resizable || end as u64 <= self.size()));
        let limit = self.state.borrow().limit.filter(|&limit| end > limit);
        if self.state.borrow().ignores_writes {
            return Ok(());
        } else if let Some(limit) = limit {
            let landed = match self.state.borrow().writes_short {
                true => Event::Write(at.min(limit), bytes[..limit.saturating_sub(at)].to_vec()),
                false => Event::Write(end, Vec::new()),
            };
            self.record(landed);
            return Err(io::ErrorKind::StorageFull.into());
        }
        let (write, outcome) = (Event::Write(at, bytes.to_vec()), self.check_failure());
        if outcome.is_ok() {
            self.record(write);
        } else if !self.ordered {
            self.drop_buffer();
            let parts = write.torn(self.unit);
            parts[..parts.len() / 2]
                .iter()
                .for_each(|part| self.record(part.clone()));
        }
        outcome
    }

    fn flush(&mut self) -> io::Result<()> {
        self.check_failure().map(|()| self.record(Event::Flush))
    }

    fn submit(&mut self) -> io::Result<()> {
        if !self.is_submitted() {
            self.check_failure().inspect_err(|_| self.drop_buffer())?;
            self.record(Event::Submit);
        }
        Ok(())
    }

    fn atomic_unit(&self) -> u64 {
        self.unit as u64
    }

    fn is_ordered(&self) -> bool {
        self.ordered
    }

    fn write_together(&mut self, pieces: &[(u64, &[u8])]) -> io::Result<()> {
        assert!(self.ordered);
        let mut sorted = pieces.to_vec();
        sorted.sort();
        assert!(sorted.is_sorted_by(|a, b| a.0 + a.1.len() as u64 <= b.0));
        let end = sorted.last().map_or(0, |it| it.0 as usize + it.1.len());
        if self.state.borrow().limit.is_some_and(|limit| end > limit) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let write = |&(at, bytes): &(u64, &[u8])| Event::Write(at as usize, bytes.to_vec());
        let event = Event::Together(pieces.iter().map(write).collect());
        self.check_failure().map(|()| self.record(event))
    }

    fn discard(&mut self, at: u64, len: u64) -> io::Result<()> {
        assert!(self.ordered && at + len <= self.size());
        self.state.borrow_mut().discarded.push(at..at + len);
        Ok(())
    }

    fn is_resizable(&self) -> bool {
        self.resizable
    }

    fn shrink(&mut self, size: u64) -> io::Result<()> {
        assert!(self.resizable && size <= self.size());
        self.check_failure()
            .map(|()| self.record(Event::Shrink(size as usize)))
    }
}

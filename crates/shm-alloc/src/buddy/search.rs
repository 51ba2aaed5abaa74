//! Finding a free place.
//!
//! A search takes the lowest address that fits, which keeps large blocks whole. For small blocks
//! there are two exceptions. Each chunk is labelled with the *lane* of its last user, so that
//! callers can keep out of each other's cache lines while there is room elsewhere. And a caller
//! that keeps asking for one size gathers many places at once: see `collect`.

use super::cursor::{Guess, SMALL_ORDERS};
use super::{Buddy, Cursor};
use crate::format::{CHUNK_LEVEL, Cell, Node, Run, Shape, Slots};

/// How often a search starts again because others changed the tree under it.
const ATTEMPTS: u32 = 8;
/// How many chunks of other lanes a search passes before it takes one over.
const PATIENCE: u32 = 128;
const MAX_LANES: usize = 64;
/// A batch has one place for this many misses, so that light use stays tightly packed.
const MISSES_PER_PLACE: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The first unit of what was sought.
    Found(u32),
    /// There is none.
    Full,
    /// None was taken, but there may be one. This must not be recorded in a hint.
    Unsure,
}

struct Request {
    order: u32,
    lane: u32,
    /// How many more chunks of other lanes to pass.
    patience: u32,
}

impl<C: Cell> Buddy<'_, C> {
    /// Allocates when the quick way has failed, on the `guess` if there was one.
    #[inline]
    pub(crate) fn search<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
        guess: Option<Guess>,
    ) -> Option<usize> {
        match guess {
            Some(guess) => self.search_from_guess(cursor, order, guess),
            _ if order > self.shape.max_order => None,
            None if self.summary(self.shape.root).rules_out(order) => None,
            _ if order as usize >= SMALL_ORDERS => self.search_from_root(order, 0, 0),
            _ => self.search_small(cursor, order),
        }
    }

    #[inline(never)]
    fn search_from_guess<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
        guess: Guess,
    ) -> Option<usize> {
        match self.take_guess(cursor, order, guess) {
            Outcome::Found(unit) => Some(unit as usize),
            Outcome::Full => self.search_small(cursor, order),
            // The guesses were stranded, and the frontier may be too.
            Outcome::Unsure => self.search_in_lane(cursor, order),
        }
    }

    #[inline(never)]
    fn search_small<const N: usize>(&self, cursor: &Cursor<N>, order: u32) -> Option<usize> {
        let batch = (cursor.miss(order) / MISSES_PER_PLACE) as usize;
        if batch > 1 {
            self.collect(cursor, order, cursor.lane(|| self.take_lane()), batch);
            if let Some(guess) = cursor.pop(order)
                && let Outcome::Found(unit) = self.take_guess(cursor, order, guess)
            {
                return Some(unit as usize);
            }
        }
        self.search_in_lane(cursor, order)
    }

    #[inline(never)]
    fn search_in_lane<const N: usize>(&self, cursor: &Cursor<N>, order: u32) -> Option<usize> {
        let lane = cursor.lane(|| self.take_lane());
        let unit = self.search_from_root(order, lane, PATIENCE)?;
        let label = self.lane_cell(Node::covering(CHUNK_LEVEL, unit));
        let _ = label.change(|old| (old != lane).then_some(lane));
        cursor.set_frontier(Run::level_of(order), Run { unit, order }.end());
        cursor.set_home(unit);
        Some(unit)
    }

    /// Lanes are few enough that they spread small blocks over at most an eighth of the chunks.
    #[cold]
    fn take_lane(&self) -> u32 {
        let lanes = (self.shape.width(CHUNK_LEVEL) / 8).clamp(1, MAX_LANES) as u32;
        self.cells[Shape::LANE_COUNTER].apply(|count| count.wrapping_add(1)) % lanes + 1
    }

    #[inline]
    pub(super) fn lane_cell(&self, chunk: Node) -> &C {
        &self.cells[self.shape.lane(chunk)]
    }

    fn search_from_root(&self, order: u32, lane: u32, patience: u32) -> Option<usize> {
        let root = self.shape.root;
        let mut request = Request {
            order,
            lane,
            patience,
        };
        for _ in 0..ATTEMPTS {
            if let Outcome::Found(unit) = self.take_under(root, &mut request) {
                return Some(unit as usize);
            }
            if self.summary(root).rules_out(order) {
                break;
            }
            request.patience = 0;
        }
        None
    }

    /// Takes a block in `node` or beneath it.
    fn take_under(&self, node: Node, request: &mut Request) -> Outcome {
        let order = request.order;
        self.hinted(node, order, || {
            if node.level == Run::level_of(order) {
                first_found(self.places(node, order), |unit| {
                    match self.claim(Run { unit, order }) {
                        true => Outcome::Found(unit as u32),
                        false => Outcome::Unsure,
                    }
                })
            } else if request.patience > 0 && self.is_in_other_lane(node, request.lane) {
                request.patience -= 1;
                Outcome::Unsure
            } else {
                first_found(self.children(node), |slot| {
                    self.take_under(node.child(slot), request)
                })
            }
        })
    }

    /// The first units of the free places of `order` that `node` itself records.
    #[inline(always)]
    fn places(&self, node: Node, order: u32) -> impl Iterator<Item = usize> {
        let (word, shift) = (self.word(node), order - 4 * node.level);
        let gaps = word.blocks(node.level).gaps(shift);
        gaps.filter_map(move |slot| {
            let unit = node.unit(slot);
            let marks = word.marks(node.level).and(Slots::aligned(slot, shift));
            let is_free = self.shape.holds(Run { unit, order })
                && (marks.is_empty() || self.are_vacant(node, marks));
            is_free.then_some(unit)
        })
    }

    /// The slots of `node` that are within the capacity and not part of a block.
    #[inline]
    pub(super) fn children(&self, node: Node) -> Slots {
        let uncovered = self.word(node).blocks(node.level).others();
        let last = self.shape.units - 1;
        if node == Node::covering(node.level, last) {
            uncovered.and(Slots::ALL.starting_at(node.slot(last) + 1).others())
        } else {
            uncovered
        }
    }

    fn is_in_other_lane(&self, node: Node, lane: u32) -> bool {
        node.level == CHUNK_LEVEL
            && ![0, lane].contains(&self.lane_cell(node).get())
            && !self.is_vacant(node)
    }

    /// Whether there is no block in or beneath `node`.
    pub(super) fn is_vacant(&self, node: Node) -> bool {
        let word = self.word(node);
        word.blocks(node.level).is_empty() && self.are_vacant(node, word.marks(node.level))
    }

    /// Whether there is no block beneath the `marks` of `node`.
    ///
    /// It goes through the hints so that, when the answer is no, the block's free gets reported.
    #[inline]
    fn are_vacant(&self, node: Node, mut marks: Slots) -> bool {
        marks.all(|slot| {
            let child = node.child(slot);
            let look = || match self.is_vacant(child) {
                true => Outcome::Found(child.unit(0) as u32),
                false => Outcome::Full,
            };
            // Only damage can put a mark past the capacity.
            child.unit(0) < self.shape.units
                && self.hinted(child, child.order(), look) != Outcome::Full
        })
    }
}

/// Tries each candidate in turn. They are full only if every one is.
#[inline]
fn first_found<T>(
    candidates: impl Iterator<Item = T>,
    mut attempt: impl FnMut(T) -> Outcome,
) -> Outcome {
    let mut outcome = Outcome::Full;
    for candidate in candidates {
        match attempt(candidate) {
            Outcome::Full => {}
            Outcome::Unsure => outcome = Outcome::Unsure,
            found => return found,
        }
    }
    outcome
}

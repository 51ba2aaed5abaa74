//! Which of a cursor's guesses are worth taking.
//!
//! A freed place is *stranded* once no block is left near it. Taking such places would scatter small
//! blocks over space that could serve large ones, so the first that turns up empties the cursor.
//!
//! The exception is the caller's *home*, the 32nd of the heap where it last worked. Without one,
//! blocks that come and go in an otherwise empty heap would cost a search each time.

use super::cursor::Guess;
use super::search::Outcome;
use super::{Buddy, Cursor};
use crate::format::{CHUNK_LEVEL, Cell, Node, Run};

impl<C: Cell> Buddy<'_, C> {
    /// Tries `first` and then the cursor's other guesses. It is unsure if they were stranded.
    #[inline(always)]
    pub(super) fn take_guess<const N: usize>(
        &self,
        cursor: &Cursor<N>,
        order: u32,
        first: Guess,
    ) -> Outcome {
        let mut next = Some(first);
        // The count matters only where other threads are refilling the same cursor.
        for _ in 0..N {
            let Some(guess) = next else { break };
            let run = Run {
                unit: guess.unit(),
                order,
            };
            if !self.is_trusted(cursor, guess) {
                if self.is_stranded(run) {
                    cursor.forget_places();
                    return Outcome::Unsure;
                }
                cursor.set_home(run.unit);
            }
            if self.claim(run) {
                return Outcome::Found(run.unit as u32);
            }
            next = cursor.pop(order);
        }
        Outcome::Full
    }

    /// Whether `guess` may be taken with no look at what is near it.
    #[inline]
    pub(super) fn is_trusted<const N: usize>(&self, cursor: &Cursor<N>, guess: Guess) -> bool {
        guess.is_collected_or_near(cursor.home(), self.home_span)
    }

    /// Whether the chunk of `run` is vacant. A small tree goes by a node about the size of a home.
    #[cold]
    fn is_stranded(&self, run: Run) -> bool {
        let level =
            (self.home_span.ilog2().saturating_sub(2) / 4).clamp(run.node().level, CHUNK_LEVEL);
        self.is_vacant(Node::covering(level, run.unit))
    }
}

//! Taking a given place: splitting larger blocks on the way up, merging smaller ones below.
//!
//! There are no version counters here, and no step completes another caller's work, so a caller
//! that sleeps for any time wakes to no surprise. Instead, a mark can be removed only by whoever
//! has claimed the whole of its child. So a claim pins the mark above it, that mark pins the next,
//! and so on to the root.
//!
//! All that a caller ever holds lies within the block that it is allocating. That is the most that
//! its death can lose.

use super::Buddy;
use crate::format::{Cell, Node, Run, Slots, Word};

impl<C: Cell> Buddy<'_, C> {
    /// Takes `run`, unless another caller has or gets some of it first.
    #[inline]
    pub(super) fn claim(&self, run: Run) -> bool {
        let (node, slots) = (run.node(), run.slots());
        let take = || self.change(node, |word| word.is_free(slots).then(|| word.with(slots)));
        let old = match take() {
            Err(_) if self.merge(node, slots) => take(),
            other => other,
        };
        let Ok(old) = old else { return false };
        if old.is_open() || self.open(node) {
            return true;
        }
        self.withdraw(node, slots);
        false
    }

    /// Opens `node`, which the caller has pinned. It fails if a block above covers the node.
    ///
    /// Marks go in from the bottom up, and words open from the top down. A failure leaves its
    /// marks, since another claim may rely on them; `merge` removes them when they are in the way.
    fn open(&self, node: Node) -> bool {
        if node != self.shape.root {
            let (parent, slot) = (node.parent(), node.slot_in_parent());
            let mark = Slots::one(slot);
            let (Ok(old) | Err(old)) =
                self.change(parent, |word| word.is_free(mark).then(|| word.with(mark)));
            if old.blocks(parent.level).has(slot) || !(old.is_open() || self.open(parent)) {
                return false;
            }
        }
        self.cell(node).apply(|word| Word(word).opened().0);
        true
    }

    /// Removes the marks among `slots`, if there is no block there or beneath.
    fn merge(&self, node: Node, slots: Slots) -> bool {
        let word = self.word(node);
        let mut marks = word.marks(node.level).and(slots);
        word.blocks(node.level).and(slots).is_empty()
            && marks.all(|slot| self.close(node.child(slot)))
    }

    /// Closes an empty `node` and removes its mark.
    fn close(&self, node: Node) -> bool {
        let claim_and_close = |word: Word| word.is_empty().then(|| Word::EMPTY.with(Slots::ALL));
        let is_merged = node.level == 0 || self.merge(node, Slots::ALL);
        if !is_merged || self.change(node, claim_and_close).is_err() {
            return false;
        }
        // Another caller may have removed the mark already, and even put a block in its place.
        let (parent, slot) = (node.parent(), node.slot_in_parent());
        let _ = self.change(parent, |word| {
            let is_marked = word.marks(parent.level).has(slot);
            is_marked.then(|| word.without(Slots::one(slot)))
        });
        self.withdraw(node, Slots::ALL);
        true
    }

    /// Gives up a claim. A search may have seen it and sealed a hint, as for a block.
    fn withdraw(&self, node: Node, slots: Slots) {
        self.cell(node).apply(|word| Word(word).without(slots).0);
        self.report(node);
    }
}

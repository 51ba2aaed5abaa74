//! The summaries that let a search skip full nodes, and a full heap refuse at once.
//!
//! A search seals a node in three steps: it sets the summary to *watched*, finds nothing, and
//! swaps in *sealed* if the version is unchanged. A free changes the tree and then reads the
//! summary. So either the search sees the free block or the free sees the search, and a search that
//! dies leaves only *watched*, which hides nothing.
//!
//! A node is sealed only after the chunks that made it full stopped being quiet. So a free in a
//! quiet chunk, the usual case, has nothing to tell anyone.

use super::Buddy;
use super::search::Outcome;
use crate::format::{CHUNK_LEVEL, Cell, Node, Summary};

impl<C: Cell> Buddy<'_, C> {
    #[inline]
    fn summary_cell(&self, node: Node) -> &C {
        &self.cells[self.shape.summary(node)]
    }

    #[inline]
    pub(super) fn summary(&self, node: Node) -> Summary {
        Summary(self.summary_cell(node).get())
    }

    fn watch(&self, node: Node) -> Summary {
        let watched = self
            .summary_cell(node)
            .apply(|old| Summary(old).watched().0);
        C::write_before_read();
        Summary(watched)
    }

    /// Runs `look` for a block of `order` in `node`, unless the hint says that there is none, and
    /// records a failure. A search that succeeds writes nothing here.
    #[inline]
    pub(super) fn hinted(
        &self,
        node: Node,
        order: u32,
        mut look: impl FnMut() -> Outcome,
    ) -> Outcome {
        if node.level < CHUNK_LEVEL {
            return look();
        }
        if self.summary(node).rules_out(order) {
            return Outcome::Full;
        }
        let outcome = look();
        if outcome != Outcome::Full {
            return outcome;
        }
        let watched = self.watch(node);
        let outcome = look();
        if outcome == Outcome::Full {
            // If this fails, a free has come since. It will reach the nodes above as well.
            let sealed = watched.sealed(order);
            let _ = self.summary_cell(node).replace(watched.0, sealed.0);
        }
        outcome
    }

    /// Tells the hints that slots of `node` have become free.
    pub(super) fn report(&self, node: Node) {
        if node.level <= CHUNK_LEVEL {
            self.report_in_chunk(node.unit(0));
        } else {
            C::write_before_read();
            self.unseal(node.level, node.unit(0));
        }
    }

    #[inline]
    pub(super) fn report_in_chunk(&self, unit: usize) {
        C::write_before_read();
        let chunk = Node::covering(CHUNK_LEVEL, unit);
        if !self.summary(chunk).is_quiet() {
            self.quieten(chunk);
        }
    }

    /// The chunk becomes quiet last, so if this caller dies the next free there does the work.
    #[cold]
    fn quieten(&self, chunk: Node) {
        let watched = self.watch(chunk);
        self.unseal(CHUNK_LEVEL + 1, chunk.unit(0));
        let quiet = watched.quiet();
        let _ = self.summary_cell(chunk).replace(watched.0, quiet.0);
    }

    /// Forgets what is known of the nodes over `unit`, from level `lowest` up.
    fn unseal(&self, lowest: u32, unit: usize) {
        for level in lowest..=self.shape.root.level {
            let cell = self.summary_cell(Node::covering(level, unit));
            let _ = cell.change(|old| (!Summary(old).is_quiet()).then(|| Summary(old).quiet().0));
            C::write_before_read();
        }
    }

    /// Forgets everything that searches have learnt.
    pub(crate) fn reset_hints(&self) {
        for level in CHUNK_LEVEL..=self.shape.root.level {
            for node in self.shape.nodes(level) {
                if !self.summary(node).is_quiet() {
                    self.watch(node);
                }
            }
        }
    }
}

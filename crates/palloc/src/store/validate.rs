//! Checking a whole store.

use super::handle::Store;
use super::reader::RecordReader;
use crate::chain::CHUNK;
use crate::error::Outcome;
use crate::format::{Block, FIRST, WORD};
use crate::{Damage, DamageKind, Error, Medium};

/// What [`Store::inspect`] and [`salvage`](crate::salvage) report as they go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// Everything before this position on the medium has been read.
    Reached(u64),
    /// This part is damaged.
    Damaged(Damage),
    /// Salvage has copied a record.
    #[non_exhaustive]
    Copied {
        /// Its offset in the damaged store.
        from: crate::Offset,
        /// Its offset in the new one.
        to: crate::Offset,
    },
}

impl<M: Medium> Store<M> {
    /// Checks every marker, footer, name and record, and changes nothing.
    ///
    /// Raw blobs have no checksum, so their contents cannot be checked. Stale links, which the C
    /// library leaves in ordinary use, count as damage only if they lead backwards.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] with the first damage found.
    pub fn validate(&self) -> Result<(), Error<M::Error>> {
        self.inspect(|_| {})
    }

    /// Does what [`validate`](Self::validate) does, and reports its progress and all the damage
    /// that it can reach.
    pub fn inspect(&self, mut report: impl FnMut(Finding)) -> Result<(), Error<M::Error>> {
        let mut buffer = [0; CHUNK];
        let (mut previous, mut first_damage) = (None, None);
        let buffered = self.chain().buffered();
        let walk = buffered.seen_in(self.view().phase).walk(FIRST);
        let chain = walk.view.chain;
        for block in walk {
            let outcome = block.and_then(|block| {
                let merging = previous
                    .replace(block)
                    .is_some_and(Block::is_open_to_merging);
                chain.check_footer(chain.marker(block.footer())?, block, merging)?;
                report(Finding::Reached(block.start));
                if block.is_free() {
                    return self.check_link(block);
                }
                let record = chain.record(block)?;
                chain.name(record, &mut [0; _])?;
                let mut reader = RecordReader::new(chain, record);
                reader.verify(&mut buffer, |at| report(Finding::Reached(at)))
            });
            match outcome {
                Ok(()) | Err(Error::NotARecord(_)) => {}
                Err(Error::Damaged(damage)) => {
                    report(Finding::Damaged(damage));
                    first_damage.get_or_insert(damage);
                }
                Err(error) => return Err(error),
            }
        }
        first_damage.map_or(Ok(()), |damage| Err(Error::Damaged(damage)))
    }

    /// A list whose links all lead forwards has no cycle. Only a closed store has links.
    fn check_link(&self, block: Block) -> Outcome<M> {
        if !self.chain().unclean {
            let [next] = self
                .chain()
                .words(block.data() + WORD)?
                .map(u64::from_be_bytes);
            if (FIRST..=block.start).contains(&next) {
                return Err(Error::damaged(block.start, DamageKind::LinkCycle));
            }
        }
        Ok(())
    }
}

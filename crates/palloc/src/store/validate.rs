//! Checking a whole store.

use super::{CHUNK, Record, Store};
use crate::chain::Block;
use crate::format::{FIRST, WORD};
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
        let chain = self.chain.buffered(2 * WORD);
        for block in chain.walk_in(self.committed_view(), FIRST) {
            let outcome = block.and_then(|block| {
                chain.check_footer(block, previous.replace(block))?;
                report(Finding::Reached(block.start));
                if block.free {
                    return self.check_link(block);
                }
                let record = Record::read(&chain, block)?;
                record.read_name(&chain, &mut [0; _])?;
                let mut reader = record.reader(&chain);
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
    fn check_link(&self, block: Block) -> Result<(), Error<M::Error>> {
        if !self.chain.unclean {
            let next = u64::from_be_bytes(self.chain.array(block.data() + WORD)?);
            if (FIRST..=block.start).contains(&next) {
                return Err(Error::damaged(block.start, DamageKind::LinkCycle));
            }
        }
        Ok(())
    }
}

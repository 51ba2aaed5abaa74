//! The chain of markers, which is the only truth about a store.
//!
//! Every block that this module returns lies within the medium and ends past its start, so a walk
//! over any bytes at all takes linear time.

use super::overlay::Overlay;
#[cfg(feature = "std")]
use super::read_ahead::ReadAhead;
use crate::error::Outcome;
use crate::format::{Block, MIN_SIZE, Marker, OVERHEAD, Phase, Preamble, WORD};
use crate::{DamageKind, Error, Medium};

/// A medium, and what is needed to interpret its markers.
#[derive(Debug)]
pub(crate) struct Chain<M> {
    pub(crate) medium: M,
    /// Whether tags are allowed.
    pub(crate) unclean: bool,
    /// Whether a seal is allowed.
    pub(crate) dynamic: bool,
    /// The batch whose pending tags count.
    pub(crate) view: Option<Phase>,
    pub(crate) overlay: Overlay,
}

impl<M: Medium> Chain<M> {
    pub(crate) fn new(medium: M, unclean: bool, dynamic: bool) -> Self {
        Self {
            medium,
            unclean,
            dynamic,
            view: None,
            overlay: Overlay::None,
        }
    }

    /// The same chain, for a walk from end to end.
    #[cfg(feature = "std")]
    pub(crate) fn buffered(&self) -> Chain<ReadAhead<'_, M>> {
        Chain {
            medium: ReadAhead::new(&self.medium),
            unclean: self.unclean,
            dynamic: self.dynamic,
            view: self.view,
            overlay: self.overlay,
        }
    }

    /// Firmware has no stack to spare for a buffer, nor flash for a second copy of this module.
    #[cfg(not(feature = "std"))]
    pub(crate) fn buffered(&self) -> &Self {
        self
    }

    pub(crate) fn read(&self, at: u64, buffer: &mut [u8]) -> Outcome<M> {
        self.medium.read_at(at, buffer).map_err(Error::Io)
    }

    /// Fills as much of `buffer` as the medium has from position `at` on.
    #[cfg_attr(feature = "std", inline(always))]
    pub(crate) fn read_some(&self, at: u64, buffer: &mut [u8]) -> Outcome<M> {
        match self.medium.size().saturating_sub(at) {
            0 => Ok(()),
            left if left < buffer.len() as u64 => self.read(at, &mut buffer[..left as usize]),
            _ => self.read(at, buffer),
        }
    }

    /// The words from position `at` on, with zeros for what lies past the end.
    #[inline]
    pub(crate) fn words<const N: usize>(&self, at: u64) -> Outcome<M, [[u8; 8]; N]> {
        let mut words = [[0; 8]; N];
        self.read_some(at, words.as_flattened_mut())?;
        Ok(words)
    }

    /// The marker or footer at position `at`.
    #[cfg_attr(not(feature = "std"), inline(never))]
    pub(crate) fn marker(&self, at: u64) -> Outcome<M, Marker> {
        let [word] = self.words(at)?;
        self.marker_from(at, word)
    }

    /// The same, given the `word` that the medium has there.
    #[inline]
    pub(super) fn marker_from(&self, at: u64, word: [u8; 8]) -> Outcome<M, Marker> {
        (self.overlay).apply(&self.medium, at, Marker::from_bytes(word))
    }

    pub(crate) fn preamble(&self, offset: u64) -> Outcome<M, Preamble> {
        self.words(offset).map(Preamble::from_words)
    }

    /// The block whose marker is at `start`, or `None` past the last one.
    pub(crate) fn block(&self, start: u64) -> Outcome<M, Option<Block>> {
        self.block_from(self.view, start, self.marker(start)?)
    }

    /// The same in `view`, given that marker.
    #[cfg_attr(feature = "std", inline(always))]
    pub(super) fn block_from(
        &self,
        view: Option<Phase>,
        start: u64,
        stored: Marker,
    ) -> Outcome<M, Option<Block>> {
        let Some(room) = self.medium.size().checked_sub(start) else {
            return Ok(None);
        };
        let size = stored.size();
        if !stored.is_tagged() && size >= MIN_SIZE && size + OVERHEAD <= room {
            return Ok(Some(Block::plain(start, stored.is_free(), size)));
        }
        self.unusual_block(view, start, stored, room)
    }

    /// Handles tags, seals, the end and damage.
    fn unusual_block(
        &self,
        view: Option<Phase>,
        start: u64,
        stored: Marker,
        room: u64,
    ) -> Outcome<M, Option<Block>> {
        let seal = (self.unclean && self.dynamic).then(|| Block::seal(start));
        let kind = 'damage: {
            match (seal, room) {
                // A seal that was being written or removed may hold anything.
                (Some(seal), ..=WORD) => {
                    let is_whole = room == WORD && stored.is_valid() && stored.is_free();
                    let is_its_own = is_whole && stored.size() == seal.size();
                    return Ok(Some(if is_its_own {
                        Block { stored, ..seal }
                    } else {
                        seal
                    }));
                }
                (_, 0) => return Ok(None),
                (_, ..WORD) => break 'damage DamageKind::Truncated,
                _ if !stored.is_valid() || (stored.is_tagged() && !self.unclean) => {
                    break 'damage DamageKind::Marker;
                }
                _ => {}
            }

            let applies = stored.is_pending() && stored.phase() == view;
            let mut size = stored.size();
            if stored.is_resizing() || (applies && stored.is_claimed()) {
                if room < WORD + Preamble::LEN {
                    break 'damage DamageKind::Truncated;
                }
                size = (self.preamble(start + WORD)?.size(start + WORD)).unwrap_or(0);
            }
            let free = if applies {
                stored.is_doomed()
            } else {
                stored.is_free()
            };
            let marker = Marker::plain(free, size);
            if size < MIN_SIZE {
                DamageKind::Marker
            } else if size + OVERHEAD > room && seal.is_none_or(|seal| seal.marker != marker) {
                DamageKind::Truncated
            } else {
                return Ok(Some(Block {
                    start,
                    marker,
                    stored,
                }));
            }
        };
        Err(Error::damaged(start, kind))
    }

    /// The chain with the pending tags of its own view, which are those of any batch under way.
    pub(crate) fn staged(&self) -> View<'_, M> {
        self.seen_in(self.view)
    }

    pub(crate) fn seen_in(&self, phase: Option<Phase>) -> View<'_, M> {
        View { chain: self, phase }
    }

    /// Checks that `footer` is that of `block`, or that an interrupted commit explains why not.
    /// With `merging`, the block before [is open](Block::is_open_to_merging) to that.
    pub(crate) fn check_footer(&self, footer: Marker, block: Block, merging: bool) -> Outcome<M> {
        let is_explained = || {
            // Freeing marks the footer a flush before the marker, so one damaged byte cannot free
            // a blob.
            let freed_unseen = block.is_free() && footer.first_byte() == 0;
            let witnessed = footer == block.marker.with_first_byte(Marker::WITNESS);
            let merging = block.is_free() && merging;
            !freed_unseen && (witnessed || merging || block.stored.is_tagged())
        };
        match footer == block.marker || block.is_seal() || (self.unclean && is_explained()) {
            true => Ok(()),
            false => Err(Error::damaged(block.start, DamageKind::Footer)),
        }
    }
}

/// A chain, and the batch whose pending tags count for one reader.
#[derive(Debug)]
pub(crate) struct View<'a, M> {
    pub(crate) chain: &'a Chain<M>,
    pub(crate) phase: Option<Phase>,
}

impl<'a, M> View<'a, M> {
    /// The blocks from the one at `start` on, the seal included. Ends after an error.
    pub(crate) fn walk(self, start: u64) -> Walk<'a, M> {
        Walk { view: self, start }
    }
}

#[derive(Debug)]
pub(crate) struct Walk<'a, M> {
    pub(crate) view: View<'a, M>,
    start: u64,
}

impl<M: Medium> Walk<'_, M> {
    /// The next block for which `wanted` holds.
    pub(crate) fn first(
        &mut self,
        mut wanted: impl FnMut(Block) -> bool,
    ) -> Outcome<M, Option<Block>> {
        self.find(|block| block.as_ref().map_or(true, |&block| wanted(block)))
            .transpose()
    }
}

impl<M: Medium> Iterator for Walk<'_, M> {
    type Item = Result<Block, Error<M::Error>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (View { chain, phase }, start) = (&self.view, self.start);
        let block = (chain.marker(start)).and_then(|it| chain.block_from(*phase, start, it));
        self.start = match block {
            Ok(Some(block)) => block.end(),
            _ => u64::MAX,
        };
        block.transpose()
    }
}

//! Reads the chain of markers, which is the only truth about a store.
//!
//! Every block that this module returns lies within the medium and ends past its start, so a walk
//! over any bytes at all takes linear time.

use crate::format::{FIRST, MIN_SIZE, Marker, OVERHEAD, Phase, Preamble, State, WORD};
use crate::read_ahead::ReadAhead;
use crate::replay::Replay;
use crate::{DamageKind, Error, Medium, Offset};

/// A block as it stands once the tags of the committed batch are applied and all others ignored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    /// The position of its marker.
    pub(crate) start: u64,
    pub(crate) size: u64,
    pub(crate) free: bool,
    /// The marker on the medium, and its state.
    pub(crate) stored: Marker,
    pub(crate) state: State,
}

impl Block {
    #[inline]
    pub(crate) fn plain(start: u64, free: bool, size: u64) -> Self {
        Self {
            start,
            size,
            free,
            stored: Marker::plain(free, size),
            state: if free { State::Free } else { State::Used },
        }
    }

    /// The endless free block at the end of an open dynamic store. It has no footer.
    #[inline]
    pub(crate) fn seal(start: u64) -> Self {
        Self::plain(start, true, Marker::seal_size(start))
    }

    #[inline]
    pub(crate) fn is_seal(self) -> bool {
        self.size == Marker::seal_size(self.start)
    }

    #[inline]
    pub(crate) fn data(self) -> u64 {
        self.start + WORD
    }

    #[inline]
    pub(crate) fn offset(self) -> Offset {
        Offset::new(self.data())
    }

    #[inline]
    pub(crate) fn footer(self) -> u64 {
        self.data() + self.size
    }

    /// The position of the next marker. For a seal it is past every medium's end.
    #[inline]
    pub(crate) fn end(self) -> u64 {
        self.footer() + WORD
    }

    /// The marker and footer that it will have when its tags are gone.
    #[inline]
    pub(crate) fn marker(self) -> Marker {
        Marker::plain(self.free, self.size)
    }

    /// The marker that it will have if its batch is undone.
    pub(crate) fn uncommitted_marker(self) -> Marker {
        Marker::plain(self.state.is_free(), self.stored.size())
    }

    /// Whether the marker of `other` lies in its data, past the links.
    pub(crate) fn surrounds(self, other: Self) -> bool {
        (self.data() + MIN_SIZE..self.footer()).contains(&other.start)
    }

    /// The one block that reaches from this to the end of `last`.
    pub(crate) fn through(self, last: Self, free: bool) -> Self {
        if last.is_seal() {
            Self::seal(self.start)
        } else {
            Self::plain(self.start, free, last.footer() - self.data())
        }
    }
}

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
    pub(crate) replay: Replay,
}

impl<M: Medium> Chain<M> {
    pub(crate) fn new(medium: M, unclean: bool, dynamic: bool) -> Self {
        Self {
            medium,
            unclean,
            dynamic,
            view: None,
            replay: Replay::default(),
        }
    }

    /// The same chain, for a walk from end to end that reads `stride` bytes in a row at each block.
    pub(crate) fn buffered(&self, stride: u64) -> Chain<ReadAhead<'_, M>> {
        Chain {
            medium: ReadAhead::new(&self.medium, stride),
            unclean: self.unclean,
            dynamic: self.dynamic,
            view: self.view,
            replay: self.replay,
        }
    }

    #[inline]
    pub(crate) fn read(&self, at: u64, buffer: &mut [u8]) -> Result<(), Error<M::Error>> {
        self.medium.read_at(at, buffer).map_err(Error::Io)
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&self, at: u64) -> Result<[u8; N], Error<M::Error>> {
        let mut bytes = [0; N];
        self.read(at, &mut bytes)?;
        Ok(bytes)
    }

    #[inline]
    pub(crate) fn marker(&self, at: u64) -> Result<Marker, Error<M::Error>> {
        let stored = Marker::from_bytes(self.array(at)?);
        if self.can_replay() && self.replay.may_change(at) {
            return self.replayed(at, stored);
        }
        Ok(stored)
    }

    #[inline]
    pub(crate) fn preamble(&self, offset: u64) -> Result<Preamble, Error<M::Error>> {
        self.array(offset).map(Preamble::from_bytes)
    }

    /// The block whose marker is at `start`, or `None` past the last one.
    #[inline]
    pub(crate) fn block(&self, start: u64) -> Result<Option<Block>, Error<M::Error>> {
        self.block_in(self.view, start)
    }

    #[inline(always)]
    fn block_in(&self, view: Option<Phase>, start: u64) -> Result<Option<Block>, Error<M::Error>> {
        let Some(room) = self.medium.size().checked_sub(start) else {
            return Ok(None);
        };
        if room >= OVERHEAD + MIN_SIZE {
            let stored = self.marker(start)?;
            if let Some(state @ (State::Used | State::Free)) = stored.state()
                && (MIN_SIZE..=room - OVERHEAD).contains(&stored.size())
            {
                return Ok(Some(Block::plain(start, state.is_free(), stored.size())));
            }
        }
        self.unusual_block(view, start, room)
    }

    /// Handles tags, seals, the end and damage.
    #[inline(never)]
    fn unusual_block(
        &self,
        view: Option<Phase>,
        start: u64,
        room: u64,
    ) -> Result<Option<Block>, Error<M::Error>> {
        let damaged = |kind| Error::damaged(start, kind);
        let sealed = self.unclean && self.dynamic;
        if sealed && room <= WORD {
            // A seal that was being written or removed may hold anything.
            let mut seal = Block::seal(start);
            if room == WORD {
                let stored = self.marker(start)?;
                if let Some(state) = stored.state().filter(|state| state.is_free())
                    && stored.size() == seal.size
                {
                    (seal.stored, seal.state) = (stored, state);
                }
            }
            return Ok(Some(seal));
        }
        match room {
            0 => return Ok(None),
            1..WORD => return Err(damaged(DamageKind::Truncated)),
            _ => {}
        }

        let stored = self.marker(start)?;
        let state = (stored.state())
            .filter(|state| self.unclean || !state.is_tag())
            .ok_or(damaged(DamageKind::Marker))?;
        let applies = state.is_pending() && stored.phase() == view;
        let size = if state.is_resizing() || (applies && state.is_claimed()) {
            if room < WORD + Preamble::LEN {
                return Err(damaged(DamageKind::Truncated));
            }
            let size = self.preamble(start + WORD)?.size(start + WORD);
            size.ok_or(damaged(DamageKind::Marker))?
        } else {
            stored.size()
        };
        let free = if applies {
            state.is_doomed()
        } else {
            state.is_free()
        };
        let block = Block {
            start,
            size,
            free,
            stored,
            state,
        };
        if sealed && free && block.is_seal() {
            Ok(Some(block))
        } else if size < MIN_SIZE {
            Err(damaged(DamageKind::Marker))
        } else if size + OVERHEAD > room {
            Err(damaged(DamageKind::Truncated))
        } else {
            Ok(Some(block))
        }
    }

    /// The blocks from the one at `start` on, the seal included. Ends after an error.
    pub(crate) fn walk(&self, start: u64) -> Walk<'_, M> {
        self.walk_in(self.view, start)
    }

    /// The same walk, with the pending tags of `view` in place of the chain's own.
    pub(crate) fn walk_in(&self, view: Option<Phase>, start: u64) -> Walk<'_, M> {
        Walk {
            chain: self,
            view,
            next: start,
        }
    }

    /// The first block for which `wanted` holds.
    pub(crate) fn find(
        &self,
        wanted: impl FnMut(Block) -> bool,
    ) -> Result<Option<Block>, Error<M::Error>> {
        self.walk(FIRST).first(wanted)
    }

    /// Sets the view to the batch that has left proof of its commit, if one has.
    pub(crate) fn find_view(&mut self) -> Result<(), Error<M::Error>> {
        self.view = None;
        if self.unclean {
            let last_word = self.medium.size().saturating_sub(WORD);
            let proof = self.buffered(WORD).find(|block| {
                block.state.is_tag() && !block.state.is_pending() && block.start < last_word
            })?;
            self.view = proof.and_then(|block| block.stored.phase());
        }
        Ok(())
    }

    /// Checks that the footer of `block` matches, or that an interrupted commit explains why not.
    /// Says whether it matches.
    #[inline]
    pub(crate) fn check_footer(
        &self,
        block: Block,
        previous: Option<Block>,
    ) -> Result<bool, Error<M::Error>> {
        if block.is_seal() {
            return Ok(true);
        }
        let footer = self.marker(block.footer())?;
        let matches = footer == block.marker();
        if matches || (self.unclean && is_explained(footer, block, previous)) {
            Ok(matches)
        } else {
            Err(Error::damaged(block.start, DamageKind::Footer))
        }
    }
}

#[cold]
fn is_explained(footer: Marker, block: Block, previous: Option<Block>) -> bool {
    // Freeing marks the footer a flush before the marker, so one damaged byte cannot free a blob.
    let freed_unseen = block.free && footer.state() == Some(State::Used);
    let witnessed = footer == block.marker().with_first_byte(Marker::WITNESS);
    let merging = block.free && previous.is_some_and(|it| it.free || it.state.is_doomed());
    !freed_unseen && (witnessed || merging || block.state.is_tag())
}

#[derive(Debug)]
pub(crate) struct Walk<'a, M> {
    chain: &'a Chain<M>,
    view: Option<Phase>,
    next: u64,
}

impl<M: Medium> Walk<'_, M> {
    /// The next block for which `wanted` holds.
    pub(crate) fn first(
        &mut self,
        mut wanted: impl FnMut(Block) -> bool,
    ) -> Result<Option<Block>, Error<M::Error>> {
        self.find(|block| block.as_ref().map_or(true, |&block| wanted(block)))
            .transpose()
    }
}

impl<M: Medium> Iterator for Walk<'_, M> {
    type Item = Result<Block, Error<M::Error>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let block = self.chain.block_in(self.view, self.next).transpose()?;
        self.next = block.as_ref().map_or(u64::MAX, |block| block.end());
        Some(block)
    }
}

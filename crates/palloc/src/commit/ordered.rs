//! The commit for a medium on which a cut leaves the writes up to some point, each of them whole.
//!
//! Steps need no flush between them and no marker can tear, so a commit flushes once, at its end.
//! A single change is one write, with no tags. The medium is told which bytes are dead.

use core::ops::Range;

use super::editor::Editor;
use crate::error::Outcome;
use crate::format::{Block, Contents, FIRST, MIN_SIZE, Marker, Tag};
use crate::{Error, Medium};

/// The pieces of one write: a new block's five, two for each of two free runs, and two marks.
struct Pieces<'a> {
    list: [(u64, &'a [u8]); 11],
    len: usize,
}

impl<'a> Pieces<'a> {
    fn new() -> Self {
        Self {
            list: [(0, &[]); _],
            len: 0,
        }
    }

    /// Returns the position behind the piece.
    #[inline(never)]
    fn push(&mut self, at: u64, bytes: &'a [u8]) -> u64 {
        if !bytes.is_empty() {
            self.list[self.len] = (at, bytes);
            self.len += 1;
        }
        at + bytes.len() as u64
    }

    /// Adds the `marker` and any `footer` of `block`.
    fn push_ends(&mut self, block: &Block, marker: &'a [u8; 8], footer: &'a [u8; 8]) {
        self.push(block.start, marker);
        if !block.is_seal() {
            self.push(block.footer(), footer);
        }
    }

    fn write<M: Medium>(&self, medium: &mut M) -> Outcome<M> {
        (medium.write_together(&self.list[..self.len])).map_err(Error::Io)
    }
}

/// Must precede each write. So a handle that only reads writes nothing, and the first change
/// discards what a cut or an earlier release has left in free space.
///
/// Unless the write `keeps_markers` as they are, this also sets the flag that allows tags.
pub(super) fn announce<M: Medium>(editor: &mut Editor<M>, keeps_markers: bool) -> Outcome<M> {
    let needs_flag = !(editor.chain.unclean || keeps_markers);
    if editor.has_written && !needs_flag {
        return Ok(());
    }
    editor.or_poison(|editor| {
        let mut next = match editor.has_written {
            true => None,
            // This leaves the search for room that follows nothing to walk again.
            false => editor.directory.first_fit(&editor.chain, MIN_SIZE)?,
        };
        while let Some(block) = &next {
            discard(editor, block)?;
            next = editor.directory.next_free(&editor.chain, block.end())?;
        }
        if needs_flag {
            editor.set_flags(true, false)?;
        }
        editor.submit()
    })
}

#[inline(never)]
fn discard<M: Medium>(editor: &mut Editor<M>, block: &Block) -> Outcome<M> {
    let Range { start, end } = editor.dead_part(*block);
    if !block.is_free() || block.is_seal() || start == end {
        return Ok(());
    }
    (editor.medium_mut().discard(start, end - start)).map_err(Error::Io)
}

/// Gives the touched blocks the plain markers and footers that they have in the chain's view. That
/// commits a batch which is in view, undoes one which is not, and recovers from a cut in either.
pub(super) fn settle<M: Medium>(editor: &mut Editor<M>) -> Outcome<M> {
    // The first marker to change is the proof on which the other tags count, until they are gone.
    let (mut next, mut view, mut proof) = (FIRST, editor.chain.view, None);
    while let Some(span) = editor.next_span(next)? {
        let block = &span.whole;
        next = block.end();
        if !span.is_settled()
            || !(block.is_seal() || editor.chain.marker(block.footer())? == block.marker)
        {
            let mut marker = block.marker;
            if let Some(phase) = view.take() {
                (marker, proof) = (marker.done(phase), Some((block.start, marker.first_byte())));
            }
            let (marker, footer) = (marker.to_bytes(), block.marker.to_bytes());
            let mut pieces = Pieces::new();
            pieces.push_ends(block, &marker, &footer);
            pieces.write(editor.medium_mut())?;
            editor.note(*block);
        }
        discard(editor, block)?;
    }
    proof.map_or(Ok(()), |(at, state)| editor.write(at, &[state]))
}

/// Adds a block with `contents` and frees `old`, in one write, so the new block can take the old
/// one's space. Returns the new block's offset.
pub(super) fn change<M: Medium>(
    editor: &mut Editor<M>,
    contents: Option<&Contents<'_>>,
    old: Option<&Block>,
) -> Outcome<M, u64> {
    // The new block, what it leaves of its room, and the run that `old` becomes part of.
    let mut blocks = [None; 3];
    let size = contents.map(|contents| contents.size);
    let snug = old.filter(|old| size.is_some_and(|size| old.is_filled_by(size)));
    let (is_in_place, old) = (snug.is_some(), old.filter(|_| snug.is_none()));
    if let Some(old) = old {
        let next = editor.chain.block(old.end())?.filter(|next| next.is_free());
        let start = editor.start_of_run_before(old.start)?;
        blocks[2] = Some(next.as_ref().unwrap_or(old).freed_from(start));
    }
    if let Some(size) = size {
        // If that run is too small, so are the neighbours in it. So no other room touches it.
        let room = match (snug, blocks[2].take_if(|run| run.size() >= size)) {
            (Some(old), _) => *old,
            (None, Some(run)) => run,
            (None, None) => editor.find_room(size)?,
        };
        let (block, rest) = room.split(size);
        (blocks[0], blocks[1]) = (Some(block), rest);
    }

    announce(editor, is_in_place)?;
    editor.or_poison(|editor| {
        if let Some(&old) = old {
            editor.directory.remove_name(&editor.chain, old)?;
        }
        write_at_once(editor, &blocks, contents, old)?;
        editor.barrier()?;
        if is_in_place {
            return Ok(());
        }
        (blocks.iter().flatten()).for_each(|&block| editor.note(block));
        if let (Some(block), Some(contents)) = (blocks[0], contents) {
            editor.directory.add_name(contents.key, block);
        }
        editor.directory.commit(&editor.chain, editor.end)
    })?;
    Ok(blocks[0].map_or(0, Block::data))
}

fn write_at_once<M: Medium>(
    editor: &mut Editor<M>,
    blocks: &[Option<Block>; 3],
    contents: Option<&Contents<'_>>,
    old: Option<&Block>,
) -> Outcome<M> {
    let (mut head, mut markers) = ([[0; 8]; 4], [[0; 8]; 3]);
    let doomed = [Tag::Doomed as u8 | editor.phase() as u8];
    let (mut pieces, mut last_run) = (Pieces::new(), None);
    if let (Some(block), Some(contents)) = (blocks[0], contents) {
        head = contents.head(block, block.marker);
    }
    for (block, marker) in blocks.iter().zip(&mut markers) {
        let Some(block) = block else { continue };
        *marker = block.marker.to_bytes();
        match contents {
            Some(contents) if !block.is_free() => {
                let ([head, name, value], mut at) = (contents.parts(&head), block.start);
                for part in &[head, name, value, contents.slack(*block), marker] {
                    at = pieces.push(at, part);
                }
            }
            _ => {
                pieces.push_ends(block, marker, marker);
                last_run = Some(block);
            }
        }
    }
    let Some((old, run)) = old.zip(last_run) else {
        return pieces.write(editor.medium_mut());
    };
    // Salvage knows a freed record by the marks that a batch would leave on it.
    for (at, mark) in [(old.start, &doomed), (old.footer(), &[Marker::WITNESS])] {
        if (run.data()..run.footer()).contains(&at) {
            pieces.push(at, mark);
        }
    }
    pieces.write(editor.medium_mut())?;
    discard(editor, run)
}

//! The commit that any medium can take: in two flushes, or more where a marker can tear.
//!
//! After a flush, each tagged marker is rewritten as `Done`. The first to land proves that
//! everything was prepared, and so commits the whole batch: recovery can do the others from their
//! tags. After a second flush the tags are removed.
//!
//! A marker whose rewrite could tear takes further rounds, each ending in a flush. A round decides
//! what to do from the medium alone, so the work can be cut and resumed anywhere.

use super::editor::{Editor, Span};
use crate::error::Outcome;
use crate::format::{Block, FIRST, Marker, Preamble, Tag};
use crate::{DamageKind, Error, Medium};

/// The longest way from a tag to a finished marker has seven steps.
const MAX_ROUNDS: usize = 7;

/// Applies the tags of the touched blocks, merges free neighbours, and removes the tags.
/// Everything written so far must be behind a `barrier`.
pub(super) fn publish<M: Medium>(
    editor: &mut Editor<M>,
    barrier: fn(&mut Editor<M>) -> Outcome<M>,
) -> Outcome<M> {
    for round in 1.. {
        let mut unfinished = None;
        editor.for_each_unsettled(|editor, span| {
            if !advance(editor, span)? {
                unfinished = Some(span.head.start);
            }
            Ok(())
        })?;
        barrier(editor)?;
        match unfinished {
            None => break,
            // The medium does not keep what is written to it.
            Some(at) if round == MAX_ROUNDS => return Err(Error::damaged(at, DamageKind::Marker)),
            Some(_) => {}
        }
    }
    editor.for_each_unsettled(|editor, Span { head, .. }| {
        // The directory has known a used block since it was built.
        if head.is_free() {
            editor.note(head);
        }
        untag(editor, head)
    })
}

/// Takes back the tags of a batch that is out of view. This needs no flush: they never counted, and
/// the next commit flushes before it leaves any proof.
pub(super) fn undo<M: Medium>(editor: &mut Editor<M>) -> Outcome<M> {
    let mut next = FIRST;
    while let Some(Span { head, .. }) = editor.next_span(next)? {
        editor.note(head);
        untag(editor, head)?;
        next = head.end();
    }
    Ok(())
}

/// Undoes a batch that left no proof of its commit, and finishes one that did.
pub(super) fn recover<M: Medium>(editor: &mut Editor<M>) -> Outcome<M> {
    // Footers go first, while the tags that excuse them are still there.
    editor.for_each_block(|editor, block| editor.set_footer(block, block.marker))?;
    editor.flush()?;
    editor.for_each_block(|editor, block| {
        match block.stored.is_pending() && block.stored.phase() != editor.chain.view {
            true => editor.set_marker(block, block.marker),
            false => Ok(()),
        }
    })?;
    editor.flush()?;
    editor.chain.view = Some(editor.phase());
    publish(editor, Editor::flush)
}

/// Takes the next safe step for a span, and says whether it was the last.
fn advance<M: Medium>(editor: &mut Editor<M>, Span { head, whole }: Span) -> Outcome<M, bool> {
    let phase = editor.phase();
    let done = whole.marker.done(phase);
    let retagged = |tag| head.stored.tagged(tag, phase);

    if head.stored.is_resizing() && head.stored.size() != head.size() {
        editor.set_marker(head, head.stored.with_size(head.size()))?;
    } else if !could_tear(&editor.chain.medium, head, done) {
        editor.set_marker(head, done)?;
        publish_footer(editor, whole)?;
        return Ok(true);
    } else if head.stored.is_resizing() {
        // The preamble is about to be needed for another size.
        editor.set_marker(head, head.marker.done(phase))?;
    } else if !whole.is_free() {
        editor.set_marker(head, retagged(Tag::ResizingUsed))?;
    } else if !release_doomed(editor, whole)? {
        let preamble = Preamble::raw(head.data(), whole.size());
        if editor.chain.preamble(head.data())? == preamble {
            editor.set_marker(head, retagged(Tag::ResizingFree))?;
        } else {
            editor.write(head.data(), preamble.to_words().as_flattened())?;
        }
    }
    Ok(false)
}

/// Whether giving `block` the marker `new` could leave a mixture of the old and the new.
fn could_tear(medium: &impl Medium, block: Block, new: Marker) -> bool {
    let (bytes, unit) = (block.stored.difference(new), medium.atomic_unit().max(1));
    let unit_of = |byte: usize| (block.start + byte as u64) / unit;
    !bytes.is_empty() && unit_of(bytes.start) != unit_of(bytes.end - 1)
}

/// Writes a footer that is acceptable whether or not the marker lands with it.
fn publish_footer<M: Medium>(editor: &mut Editor<M>, block: Block) -> Outcome<M> {
    if block.is_free() {
        editor.set_footer(block, block.marker)
    } else if editor.chain.marker(block.footer())? == block.marker {
        Ok(())
    } else {
        editor.set_footer(block, block.marker.with_first_byte(Marker::WITNESS))
    }
}

/// Frees the doomed blocks of a `run` where they stand, and says whether there were any.
fn release_doomed<M: Medium>(editor: &mut Editor<M>, run: Block) -> Outcome<M, bool> {
    let (mut next, mut any) = (run.start, false);
    while next < run.end()
        && let Some(block) = editor.chain.block(next)?
    {
        next = block.end();
        if block.stored.is_doomed() {
            let tag = match block.stored.is_claimed() {
                true => Tag::ResizingFree,
                false => Tag::DoneFree,
            };
            editor.set_marker(block, block.stored.tagged(tag, editor.phase()))?;
            any = true;
        }
    }
    Ok(any)
}

/// Gives `block` its plain marker and footer. Only their first bytes change.
fn untag<M: Medium>(editor: &mut Editor<M>, block: Block) -> Outcome<M> {
    editor.set_marker(block, block.marker)?;
    editor.set_footer(block, block.marker)
}

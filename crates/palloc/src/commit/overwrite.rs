//! Writes outside commits. They change no marker, and are durable but not atomic.

use core::ops::Range;

use super::committer::{Committer, Protocol};
use super::editor::Editor;
use super::ordered;
use crate::error::Outcome;
use crate::format::{Block, HEAD};
use crate::{Error, Medium};

impl<M: Medium> Committer<M> {
    /// Runs `write`, and makes what it wrote durable.
    fn outside_commits(&mut self, write: impl FnOnce(&mut Editor<M>) -> Outcome<M>) -> Outcome<M> {
        self.begin()?;
        match self.protocol() {
            Protocol::Ordered => ordered::announce(&mut self.editor, true)?,
            _ => self.journal.flush_receipt(&mut self.editor)?,
        }
        write(&mut self.editor)?;
        self.editor.submit()?;
        match self.editor.is_dirty {
            true => self.editor.or_poison(Editor::barrier),
            false => Ok(()),
        }
    }

    /// Overwrites the live `block` from byte `at` of its data on.
    pub(crate) fn overwrite(&mut self, block: Block, at: u64, bytes: &[u8]) -> Outcome<M> {
        self.outside_commits(|editor| {
            if at >= HEAD || !editor.directory.has_names() {
                return editor.write(block.data() + at, bytes);
            }
            // The write may spoil a named record, which the index must then file as a walk would.
            editor.directory.remove_name(&editor.chain, block)?;
            let outcome = (editor.write(block.data() + at, bytes)).and_then(|()| editor.submit());
            editor.or_poison(|editor| {
                let key = editor.chain.head(block)?.key();
                editor.directory.add_name(key, block);
                editor.directory.commit(&editor.chain, editor.end)
            })?;
            outcome
        })
    }

    /// Zeroes `range`, which lies within a live block.
    pub(crate) fn zero(&mut self, range: Range<u64>) -> Outcome<M> {
        self.outside_commits(|editor| editor.zero(range, |_| false))
    }

    /// Wipes free space and the slack of records, where removed values may have left bytes.
    pub(crate) fn scrub(&mut self) -> Outcome<M> {
        // Writing over what is erased would only wear a chip.
        let is_blank: fn(&[u8]) -> bool = match self.chain().medium.is_resizable() {
            true => |_| false,
            false => |page| page.iter().all(|&byte| byte == 0xff),
        };
        self.outside_commits(|editor| {
            editor.for_each_block(|editor, block| {
                let dead = match block.is_free() {
                    true if block.is_seal() => return Ok(()),
                    true => editor.dead_part(block),
                    false => match editor.chain.record(block) {
                        Ok(record) => record.offset + record.size()..block.footer(),
                        Err(Error::NotARecord(_) | Error::Damaged(_)) => return Ok(()),
                        Err(error) => return Err(error),
                    },
                };
                editor.zero(dead, is_blank)
            })
        })
    }
}

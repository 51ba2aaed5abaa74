//! Opening a store, which recovers it, and closing it.

use super::committer::{Committer, Protocol};
use super::editor::Status;
use super::{journal, ordered, tags};
use crate::error::Outcome;
use crate::format::WORD;
use crate::{Config, Error, Medium};

impl<M: Medium> Committer<M> {
    /// Checks the whole store and only then, unless it is to be read alone, recovers it.
    pub(crate) fn open(&mut self, config: Config) -> Outcome<M> {
        let (protocol, editor) = (self.protocol(), &mut self.editor);
        let (directory, header) = (&mut editor.directory, editor.header);
        let tidy = (editor.chain).examine(header, |it| directory.survey(it, config.index))?;
        editor.end = editor.directory.stats().capacity;
        if config.read_only || editor.chain.medium.is_read_only() {
            return Ok(());
        } else if !editor.chain.medium.is_resizable() && editor.end != editor.chain.medium.size() {
            return Err(Error::NotResizable);
        }

        editor.chain.dynamic = editor.is_dynamic();
        let will_write = !tidy || editor.is_dynamic();
        if will_write || protocol != Protocol::Ordered {
            editor.set_flags(true, header.has_journal())?;
        }
        // This flush also covers whatever a killed writer left in the system's cache.
        editor.flush()?;
        editor.write_overlay()?;
        journal::recover(editor)?;
        if !tidy {
            editor.touch_all();
            match protocol {
                Protocol::Ordered => ordered::settle(editor)?,
                _ => tags::recover(editor)?,
            }
            editor.directory.survey(&editor.chain, config.index)?;
            editor.end = editor.directory.stats().capacity;
        }
        editor.trim(editor.end + WORD)?;
        // A full disk must not keep its owner from freeing blobs; growth tries again.
        if editor.is_dynamic() && editor.write_seal().is_err() {
            editor.trim(editor.end)?;
        }
        if will_write {
            editor.flush()?;
        }
        editor.chain.view = Some(editor.phase());
        (editor.sync, editor.status) = (config.sync, Status::Idle);
        Ok(())
    }

    /// Whether this handle has yet to write. Only on an ordered medium does opening not count.
    pub(crate) fn has_only_read(&self) -> bool {
        self.protocol() == Protocol::Ordered && !self.editor.has_written
    }

    /// Leaves the store as the C library expects it.
    pub(crate) fn close(&mut self) -> Outcome<M> {
        if self.editor.status == Status::ReadOnly {
            return Ok(());
        }
        let writable = self.begin();
        let (protocol, editor) = (self.protocol(), &mut self.editor);
        editor.status = Status::ReadOnly;
        writable?;
        editor.write_links()?;
        self.journal.withdraw(editor)?;
        editor.flush()?;
        // The seal goes last, when nothing follows it.
        for size in [editor.end + WORD, editor.end] {
            if editor.trim(size)? {
                editor.flush()?;
            }
        }
        // If this write is lost, the next open merely finds nothing to recover. But flash would
        // lose it every time.
        editor.set_flags(false, false)?;
        match protocol {
            Protocol::Ordered => editor.flush(),
            _ => editor.submit(),
        }
    }
}

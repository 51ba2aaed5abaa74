//! Named roots, by which processes find each other's blocks.

#[cfg(feature = "alloc")]
use alloc::{string::String, vec::Vec};
use core::sync::atomic::AtomicU32;

use super::Heap;
use crate::format::{ROOT_CELLS, ROOT_MOVES};
use crate::roots::{Name, Roots};
use crate::{Error, Offset};

impl Heap<'_> {
    /// The greatest length of a root's name, in bytes.
    pub const MAX_NAME_LEN: usize = Name::MAX_LEN;

    pub(crate) fn roots(&self) -> Roots<'_, AtomicU32> {
        let signature = core::cfg_select! {
            all(feature = "std", target_os = "linux") => {
                self.threads.as_ref().and_then(|it| it.process()?.signature())
            }
            _ => None,
        };
        Roots::new(
            &self.cells[self.layout.roots.clone()],
            &self.cells[ROOT_MOVES],
            signature,
        )
    }

    /// Checks the arguments of a call that gives `name` to the block at `offset`.
    fn name_for(&self, name: &str, offset: Offset) -> Result<Name, Error> {
        let name = Name::new(name).ok_or(Error::InvalidName)?;
        self.usable_size(offset).map(|_| name)
    }

    /// Gives the live block at `offset` a name by which any process can [`find`](Self::find) it.
    ///
    /// Whoever finds it sees all that the caller wrote before. Of several callers who race for a
    /// name, exactly one succeeds. The name does not keep the block alive: unpublish, then free.
    ///
    /// # Errors
    ///
    /// [`Error::NameTaken`], [`Error::InvalidName`], [`Error::TooManyRoots`] or
    /// [`Error::NotAllocated`].
    pub fn publish(&self, name: &str, offset: Offset) -> Result<(), Error> {
        self.roots().publish(self.name_for(name, offset)?, offset)
    }

    /// Makes `name` lead to the live block at `offset`, and returns the offset that it led to.
    ///
    /// It is one step: [`find`](Self::find) gives the old offset or the new one, even if the caller
    /// is killed. An absent name is published. Exactly one caller gets each old offset. Its block
    /// stays allocated, and those who found it earlier may still be reading it: unless they
    /// have a `Hold` on it, nothing says when it can be freed.
    ///
    /// A program built with release 1.0 can miss the name during this call, and must not unpublish
    /// a name that others replace.
    ///
    /// ```
    /// # use shm_alloc::{Config, Heap, Region};
    /// # let region = Region::<4096>::new();
    /// # let heap = Heap::create(&region, Config::new(8192))?;
    /// let (first, second) = (heap.alloc(64)?, heap.alloc(64)?);
    /// assert_eq!(heap.replace("table", first)?, None);
    /// assert_eq!(heap.replace("table", second)?, Some(first));
    /// assert!(heap.compare_and_replace("table", first, first).is_err());
    /// # Ok::<(), shm_alloc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::InvalidName`], [`Error::NotAllocated`], or [`Error::TooManyRoots`]: each call needs
    /// a vacant root while it runs.
    pub fn replace(&self, name: &str, offset: Offset) -> Result<Option<Offset>, Error> {
        self.roots()
            .replace(self.name_for(name, offset)?, None, offset)
    }

    /// Does as [`replace`](Self::replace), but only if `name` leads to `current`.
    ///
    /// It compares offsets, so a block that was freed and allocated again counts as the same.
    ///
    /// # Errors
    ///
    /// [`Error::RootChanged`] with what the name does lead to, and those of `replace`.
    pub fn compare_and_replace(
        &self,
        name: &str,
        current: Offset,
        new: Offset,
    ) -> Result<(), Error> {
        let name = self.name_for(name, new)?;
        self.roots().replace(name, Some(current), new).map(drop)
    }

    /// Returns the offset that is published under `name`.
    pub fn find(&self, name: &str) -> Option<Offset> {
        self.roots().find(Name::new(name)?)
    }

    /// Removes `name` and returns its offset. The block stays allocated.
    ///
    /// Of several callers who race, exactly one gets the offset, so this can hand a block over.
    pub fn unpublish(&self, name: &str) -> Option<Offset> {
        self.roots().unpublish(Name::new(name)?, |_| true)
    }

    /// Returns every published name and its offset, in order of name.
    ///
    /// While others change the roots, it has each name that stays published throughout, once.
    #[cfg(feature = "alloc")]
    pub fn names(&self) -> Vec<(String, Offset)> {
        self.roots().names()
    }

    /// Vacates the entries of roots that killed callers were filling, and returns their number.
    ///
    /// Call it only while nobody publishes or replaces, for example before the one writer starts
    /// again. A caller that is only slow would go on to write over another's root.
    ///
    /// On Linux this is seldom needed: opening a `Segment`, `owner` and `reclaim` each vacate the
    /// entries of processes that have ended. They cannot tell that of a process that:
    ///
    /// - was forked, and has neither opened the segment nor registered an owner since;
    /// - may not open the file, or has it elsewhere than on tmpfs, ext4, XFS or Btrfs;
    /// - runs on a kernel before 4.14, or was built with a release before 1.2.
    pub fn recover_roots(&self) -> usize {
        self.roots().recover(|_| true)
    }

    pub(super) fn validate_roots(&self) -> Result<(), Error> {
        match self
            .roots()
            .fault(|offset| self.layout.unit_of(offset).is_ok())
        {
            Some((kind, index)) => Err(kind.at_cell(self.layout.roots.start + index * ROOT_CELLS)),
            None => Ok(()),
        }
    }
}

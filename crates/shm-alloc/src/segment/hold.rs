//! Reading a block that another process may free.

use core::sync::atomic::AtomicU32;

use super::Owner;
use crate::roots::Name;
use crate::{Error, Offset};

/// Keeps a block from being freed, until this is dropped or its owner is reclaimed.
///
/// Whoever frees or reclaims a held block goes on at once, and the block stays as it is until its
/// last hold ends. Any number of owners can hold one block. A hold does not keep anybody from writing
/// to it. The segment needs [`Config::holds`](crate::Config::holds).
///
/// ```
/// # use shm_alloc::{Config, Segment};
/// let segment = Segment::anonymous(Config::new(1 << 20).owners(2).holds(1))?;
/// let (producer, consumer) = (segment.owner()?, segment.owner()?);
/// let frame = producer.alloc_value(&7_u32)?.into_offset();
/// let hold = consumer.hold(frame.into())?;
///
/// drop(producer); // or its process is killed
/// segment.reclaim()?;
/// assert_eq!(segment.load(frame)?, 7);
/// drop(hold);
/// assert_eq!(segment.stats().used, 0);
/// # Ok::<(), shm_alloc::Error>(())
/// ```
///
/// It cannot outlive its owner, and a forked child's copy holds nothing.
///
/// ```compile_fail,E0505
/// # let segment = shm_alloc::Segment::open("tables").unwrap();
/// let owner = segment.owner().unwrap();
/// let hold = owner.hold_named("table").unwrap();
/// drop(owner);
/// drop(hold);
/// ```
#[derive(Debug)]
#[must_use = "once it is dropped, the block can be freed"]
pub struct Hold<'o> {
    owner: &'o Owner<'o>,
    cell: &'o AtomicU32,
    unit: usize,
}

static_assertions::assert_impl_all!(Hold<'static>: Send, Sync);

impl Hold<'_> {
    /// Returns the offset of the block.
    #[inline]
    pub fn offset(&self) -> Offset {
        self.owner.segment.layout.offset_of(self.unit)
    }
}

impl Drop for Hold<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.owner.tag().is_ok() {
            self.owner.segment.owners().end_hold(self.cell, self.unit);
        }
    }
}

impl Owner<'_> {
    /// Holds the block that starts at `offset` now.
    ///
    /// An offset does not say which block was meant. So whoever sends one must keep the block until
    /// it hears that the receiver holds it, or the receiver may get an error or a later block.
    ///
    /// # Errors
    ///
    /// [`Error::NotAllocated`] if no block starts there or it has been freed, even if others still
    /// hold it. [`Error::TooManyHolds`], or [`Error::OwnerGone`] in a forked child.
    #[inline]
    pub fn hold(&self, offset: Offset) -> Result<Hold<'_>, Error> {
        let (tag, unit) = (self.tag()?, self.segment.layout.unit_of(offset)?);
        let cell = self.segment.owners().hold(tag, unit)?;
        Ok(Hold {
            owner: self,
            cell,
            unit,
        })
    }

    /// Holds the block that `name` leads to, or returns `None` if the name is not published.
    ///
    /// While others replace the name and free the old blocks, it gets one that had the name during
    /// this call.
    ///
    /// # Errors
    ///
    /// As for [`hold`](Self::hold). It is [`Error::NotAllocated`] only if the block was freed while
    /// it still had the name.
    pub fn hold_named(&self, name: &str) -> Result<Option<Hold<'_>>, Error> {
        let hold = |name| self.segment.roots().with(name, |offset| self.hold(offset));
        Name::new(name).and_then(hold).transpose()
    }
}

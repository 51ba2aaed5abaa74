//! The choices made when a segment is created.

use crate::Error;
use crate::format::{Geometry, Layout};

/// How to make a segment.
///
/// The capacity, the block sizes and the table sizes are stored in the segment and never
/// change. They are checked when the configuration is used.
///
/// ```
/// use shm_alloc::Config;
///
/// let config = Config::new(256 << 20).max_block(64 << 20);
/// assert!(config.segment_len()? < 259 << 20);
/// # Ok::<(), shm_alloc::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Config {
    capacity: usize,
    min_block: usize,
    max_block: Option<usize>,
    roots: u32,
    owners: u32,
    holds: u32,
    #[cfg(all(feature = "std", any(unix, windows)))]
    pub(crate) file: FileOptions,
}

/// The settings that a segment does not store.
#[cfg(all(feature = "std", any(unix, windows)))]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileOptions {
    pub(crate) mode: u32,
    pub(crate) sparse: bool,
    pub(crate) address: Option<usize>,
}

impl Config {
    /// Describes a segment with `capacity` bytes for blocks, at most 64 GiB.
    ///
    /// The capacity is rounded up to a multiple of the least block. Metadata comes on top of it.
    pub const fn new(capacity: usize) -> Self {
        Self {
            capacity,
            min_block: 32,
            max_block: None,
            roots: 64,
            owners: 0,
            holds: 0,
            #[cfg(all(feature = "std", any(unix, windows)))]
            file: FileOptions {
                mode: 0o600,
                sparse: false,
                address: None,
            },
        }
    }

    /// Sets the least block size, at least 8. The default is 32.
    ///
    /// It is rounded up to a multiple of 8, and every block is that times a power of two. So a
    /// segment for blocks of one size wastes next to nothing if this is their size. Unless it is a
    /// power of two, a program built with release 1.0 cannot open the segment.
    ///
    /// Halving it doubles the metadata. A segment holds at most 2<sup>31</sup> such blocks.
    ///
    /// ```
    /// # use shm_alloc::{Config, Heap, Region};
    /// # let region = Region::<8192>::new();
    /// let heap = Heap::create(&region, Config::new(16 << 10).min_block(1500))?;
    /// assert_eq!(heap.usable_size(heap.alloc(1500)?)?, 1504);
    /// assert_eq!(heap.usable_size(heap.alloc(2000)?)?, 3008);
    /// # Ok::<(), shm_alloc::Error>(())
    /// ```
    pub const fn min_block(mut self, bytes: usize) -> Self {
        self.min_block = bytes;
        self
    }

    /// Sets the greatest block size: the least, as given or as rounded, times a power of two.
    ///
    /// The default is the greatest that fits.
    pub const fn max_block(mut self, bytes: usize) -> Self {
        self.max_block = Some(bytes);
        self
    }

    /// Sets how many named roots can exist at once, at most 65,535. The default is 64.
    pub const fn roots(mut self, count: u32) -> Self {
        self.roots = count;
        self
    }

    /// Sets how many owners can exist at once, at most 65,535. The default is none.
    ///
    /// A dead owner counts until it is reclaimed. Any number above zero costs two more bytes of
    /// metadata for each least block.
    pub const fn owners(mut self, count: u32) -> Self {
        self.owners = count;
        self
    }

    /// Sets how many holds each owner can have at once, at most 256. The default is none.
    ///
    /// A `Hold` keeps a block from being freed while it is read. Holds need
    /// [`owners`](Self::owners), and cost one more compare-and-swap in every allocation and free.
    /// Programs built with releases before 1.2, or without `std`, cannot open a segment that has them.
    #[cfg(feature = "std")]
    pub const fn holds(mut self, count: u32) -> Self {
        self.holds = count;
        self
    }

    /// Lowers the capacity as far as it takes for the whole segment to fit in `len` bytes.
    ///
    /// # Errors
    ///
    /// [`Error::TooSmall`] if no capacity fits, or [`Error::InvalidConfig`].
    pub fn fit(self, len: usize) -> Result<Self, Error> {
        let with = |capacity| Self { capacity, ..self };
        let (unit, max_order) = self.block_sizes()?;
        let least = unit
            .saturating_mul(1 << max_order.unwrap_or(0))
            .min(self.capacity);
        if with(least).segment_len()? > len {
            return Err(Error::TooSmall);
        }
        let (mut low, mut high) = (least, self.capacity.min(len));
        while low < high {
            let middle = low + (high - low).div_ceil(2);
            if with(middle).segment_len().is_ok_and(|need| need <= len) {
                low = middle;
            } else {
                high = middle - 1;
            }
        }
        Ok(with(low))
    }

    /// Returns the size in bytes of the file or region, metadata included.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidConfig`] or [`Error::TooLarge`] if there can be no such segment.
    pub fn segment_len(&self) -> Result<usize, Error> {
        Ok(self.layout()?.len)
    }

    /// The least block after rounding, and the order of the greatest if one was set.
    fn block_sizes(&self) -> Result<(usize, Option<u32>), Error> {
        if self.min_block < 8 {
            return Err(Error::InvalidConfig(
                "the least block must be at least 8 bytes",
            ));
        }
        let unit = (self.min_block.checked_next_multiple_of(8)).ok_or(Error::TooLarge)?;
        let Some(max_block) = self.max_block else {
            return Ok((unit, None));
        };
        let divides = |&least: &usize| {
            max_block.is_multiple_of(least) && (max_block / least).is_power_of_two()
        };
        match [unit, self.min_block].into_iter().find(divides) {
            Some(least) => Ok((unit, Some((max_block / least).ilog2()))),
            None => Err(Error::InvalidConfig(
                "the greatest block must be the least times a power of two",
            )),
        }
    }

    pub(crate) fn layout(&self) -> Result<Layout, Error> {
        let (unit, max_order) = self.block_sizes()?;
        let (units, min_shift) = (self.capacity.div_ceil(unit), unit.trailing_zeros());
        Layout::new(Geometry {
            capacity: (units as u64)
                .checked_mul(unit as u64)
                .ok_or(Error::TooLarge)?,
            factor: u32::try_from(unit >> min_shift).map_err(|_| Error::TooLarge)?,
            min_shift,
            max_shift: min_shift + max_order.unwrap_or(units.max(1).ilog2()),
            roots: self.roots,
            owners: self.owners,
            holds: self.holds,
        })
    }
}

#[cfg(all(feature = "std", any(unix, windows)))]
impl Config {
    /// Sets the permission bits of a new file, whatever the umask. The default is `0o600`.
    ///
    /// They also say whose file `open_or_create` accepts in a sticky directory such as `/dev/shm`:
    /// anybody's if all may write, that of a member of one of our groups if the group may, and
    /// otherwise only our own or that of the directory's owner.
    #[cfg(unix)]
    pub const fn mode(mut self, mode: u32) -> Self {
        self.file.mode = mode;
        self
    }

    /// Lets a new file take its space page by page, when each is first used.
    ///
    /// If the file system is full by then, the process gets `SIGBUS`. By default all the space is
    /// reserved at creation, where a shortage is an error.
    pub const fn sparse(mut self, sparse: bool) -> Self {
        self.file.sparse = sparse;
        self
    }

    /// Maps the segment at `address` in this process, a multiple of the page size, or on Windows
    /// of 64 KiB.
    ///
    /// Processes that all do so can share pointers. Nothing that is mapped there is replaced:
    /// opening fails with [`Error::AddressInUse`].
    pub const fn address(mut self, address: usize) -> Self {
        self.file.address = Some(address);
        self
    }
}

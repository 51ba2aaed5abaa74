//! What the untyped core must know of a pool's value type and leaf length.

use core::alloc::Layout;
use core::num::NonZero;

use super::address_table::{BUCKETS_PER_SLOT, Bucket};
use super::entry::{Entry, INDEX_LIMIT};

pub(crate) const WORD_BITS: usize = usize::BITS as usize;

/// The most values that a leaf holds unless a pool says otherwise: 256 on 64-bit targets, and 32 on
/// 32-bit ones, where memory is more often scarce.
///
/// A pool with this length halves it until its first leaf and its directory fit in 4 KiB, or a leaf
/// holds one value: it has 64 entries of 32 bytes, or 8 of 304. So a pool of up to eight values takes
/// at most 4 KiB or twice those values, unless a generation in its entry pads a value aligned to 128
/// bytes or more. Any other length is taken as it is.
///
/// An entry is at least 8 bytes, and is rounded up to the strictest alignment of its parts and to 4
/// bytes. So a `[u8; 9]` takes 12 bytes in a `Slot` and 24 in a 64-bit `KeyedSlot`, where a `u128`
/// takes 32. The directory takes 16 bytes for each leaf (12 on 32-bit targets) and a bit for each
/// entry, and in a large pool up to a quarter more in spare room.
///
/// The leaf length has no effect on the indices that values get, or on the serialised form.
pub const DEFAULT_LEAF_LEN: usize = if usize::BITS >= 64 { 256 } else { 32 };

/// What a default pool's first leaf and tables may take: 4 KiB, less a few keys' generations.
const SMALL_POOL_BYTES: usize = 4096 - 64;

/// A pool's first tables have this many slots.
pub(super) const MIN_SLOTS: usize = 4;

/// The tables keep a pointer to their shape, for the code that all pools share. An inlined method
/// is given the same shape again, as a constant, so that its arithmetic folds.
pub(crate) struct Shape {
    pub(crate) leaf_len: NonZero<usize>,
    pub(crate) entry_size: usize,
    pub(super) leaf: Layout,
    /// A frame of the address table is 2 to this power bytes long.
    pub(super) frame_bits: u32,
    pub(super) max_leaves: usize,
    /// Up to this many slots, no position and no size of the tables overflows.
    pub(super) max_slots: usize,
}

impl Shape {
    /// The shape of a pool of `T` whose leaf length is given as `N`.
    #[inline(always)]
    pub(crate) const fn of<T, const N: usize>() -> &'static Self {
        &const {
            assert!(N >= 1 && N <= INDEX_LIMIT, "leaf length out of range");
            let leaf_len = leaf_len::<T>(N);
            let Ok(leaf) = Layout::array::<Entry<T>>(leaf_len) else {
                panic!("a leaf of this length does not fit in the address space");
            };
            Self {
                leaf_len: NonZero::new(leaf_len).unwrap(),
                entry_size: size_of::<Entry<T>>(),
                leaf,
                frame_bits: leaf.size().next_power_of_two().ilog2(),
                max_leaves: INDEX_LIMIT / leaf_len,
                max_slots: match usize::BITS {
                    ..64 => isize::MAX as usize / (leaf_len + 32),
                    _ => INDEX_LIMIT,
                },
            }
        }
    }

    pub(crate) const fn max_capacity(&self) -> usize {
        self.max_leaves * self.leaf_len.get()
    }
}

/// Takes `given` as it is, unless it is the default. That is halved until a pool with one leaf is
/// small.
const fn leaf_len<T>(given: usize) -> usize {
    let mut len = given;
    while given == DEFAULT_LEAF_LEN
        && len > 1
        && size_of::<Entry<T>>() > (SMALL_POOL_BYTES - slot_bytes(MIN_SLOTS, len)) / len
    {
        len /= 2;
    }
    len
}

/// The words that hold this many bits, which are well below `usize::MAX`.
#[inline(always)]
#[allow(clippy::manual_div_ceil, reason = "this is less code")]
pub(super) const fn words_for(bits: usize) -> usize {
    (bits + WORD_BITS - 1) / WORD_BITS
}

/// What the occupancy bits, leaf pointers and buckets of `slots` take.
pub(super) const fn slot_bytes(slots: usize, leaf_len: usize) -> usize {
    let each = size_of::<*mut u8>() + BUCKETS_PER_SLOT * size_of::<Bucket>();
    slots * each + words_for(slots * leaf_len) * size_of::<usize>()
}

/// The most that a fixed pool of up to `entries` takes, wherever its buffer starts. It saturates.
pub(crate) const fn fixed_bytes<T>(entries: usize) -> usize {
    const fn exactly<T>(entries: usize) -> usize {
        let len = leaf_len::<T>(if entries == 0 { 1 } else { entries });
        if len > INDEX_LIMIT {
            return usize::MAX;
        }
        let tables = slot_bytes(entries / len, len);
        let padding = align_of::<usize>() - 1 + align_of::<Entry<T>>() - 1;
        (entries.saturating_mul(size_of::<Entry<T>>()))
            .saturating_add(tables)
            .saturating_add(padding)
    }
    // Only the default length is cut into several leaves, which can take more than a longer pool.
    let (own, cut) = (exactly::<T>(entries), exactly::<T>(DEFAULT_LEAF_LEN));
    if entries > DEFAULT_LEAF_LEN && cut > own {
        cut
    } else {
        own
    }
}

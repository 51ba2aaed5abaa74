//! The lengths and limits of the format, in bytes.

/// The length of the header, a marker, a footer and a link.
pub(crate) const WORD: u64 = 8;
/// The position of the first marker.
pub(crate) const FIRST: u64 = WORD;
/// What a block takes beyond its data.
pub(crate) const OVERHEAD: u64 = 2 * WORD;
/// The least size of a block's data: room for two links, or a preamble.
pub(crate) const MIN_SIZE: u64 = 2 * WORD;
/// A free block is split only when more than this would be left over.
pub(crate) const MAX_LEFTOVER: u64 = 32;
/// No size or position reaches this, so sums of a few of them cannot overflow.
pub(crate) const LIMIT: u64 = 1 << 55;

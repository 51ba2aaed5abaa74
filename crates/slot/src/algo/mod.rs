//! The algorithm: which entry an insertion gets, and in what order entries are visited.

pub(crate) mod cursor;
mod free_list;
mod lookahead;
pub(crate) mod pool;
pub(crate) mod restore;
mod validate;
mod words;

/// A 32-bit target is more often short of room for code than of time, so its walks are plain.
const FAVOURS_SPEED: bool = usize::BITS >= 64;

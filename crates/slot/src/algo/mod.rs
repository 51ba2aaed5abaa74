//! The algorithm: which entry an insertion gets, and in what order entries are visited.

pub(crate) mod cursor;
mod free_list;
mod lookahead;
pub(crate) mod pool;
pub(crate) mod restore;
mod validate;

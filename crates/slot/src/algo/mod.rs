//! The algorithm: which entry an insertion gets, and how values are found, visited and dropped.

pub(crate) mod cursor;
mod free_list;
mod lookahead;
pub(crate) mod pool;
pub(crate) mod restore;
mod run;
mod validate;

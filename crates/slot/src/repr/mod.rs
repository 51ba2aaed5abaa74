//! The representation: leaves of entries, and the directory that describes them.
//!
//! ```text
//! directory (one block, moves as it grows)                 leaves (one block each, never move)
//! +-----------+---------------+---------------+----------+
//! | occupancy | leaf pointers | address table | far rows | [ value | link  | value | unused ]
//! +-----------+-------+-------+---------------+----------+ [ value | value | value | link   ]
//!                     +----------------------------------> ...
//! ```
//!
//! No reference to a leaf is ever made. Every pointer to an entry is derived from the pointer that
//! the allocator returned, so borrowing one value leaves pointers to all the others valid.

pub(crate) mod address_table;
pub(crate) mod directory;
pub(crate) mod entry;
pub(crate) mod geometry;
pub(crate) mod numbers;
pub(crate) mod tables;

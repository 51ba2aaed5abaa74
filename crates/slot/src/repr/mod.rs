//! The representation: leaves of entries, and the tables that describe them.
//!
//! ```text
//! tables (one block, moves as it grows)                    leaves (one block each, never move)
//! +-----------+---------------+---------------+----------+
//! | occupancy | leaf pointers | address table | far tree | [ value | link  | value | unused ]
//! +-----------+-------+-------+---------------+----------+ [ value | value | value | link   ]
//!                     +----------------------------------> ...
//! ```
//!
//! Nothing here has the values' type as a parameter, so it is compiled once for all of them.
//!
//! No reference to a leaf is ever made. Every pointer to an entry is derived from the pointer that
//! the allocator returned, so borrowing one value leaves pointers to all the others valid.

mod address_table;
pub(crate) mod buffer;
pub(crate) mod directory;
pub(crate) mod entry;
mod far_tree;
pub(crate) mod numbers;
pub(crate) mod shape;
pub(crate) mod tables;

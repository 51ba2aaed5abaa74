//! Finding blocks and names, and keeping count of them.
//!
//! A `Scan` answers by walking the chain. `Indexed` has the same methods and gives the same
//! answers: from an index if it was asked to keep one, and otherwise from its own `Scan`.

#[cfg(feature = "alloc")]
mod indexed;
mod scan;

#[cfg(feature = "alloc")]
pub(crate) use indexed::Indexed as Directory;
#[cfg(not(feature = "alloc"))]
pub(crate) use scan::Scan as Directory;

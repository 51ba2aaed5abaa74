//! Changing a store so that a cut leaves each change whole or absent.
//!
//! | File | Is |
//! |---|---|
//! | `committer` | what the rest of the crate calls, and the one place that chooses a protocol |
//! | `session`, `overwrite` | its opening and closing, and its writes outside commits |
//! | `tags`, `ordered`, `journal` | the protocols, each with its recovery |
//! | `editor`, `prepare` | the steps that they share |
//! | `create` | formatting, which comes before all of them |
//!
//! `docs/formats/palloc.md` has the crash argument.

mod committer;
mod create;
mod editor;
mod journal;
mod ordered;
mod overwrite;
mod prepare;
mod session;
mod tags;

pub(crate) use committer::{Committer, Edit};
pub(crate) use create::{create, is_blank};
pub(crate) use prepare::growth_limit;

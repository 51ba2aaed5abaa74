//! What only Linux has: files without a name, and locks that tell who is alive.

mod keeper;
mod liveness;
pub(crate) mod memfd;
mod process;
mod request;

pub(crate) use liveness::{Life, Locks};
pub(crate) use process::Process;

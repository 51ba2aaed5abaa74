//! What users call. It reads through the directory, changes through the committer, and knows no
//! protocol.

mod backup;
mod batch;
mod blob;
mod compact;
mod handle;
mod named;
mod reader;
mod record;
mod validate;
mod writer;

pub use batch::Batch;
pub use blob::Blobs;
pub use handle::Store;
pub use named::{Named, Names};
pub use reader::RecordReader;
pub use validate::Finding;
pub use writer::{NamedWriter, RecordWriter};
